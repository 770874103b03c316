"""A plant test that rotates its inputs until weak directions, and so the order, stand out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.data import Arrays, Settings
from dpcfast.experiment._dialogue import Dialogue, checked_block, checked_variances
from dpcfast.experiment._peaks import Peaks, within_peaks
from dpcfast.models import Subspace, fit_quietly
from dpcfast.stepping import nested, part

_DEFAULT_WINDOWS_A_COLUMN = 3
_FADED = 1e-5


class OrderTest(Dialogue):
    """Plays independent inputs; then alternates a subspace fit with inputs rotated to its gain.

    With the gain G = U Σ Vᵀ, the inputs are V ξ, and each ξ has an amplitude in inverse proportion
    to its singular value, so that the outputs move equally in all directions. Call `ask` and `tell`
    until `done`, or `run`, as for `AdaptiveTest`. The plant must be square and stable.
    `save` keeps it over a restart.

    Parameters
    ----------
    u0
        The operating point, which also says how many inputs there are.
    input_variance, output_variance
        A limit for each channel. Those of the outputs hold on the latest model.
    input_peak, output_peak
        Hard limits on the distance from the operating point, which hold likewise.
    initial_variance
        Of the first, independent inputs, which no model guards. The default is `input_variance`.
    block
        Samples between two fits. The default is three for each column of the Hankel matrix.
    growth
        The most by which a direction's amplitude can grow between two blocks. A large step along
        a slightly wrong weak direction would upset the strong one.
    tolerance
        It is done once the amplitudes have stopped growing, the order repeats, and a new model
        changes the steady response to the last inputs by less than this share.
    horizon, weighting
        As for `Subspace`.
    switch_probability
        Of the binary signals ξ at each sample; about one over the plant's time constant in samples.
    """

    _kind = "OrderTest"

    def __init__(
        self,
        u0: ArrayLike,
        *,
        input_variance: ArrayLike,
        output_variance: ArrayLike,
        input_peak: ArrayLike | None = None,
        output_peak: ArrayLike | None = None,
        initial_variance: ArrayLike | None = None,
        block: int | None = None,
        growth: float = 5.0,
        tolerance: float = 0.05,
        horizon: int = 20,
        weighting: str = "moesp",
        switch_probability: float = 0.2,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        seed: int | None = 0,
    ) -> None:
        centre = _checks.sample("u0", u0).copy()
        n = len(centre)
        self._peaks = Peaks.checked((n, n), input_peak, output_peak)
        most, first = checked_variances(input_variance, initial_variance, self._peaks, n)
        self._input_size = np.sqrt(most)
        self._output_size = np.sqrt(_checks.positive("output_variance", output_variance, n))
        if self._peaks is not None:  # n equal signals add up to √n deviations
            self._output_size = np.minimum(self._output_size, self._peaks.outputs / math.sqrt(n))
        self._growth = _checks.number("growth", growth, above=1)
        self._tolerance = _checks.number("tolerance", tolerance, above=0, below=1)
        self._options: dict[str, Any] = Subspace(
            horizon=horizon, weighting=weighting, stable=True
        ).options
        default_block = _DEFAULT_WINDOWS_A_COLUMN * 4 * n * self._options["horizon"]
        self._block = checked_block("block", default_block if block is None else block, n)
        switch_probability = _checks.number(
            "switch_probability", switch_probability, above=0, below=1
        )
        self._pole = 1 - 2 * switch_probability
        super().__init__(
            centre,
            np.diag(np.sqrt(first)),
            self._block,
            is_steady=False,
            switch_probability=switch_probability,
            input_names=input_names,
            output_names=output_names,
            seed=seed,
        )
        self._model: Subspace | None = None
        self._history = []
        self._is_done = False

    def _review(self) -> int:
        self._is_done, before = False, self._model
        try:
            model = fit_quietly(Subspace(**self._options), self.record)
        except ValueError as error:
            self._status = f"keeping the last inputs, since {error}"
            return self._block
        played, self._model = self._mixing, model
        self._history.append((self.n_samples, model.order_))
        self._mixing, is_growing = self._rotated(model)
        self._status = (
            f"order {model.order_}, with {'a' if model.order_is_clear_ else 'no'} clear gap"
        )
        if is_growing:
            self._status += "; a weak direction's amplitude is still growing"
        elif before is not None:
            old, new = (
                each.gain_ @ played / self._output_size[:, None] for each in (before, model)
            )
            change = np.linalg.norm(new - old, 2) / (np.linalg.norm(new, 2) + 1 / _checks.LARGEST)
            self._status += f"; the gain changed by {100 * change:.2g} %"
            self._is_done = bool(change < self._tolerance and before.order_ == model.order_)
        return self._block

    def _rotated(self, model: Subspace) -> tuple[Floats, bool]:
        """The next mixing, and whether `growth` holds it back. Limits scale the channels."""
        sizes = self._input_size / self._output_size[:, None]
        _, values, rows = np.linalg.svd(model.gain_ * sizes)
        variances = _output_variances(model, rows * self._input_size, self._pole)
        variances /= self._output_size[:, None] ** 2
        usage = np.vstack(
            [variances, rows.T**2]
        )  # of each limit, by each direction's unit variance
        # How far each direction was tested, with the others held.
        played = self._mixing / self._input_size[:, None]
        tested = 1 / np.linalg.norm(np.linalg.solve(played, rows.T), axis=0)
        ceiling = self._growth * tested
        values = np.maximum(values, 1e-12 * values[0] + 1 / _checks.LARGEST)
        fair_share = 1 / np.sqrt(len(rows) * usage.max(axis=0))
        # The weak directions stop at their share of a limit, and leave the strong ones theirs.
        wanted = np.minimum(fair_share[0] * values[0] / values, fair_share)
        wanted /= np.sqrt((usage @ wanted**2).max())
        directions = self._input_size[:, None] * rows.T
        if self._peaks is not None:
            limits = self._peaks.rows(_impulse_response(model))
            wanted = np.linalg.norm(
                within_peaks(limits, directions * wanted) / self._input_size[:, None], axis=0
            )
        return directions * np.minimum(wanted, ceiling), bool((wanted > ceiling).any())

    def _own_state(self) -> tuple[Settings, Arrays]:
        options = {
            "input_variance": (self._input_size**2).tolist(),
            "output_variance": (self._output_size**2).tolist(),
            "block": self._block,
            "growth": self._growth,
            "tolerance": self._tolerance,
            "horizon": self._options["horizon"],
            "weighting": self._options["weighting"],
        }
        model, arrays = (None, {}) if self._model is None else self._model._export()
        return {"options": options, "done": self._is_done, "model": model}, nested("model", arrays)

    def _resume(self, settings: Settings, arrays: Arrays) -> None:
        self._is_done = _checks.flag("done", settings["done"])
        if settings["model"] is not None:
            self._model = Subspace._restore(settings["model"], part(arrays, "model"))
            if self._model.gain_.shape != self._mixing.shape:
                raise ValueError("its model has other channels than the test")

    @property
    @exclusive
    def done(self) -> bool:
        return self._is_done

    @property
    def model(self) -> Subspace | None:
        """The latest, fitted to all the samples; None before the first."""
        return self._model

    @property
    def order(self) -> int | None:
        return None if self._model is None else self._model.order_

    @property
    def mixing(self) -> Floats:
        """The next inputs are `u0` plus this times independent signals of ±1."""
        return self._mixing.copy()

    @property
    def history(self) -> Floats:
        """A row of (samples, order) for each fit so far."""
        return np.array(self._history, float).reshape(-1, 2)


def _impulse_response(model: Subspace) -> Floats:
    """Until the slowest mode has faded."""
    slowest = float(np.clip(np.abs(np.linalg.eigvals(model.A_)).max(), 0.1, 0.999))
    rows, states = [], model.B_
    for _ in range(model.order_ + math.ceil(math.log(_FADED) / math.log(slowest))):
        rows.append(model.C_ @ states)
        states = model.A_ @ states
    return np.array(rows)


def _output_variances(model: Subspace, directions: Floats, pole: float) -> Floats:
    """(outputs, directions), for a unit signal along each whose correlation decays by `pole`."""
    n, c = model.order_, model.C_
    columns = []
    for direction in directions:
        joint = np.block([[model.A_, (model.B_ @ direction)[:, None]], [np.zeros(n), pole]])
        fresh = np.diag(np.r_[np.zeros(n), 1 - pole**2])
        covariance = linalg.solve_discrete_lyapunov(joint, fresh)[:n, :n]
        columns.append(np.einsum("ij,jk,ik->i", c, covariance, c))
    return np.maximum(np.column_stack(columns), 0)
