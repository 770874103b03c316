"""The step response of each path of a linear system, as a fit's target. Times are in samples."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.models._linear_system import AT_ONE, Complexes, LinearSystem
from dpcfast.models.matrix._fitting import Target

_NEGLIGIBLE = 1e-7  # of the largest such figure of the same output, with the inputs in spans
_FAINT = 0.1  # of the largest response of the same output: errors count as shares of at least this
_GROWTHS = 5  # an unstable response is followed until it has grown by e to this power
# Feedback acts on how a response begins. So an error is a share of the size that the response has
# reached at four times its age and 20 samples more, and not of one that it reaches much later.
_AGES_AHEAD, _SAMPLES_AHEAD = 3, 20
_UNDER_WAY = 0.3  # of its steepest slope


def targets_of(system: LinearSystem, input_span: Floats) -> dict[tuple[int, int], Target]:
    """By output and input, for the paths that respond at all."""
    settling, poles, residues = _without_unstable_modes(system)
    growth_times = _GROWTHS / np.log(np.abs(poles)).clip(AT_ONE)
    length = settling.transient_length() + 3 + growth_times.clip(max=1e6).max(initial=0)
    times, steps = settling.step_responses(length + _SAMPLES_AHEAD)
    slopes = np.diff(steps, axis=0) / np.diff(times)[:, None, None]
    pulses = np.abs(slopes).max(axis=0) + np.abs(steps[0]) + np.abs(residues).sum(axis=0)
    least = _NEGLIGIBLE * (pulses * input_span).max(axis=1, keepdims=True) / input_span
    curvature = 2 * (slopes[-1] - slopes[-2]) / (times[-1] - times[-3])

    targets = {}
    for i, j in np.argwhere(pulses > least).tolist():
        gains = steps[-1, i, j], slopes[-1, i, j], curvature[i, j]
        integrators = 0
        if not settling.is_stable and abs(gains[1]) > least[i, j]:
            integrators = 1 + int(abs(gains[2]) * times[-1] > 0.01 * abs(gains[1]))
        own = np.abs(residues[:, i, j]) > least[i, j]
        shares = residues[own, i, j] / (poles[own] - 1)
        gain = gains[integrators] - (0 if integrators else shares.sum().real)
        targets[i, j] = _target(times, steps[:, i, j], poles[own], shares, gain, integrators)
    return {pair: _beside_others(pair, targets, input_span) for pair in targets}


def _without_unstable_modes(system: LinearSystem) -> tuple[LinearSystem, Complexes, Complexes]:
    """The rest, and each such mode's pole z and (outputs, inputs) residue R, of R / (q - z)."""
    if system.only_integrates:
        return system, np.empty(0, complex), np.empty((0, *system.d.shape), complex)
    poles, left, right = linalg.eig(system.a, left=True)
    grows = (np.abs(poles) >= 1 - AT_ONE) & (np.abs(poles - 1) > AT_ONE)
    left, right = left[:, grows].conj().T, right[:, grows]
    left = np.linalg.solve(left @ right, left)
    others = np.eye(len(poles)) - (right @ left).real
    each = np.einsum("ik,kj->kij", system.c @ right, left @ system.b)
    distinct, labels = np.unique(poles[grows].round(10), return_inverse=True)
    residues = np.zeros((len(distinct), *system.d.shape), complex)
    np.add.at(residues, labels, each)
    return replace(system, a=system.a @ others, b=others @ system.b), distinct, residues


def _target(
    times: Floats, y: Floats, poles: Complexes, shares: Complexes, gain: float, integrators: int
) -> Target:
    """`y` lacks the unstable modes, each of which adds its share times zᵗ - 1."""
    rates = np.log(poles)
    growth = max(rates.real.max(initial=0), 1e-300)
    with np.errstate(over="ignore", invalid="ignore"):
        y = y + (np.expm1(np.outer(times, rates)) @ shares).real
        pulses = (
            np.abs(np.diff(y, prepend=0)) / np.diff(times, prepend=-1) * np.exp(-growth * times)
        )
    pulses = np.nan_to_num(pulses, posinf=0)
    start = times[np.argmax(pulses > _UNDER_WAY * pulses.max())]
    rows = (times > 0) & (times <= start + max(_GROWTHS / growth, 5))
    times, y = times[rows], y[rows]
    ahead = np.minimum(_AGES_AHEAD * (times - start).clip(0) + _SAMPLES_AHEAD, 1 / growth)
    size = np.interp(times.clip(start) + ahead, times, np.maximum.accumulate(np.abs(y)))
    # A pole on the negative axis is a swing at half the sampling rate.
    unstable = rates.real.clip(0) + 1j * np.abs(rates.imag)
    return Target(times, y, size, float(gain), integrators, np.unique(unstable))


def _beside_others(
    pair: tuple[int, int], targets: dict[tuple[int, int], Target], input_span: Floats
) -> Target:
    own = targets[pair]
    others = [
        np.interp(own.times, other.times, other.size) * input_span[j]
        for (i, j), other in targets.items()
        if i == pair[0]
    ]
    least = _FAINT * np.max(others, axis=0) / input_span[pair[1]]
    return replace(own, size=np.maximum(own.size, least).clip(1e-300))
