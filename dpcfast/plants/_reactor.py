"""The Van de Vusse reactor, in its customary units: mol/L, °C, kJ and hours."""

import math

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import compiled

HOUR = 3600.0
KELVIN = 273.15
FIRST_ORDER_RATE, FIRST_ORDER_ACTIVATION = 1.287e12, 9758.3  # A → B and B → C alike
SECOND_ORDER_RATE, SECOND_ORDER_ACTIVATION = 9.043e9, 8560.0  # 2 A → D
HEATS_RELEASED = (-4.2, 11.0, 41.85)
HEAT_CAPACITY = 0.9342 * 3.01  # of a litre
JACKET_CONDUCTANCE = 4032.0 * 0.215 / 10.0  # for each litre


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    a, b, temperature = x[0], x[1], x[2]
    flow, jacket, feed_concentration, feed_temperature = u[0], u[1], p[0], p[1]
    absolute = temperature + KELVIN
    first_order = FIRST_ORDER_RATE * math.exp(-FIRST_ORDER_ACTIVATION / absolute)
    a_to_b, b_to_c = first_order * a, first_order * b
    a_to_d = SECOND_ORDER_RATE * math.exp(-SECOND_ORDER_ACTIVATION / absolute) * a * a
    heat = HEATS_RELEASED[0] * a_to_b + HEATS_RELEASED[1] * b_to_c + HEATS_RELEASED[2] * a_to_d
    heat += JACKET_CONDUCTANCE * (jacket - temperature)
    result[0] = (flow * (feed_concentration - a) - a_to_b - a_to_d) / HOUR
    result[1] = (a_to_b - b_to_c - flow * b) / HOUR
    result[2] = (flow * (feed_temperature - temperature) + heat / HEAT_CAPACITY) / HOUR


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], result[2] = x[0], x[1], x[2]


class VanDeVusse(IntegratedPlant):
    """A simulated stirred reactor with A → B → C and 2 A → D, sampled every 10 s.

    Inputs: the dilution rate `q` (12 to 132 1/h) and the jacket temperature `T_K` (68 to 188 °C).
    Outputs and states: the concentrations `Ca` and `Cb` in mol/L and the temperature `T` in °C,
    starting at the nominal reactor's rest for u = (72, 128).

    The feed's concentration `C_in` and temperature `T_in` can change mid-run by `set_parameters`.
    """

    def __init__(
        self,
        *,
        dt: float = 10.0,
        C_in: float = 5.1,
        T_in: float = 130.0,
        method: str = "rk4",
        step_size: float = 2.0,
    ) -> None:
        super().__init__(
            _rates,
            _outputs,
            (2.46973, 1.10120, 136.449),
            (72, 128),
            parameters={"C_in": C_in, "T_in": T_in},
            method=method,
            step_size=step_size,
            dt=dt,
            n_outputs=3,
            input_names=("q", "T_K"),
            output_names=("Ca", "Cb", "T"),
            input_range=((12, 132), (68, 188)),
            output_range=((0, 5), (0, 1.25), (80, 180)),
        )

    def _checked_parameter(self, name: str, value: float) -> float:
        # The upper bounds catch mol/m³ and kelvins.
        return _checks.number(name, value, least=0, most=50 if name == "C_in" else 250)
