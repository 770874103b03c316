"""Decoupling internal model control."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import MOST_SPANS_AWAY, Controller
from dpcfast.control._model_use import HasStepper, input_scale, reading_span
from dpcfast.control._samples import reading
from dpcfast.control._screen import Screen
from dpcfast.control._signals import Signals
from dpcfast.control._status import Status
from dpcfast.ic import invert
from dpcfast.stepping import State, Stepper, checked_entry, run_until_settled

_HORIZONS = [4**power for power in range(4, 9)]
_SETTLED = 1e-6
_LIVE = ("to_come", "followed", "filtered")


class IMC(Controller):
    """Integral control that decouples the outputs by inverting the model's steady-state gain.

    The model's step responses at `u0` run beside the plant, so that the gain inverted is exactly
    theirs and no offset remains. Then u = u0 + Ĝ⁻¹ F (setpoint - y + their change since u0), with
    the filter F = (1 - `pole`) / (1 - `pole` z⁻¹). A pole near enough to 1 stabilises a stable
    plant exactly when the model is integral controllable with it.

    Parameters
    ----------
    model
        A fitted model or a simulated plant with as many inputs as outputs.
    u0
        The inputs now in force; the plant should be near rest.
    pole
        From 0 to below 1: exp(-dt / the filter's time constant).
    model_pole
        The pole of each output's first-order lag, for the controller to cancel. With the right one
        the outputs follow the filter; with 0 they are no faster than the plant.
    u_min, u_max
        The inputs are clipped to these, which can be changed between steps. Nothing winds up.
    y_valid, frozen_after
        As for `MPC`.
    """

    _changed_in_place = ("_u", "_to_come", "_screen")
    _other_signature = "a controller with another model or u0"

    def __init__(
        self,
        model: HasStepper,
        *,
        u0: ArrayLike,
        pole: float = 0.9,
        model_pole: ArrayLike = 0.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        y_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
    ) -> None:
        self._set_up(Signals.of(model, u0), {"u_min": u_min, "u_max": u_max})
        self._u0, n = self._design.inputs, len(self.input_names)
        self._pole = _checks.number("pole", pole, least=0, below=1)
        self._model_pole = _checks.per_channel("model_pole", model_pole, n, least=0)
        _checks.number("model_pole", float(self._model_pole.max()), least=0, below=1)
        self._u, self._followed = self._u0.copy(), self._u0  # the second as far as the model knows

        self._model, self._stepper = model, model.stepper(self._u0.copy())
        if len(self._stepper.output_span) != n:
            raise ValueError(
                f"decoupling needs a square model, but it has {n} input(s) and "
                f"{len(self._stepper.output_span)} output(s)"
            )
        self._responses = _step_responses(self._stepper, self._u0)
        self._inverse, _ = invert("the model's gain", self._responses[-1])
        self._to_come = np.zeros(self._responses.shape[:2])  # of the outputs' change, from now on
        self._y0, self._filtered = self._stepper.output(), np.zeros(n)
        reach = np.abs(self.gain) @ input_scale(model, self._input_span, *self._input_limits())
        span = reading_span(model, self._stepper.output_span, reach)
        self._screen = Screen(span, "y_valid", y_valid, frozen_after)

    @exclusive
    def step(self, y: ArrayLike | None, setpoint: ArrayLike) -> Floats:
        """The inputs to apply, given the outputs `y` just measured and a set-point for each.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        span = self._design.output_span
        measured = reading("y", y, len(span), self.output_names)
        _checks.require_labels_in_order("setpoint", setpoint, self.output_names)
        target = _checks.sample("setpoint", setpoint, len(span), finite=False)
        self._to_come[:-1] = self._to_come[1:]
        self._to_come += self._responses @ (self._u - self._followed)
        change, self._followed, self._u = self._to_come[0], self._u, self._held()
        measured = self._screen.check(measured, self._y0 + change, target)
        if not _is_plausible(measured - self._y0 - change, span):
            self._status = Status.BAD_MEASUREMENT
        elif self._manual is not None:
            self._status = Status.MANUAL
        elif not _is_plausible(target - self._y0, span):
            self._status = Status.BAD_SETPOINT
        else:
            self._status = Status.OK
            self._move(target - measured + change)
        return self._u.copy()

    @exclusive
    def to_automatic(self) -> None:
        if self.is_manual:
            self._filtered = self._responses[-1] @ (self._u - self._u0)
        super().to_automatic()

    def _forget(self, d0: Floats | None) -> None:
        self._followed = self._u.copy()
        self._to_come[:] = self._filtered = self._responses[-1] @ (self._u - self._u0)

    def _signature(self) -> tuple[Floats, Floats]:
        signature = np.r_[self._responses[-1].ravel(), self._u0]
        return signature, 1e-6 * np.abs(signature)

    def _get_state(self) -> State:
        return {name: getattr(self, f"_{name}").copy() for name in _LIVE}

    def _set_state(self, state: State) -> None:
        for name, own in self._get_state().items():
            setattr(self, f"_{name}", checked_entry(state, name, own))

    def _move(self, wanted: Floats) -> None:
        change = (1 - self._pole) * (wanted - self._filtered)
        led = self._filtered + change / (1 - self._model_pole)
        self._filtered = self._filtered + change
        self._u = np.clip(self._u0 + self._inverse @ led, *self._input_limits())

    @property
    def gain(self) -> Floats:
        """Ĝ: the end of the model's step responses."""
        return self._responses[-1].copy()

    def __repr__(self) -> str:
        return f"IMC({self._model!r}, pole={self._pole:g})"


def _is_plausible(change: Floats, span: Floats) -> bool:
    # The first check keeps the division from overflowing.
    is_within = _core.is_within
    return is_within(change, _checks.LARGEST) and is_within(change / span, MOST_SPANS_AWAY)


def _step_responses(stepper: Stepper, u0: Floats) -> Floats:
    runs = []

    def second_half(horizon: int) -> Floats:
        runs.append(stepper.rollout(np.tile(u0, (horizon, 1)), moves=1).sensitivity[:, :, 0])
        return runs[-1][horizon // 2 :] * stepper.input_span

    # An output that has not moved yet may be in its dead time, and has no tolerance.
    settling = run_until_settled(
        second_half, _HORIZONS, lambda last: _SETTLED * np.abs(last).max(axis=1, keepdims=True)
    )
    if not settling.is_settled:
        raise ValueError(
            "the model's step response does not settle away from zero within "
            f"{_HORIZONS[-1]} samples; IMC needs a stable model in which every output responds"
        )
    return runs[-1]
