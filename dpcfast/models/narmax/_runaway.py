"""Whether a model blows up on inputs it has not seen, which restarts from the data can hide."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._polynomial import Polynomial
from dpcfast.models.narmax._training import Training

_STRETCHES, _LENGTHS = 150, (5, 60)
# In scaled outputs, which the data keep within ±1. New pairings of inputs may truly go further.
_ON_SEEN_INPUTS, _ON_NEW_PAIRINGS = 5.0, 50.0


def _spanning_steps(u: Floats, coordinates: list[Coordinate], rng: np.random.Generator) -> Floats:
    """The coordinates of steps across the inputs' ranges, often to an end, where defined."""
    shares = rng.uniform(-0.5, 1.5, (_STRETCHES, u.shape[1])).clip(0, 1)
    levels = (1 - shares) * np.nanmin(u, axis=0) + shares * np.nanmax(u, axis=0)
    values = np.array([coordinate.unchecked(levels) for coordinate in coordinates]).T
    values = values[(np.abs(values) < 1e100).all(axis=1)]
    return values.repeat(rng.integers(*_LENGTHS, len(values)), axis=0)


class RunawayTest:
    """Free runs on short stretches of the data in another order, and on steps across its range."""

    def __init__(self, training: Training, u: Floats, coordinates: list[Coordinate]) -> None:
        layout, rng = training.layout, np.random.default_rng(0)
        seen, lengths = training.table[training.usable(0, 0)], rng.integers(*_LENGTHS, _STRETCHES)
        rows = np.arange(lengths.sum()) + rng.integers(len(seen), size=_STRETCHES).repeat(lengths)
        steps = training.coordinate_scaling.scale(_spanning_steps(u, coordinates, rng))
        stepped = layout.table(len(steps))
        stepped[:, layout.coordinates] = steps
        self._runs = [(seen[rows % len(seen)], _ON_SEEN_INPUTS), (stepped, _ON_NEW_PAIRINGS)]
        for table, _ in self._runs:
            table[:, layout.outputs] = seen[:, layout.outputs].mean(axis=0)

    def is_failed_by(self, polynomial: Polynomial) -> bool:
        for inputs, most in self._runs:
            table = inputs.copy()
            if len(table) > polynomial.memory and (
                polynomial.kernel.run(polynomial.coef, table, polynomial.memory, None) >= 0
                or np.abs(table[:, polynomial.layout.outputs]).max() > most
            ):
                return True
        return False
