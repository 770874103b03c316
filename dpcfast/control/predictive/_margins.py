"""An MPC's stability margins, from its own loop's response to a small load on each input.

With T the response of an input to a load on it, the loop is on the edge where the plant is changed
by the factor 1 + 1 / T at some frequency.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control._status import WARNINGS, Status
from dpcfast.control.predictive._diagnosis import text_table

_LOAD = 1e-4  # spans
_RECOVERIES, _LENGTHS = 4, (200, 4000)
_FAINT = 1e-3  # a response that no real change of the plant could make matter


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """For each manipulated input, with the others as the model has them.

    The loop is stable while that input's gains are multiplied by less than `gain` and by more than
    `least_gain`, or while its dead times grow by less than `dead_time` samples.
    """

    gain: Floats
    least_gain: Floats
    dead_time: Floats
    input_names: tuple[str, ...]

    def __repr__(self) -> str:
        columns = {"input": self.input_names, "gain": self.gain.round(2)}
        columns |= {"least gain": self.least_gain.round(2), "dead time": self.dead_time.round(1)}
        return "\n".join(text_table(columns))


def margins_of(mpc: Any) -> Margins:
    twin = copy.copy(mpc)
    design, kernel = twin._design, twin._kernel
    is_tracked = kernel.is_tracked.copy() if kernel.is_tracked.any() else twin.output_weight > 0
    free = {"u_min": -np.inf, "u_max": np.inf, "y_min": None, "y_max": None}
    twin.configure(
        **free, **dict.fromkeys(("du_max", "du_up", "du_down", "u_cost", "y_cost", "u_target"))
    )
    twin.to_automatic()
    screens = tuple(each.never_frozen() for each in design.screens)
    twin._design = kernel.design = replace(design, screens=screens)
    length = int(
        np.clip(_RECOVERIES * design.dynamics.recovery() / min(twin.speed_in_force, 1), *_LENGTHS)
    )
    loads = np.diag(_LOAD * design.input_span)
    still, *loaded = (_inputs(twin, is_tracked, load, length) for load in [0 * loads[0], *loads])
    rows = [_of_response((each - still)[:, j] / loads[j, j]) for j, each in enumerate(loaded)]
    gain, least, dead_time = np.transpose(rows)
    return Margins(gain, least, dead_time, tuple(design.input_names[i] for i in design.moved))


def _inputs(mpc: Any, is_tracked: Any, load: Floats, length: int) -> Floats:
    """Of a loop on the model itself, from rest."""
    mpc = copy.copy(mpc)
    mpc.restart()
    design, plant, inputs = mpc._design, mpc._kernel.host.stepper._twin(), mpc.model_inputs
    setpoint, balance = np.where(is_tracked, plant.output(), np.nan), mpc.loads
    known = {"disturbance": inputs[design.measured]} if design.measured else {}
    found = np.empty((length, len(load)))
    for k in range(-2, length):  # the first readings only start the filter
        found[k] = mpc.step(plant.output(), setpoint, **known)
        if mpc.status not in (Status.OK, *WARNINGS):
            raise ValueError(
                f"the loop has no margins, since it fails on its own model: {mpc.message}"
            )
        inputs[design.moved] = found[k] + balance + load * (k >= 0)
        plant.step(inputs)
    return found


def _of_response(step: Floats) -> tuple[float, float, float]:
    """The two margins on the gain, and that on the dead time."""
    pulse, half = np.diff(step, prepend=0), len(step) // 2
    if np.abs(pulse[half:]).max() > max(np.abs(pulse[:half]).max(), 1e-6):
        return 1.0, 1.0, 0.0  # it is not even stable on its own model
    pulse[half:] *= np.linspace(1, 0, len(step) - half)  # a cut would add ripples
    response = np.fft.rfft(pulse, 16 * len(step))
    return margins_at(np.linspace(0, np.pi, len(response))[1:], response[1:])


def margins_at(frequency: Floats, response: Any) -> tuple[float, float, float]:
    """From T at these frequencies, in radians a sample."""

    def crossings(values: Floats) -> tuple[Any, Floats]:
        at = np.flatnonzero(values[:-1] * values[1:] <= 0)
        share = values[at] / (values[at] - values[at + 1] + 1e-300)
        found = response[at] + share * (response[at + 1] - response[at])
        is_clear = np.abs(found) > _FAINT
        between = frequency[at] + share * (frequency[at + 1] - frequency[at])
        return 1 + 1 / found[is_clear], between[is_clear]

    factors = crossings(response.imag)[0].real
    turns, frequencies = crossings(1 + 2 * response.real)
    return (
        factors[factors > 1].min(initial=np.inf),
        factors[factors < 1].max(initial=0),
        (-np.angle(turns) % (2 * np.pi) / frequencies).min(initial=np.inf),
    )
