"""Practical nonlinear model predictive control."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpcfast.control._model_use import HasStepper
from dpcfast.control._settings import Setting, Settings, number, per_input, per_output
from dpcfast.control.predictive._design import Design, pnmpc_design
from dpcfast.control.predictive._kernel import PnmpcKernel
from dpcfast.control.predictive._predictive import Predictive, require_a_weight
from dpcfast.control.predictive._step_response import ends_in_dead_time, keeps_growing


class PNMPC(Predictive):
    """Constrained predictive control of a stable plant, on any model, tuned by hand.

    `MPC` tunes itself, and holds integrating and unstable plants too.

    Each step predicts the response to holding the inputs, linearises it in the next `moves` moves,
    and minimises Σ output_weight (y - setpoint)² + Σ move_weight Δu² over `horizon` samples.
    Weights act on the model's scaled variables; everything else is in engineering units. A weight
    or limit is one number or one for each channel, and can be changed between steps.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else with a `stepper(u0)`.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    moves
        The default is 6, or `horizon` if that is less.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on their change in one step.
    y_min, y_max, limit_weight
        Soft limits on the outputs. A predicted sample that is a scaled distance v outside costs
        `limit_weight` (2 v + v²) times the largest weight, which in effect holds limits that can
        be held.
    disturbances, d0
        The names or positions of the model's inputs that are measured but not manipulated, and
        their values now.
    offset_gain, offset_filter
        The gain and the pole of the filter that tracks the model's error. Noisy measurements call
        for a lower gain.
    solver, max_iterations, y_valid, d_valid, frozen_after
        As for `MPC`.
    """

    _designed, _kernel_class = staticmethod(pnmpc_design), PnmpcKernel

    output_weight = Setting(per_output(least=0))
    move_weight = Setting(per_input(least=0))
    limit_weight = Setting(number(above=0, most=1e9))
    offset_gain = Setting(number(least=0, most=1))
    offset_filter = Setting(number(least=0, below=1))

    def __init__(
        self,
        model: HasStepper,
        *,
        u0: ArrayLike,
        horizon: int = 40,
        moves: int | None = None,
        output_weight: ArrayLike = 1.0,
        move_weight: ArrayLike = 1.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        limit_weight: float = 1e3,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        offset_gain: float = 0.3,
        offset_filter: float = 0.3,
        solver: str = "osqp",
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(locals())

    def _require_sound(self, design: Design, settings: Settings) -> None:
        require_a_weight(settings)

    def _doubts(self, design: Design, settings: Settings) -> Iterator[str]:
        is_late = ends_in_dead_time(design.steps, design.horizon)
        is_running = keeps_growing(design.steps)
        for i in np.flatnonzero(settings.is_limited | (settings.output_weight > 0)):
            name = design.output_names[i]
            if is_late[i]:
                yield (
                    f"the horizon of {design.horizon} samples ends inside the dead time or inverse "
                    f"response of {name!r}; lengthen it, or use MPC, which chooses its own"
                )
            if is_running[i]:
                yield (
                    f"the model's {name!r} integrates or is unstable, so PNMPC will leave an "
                    "offset under a load, or lose the plant; use MPC"
                )
