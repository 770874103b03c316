"""Published linear plants. docs/plants.md names their sources."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpcfast.plants._linear import LinearPlant

_MINUTE = 60.0

_PLANTS: dict[str, dict[str, Any]] = {
    "high_purity_column": {
        "gain": [[87.8, -86.4], [108.2, -109.6]],
        "time_constant": 75 * _MINUTE,
        "dt": 4 * _MINUTE,
    },
    "wood_berry_column": {
        "gain": [[12.8, -18.9], [6.6, -19.4]],
        "time_constant": _MINUTE * np.array([[16.7, 21.0], [10.9, 14.4]]),
        "dead_time": _MINUTE * np.array([[1, 3], [7, 3]]),
        "dt": _MINUTE,
    },
    "low_purity_column": {"gain": [[341.3, -378], [176, -388]]},
    "column_3x3": {"gain": [[-0.64, -0.21, 1.82], [-0.6, 1.19, -0.34], [0.55, -1.12, 1.14]]},
    "column_4x4": {
        "gain": [
            [4.09, -6.36, -0.25, -0.49],
            [-4.17, 6.93, -0.05, 1.53],
            [1.73, 5.11, 4.61, -5.49],
            [-11.2, 14, 0.1, 4.49],
        ]
    },
    "fcc": {
        "gain": [
            [0.3866, 0, 0, 0, 0],
            [0, -0.6935, 0, 0, -0.5805],
            [0.1192, 1.5461, 0.5224, 0, -0.3667],
            [0, -0.1313, -0.1298, 0.1058, -0.2057],
            [0.0631, -0.2462, 0, 0, -0.4435],
        ]
    },
    "absorber": {"gain": [[0.2632, 0.1053], [0.1579, 0.2632]]},
}


def published(name: str, **changes: Any) -> LinearPlant:
    """A published column, the catalytic cracker ("fcc") or the absorber.

    Only "high_purity_column" and "wood_berry_column" have dynamics, in seconds; the others settle
    within a sample. `changes` are arguments of `LinearPlant.from_lags`.
    """
    if not isinstance(name, str) or name not in _PLANTS:
        raise ValueError(f"name must be one of {list(_PLANTS)}, got {name!r}")
    return LinearPlant.from_lags(**(_PLANTS[name] | changes))
