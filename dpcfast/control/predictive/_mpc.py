"""Model predictive control with a Kalman filter, tuned from the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices, Mask
from dpcfast._locking import exclusive
from dpcfast.control._model_use import HasStepper
from dpcfast.control._settings import Setting, Settings, number, per_input, per_output
from dpcfast.control._signals import Signals
from dpcfast.control._status import WARNINGS, Status
from dpcfast.control.predictive._defaults import LEAST_TIMEOUT
from dpcfast.control.predictive._design import MpcDesign, mpc_design
from dpcfast.control.predictive._diagnosis import Diagnosis, Health
from dpcfast.control.predictive._kernel import TROUBLES, MpcKernel
from dpcfast.control.predictive._margins import Margins, margins_of
from dpcfast.control.predictive._pace import paced
from dpcfast.control.predictive._predictive import Predictive, require_a_weight
from dpcfast.stepping import Traits, traits_of

# With these, and the rest as chosen, the loop keeps its margins.
_USUAL = {"speed": 1, "output_weight": 1, "limit_weight": 100, "limit_priority": 0}
_USUAL |= {"in_service": True, "calm": True}


def _targets(name: str, value: Any, design: MpcDesign) -> Floats:
    is_free = np.isnan(targets := _checks.floats(name, value))
    return np.where(is_free, np.nan, per_input()(name, np.where(is_free, 0, targets), design))


def _rate(name: str, value: Any, design: MpcDesign) -> Floats:
    return _checks.positive(name, value, len(design.moved), finite=False)


def _switches(name: str, value: Any, design: MpcDesign) -> Mask:
    if not np.isin(found := per_input()(name, value, design), (0, 1)).all():
        raise ValueError(f"{name} must be True or False for each input, got {found}")
    return found == 1


def _switch(name: str, value: Any, _: MpcDesign) -> bool:
    """A checkpoint holds it as a number."""
    is_number = isinstance(value, float) and value in (0, 1)
    return bool(value) if is_number else _checks.flag(name, value)


class MPC(Predictive):
    """Constrained predictive control that tunes itself from its model.

    A Kalman filter estimates the model's state, a load on each input and a bias on each output, so
    stable, integrating and unstable plants are held without offset. `print(mpc)` shows what was
    chosen. A setting is one number or one for each channel, in engineering units and samples.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else whose `stepper(u0)` gives a `Stepper`.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on their change in one step. A simulated plant's
        own range is the default of the first two.
    du_up, du_down
        Further limits on one step's rise and on its fall, where those differ.
    y_min, y_max, limit_priority
        Limits on the outputs, which come before the set-points. Where they cannot all be held,
        those of a higher priority are.
    speed
        2 makes the loop about twice as fast, and 0.5 gentler and more tolerant of a wrong model.
    output_weight
        On each squared error, in spans.
    u_target, u_cost, y_cost
        What to do with the freedom that the limits and set-points leave: keep inputs near a target
        (NaN for none), or lower the sum of `u_cost` × u and `y_cost` × y. With none, and more
        inputs than set-points, they stay near where an operator left them.
    in_service
        False for an input that the controller must leave where it is.
    disturbances, d0
        The names or positions of the model's inputs that are measured but not manipulated, and
        their values now.
    y_valid, d_valid
        A (low, high) pair for each output or disturbance. A reading outside it counts as missing,
        and if both ends are finite any jump inside it is believed.
    frozen_after
        A reading counts as missing once it has been exactly the same this many times.
    sensor_timeout
        After this many samples with no reading, an output's set-point is no longer chased.
    alarm_after
        The samples for which an output must be stuck, or badly predicted, to get that status.
    calm
        Whether to lower the speed while the loop swings by itself.
    extrapolate
        Lets a fitted nonlinear model take the inputs beyond the range that it was tested on.
    horizon, moves
        The samples predicted, and the moves planned: their number, or a list of the samples over
        which each is spread, starting with 1.
    move_weight, limit_weight
        On each squared move in spans, and on an output beyond its limit, as for `PNMPC`.
    noise, load_drift, bias_drift
        The filter's standard deviations: of each reading, and of the change in one sample of each
        input's load and each output's bias.
    solver
        "osqp" or "daqp", for the rare step whose answer the compiled solver cannot verify.
    max_iterations
        Bounds a step's work: the limits that its solver may take up or let go. At the bound, the
        step makes its best move so far within the hard limits, with the status `iteration_limit`.
    """

    _design: MpcDesign
    _kernel: MpcKernel
    _designed, _kernel_class = staticmethod(mpc_design), MpcKernel
    _overrules_tuning = True

    speed = Setting(number(least=0.01, most=100))
    output_weight = Setting(per_output(least=0))
    move_weight = Setting(per_input(least=0), lambda design, _: design.dynamics.move_weight())
    limit_weight = Setting(number(above=0, most=1e9))
    limit_priority = Setting(per_output())
    u_target = Setting(_targets, np.nan)
    u_cost = Setting(per_input(), 0.0)
    y_cost = Setting(per_output(), 0.0)
    du_up = Setting(_rate, np.inf)
    du_down = Setting(_rate, np.inf)
    in_service = Setting(_switches)
    noise = Setting(
        per_output(_checks.positive),
        lambda design, _: design.dynamics.noise(traits_of(design.model).noise),
    )
    load_drift = Setting(
        per_input(least=0), lambda design, so: design.dynamics.load_drift(so.noise)
    )
    bias_drift = Setting(
        per_output(least=0), lambda design, so: design.dynamics.bias_drift(so.noise)
    )
    sensor_timeout = Setting(
        per_output(least=1, finite=False),
        lambda design, _: max(design.dynamics.recovery(), LEAST_TIMEOUT),
    )
    alarm_after = Setting(
        per_output(least=1, finite=False),
        lambda design, so: design.dynamics.waits() / min(so.speed, 1),
    )
    calm = Setting(_switch)

    def __init__(
        self,
        model: HasStepper,
        *,
        u0: ArrayLike,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        du_up: ArrayLike | None = None,
        du_down: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        speed: float = 1.0,
        output_weight: ArrayLike = 1.0,
        limit_priority: ArrayLike = 0,
        u_target: ArrayLike | None = None,
        u_cost: ArrayLike | None = None,
        y_cost: ArrayLike | None = None,
        in_service: ArrayLike = True,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
        sensor_timeout: ArrayLike | None = None,
        alarm_after: ArrayLike | None = None,
        calm: bool = True,
        extrapolate: bool = False,
        horizon: int | None = None,
        moves: int | Sequence[int] | None = None,
        move_weight: ArrayLike | None = None,
        limit_weight: float = 100.0,
        noise: ArrayLike | None = None,
        load_drift: ArrayLike | None = None,
        bias_drift: ArrayLike | None = None,
        solver: str = "osqp",
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(locals())

    def _input_range(self, traits: Traits, inputs: Floats) -> Floats | None:
        return None if traits.live_inputs is None else traits.limits

    def _new_kernel(self, model: Any, signals: Signals, limits: Settings) -> MpcKernel:
        kernel = super()._new_kernel(model, signals, limits)
        defaults = dict.fromkeys(self._declared) | _USUAL
        kernel.design = paced(kernel, lambda design: Settings(self._declared, design, defaults, {}))
        return kernel

    def _require_sound(self, design: MpcDesign, settings: Settings) -> None:
        require_a_weight(settings)
        (low, high), cost = design.trusted[:, design.moved], settings.u_cost
        low, high = np.fmax(settings.u_min, low), np.fmin(settings.u_max, high)
        if np.isinf(np.where(cost > 0, low, high)[cost != 0]).any():
            raise ValueError("an input with a u_cost needs a limit on its cheaper side")
        is_open = np.isinf(np.where(settings.y_cost > 0, settings.y_min, settings.y_max))
        if design.dynamics.acts_on[is_open & (settings.y_cost != 0)][:, np.isinf(high - low)].any():
            raise ValueError(
                "an output with a y_cost needs a limit on its cheaper side, or limits on its inputs"
            )

    def _doubts(self, design: MpcDesign, settings: Settings) -> Iterator[str]:
        if (dead_time := design.dynamics.dead_time).max() >= design.horizon:
            yield (
                f"the horizon of {design.horizon} samples ends inside the dead time of "
                f"{design.output_names[int(dead_time.argmax())]!r}, {dead_time.max()} samples"
            )

    def _explanation(self) -> str:
        is_own = self._status not in (*TROUBLES, Status.SLOWED)
        own = [super()._explanation()] if is_own else []
        diagnosis = Diagnosis(self._design, self._settings, self._kernel)
        return " ".join([*own, *(diagnosis.sentences() if self._status in WARNINGS else ())])

    def _apply(self, settings: Settings) -> None:
        is_new_speed = settings.speed != self._settings.speed
        super()._apply(settings)
        if is_new_speed:
            self._kernel.halvings[...] = 0

    @property
    def speed_in_force(self) -> float:
        """`speed`, or less while it is lowered to end a swing."""
        return self.speed / 2 ** float(self._kernel.halvings * self.calm)

    @property
    @exclusive
    def health(self) -> Health:
        """How well the model predicts, and which signals sit at a limit."""
        inputs = tuple(self.input_names[i] for i in self._design.moved)
        return Health(*self._kernel.health(), inputs, self.output_names)

    def margins(self) -> Margins:
        """How much each input's gain or dead time can change before the loop is unstable.

        They are of the whole loop, filter included, at the present inputs and away from any limit.
        """
        return margins_of(self)

    @property
    def blocks(self) -> Indices:
        """The samples over which each planned move is spread."""
        return self._design.blocks.copy()

    @property
    @exclusive
    def loads(self) -> Floats:
        """The unmeasured load on each manipulated input: the plant acts as if it got u + load."""
        return self._kernel.loads.copy()

    @property
    @exclusive
    def estimate(self) -> Floats:
        """The filter's outputs at the last step, also of those that had no reading."""
        return self._kernel.estimate()

    @exclusive
    def __str__(self) -> str:
        diagnosis = Diagnosis(self._design, self._settings, self._kernel)
        return diagnosis.summary(is_horizon_given=self._options["horizon"] is not None)
