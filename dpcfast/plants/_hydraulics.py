"""Valves and pipes, in SI units.

Numba's disk cache watches only the file of the function that it stores. After changing equations
that another file compiles in, delete `__pycache__`.
"""

import math

from dpcfast.plants._integrators import compiled

BAR = 1e5
GRAVITY = 9.81
ROUGHNESS = 2.8e-5


@compiled
def valve_flow(area: float, density: float, pressure_drop: float) -> float:
    """One way only."""
    return area * math.sqrt(max(density, 0.0) * max(pressure_drop, 0.0))


@compiled
def darcy_loss(
    density: float, speed: float, viscosity: float, diameter: float, length: float
) -> float:
    """With Haaland's friction factor."""
    reynolds = max(density * speed * diameter / viscosity, 100.0)
    factor = (1.8 * math.log10((ROUGHNESS / (3.7 * diameter)) ** 1.11 + 6.9 / reynolds)) ** -2
    return factor * density * speed**2 * length / (2 * diameter)
