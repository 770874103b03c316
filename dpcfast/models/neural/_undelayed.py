"""A trained network in engineering units: the model behind `NeuralStateSpace`'s dead time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data import Arrays, Record, Scaling, stored
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.neural._network import Network
from dpcfast.models.neural._states import Observed
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.subspace._state_space import require_bounded
from dpcfast.stepping import Recipe, sparse_rows

_FILTER_START = 20  # rows


def standardised(records: list[Record]) -> tuple[Stretches, Scaling, Scaling]:
    """With the scalings of the inputs and the outputs, from their means and deviations."""
    data = Stretches.of([(record.u, record.y) for record in records])
    if not data.counts.all():
        name = records[0].output_names[data.counts.argmin()]
        raise ValueError(f"too little data: {name!r} has no value in the rows with every input")
    inputs, outputs = map(_standard_scaling, (data.u, data.y))
    return Stretches(inputs.scale(data.u), outputs.scale(data.y), data.bounds), inputs, outputs


def _standard_scaling(table: Floats) -> Scaling:
    low, high = np.nanmin(table, axis=0), np.nanmax(table, axis=0)
    span = np.where(high > low, high - low, 1)  # first, since squares could underflow
    shares = (table - low) / span
    deviation = np.where(high > low, span * np.nanstd(shares, axis=0), 1)
    return Scaling(low + span * np.nanmean(shares, axis=0), deviation)


@dataclass(frozen=True, eq=False)
class Undelayed:
    """`inputs` and `outputs` standardise the channels."""

    observed: Observed
    inputs: Scaling
    outputs: Scaling
    channels: Channels

    @property
    def network(self) -> Network:
        return self.observed.network

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        u = self.inputs.scale(u)
        if y_start is not None and len(y_start):
            x = self.observed.first_state(u, self.outputs.scale(y_start))
        else:
            x = self._rest(self.inputs.low if u0 is None else u0)
        return self._unscaled(self.network.run_from(x, u)[0])

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        u, y = self.inputs.scale(u), self.outputs.scale(y)
        x = self.observed.first_state(u, y[:1])
        return self._unscaled(self.observed.predicted(x, u, y, horizon))

    def _unscaled(self, y: Floats) -> Floats:
        return self.outputs.unscale(require_bounded(y))

    def _rest(self, u0: Floats) -> Floats:
        return require_bounded(self.observed.rest(self.inputs.scale(u0))[None])[0]

    def _stepper(self, u0: Floats) -> "NeuralStepper":
        return NeuralStepper(self, self._rest(u0), self.inputs.scale(u0))

    def _linear_system(self, u0: Floats) -> LinearSystem:
        network, n = self.network, self.network.order
        z = np.r_[self._rest(u0), self.inputs.scale(u0), 1]
        slopes = 1 - np.tanh(network.v @ z) ** 2
        by_z = network.m[:, : len(z)] + network.m[:, len(z) :] * slopes @ network.v
        by_z[:, n:-1] /= self.inputs.span
        by_z[n:] *= self.outputs.span[:, None]
        return LinearSystem(np.eye(n) + by_z[:n, :n], by_z[:n, n:-1], by_z[n:, :n], by_z[n:, n:-1])

    def _starting_rows(self) -> int:
        return _FILTER_START

    def _n_parameters(self) -> int:
        return len(self.network.free_entries())

    def export(self) -> Arrays:
        observed = self.observed
        return {
            "v": self.network.v,
            "m": self.network.m,
            "anchors": observed.anchors,
            "step_variance": observed.step_variance,
            "output_variance": observed.output_variance,
            "standard_inputs": np.array([self.inputs.low, self.inputs.span]),
            "standard_outputs": np.array([self.outputs.low, self.outputs.span]),
        }

    @classmethod
    def restore(cls, arrays: Arrays, channels: Channels, units: int, feedthrough: bool) -> Self:
        m, p = len(channels.input_names), len(channels.output_names)
        anchors = stored(arrays, "anchors", None, None)
        n = _checks.integer("the order", anchors.shape[1] if len(anchors) else 0)
        z = n + m + 1
        matrices = stored(arrays, "v", units, z), stored(arrays, "m", n + p, z + units)
        observed = Observed(
            Network(*matrices, n, feedthrough),
            anchors,
            np.abs(stored(arrays, "step_variance", n)),
            _checks.positive("output_variance", stored(arrays, "output_variance", p), p),
        )
        inputs = Scaling(*stored(arrays, "standard_inputs", 2, m))
        return cls(observed, inputs, Scaling(*stored(arrays, "standard_outputs", 2, p)), channels)


class NeuralStepper(ModelStepper):
    """Its state is x and the last input, standardised."""

    def __init__(self, model: Undelayed, x: Floats, u: Floats) -> None:
        super().__init__(model.channels)
        self._network = model.network
        self._means = np.r_[model.inputs.low, model.outputs.low]
        self._deviations = np.r_[model.inputs.span, model.outputs.span]
        self._start(x=x, u=u)

    def _recipe(self) -> Recipe:
        network, n = self._network, self._network.order
        matrices = map(sparse_rows, (network.v, network.m[:n], network.m[n:]))
        return Recipe("neural_model", (*matrices, self._means, self._deviations))
