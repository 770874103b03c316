"""Records, scaling, scores and files."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.data._atomic import replacing
    from dpcfast.data._feedback import Feedback, find_feedback, has_test_moves
    from dpcfast.data._figures import new_figure, save_figure
    from dpcfast.data._groups import DimensionlessGroups
    from dpcfast.data._learned import frozen, is_learned
    from dpcfast.data._pandas import column_names, require_same_index, warn_of_spacing
    from dpcfast.data._read_record import read_record
    from dpcfast.data._record import LONGEST_SHORT_GAP, Record, as_records, stretches
    from dpcfast.data._saving import (
        CHECKPOINT,
        Arrays,
        Saveable,
        Settings,
        read_archive,
        stored,
        write_archive,
    )
    from dpcfast.data._scaling import Scaling, observed_ranges, scaling_of
    from dpcfast.data._scores import mse, r_squared, rmse
    from dpcfast.data._writing import header_line, table_lines, text_cells, write_table
else:
    __getattr__ = loader_of_names(__name__)
