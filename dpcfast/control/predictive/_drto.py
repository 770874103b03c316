"""Dynamic real-time optimisation of an economic cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._model_use import HasStepper
from dpcfast.control._settings import Setting, Settings, number, per_input
from dpcfast.control._status import Status
from dpcfast.control.predictive._design import DrtoDesign, drto_design
from dpcfast.control.predictive._economic_cost import Cost, CostFunction
from dpcfast.control.predictive._economic_planner import EconomicProblem, Layout, Point
from dpcfast.control.predictive._kernel import Kernel
from dpcfast.control.predictive._predictive import Predictive
from dpcfast.stepping import State, Traits, checked_entry


class DRTO(Predictive):
    """Each step minimises your cost over `horizon` samples of any model, and makes the first move.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else with a `stepper(u0)`.
    cost
        `cost(y, u)` takes (horizon, outputs) predictions and the (horizon, inputs) that lead to
        them, disturbances included, and gives each row's cost. Its derivatives are numerical.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    moves, block
        The moves planned, 2 by default, and the samples between them. By default the last one is
        held for three quarters of the horizon or more.
    move_weight
        On each squared move, in spans, against a sample's cost divided by how much it changes
        across the spans. So 1 is sensible in any currency.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on each move. None for the first two is the range
        that the model was trained on, or a plant's own, widened to hold `u0`.
    y_min, y_max
        Held at any cost where they can be; otherwise passed as little as possible.
    disturbances, d0, offset_gain, offset_filter
        As for `PNMPC`. These last two, the limits and the weight can be changed between steps.
    y_valid, d_valid, frozen_after
        As for `MPC`.
    """

    _design: DrtoDesign
    _designed, _kernel_class = staticmethod(drto_design), Kernel
    _best: Point
    _layout: Layout | None = None
    _curvature: Floats | None = None  # of the last step's problem, from which the next one starts
    _converged = False
    _needs_setpoints = False

    move_weight = Setting(per_input(least=0))
    offset_gain = Setting(number(least=0, most=1))
    offset_filter = Setting(number(least=0, below=1))

    def __init__(
        self,
        model: HasStepper,
        cost: CostFunction,
        *,
        u0: ArrayLike,
        horizon: int = 40,
        moves: int | None = None,
        block: int | None = None,
        move_weight: ArrayLike = 1.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        offset_gain: float = 0.3,
        offset_filter: float = 0.3,
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
    ) -> None:
        super().__init__(locals() | {"cost": Cost(cost)})

    def _input_range(self, traits: Traits, inputs: Floats) -> Floats | None:
        if (known := traits.input_range) is None:
            return None
        return np.array([np.minimum(known[0], inputs), np.maximum(known[1], inputs)])

    def _require_sound(self, design: DrtoDesign, settings: Settings) -> None:
        if not np.isfinite([settings.u_min, settings.u_max]).all():
            raise ValueError(
                "u_min and u_max must be finite, since an economic cost may fall without end; got "
                f"{settings.u_min} and {settings.u_max}"
            )

    @exclusive
    def step(
        self,
        y: ArrayLike | None,
        setpoint: ArrayLike | None = None,
        *,
        disturbance: ArrayLike | None = None,
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        There are no set-points, so `setpoint` is None or NaN. `disturbance` is as for `PNMPC`.
        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        if setpoint is not None and not np.isnan(_checks.floats("setpoint", setpoint)).all():
            raise ValueError("a DRTO follows its cost, so setpoint must be None or NaN")
        super().step(y, None, disturbance=disturbance)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            self._kernel.finish(self._optimise() if self._status is Status.OK else None)
        return self._u.copy()

    def _optimise(self) -> Floats | None:
        """The next input, if there is one."""
        kernel, settings = self._kernel, self._settings
        if self._layout is None or self._layout.settings is not settings:
            self._layout = Layout(self._design, settings, kernel)
        problem = EconomicProblem(kernel, self._options["cost"], self._layout, self._curvature)
        best = problem.solve((kernel.moves.cumsum(axis=0) - kernel.moves[0]).ravel())
        self._curvature = problem.curvature
        if isinstance(best, Status):
            self._status = best
            return None
        inputs = problem.inputs(best.levels)
        kernel.moves[:] = (
            inputs - np.concatenate([kernel.u[None], inputs[:-1]])
        ) / self._input_span
        self._best, self._converged = best, problem.converged
        return inputs[0]

    def _forget(self, d0: Floats | None) -> None:
        super()._forget(d0)
        self._curvature = None

    def _get_state(self) -> State:
        none = np.zeros((self._kernel.moves.size,) * 2)
        curvature = none if self._curvature is None else self._curvature.copy()
        return super()._get_state() | {"curvature": curvature}

    def _set_state(self, state: State) -> None:
        super()._set_state(state)
        none = np.zeros((self._kernel.moves.size,) * 2)
        saved = checked_entry({"curvature": none, **state}, "curvature", none)
        self._curvature = saved if np.linalg.eigvalsh(saved).min() > 0 else None

    def _forecast(self) -> Floats:
        return self._best.y.copy()

    @property
    def block(self) -> int:
        """The samples between two moves."""
        return self._design.block

    @property
    def converged(self) -> bool:
        """Whether the last step reached a local optimum; if not, it took its best plan so far."""
        return bool(self._kernel.has_plan) and self._converged

    @property
    @exclusive
    def predicted_cost(self) -> float:
        """The mean cost of a sample over `prediction`."""
        return self._best.cost / self.horizon if self._kernel.has_plan else np.nan
