"""The search over all model families."""

from typing import TYPE_CHECKING

from dpcfast._lazy import loader_of_names

if TYPE_CHECKING:
    from dpcfast.search._choice import MARGIN
    from dpcfast.search._identify import identify, refit_to_more
    from dpcfast.search._ranking import Candidate, Identification
    from dpcfast.search._rival import is_far_worse, rival, rival_candidate
else:
    __getattr__ = loader_of_names(__name__)
