"""The gas-lifted oil well of Jordanou (2019). docs/plants.md lists where it departs from the print.

SI units inside.
"""

import math
from typing import Any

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

Three = tuple[float, float, float]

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
    masses: Three,
    choke: float,
    gas_choke: float,
    pressures: Three,
    friction: float,
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The rates of the three masses, and P_bh, P_tt (in bar), w_l and w_g.

    Each evaluation waits for the last, so the arithmetic is grouped to keep that chain short.
    """
    annulus_gas, tubing_gas, liquid = masses
    p_reservoir, p_source, p_outlet = pressures
    c = GAS_PRESSURE_PER_DENSITY
    room = LIQUID_DENSITY * (TUBING_VOLUME + BOTTOM_VOLUME) - liquid  # for more liquid, in kg
    if not (annulus_gas > 0 and tubing_gas > 0 and liquid > 0 and room > 0):
        return (math.nan, math.nan, math.nan), (math.nan, math.nan, math.nan, math.nan)

    p_annulus_top = annulus_gas * (c / ANNULUS_VOLUME)
    p_annulus_bottom = annulus_gas * ((c + GRAVITY * DEPTH) / ANNULUS_VOLUME)
    lift_gas = valve_flow(GAS_VALVE_AREA * gas_choke, p_source * (1 / c), p_source - p_annulus_top)

    p_top = tubing_gas * (c * LIQUID_DENSITY) / room
    gas_density = p_top * (1 / c)
    tubing_liquid = liquid - LIQUID_DENSITY * BOTTOM_VOLUME
    liquid_share = tubing_liquid * (1 / (LIQUID_DENSITY * TUBING_VOLUME))
    head = (tubing_gas + tubing_liquid) * (GRAVITY * DEPTH / TUBING_VOLUME)
    if friction != 0:
        mix_density = (tubing_gas + tubing_liquid) / TUBING_VOLUME
        head += friction * liquid_share * _tubing_friction(lift_gas, gas_density, mix_density)
    p_injection = p_top + head
    p_bottom = p_injection + (BOTTOM_FRICTION + LIQUID_DENSITY * GRAVITY * BOTTOM_LENGTH)

    drop = p_annulus_bottom - head - p_top
    injected = math.sqrt(GAS_VALVE_AREA**2 / c * p_annulus_bottom * drop) if drop > 0 else 0.0
    inflow = PRODUCTIVITY * max(p_reservoir - p_bottom, 0.0)
    liquid_in = (1 - RESERVOIR_GAS_SHARE) * inflow
    gas_in = RESERVOIR_GAS_SHARE * inflow + injected
    # Both volume flows are multiplied by the gas's density, which saves a division.
    liquid_part = liquid_in * (p_injection * (1 / (c * LIQUID_DENSITY)))
    both_parts = liquid_part + RESERVOIR_GAS_SHARE * inflow + injected
    bottom_share = liquid_part / both_parts if both_parts > 0 else liquid_share

    top_share = min(max(2 * liquid_share - bottom_share, 0.0), 1.0)
    top_density = gas_density + (LIQUID_DENSITY - gas_density) * top_share
    flux = math.sqrt(top_density * max(p_top - p_outlet, 0.0))
    per_density = PRODUCTION_CHOKE_AREA * choke / top_density
    liquid_out = flux * (per_density * (top_share * LIQUID_DENSITY))
    gas_out = flux * (per_density * ((1 - top_share) * gas_density))
    rates = (lift_gas - injected, gas_in - gas_out, liquid_in - liquid_out)
    return rates, (p_bottom / BAR, p_top / BAR, liquid_out, gas_out)


@compiled(inline="always")
def _balance(x: Any, u: Floats, p: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return well_balance((x[0], x[1], x[2]), u[0], u[1], (p[0] * BAR, p[1] * BAR, p[2] * BAR), p[3])


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], result[2] = _balance(x, u, p)[0]


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    values = _balance(x, u, p)[1]
    for i in range(len(result)):
        result[i] = values[i]


_fused = compiled(fastmath={"contract"}, forceinline=True)


@_fused
def _euler_step(masses: Three, h: float, rates: Three) -> Three:
    return masses[0] + h * rates[0], masses[1] + h * rates[1], masses[2] + h * rates[2]


@_fused
def _mass_rates(masses: Three, u: Floats, p: Floats) -> tuple[float, ...]:
    return _balance(masses, u, p)[0]


@compiled
def _rk4_sample(x: Floats, u: Floats, p: Floats, steps: Floats) -> None:
    """With the masses in registers, it takes a fifth less time than the general loop."""
    h, m = steps[0], (x[0], x[1], x[2])
    for _ in range(int(steps[1])):
        k1 = _mass_rates(m, u, p)
        k2 = _mass_rates(_euler_step(m, h / 2, k1), u, p)
        k3 = _mass_rates(_euler_step(m, h / 2, k2), u, p)
        k4 = _mass_rates(_euler_step(m, h, k3), u, p)
        m = _euler_step(
            _euler_step(_euler_step(_euler_step(m, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4
        )
    x[0], x[1], x[2] = m


class GasLiftWell(IntegratedPlant):
    """A simulated gas-lifted oil well, sampled every 10 s.

    Inputs: the production choke `u_ch` (0.02 to 1) and the gas-lift choke `u_gs` (0 to 1). Outputs:
    the bottom-hole pressure `P_bh` and the tubing-top pressure `P_tt` in bar, and with `flows=True`
    the liquid and gas production `w_l` and `w_g` in kg/s. States: the masses of annulus gas, tubing
    gas and liquid in kg, starting at the nominal well's rest for u = (0.5, 0.4).

    The reservoir, gas-source and outlet pressures `P_res`, `P_gs` and `P_0` are in bar, and
    `k_fric=1` adds the tubing's friction; `set_parameters` changes these mid-run.
    """

    _rk4_sample = staticmethod(_rk4_sample)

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
