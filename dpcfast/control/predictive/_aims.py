"""An MPC's tuning as the weights, limits and aims of csrc/kernels/predictive/mpc.hpp."""

from typing import Any

import numpy as np

from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.control.predictive._engine import table
from dpcfast.control.predictive._planning import LEAST_MOVE_WEIGHT
from dpcfast.control.predictive._tuning import MpcTuning

_RANK_SCALE, _MOST_SCALE = 10.0, 100.0  # on the way to rest, by which a limit outweighs a lower one
_TARGET_TIMES = 6.0  # spare inputs near their targets with this many time constants in the patience


def planning_fields(dynamics: Dynamics, tuning: MpcTuning, n_disturbances: int) -> dict[str, Any]:
    largest, priority, timeout = tuning.largest_weight, tuning.limit_priority, tuning.sensor_timeout
    weight = np.maximum(tuning.move_weight / tuning.speed**3 / largest, LEAST_MOVE_WEIGHT)
    input_limits = tuning.u_min, tuning.u_max, np.where(tuning.in_service, tuning.du_max, 0)
    levels = np.unique(priority[tuning.is_limited])
    ratio = min(_RANK_SCALE, _MOST_SCALE ** (1 / max(1, len(levels) - 1)))
    output_limits = tuning.y_min, tuning.y_max, ratio ** np.searchsorted(levels, priority)
    as_given = ("u_min", "u_max", "u_target", "u_cost", "in_service")
    return {name: getattr(tuning, name) for name in as_given} | {
        "given_inputs": table(dynamics.input_scale, weight, *input_limits, 0, 0, 0),
        "given_outputs": table(
            dynamics.output_scale, tuning.output_weight / largest, *output_limits
        ),
        "penalty": tuning.limit_weight,
        "pull": weight * (_TARGET_TIMES * tuning.speed / dynamics.patience()) ** 2,
        "priority": priority,
        "levels": np.r_[levels[::-1], np.full(len(priority) - len(levels), np.nan)],
        "sensor_timeout": np.r_[timeout, np.full(n_disturbances, timeout.min())],
        "monitor_patience": dynamics.patience() / min(tuning.speed, 1),
    }
