"""Simulated plants, and ways to make one from your own equations."""

from dpcfast.plants._gas_lift_network import GasLiftNetwork
from dpcfast.plants._linear import LinearPlant
from dpcfast.plants._ode import ODEPlant
from dpcfast.plants._plant import Plant
from dpcfast.plants._platform import WellsAndRiser
from dpcfast.plants._published import published
from dpcfast.plants._reactor import VanDeVusse
from dpcfast.plants._riser import Riser
from dpcfast.plants._well import GasLiftWell

__all__ = [
    "GasLiftNetwork",
    "GasLiftWell",
    "LinearPlant",
    "ODEPlant",
    "Plant",
    "Riser",
    "VanDeVusse",
    "WellsAndRiser",
    "published",
]
