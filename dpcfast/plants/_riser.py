"""Jahanshahi and Skogestad's pipeline and riser, as in Jordanou (2019). See docs/plants.md.

SI units inside.
"""

import math

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._hydraulics import BAR, GRAVITY, darcy_loss, valve_flow
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import compiled

LIQUID_DENSITY, VISCOSITY = 832.2, 1.426e-4
# R T / M: the gas's pressure for each unit of density.
IN_PIPELINE, IN_RISER = (8.314 * kelvins / 0.023 for kelvins in (337.0, 298.3))
PIPELINE_DIAMETER, PIPELINE_LENGTH, SLOPE = 0.12, 4300.0, math.pi / 180
RISER_DIAMETER, RISER_HEIGHT, RISER_LENGTH = 0.10, 300.0, 400.0
PIPELINE_SECTION, RISER_SECTION = (math.pi * d**2 / 4 for d in (PIPELINE_DIAMETER, RISER_DIAMETER))
PIPELINE_VOLUME, RISER_VOLUME = PIPELINE_SECTION * PIPELINE_LENGTH, RISER_SECTION * RISER_LENGTH
BLOCKING_LEVEL = PIPELINE_DIAMETER / math.cos(SLOPE)  # of the liquid at the low point
LIQUID_SHARE, LEVEL_FACTOR = 0.7014, 0.7  # the pipeline's, on average
GAS_OPENING, LIQUID_OPENING, CHOKE_AREA = 0.03854, 0.1667, 0.0112


@compiled(inline="always")
def inlet_pressure(gas: float, liquid: float) -> float:
    return IN_PIPELINE * gas / (PIPELINE_VOLUME - liquid / LIQUID_DENSITY)


@compiled(inline="always")
def riser_balance(
    masses: tuple[float, float, float, float],
    choke: float,
    gas_in: float,
    liquid_in: float,
    p_separator: float,
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The rates of the four masses, and P_in, P_top (in bar) and w_out."""
    pipeline_gas, pipeline_liquid, riser_gas, riser_liquid = masses
    room, p_in = (
        RISER_VOLUME - riser_liquid / LIQUID_DENSITY,
        inlet_pressure(pipeline_gas, pipeline_liquid),
    )
    # A step that overfills the riser would lock the plant, so it must be refused.
    if not (min(masses) > 0 and room > 0 and p_in > 0):
        return (math.nan, math.nan, math.nan, math.nan), (math.nan, math.nan, math.nan)
    gas_density = riser_gas / room
    p_top = IN_RISER * gas_density
    liquid_share = riser_liquid / (LIQUID_DENSITY * RISER_VOLUME)
    mix_density = (riser_gas + riser_liquid) / RISER_VOLUME

    surplus = pipeline_liquid / LIQUID_DENSITY - PIPELINE_VOLUME * LIQUID_SHARE
    rise = math.sin(SLOPE) * surplus / (PIPELINE_SECTION * (1 - LIQUID_SHARE))
    level = max(LEVEL_FACTOR * BLOCKING_LEVEL * LIQUID_SHARE + rise, 0.0)
    open_to_gas = max(1 - level / BLOCKING_LEVEL, 0.0) ** 2

    liquid_flow = liquid_in / LIQUID_DENSITY
    riser_speed = (liquid_flow + gas_in / gas_density) / RISER_SECTION
    friction = LIQUID_SHARE * darcy_loss(
        LIQUID_DENSITY,
        liquid_flow / PIPELINE_SECTION,
        VISCOSITY,
        PIPELINE_DIAMETER,
        PIPELINE_LENGTH,
    ) + liquid_share * darcy_loss(mix_density, riser_speed, VISCOSITY, RISER_DIAMETER, RISER_LENGTH)
    drop = p_in - friction - p_top - mix_density * GRAVITY * RISER_HEIGHT
    low_gas = valve_flow(GAS_OPENING * PIPELINE_SECTION * open_to_gas, p_in / IN_PIPELINE, drop)
    low_liquid = valve_flow(
        LIQUID_OPENING * PIPELINE_SECTION * (1 - open_to_gas),
        LIQUID_DENSITY,
        drop + LIQUID_DENSITY * GRAVITY * level,
    )

    top_share = min(max(2 * liquid_share - (1 - open_to_gas), 0.0), 1.0)
    top_density = top_share * LIQUID_DENSITY + (1 - top_share) * gas_density
    outflow = valve_flow(CHOKE_AREA * choke, top_density, p_top - p_separator)
    liquid_out = outflow * top_share * LIQUID_DENSITY / top_density
    rates = (
        gas_in - low_gas,
        liquid_in - low_liquid,
        low_gas - (outflow - liquid_out),
        low_liquid - liquid_out,
    )
    return rates, (p_in / BAR, p_top / BAR, outflow)


@compiled(inline="always")
def _balance(x: Floats, u: Floats, p: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return riser_balance((x[0], x[1], x[2], x[3]), u[0], p[0], p[1], p[2] * BAR)


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], result[2], result[3] = _balance(x, u, p)[0]


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], _ = _balance(x, u, p)[1]


class Riser(IntegratedPlant):
    """A simulated pipeline and riser, which slugs when its choke is more than 5 % open.

    Input: the top choke `z`, 0 to 1. Outputs: the inlet and top pressures `P_in` and `P_top` in
    bar. States: the masses of gas and liquid in the pipeline and in the riser, starting at the
    nominal rest for z = 0.04.

    `set_parameters` changes the feed `in_g` and `in_l` in kg/s, and the separator's pressure `P_s`.
    """

    def __init__(
        self,
        *,
        dt: float = 60.0,
        in_g: float = 0.36,
        in_l: float = 8.64,
        P_s: float = 50.1,
        tolerance: float = 1e-6,
    ) -> None:
        super().__init__(
            _rates,
            _outputs,
            (902.675, 28384.305, 66.562, 1580.49),
            (0.04,),
            parameters={"in_g": in_g, "in_l": in_l, "P_s": P_s},
            method="rosenbrock",
            step_size=None,
            tolerance=tolerance,
            dt=dt,
            n_outputs=2,
            input_names=("z",),
            output_names=("P_in", "P_top"),
            input_range=(0, 1),
            output_range=((60, 85), (50, 65)),
        )

    def _checked_parameter(self, name: str, value: float) -> float:
        return _checks.number(name, value, least=0, most=2000)
