"""A polynomial model run a sample at a time."""

from typing import Any, NoReturn

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.narmax._equations import Equations
from dpcfast.models.narmax._polynomial import Layout, Polynomial
from dpcfast.stepping import Recipe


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
        layout, y = self._polynomial.layout, equations.rest(u0)
        history = layout.table(self._polynomial.memory)
        equations.write_inputs(history, u0[None])
        history[:, layout.outputs] = np.resize(y, layout.n_outputs)
        channel, lag = self._polynomial.factors.reshape(-1, 2).T
        self._is_linear = bool(
            (np.count_nonzero(self._polynomial.factors[..., 0], axis=1) <= 1).all()
            and all(each.is_plain for each in equations.coordinates)
        )
        # Of the history's entries, those that a term will yet read, and those that none has.
        reads = np.zeros((len(history) + 1, history.shape[1]), bool)
        reads[lag, channel] = channel > 0
        self._is_live = np.logical_or.accumulate(reads[:0:-1])
        self._is_unfelt = ~np.logical_or.accumulate(reads)[:0:-1]
        self._start(history=history, y=y)

    def _recipe_on(self, packed: Any) -> Recipe:
        equations = self._equations
        outputs = self._is_live.size + np.arange(len(self.output_span))
        arguments = (
            packed,
            self._polynomial.coef,
            [coordinate.program for coordinate in equations.coordinates],
            *equations.origins,
            self._difference_step * self.input_span,
            self._is_linear,
            np.r_[np.flatnonzero(self._is_live), outputs],
        )
        return Recipe("polynomial_model", arguments)

    def _recipe(self) -> Recipe:
        return self._recipe_on(self._polynomial.recipe())

    def _compile(self) -> Any:
        return self._recipe_on(self._polynomial.kernel).build()

    def _fail(self, plan: Floats, sample: int) -> NoReturn:
        for coordinate in self._equations.coordinates:
            coordinate.values(plan)  # to name one that is undefined
        super()._fail(plan, sample)

    def _inputs_on_the_way(self) -> Floats:
        equations, n_inputs = self._equations, len(self.input_span)
        slopes = np.zeros((*self._is_live.shape, n_inputs))
        for i, coordinate in enumerate(equations.coordinates):
            if coordinate.is_plain:
                slope = self._is_unfelt[:, 1 + i] / equations.coordinate_scaling.span[i]
                slopes[:, 1 + i, min(coordinate.inputs)] = slope
        return np.vstack([slopes[self._is_live], np.zeros((len(self.output_span), n_inputs))])
