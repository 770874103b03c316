"""Reading logs and matrices as people save them: bytes, then rows, a table, and samples."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.reading._log import chosen_signals
    from dpcfast.reading._matrix import Matrix, read_matrix
    from dpcfast.reading._numbers import AmbiguousNumber, decimal_mark, parse
    from dpcfast.reading._options import (
        REPEATED,
        SECONDS_IN,
        Column,
        Columns,
        Dialect,
        Markers,
        Timing,
    )
    from dpcfast.reading._read_table import read_table
    from dpcfast.reading._rows import Rows, quoted
    from dpcfast.reading._table import Table
    from dpcfast.reading._tags import signal_names
    from dpcfast.reading._time_index import along_index
    from dpcfast.reading._values import read_numbers
    from dpcfast.reading.formats._decoding import to_utf8
    from dpcfast.reading.formats._source import Source, read_rows
    from dpcfast.reading.timing._spacing import LONGEST_SHORT_GAP, is_even
else:
    __getattr__ = loader_of_names(__name__)
