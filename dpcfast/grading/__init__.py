"""The reference estimate, and how far any model's paths can be trusted beside it."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.grading._grading import (
        FAIR,
        GOOD,
        GradeWarning,
        Grading,
        feeds_through,
        grading_of,
    )
    from dpcfast.grading._reference import Reference, rms
else:
    __getattr__ = loader_of_names(__name__)
