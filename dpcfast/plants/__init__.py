"""Simulated plants, and a way to make one from your own equations."""

from dpcfast.plants._ode import ODEPlant
from dpcfast.plants._plant import Plant
from dpcfast.plants._well import GasLiftWell

__all__ = ["GasLiftWell", "ODEPlant", "Plant"]
