"""A second opinion on a search's winner: the best model of another family."""

from functools import partial

import numpy as np

from dpcfast._errors import DivergenceError
from dpcfast._parallel import on_one_thread
from dpcfast.audit import without_bad_readings
from dpcfast.data import Record
from dpcfast.models import Model, fit_quietly
from dpcfast.search._judge import Judge
from dpcfast.search._ranking import Candidate, Identification

_FAR_WORSE = 1.25  # times the winner's error
# Errors that differ by less are both good, whatever their ratio. A poor model still predicts a few
# samples ahead, so such errors get less room than those of a free run.
_SLIGHT_IN_FREE_RUN, _SLIGHT_OVER_HORIZON = 0.03, 0.003


def rival_candidate(search: Identification) -> Candidate | None:
    family = search.ranking[0].family
    return next((c for c in search.ranking if c.family != family and c.failure is None), None)


def rival(search: Identification, record: Record) -> Model | None:
    """Fitted to as much of `record` as a search would use. None if there is none, or it fails."""
    if (candidate := rival_candidate(search)) is None:
        return None
    try:
        records = Judge.of(
            without_bad_readings([record])[0], search.horizon, search.is_held_out
        ).records
        return on_one_thread(partial(fit_quietly, candidate.model._unfitted()), records)
    except (ValueError, DivergenceError, np.linalg.LinAlgError):
        return None


def is_far_worse(candidate: Candidate, search: Identification) -> bool:
    """Whether the data side so clearly with the winner that the candidate's dissent says little."""
    slight = _SLIGHT_OVER_HORIZON if search.horizon else _SLIGHT_IN_FREE_RUN
    return candidate.error > _FAR_WORSE * search.ranking[0].error + slight
