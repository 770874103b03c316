"""Fitting a dead time and a few modes to one step response, by variable projection.

Times are in samples. After the dead time the response is a sum of r (e^(p t) - 1) over the poles
p, plus the ramp of any integrator. The residues r are linear, and come from least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._levenberg_marquardt import LevenbergMarquardt
from dpcfast.models._linear_system import Complexes
from dpcfast.models.matrix._factors import of_roots
from dpcfast.models.matrix._form import Form

FASTEST = 30.0  # a mode that decays at this rate is over within a sample
_MOST_STEPS, _LEAST_GAIN = 60, 0.03
_LARGEST_STEP = 1.0  # of a logarithm
_GAIN_WEIGHT = 1e3
_NO_GAIN = 1e-9  # of the response's size


@dataclass(frozen=True, eq=False)
class Target:
    """The response `y` at `times`, whose errors count as shares of `size`.

    `gain` and `integrators` are kept exactly, and so are the `unstable` poles. A fit that `jumps`
    may leave 0 at once when its dead time ends, and keeps the dead time that it is given.
    """

    times: Floats
    y: Floats
    size: Floats
    gain: float
    integrators: int
    unstable: Complexes
    jumps: bool = False

    def at(self, rows: np.ndarray) -> "Target":
        return replace(self, times=self.times[rows], y=self.y[rows], size=self.size[rows])


@dataclass(frozen=True, eq=False)
class Modes:
    """`poles` are the stable ones. One with an imaginary part stands for its conjugate too.

    `residues` has theirs and then the unstable ones'. `ramp` is the slope that a double integrator
    adds to its parabola.
    """

    dead_time: float
    poles: Complexes
    residues: Complexes
    ramp: float
    jump: float
    columns: Floats
    errors: Floats

    @property
    def cost(self) -> float:
        return float(self.errors @ self.errors)


def solved(target: Target, dead_time: float, poles: Complexes) -> Modes:
    """The best residues. A last row, at an infinite time, holds the steady gain."""
    every, since = np.r_[poles, target.unstable], np.maximum(target.times - dead_time, 0)
    is_pair, degree = every.imag > 0, target.integrators
    modes = np.vstack([np.exp(np.outer(since, every)), np.zeros(len(every))]) - 1
    others = np.column_stack([np.r_[since, 0], np.r_[since > 0, 1]])
    is_used = np.array([degree > 1, target.jumps])
    known = target.gain * since**degree / degree if degree else 0
    weights = np.r_[1 / target.size, 0 if degree else _GAIN_WEIGHT / target.size[-1]]
    columns = np.hstack([modes.real, modes.imag[:, is_pair], others[:, is_used]]) * weights[:, None]
    wanted = np.r_[target.y - known, target.gain] * weights
    found = np.linalg.lstsq(columns, wanted, rcond=1e-11)[0]
    residues = found[: len(every)].astype(complex)
    residues[is_pair] -= 1j * found[len(every) : len(every) + is_pair.sum()]
    extras = np.zeros(2)
    extras[is_used] = found[len(every) + is_pair.sum() :]
    ramp, jump = extras.tolist()
    return Modes(dead_time, poles, residues, ramp, jump, columns, wanted - columns @ found)


def refined(target: Target, modes: Modes, enough: float) -> Modes:
    """With the dead time and the poles moved, until the cost is `enough` or stops falling."""
    method = LevenbergMarquardt(1e-3, rise=10, fall=10, tries=6)
    for _ in range(_MOST_STEPS):
        if modes.cost <= enough or not (better := method.step(modes.cost, _trials(target, modes))):
            break
        before, modes = modes.cost, better[1]
        if modes.cost > (1 - _LEAST_GAIN) * before:
            break
    return modes


def _trials(target: Target, modes: Modes) -> Callable[[float], tuple[float, Modes]]:
    """The parameters are the dead time, and the logarithms of the decay rates and frequencies."""
    poles, since = modes.poles, np.maximum(target.times - modes.dead_time, 0)
    every, is_pair = np.r_[poles, target.unstable], poles.imag > 0
    terms = modes.residues * np.exp(np.outer(since, every))
    slope = (terms @ every).real + modes.ramp
    if target.integrators:
        slope += target.gain * since ** (target.integrators - 1)
    by_pole = since[:, None] * terms[:, : len(poles)]
    by_frequency = -(by_pole.imag * poles.imag)[:, is_pair]
    slopes = np.column_stack([-slope * (since > 0), by_pole.real * poles.real, by_frequency])
    slopes = np.pad(slopes / target.size[:, None], ((0, 1), (0, 0)))
    slopes -= modes.columns @ np.linalg.lstsq(modes.columns, slopes, rcond=1e-11)[0]
    if target.jumps or (modes.dead_time == 0 and slopes[:, 0] @ modes.errors < 0):
        slopes[:, 0] = 0
    curvature, gradient = slopes.T @ slopes, slopes.T @ modes.errors
    sizes = np.diag(curvature.diagonal() + 1e-6 * modes.cost + 1e-300)

    def trial(damping: float) -> tuple[float, Modes]:
        step = np.linalg.solve(curvature + max(damping, 1e-14) * sizes, gradient)
        step /= max(1, np.abs(step[1:]).max(initial=0) / _LARGEST_STEP)
        rates = (-poles.real * np.exp(step[1 : 1 + len(poles)])).clip(1 / target.times[-1], FASTEST)
        frequencies = poles.imag.copy()
        frequencies[is_pair] *= np.exp(step[1 + len(poles) :])
        dead_time = float(np.clip(modes.dead_time + step[0], 0, target.times[-1]))
        found = solved(target, dead_time, -rates + 1j * frequencies.clip(max=np.pi))
        return found.cost, found

    return trial


def form_of(target: Target, modes: Modes) -> Form:
    """A mode's transfer function is r p / (s - p). They are added over one denominator."""
    every, degree = np.r_[modes.poles, target.unstable], target.integrators
    is_pair = every.imag > 0
    poles = np.r_[every, every[is_pair].conj()]
    halves = modes.residues / (1 + is_pair)
    residues = np.r_[halves, halves[is_pair].conj()]

    def below(kept: Complexes) -> Complexes:
        return np.atleast_1d(np.poly(kept)) / np.prod(-kept)

    above = modes.jump * below(poles) if modes.jump else np.zeros(1, complex)
    for k, residue in enumerate(residues):
        above = np.polyadd(above, -residue * below(np.delete(poles, k)))
    if degree:
        ramps = [modes.ramp, target.gain][-degree:]
        above = np.polyadd(np.pad(above, (0, degree)), np.convolve(ramps, below(poles)))
    top, gain = above.real.copy(), target.gain
    top[-1] = gain
    if not degree and abs(gain) <= _NO_GAIN * target.size[-1] and len(top) > 1:
        top, gain, degree = top[:-1], float(top[-2]), -1
    zeros = np.roots(top)
    return Form(gain, of_roots(poles), of_roots(zeros[zeros != 0]), modes.dead_time, degree)
