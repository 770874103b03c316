"""The oil platform of Jordanou (2019): two gas-lifted wells that feed a pipeline and riser."""

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._hydraulics import BAR
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import compiled
from dpcfast.plants._riser import inlet_pressure, riser_balance
from dpcfast.plants._well import well_balance

_STEADY_MASSES = (3447.63, 807.835, 8313.03) * 2 + (1218.67, 28380.9, 99.9224, 835.519)


@compiled
def _balance(x: Floats, u: Floats, p: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    p_in = inlet_pressure(x[6], x[7])
    first_rates, first = well_balance(
        (x[0], x[1], x[2]), u[0], u[2], (p[0] * BAR, p[2] * BAR, p_in), 0.0
    )
    second_rates, second = well_balance(
        (x[3], x[4], x[5]), u[1], u[3], (p[1] * BAR, p[3] * BAR, p_in), 0.0
    )
    liquid, gas = first[2] + second[2], first[3] + second[3]
    riser_rates, riser = riser_balance((x[6], x[7], x[8], x[9]), u[4], gas, liquid, p[4] * BAR)
    return first_rates + second_rates + riser_rates, (first[0], second[0], riser[0], riser[2])


@compiled
def _rates(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    for i, rate in enumerate(_balance(x, u, p)[0]):
        result[i] = rate


@compiled
def _outputs(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
    result[0], result[1], result[2], result[3] = _balance(x, u, p)[1]


class WellsAndRiser(IntegratedPlant):
    """Two simulated gas-lifted wells on a pipeline and riser, sampled every 60 s.

    Inputs, from 0 to 1: the production chokes `u_ch1` and `u_ch2`, the gas-lift chokes `u_gs1` and
    `u_gs2`, and the riser's choke `z`. Outputs: the bottom-hole pressures `P_bh1` and `P_bh2` and
    the pipeline's inlet pressure `P_in` in bar, and the production `w_out` in kg/s. It starts at
    the nominal rest for u = (0.5, 0.5, 0.4, 0.4, 1).

    `set_parameters` changes the reservoir, gas-source and separator pressures, in bar. It is always
    integrated implicitly: an explicit step can overfill the riser, and lock the plant in silence.
    """

    def __init__(
        self,
        *,
        dt: float = 60.0,
        P_res1: float = 250.0,
        P_res2: float = 250.0,
        P_gs1: float = 200.0,
        P_gs2: float = 200.0,
        P_s: float = 50.1,
        tolerance: float = 1e-6,
    ) -> None:
        super().__init__(
            _rates,
            _outputs,
            _STEADY_MASSES,
            (0.5, 0.5, 0.4, 0.4, 1),
            parameters={
                "P_res1": P_res1,
                "P_res2": P_res2,
                "P_gs1": P_gs1,
                "P_gs2": P_gs2,
                "P_s": P_s,
            },
            method="rosenbrock",
            step_size=None,
            tolerance=tolerance,
            dt=dt,
            n_outputs=4,
            input_names=("u_ch1", "u_ch2", "u_gs1", "u_gs2", "z"),
            output_names=("P_bh1", "P_bh2", "P_in", "w_out"),
            input_range=(0, 1),
            output_range=((170, 220), (170, 220), (85, 125), (0, 40)),
        )

    def _checked_parameter(self, name: str, value: float) -> float:
        return _checks.number(name, value, least=0, most=2000)
