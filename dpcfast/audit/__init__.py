"""What a log shows before any fit: bad readings, feedback, cycles and sticking valves."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.audit._excitation import (
        FOLDS,
        LEAST_VALUES,
        has_two_levels,
        input_doubts,
        is_too_short_to_split,
        period,
    )
    from dpcfast.audit._loop_audit import LoopAudit, audit_loop
    from dpcfast.audit._many_loops import AuditedLoop, LoopTags, audit_all, find_loops
    from dpcfast.audit._nonlinearity import shows_nonlinearity
    from dpcfast.audit._periods import without_periods
    from dpcfast.audit._readings import without_bad_readings
    from dpcfast.audit._screening import Screening, screened
    from dpcfast.audit._valve import stuck_positions
else:
    __getattr__ = loader_of_names(__name__)
