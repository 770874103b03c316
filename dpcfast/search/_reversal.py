"""Whether a nonlinear model's steady-state gain turns round within the inputs of its log."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast.data import Record
from dpcfast.models import Model

_POINTS, _NUDGE = 40, 0.05  # the second of an input's range
_REVERSED = -0.4  # of the usual gain; where a plant saturates, a fit is slightly negative by chance


def reverses_its_gain(model: Model, records: list[Record]) -> bool:
    """In any direction of a square plant. Integral action then pushes the wrong way there."""
    u = np.vstack([record.u for record in records])
    u = u[~np.isnan(u).any(axis=1)]
    if u.shape[1] != len(model.output_names_):
        return False
    points = np.unique(u[np.linspace(0, len(u) - 1, _POINTS).astype(int)], axis=0)
    nudges = np.diag(_NUDGE * np.ptp(u, axis=0))

    def changes(point: Floats) -> list[Floats]:
        rest = model.stepper
        return [rest(point + nudge).output() - rest(point - nudge).output() for nudge in nudges]

    try:
        gains = np.array([changes(point) for point in points])
        relative = gains @ np.linalg.inv(np.median(gains, axis=0))
        return bool(np.linalg.eigvals(relative).real.min() < _REVERSED)
    except (DivergenceError, np.linalg.LinAlgError):
        return False
