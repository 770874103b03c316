"""A polynomial model run a sample at a time, and its rollouts."""

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._errors import diverged_at
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.narmax._equations import Equations
from dpcfast.models.narmax._polynomial import Layout, Polynomial


def _seen_between_samples(polynomial: Polynomial) -> Polynomial:
    """The model without its noise terms. With feedthrough it gains a second set of outputs: those
    measured at a sample's end, with its input still in force. Nothing feeds back from them."""
    plain = polynomial.subset(~polynomial.layout.is_noise(polynomial.factors))
    equations = [plain.equation(output) for output in range(plain.layout.n_outputs)]
    if not ((plain.factors[..., 0] > 0) & (plain.factors[..., 1] == 0)).any():
        return plain
    for factors, coef in equations[:]:
        held = factors.copy()
        held[..., 1] += (factors[..., 0] > 0) & (factors[..., 1] == 0)
        equations.append((held, coef))
    return Polynomial.of(Layout(plain.layout.n_coordinates, len(equations)), equations)


class PolynomialStepper(ModelStepper):
    def __init__(self, equations: Equations, channels: Channels, u0: Floats) -> None:
        super().__init__(channels)
        self._equations, self._polynomial = equations, _seen_between_samples(equations.polynomial)
        layout, self._y = self._polynomial.layout, equations.rest(u0)
        self._seen = slice(layout.outputs.stop - len(self._y), layout.outputs.stop)
        self._history = layout.table(self._polynomial.memory)
        equations.write_inputs(self._history, u0[None])
        self._history[:, layout.outputs] = np.resize(self._y, layout.n_outputs)
        self._n_steps = 0
        channel, lag = self._polynomial.factors.reshape(-1, 2).T
        self._is_linear = bool(
            (np.count_nonzero(self._polynomial.factors[..., 0], axis=1) <= 1).all()
            and all(each.is_plain for each in equations.coordinates)
        )
        # Of the history's entries, those that a term will yet read, and those that none has.
        reads = np.zeros((len(self._history) + 1, self._history.shape[1]), bool)
        reads[lag, channel] = channel > 0
        self._is_live = np.logical_or.accumulate(reads[:0:-1])
        self._is_unfelt = ~np.logical_or.accumulate(reads)[:0:-1]

    def _run(self, plan: Floats, tangents: Floats | None, first_sample: int) -> Floats:
        """The table: the history, a row for each planned input, and one for the last outputs."""
        polynomial, lead = self._polynomial, len(self._history)
        table = polynomial.layout.table(lead + len(plan) + 1)
        table[:lead] = self._history
        self._equations.write_inputs(table[lead:-1], plan)
        table[-1] = table[-2]
        failed = polynomial.kernel.run(polynomial.coef, table, lead, tangents)
        if failed >= 0:
            raise diverged_at(first_sample + max(0, failed - lead - 1))
        return table

    def _is_defined_at(self, u: Floats) -> bool:
        formulas = (each for each in self._equations.coordinates if not each.is_plain)
        return all(abs(each.unchecked(u[None])[0]) <= _checks.LARGEST for each in formulas)

    @exclusive
    def output(self) -> Floats:
        return self._equations.output_scaling.unscale(self._y)

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        return self._advance(_checks.sample("u", u, len(self.input_span)), None)

    def _advance(self, u: Floats, tangents: Floats | None) -> Floats:
        table = self._run(u[None], tangents, self._n_steps)
        self._history, self._y = table[1:-1], table[-1, self._seen]
        self._n_steps += 1
        return self.output()

    @exclusive
    def get_state(self) -> State:
        return {"history": self._history.copy(), "y": self._y.copy()}

    @exclusive
    def set_state(self, state: State) -> None:
        self._history, self._y = taken(state, "history", self._history), taken(state, "y", self._y)

    def _slopes(self, plan: Floats) -> Floats:
        """The scaled coordinates' (rows, coordinates, inputs) derivatives."""
        equations = self._equations
        slopes = np.zeros((len(plan), len(equations.coordinates), plan.shape[1]))
        for i, coordinate in enumerate(equations.coordinates):
            if coordinate.is_plain:
                slopes[:, i, min(coordinate.inputs)] = 1
            else:
                coordinate.values(plan)  # to name one that is undefined
                slopes[:, i] = coordinate.slopes(plan, self._nudges(plan))
        return slopes / equations.coordinate_scaling.span[:, None]

    def _state_vector(self) -> Floats:
        return np.concatenate([self._history[self._is_live], self._y])

    def _shift_state(self, change: Floats) -> None:
        self._history = self._history.copy()
        self._history[self._is_live] += change[: -len(self._y)]
        self._y = self._y + change[-len(self._y) :]

    def _inputs_on_the_way(self) -> Floats:
        equations, n_inputs = self._equations, len(self.input_span)
        slopes = np.zeros((*self._history.shape, n_inputs))
        for i, coordinate in enumerate(equations.coordinates):
            if coordinate.is_plain:
                slope = self._is_unfelt[:, 1 + i] / equations.coordinate_scaling.span[i]
                slopes[:, 1 + i, min(coordinate.inputs)] = slope
        return np.vstack([slopes[self._is_live], np.zeros((len(self._y), n_inputs))])

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        lead, width = self._history.shape
        tangents = np.zeros((lead + 2, width, states.shape[1]))
        tangents[:lead][self._is_live] = states[: -len(self._y)]
        tangents[lead, self._polynomial.layout.coordinates] = self._slopes(u[None])[0] @ inputs
        y, outputs = self._advance(u, tangents), tangents[-1, self._seen]
        states = np.concatenate([tangents[1:-1][self._is_live], outputs])
        return y, states, outputs * self._equations.output_scaling.span[:, None]

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        lead, coordinates = len(self._history), self._polynomial.layout.coordinates
        tangents = np.zeros((lead + len(plan) + 1, self._history.shape[1], len(starts)))
        in_force = np.arange(len(plan))[:, None, None] >= starts
        tangents[lead:-1, coordinates] = in_force * self._slopes(plan)[:, :, inputs]
        y = self._run(plan, tangents, 0)[lead + 1 :, self._seen]
        scaling = self._equations.output_scaling
        return scaling.unscale(y), tangents[lead + 1 :, self._seen] * scaling.span[:, None]
