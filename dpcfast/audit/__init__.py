"""What a log shows before any fit: bad readings, feedback, and how its inputs move."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.audit._excitation import (
        FOLDS,
        LEAST_VALUES,
        checked_feedback,
        has_two_levels,
        input_doubts,
        is_too_short_to_split,
        period,
    )
    from dpcfast.audit._leaving_out import without_frozen, without_periods
    from dpcfast.audit._valve import stuck_positions
else:
    __getattr__ = loader_of_names(__name__)
