"""Two gas-lifted wells on one riser, after Santos (2019) and Krishnamoorthy. See docs/plants.md.

SI units inside.
"""

import math

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._hydraulics import BAR, GRAVITY, valve_flow
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import compiled

OIL_DENSITY = 800.0
# R T / M: the gas's pressure for each unit of density.
IN_ANNULUS, IN_TUBING, IN_RISER = (8.314 * kelvins / 0.020 for kelvins in (301, 305, 303))
DIAMETER, CASING_DIAMETER = 0.121, 0.189
TUBING_LENGTH, TUBING_HEIGHT = 1500.0, 1000.0  # the annulus's too
BOTTOM_HEIGHT = RISER_HEIGHT = 500.0  # both vertical
SECTION = math.pi * DIAMETER**2 / 4
TUBING_VOLUME, BOTTOM_VOLUME = SECTION * TUBING_LENGTH, SECTION * BOTTOM_HEIGHT
RISER_VOLUME = SECTION * RISER_HEIGHT
ANNULUS_VOLUME = (math.pi * CASING_DIAMETER**2 / 4 - SECTION) * TUBING_LENGTH
FRICTION = 128 * 1e-3 / (math.pi * DIAMETER**4)  # laminar, for each metre and m³/s
INJECTION_AREA, CHOKE_AREA, RISER_VALVE_AREA = 1e-4, 2e-3, 1e-2
PRODUCTIVITY = 7e-6

_STEADY_MASSES = (1353.08, 1373.84, 821.758, 877.051, 6308.91, 5920.33, 133.053, 953.639)
_WELL_RANGES = {"P_wh": (40, 70), "P_bh": (95, 115), "w_pg": (0, 14), "w_po": (20, 50)}
_OUTPUT_RANGES = {
    **{f"{name}{well}": span for well in (1, 2) for name, span in _WELL_RANGES.items()},
    "P_rh": (20, 35),
    "P_m": (30, 40),
    "w_to": (50, 90),
    "w_tg": (0, 25),
}


@compiled(inline="always")
def _outflow(
    area: float, gas: float, oil: float, gas_density: float, drop: float, slip: float
) -> tuple[float, float, float]:
    """Through a valve at the top of a pipe: the volume flow, and the gas and oil mass flows."""
    density = (gas + oil) / (oil / OIL_DENSITY + gas / gas_density)
    flow = valve_flow(area, density, drop)
    gas_flow = flow * slip * gas / (slip * gas + oil)
    return flow / density, gas_flow, flow - gas_flow


@compiled(inline="always")
def _riser(x: Floats, p: Floats) -> tuple[float, float, float, float]:
    """P_rh, P_m, w_to and w_tg."""
    gas, oil = x[6], x[7]
    column = (gas + oil) * (GRAVITY * RISER_HEIGHT / RISER_VOLUME)
    head = gas * (IN_RISER / RISER_VOLUME) - column / 2
    volume_flow, gas_out, oil_out = _outflow(
        RISER_VALVE_AREA, gas, oil, head / IN_RISER, head - p[4] * BAR, p[5]
    )
    return head, head + column + FRICTION * RISER_HEIGHT * volume_flow, oil_out, gas_out


@compiled(inline="always")
def _well(x: Floats, p: Floats, i: int, manifold: float) -> tuple[float, ...]:
    """P_wh, P_bh, w_pg, w_po, the injected gas, and the oil from the reservoir."""
    annulus_gas, gas, oil = x[i], x[2 + i], x[4 + i]
    gas_volume = TUBING_VOLUME + BOTTOM_VOLUME - oil / OIL_DENSITY
    if not (annulus_gas > 0 and gas > 0 and oil > 0 and gas_volume > 0):
        gas_volume = math.nan
    lift = GRAVITY * TUBING_HEIGHT
    annulus = annulus_gas * ((IN_ANNULUS + lift) * (1 + lift / IN_ANNULUS) / ANNULUS_VOLUME)
    head = IN_TUBING * gas / gas_volume - (gas + oil) * (lift / (2 * TUBING_VOLUME))
    volume_flow, gas_out, oil_out = _outflow(
        CHOKE_AREA, gas, oil, head / IN_TUBING, head - manifold, p[5]
    )
    injection = head + max(gas + oil - OIL_DENSITY * BOTTOM_VOLUME, 0.0) * (lift / TUBING_VOLUME)
    injection += FRICTION * TUBING_LENGTH * volume_flow
    static = injection + OIL_DENSITY * GRAVITY * BOTTOM_HEIGHT
    resistance = FRICTION * BOTTOM_HEIGHT / OIL_DENSITY
    inflow = max(p[i] * BAR - static, 0.0) * (PRODUCTIVITY / (1 + PRODUCTIVITY * resistance))
    injected = valve_flow(INJECTION_AREA, annulus / IN_ANNULUS, annulus - injection)
    return head, static + resistance * inflow, gas_out, oil_out, injected, inflow


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    _, manifold, oil_produced, gas_produced = _riser(x, p)
    result[6], result[7] = -gas_produced, -oil_produced
    for i in range(2):
        _, _, gas_out, oil_out, injected, inflow = _well(x, p, i, manifold)
        result[i] = u[i] - injected
        result[2 + i] = injected + p[2 + i] * inflow - gas_out
        result[4 + i] = inflow - oil_out
        result[6] += gas_out
        result[7] += oil_out


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    head, manifold, result[10], result[11] = _riser(x, p)
    result[8], result[9] = head / BAR, manifold / BAR
    for i in range(2):
        head, bottom, result[4 * i + 2], result[4 * i + 3], _, _ = _well(x, p, i, manifold)
        result[4 * i], result[4 * i + 1] = head / BAR, bottom / BAR


class GasLiftNetwork(IntegratedPlant):
    """Two simulated gas-lifted wells that share a riser, sampled every 120 s.

    Inputs: the lift gas `w_gl1` and `w_gl2`, 0 to 8 kg/s. Outputs, in bar and kg/s: for well 1 and
    then well 2 the head and bottom-hole pressures `P_wh` and `P_bh`, and the gas and oil produced,
    `w_pg` and `w_po`; then the riser-head and manifold pressures `P_rh` and `P_m`, and the total
    oil and gas `w_to` and `w_tg`. It starts at the nominal network's rest for u = (1, 1).

    `set_parameters` changes the reservoir and separator pressures in bar, the gas-oil ratios, and
    the `slip`, by which gas leaves a pipe faster than oil.
    """

    def __init__(
        self,
        *,
        dt: float = 120.0,
        P_res1: float = 150.0,
        P_res2: float = 155.0,
        GOR1: float = 0.10,
        GOR2: float = 0.12,
        P_s: float = 20.0,
        slip: float = 1.0,
        method: str = "rk4",
        step_size: float = 2.0,
    ) -> None:
        wells = {"P_res1": P_res1, "P_res2": P_res2, "GOR1": GOR1, "GOR2": GOR2}
        super().__init__(
            _rates,
            _outputs,
            _STEADY_MASSES,
            (1, 1),
            parameters=wells | {"P_s": P_s, "slip": slip},
            method=method,
            step_size=step_size,
            dt=dt,
            n_outputs=len(_OUTPUT_RANGES),
            input_names=("w_gl1", "w_gl2"),
            output_names=list(_OUTPUT_RANGES),
            input_range=(0, 8),
            output_range=list(_OUTPUT_RANGES.values()),
        )

    def _checked_parameter(self, name: str, value: float) -> float:
        return _checks.number(name, value, least=0, most=2000 if name.startswith("P") else 10)
