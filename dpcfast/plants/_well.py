"""The gas-lifted oil well of Jordanou (2019). docs/plants.md lists where it departs from the print.

SI units inside.
"""

import math

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._hydraulics import BAR, GRAVITY, darcy_loss, valve_flow
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import compiled

GAS_PRESSURE_PER_DENSITY = 8.314 * 350.0 / 0.0195  # R T / M, in annulus and tubing alike
LIQUID_DENSITY = 970.0
VISCOSITY = 3.64e-3
ANNULUS_VOLUME = 30.16
TUBING_VOLUME = 18.11
BOTTOM_VOLUME = 0.9057  # below the injection point
DEPTH = 1500.0  # of annulus and tubing
BOTTOM_LENGTH = 75.0
BOTTOM_FRICTION = 313.0
DIAMETER = 0.124
LIQUID_SPEED = 0.163
RESERVOIR_GAS_SHARE = 0.0458
NOMINAL_FLOW = 2.0
PRODUCTIVITY = 2.47e-6
GAS_VALVE_AREA = 1.6e-4  # of the gas-lift choke and of the injection valve
PRODUCTION_CHOKE_AREA = 1.4e-3

_STEADY_INPUTS = (0.5, 0.4)
_STEADY_MASSES = (3307.62, 767.148, 8157.93)
_OUTPUT_RANGES = {"P_bh": (150, 250), "P_tt": (90, 150), "w_l": (0, 25), "w_g": (0, 5)}


@compiled
def _tubing_friction(lift_gas: float, gas_density: float, mix_density: float) -> float:
    """For a tubing full of liquid."""
    gas_flow = lift_gas + RESERVOIR_GAS_SHARE * NOMINAL_FLOW
    speed = LIQUID_SPEED + gas_flow / (gas_density * math.pi * DIAMETER**2 / 4)
    return darcy_loss(mix_density, speed, VISCOSITY, DIAMETER, DEPTH)


@compiled(inline="always")
def well_balance(
    masses: tuple[float, float, float],
    choke: float,
    gas_choke: float,
    pressures: tuple[float, float, float],
    friction: float,
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The rates of the three masses, and P_bh, P_tt (in bar), w_l and w_g."""
    annulus_gas, tubing_gas, liquid = masses
    p_reservoir, p_source, p_outlet = pressures
    c = GAS_PRESSURE_PER_DENSITY
    gas_volume = TUBING_VOLUME + BOTTOM_VOLUME - liquid * (1 / LIQUID_DENSITY)
    if not (annulus_gas > 0 and tubing_gas > 0 and liquid > 0 and gas_volume > 0):
        return (math.nan, math.nan, math.nan), (math.nan, math.nan, math.nan, math.nan)

    p_annulus_top = annulus_gas * (c / ANNULUS_VOLUME)
    p_annulus_bottom = p_annulus_top + annulus_gas * (GRAVITY * DEPTH / ANNULUS_VOLUME)
    lift_gas = valve_flow(GAS_VALVE_AREA * gas_choke, p_source * (1 / c), p_source - p_annulus_top)

    gas_density = tubing_gas / gas_volume
    p_top = c * gas_density
    tubing_liquid = liquid - LIQUID_DENSITY * BOTTOM_VOLUME
    mix_density = (tubing_gas + tubing_liquid) * (1 / TUBING_VOLUME)
    liquid_share = tubing_liquid * (1 / (LIQUID_DENSITY * TUBING_VOLUME))
    p_injection = p_top + mix_density * (GRAVITY * DEPTH)
    if friction != 0:
        p_injection += (
            friction * liquid_share * _tubing_friction(lift_gas, gas_density, mix_density)
        )
    p_bottom = p_injection + (BOTTOM_FRICTION + LIQUID_DENSITY * GRAVITY * BOTTOM_LENGTH)

    injected = valve_flow(
        GAS_VALVE_AREA, p_annulus_bottom * (1 / c), p_annulus_bottom - p_injection
    )
    inflow = PRODUCTIVITY * max(p_reservoir - p_bottom, 0.0)
    liquid_in = (1 - RESERVOIR_GAS_SHARE) * inflow
    gas_in = RESERVOIR_GAS_SHARE * inflow + injected
    # Both volume flows are multiplied by the pressure, which saves a division.
    liquid_part = liquid_in * p_injection * (1 / LIQUID_DENSITY)
    both_parts = liquid_part + gas_in * c
    bottom_share = liquid_part / both_parts if both_parts > 0 else liquid_share

    top_share = min(max(2 * liquid_share - bottom_share, 0.0), 1.0)
    top_density = top_share * LIQUID_DENSITY + (1 - top_share) * gas_density
    outflow = valve_flow(PRODUCTION_CHOKE_AREA * choke, top_density, p_top - p_outlet)
    liquid_out = outflow * (top_share * LIQUID_DENSITY / top_density)
    gas_out = outflow - liquid_out
    rates = (lift_gas - injected, gas_in - gas_out, liquid_in - liquid_out)
    return rates, (p_bottom / BAR, p_top / BAR, liquid_out, gas_out)


@compiled(inline="always")
def _balance(x: Floats, u: Floats, p: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return well_balance((x[0], x[1], x[2]), u[0], u[1], (p[0] * BAR, p[1] * BAR, p[2] * BAR), p[3])


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], result[2] = _balance(x, u, p)[0]


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    values = _balance(x, u, p)[1]
    for i in range(len(result)):
        result[i] = values[i]


class GasLiftWell(IntegratedPlant):
    """A simulated gas-lifted oil well, sampled every 10 s.

    Inputs: the production choke `u_ch` (0.02 to 1) and the gas-lift choke `u_gs` (0 to 1). Outputs:
    the bottom-hole pressure `P_bh` and the tubing-top pressure `P_tt` in bar, and with `flows=True`
    the liquid and gas production `w_l` and `w_g` in kg/s. States: the masses of annulus gas, tubing
    gas and liquid in kg, starting at the nominal well's rest for u = (0.5, 0.4).

    The reservoir, gas-source and outlet pressures `P_res`, `P_gs` and `P_0` are in bar, and
    `k_fric=1` adds the tubing's friction; `set_parameters` changes these mid-run.
    """

    def __init__(
        self,
        *,
        dt: float = 10.0,
        flows: bool = False,
        P_res: float = 250.0,
        P_gs: float = 200.0,
        P_0: float = 90.0,
        k_fric: float = 0.0,
        method: str = "rk4",
        step_size: float = 1.0,
    ) -> None:
        names = list(_OUTPUT_RANGES)[: 4 if _checks.flag("flows", flows) else 2]
        super().__init__(
            _rates,
            _outputs,
            _STEADY_MASSES,
            _STEADY_INPUTS,
            parameters={"P_res": P_res, "P_gs": P_gs, "P_0": P_0, "k_fric": k_fric},
            method=method,
            step_size=step_size,
            dt=dt,
            n_outputs=len(names),
            input_names=("u_ch", "u_gs"),
            output_names=names,
            input_range=((0.02, 1), (0, 1)),
            output_range=[_OUTPUT_RANGES[name] for name in names],
        )

    def _checked_parameter(self, name: str, value: float) -> float:
        # The upper bound catches pressures given in pascals.
        return _checks.number(name, value, least=0, most=2000)
