"""A fitted polynomial between physical inputs and outputs."""

import functools
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError, diverged_at
from dpcfast.data import Scaling
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._polynomial import Polynomial
from dpcfast.stepping import run_until_settled

_SETTLING_CHUNK, _MOST_SETTLING_CHUNKS, _SETTLED = 250, 200, 1e-12
_LONG_RUN = 2000  # rows
_NEARLY_SETTLED = 1e-6  # over the last chunk, for the slowest of plants


@dataclass(frozen=True, eq=False)
class Equations:
    """The scalings take `coordinates` and the outputs to the polynomial's variables."""

    coordinates: list[Coordinate]
    coordinate_scaling: Scaling
    output_scaling: Scaling
    polynomial: Polynomial
    mean_input: Floats
    mean_output: Floats

    def write_inputs(self, rows: Floats, u: Floats) -> None:
        # A column at a time: NumPy is slow on rows this short.
        scaling = self.coordinate_scaling
        for i, coordinate in enumerate(self.coordinates):
            rows[:, 1 + i] = (coordinate.values(u) - scaling.low[i]) / scaling.span[i]

    def _table(self, u: Floats, y: Floats, u0: Floats, y0: Floats) -> Floats:
        """The first rows of `y`, after a history of rest at `u0` and the scaled `y0`."""
        layout, lead = self.polynomial.layout, self.polynomial.memory
        table = layout.table(lead + len(u))
        self.write_inputs(table[lead:], u)
        self.write_inputs(table[:lead], u0[None])
        table[:lead, layout.outputs] = y0
        table[lead : lead + len(y), layout.outputs] = self.output_scaling.scale(y)
        return table

    def _outputs(self, scaled: Floats) -> Floats:
        y = np.empty(scaled.shape)
        for i, column in enumerate(scaled.T):
            y[:, i] = column * self.output_scaling.span[i] + self.output_scaling.low[i]
        return y

    def _check(self, failed_row: int) -> None:
        if failed_row >= 0:
            raise diverged_at(failed_row - self.polynomial.memory)

    def _filter(self, table: Floats) -> None:
        """Residuals count only where no lag reaches into the made-up history."""
        polynomial = self.polynomial
        is_real = np.arange(len(table)) >= 2 * polynomial.memory
        self._check(polynomial.kernel.filter(polynomial.coef, table, is_real, None))

    def rest(self, u0: Floats) -> Floats:
        """The scaled outputs that `u0` leads to. One that never settles is held at its mean."""
        polynomial, mean = self.polynomial, self.output_scaling.scale(self.mean_output)
        equations = [polynomial.equation(output) for output in range(len(mean))]
        for _ in equations:
            y, restless = self._settled(polynomial, u0, mean)
            if restless is None:
                return y
            equations[restless] = np.zeros((1, 1, 2), np.int64), mean[[restless]]
            polynomial = Polynomial.of(polynomial.layout, equations)
        return mean

    def _settled(self, polynomial: Polynomial, u0: Floats, y0: Floats) -> tuple[Floats, int | None]:
        """The last outputs, and the one that still moves most, if any does."""
        lead, outputs = self.polynomial.memory, polynomial.layout.outputs
        held = np.tile(u0, (lead + _SETTLING_CHUNK, 1))
        table = self._table(held, np.empty((0, len(y0))), u0, y0)
        y = table[lead:, outputs]

        def last_outputs(_: int) -> Floats:
            self._check(polynomial.kernel.run(polynomial.coef, table, lead, None))
            table[:lead] = table[len(table) - lead :]
            return y[-lead - 2 :]

        runs = [_SETTLING_CHUNK] * _MOST_SETTLING_CHUNKS
        try:
            settling = run_until_settled(
                last_outputs, runs, lambda last: _SETTLED * (1 + np.abs(last).max())
            )
        except DivergenceError as error:
            return y0, int(np.abs(table[lead + error.sample - 1, outputs] - y0).argmax())
        if settling.is_settled:
            return y[-1], None
        drift = np.ptp(y, axis=0)
        return y[-1], int(drift.argmax()) if drift.max() > _NEARLY_SETTLED else None

    @functools.cached_property
    def origins(self) -> Floats:
        inputs, outputs = self.coordinate_scaling, self.output_scaling
        return np.array([np.r_[inputs.low, outputs.low], np.r_[inputs.span, outputs.span]])

    @functools.cached_property
    def _takes_plain_inputs(self) -> bool:
        plain = [min(each.inputs) if each.is_plain else None for each in self.coordinates]
        return plain == list(range(len(self.mean_input)))

    def _values(self, u: Floats) -> Floats:
        if self._takes_plain_inputs:
            return u
        return np.column_stack([each.values(u) for each in self.coordinates])

    def simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        polynomial, y0 = self.polynomial, None
        if y_start is None or len(y_start) == 0:
            u0 = self.mean_input if u0 is None else u0
            y_start, y0 = np.empty((0, len(self.mean_output))), self.rest(u0)
        at_rest = None if u0 is None else self._values(u0[None])[0]
        y, failed, _ = polynomial.kernel.simulate(
            polynomial.coef,
            self.origins,
            self._values(u),
            y_start,
            at_rest,
            y0,
            len(u) >= _LONG_RUN,
        )
        if failed >= 0:
            raise diverged_at(failed)
        return y

    def predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        polynomial, lead = self.polynomial, self.polynomial.memory
        y0 = self.output_scaling.scale(y[0])
        if np.isnan(y0).any():
            y0 = np.where(np.isnan(y0), self.rest(u[0]), y0)
        table = self._table(u, y, u[0], y0)
        self._filter(table)
        scaled = table[lead:, polynomial.layout.outputs].copy()
        if len(u) > lead:
            horizon = min(horizon, len(u))
            cuts = np.r_[
                lead, np.arange(lead // horizon * horizon + horizon, len(u), horizon), len(u)
            ]
            edges = lead + np.column_stack([cuts[:-1], cuts[1:]])
            self._check(
                polynomial.kernel.predict(polynomial.coef, table, edges, scaled[lead:], None, None)
            )
        return self._outputs(scaled)
