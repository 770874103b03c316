"""Whether a signal cycles, and on what time scale it moves."""

import numpy as np
from scipy import fft, ndimage

from dpcfast._checks import Floats

_LEAST_CYCLES = 2.5
_LEAST_REGULARITY, _FOR_FEW_CYCLES = 0.25, 0.8  # correlations; the second is over the cycles
_LEAST_SHARE = 0.1  # of the signal's variance
_TURN = 0.3  # of a signal's usual range


def _correlation(x: Floats) -> Floats:
    n, size = len(x), fft.next_fast_len(2 * len(x), real=True)
    sums = fft.irfft(np.abs(fft.rfft(x, size)) ** 2, size)[: int(n / _LEAST_CYCLES) + 2]
    return sums / (n - np.arange(len(sums))) * n / max(sums[0], 1e-300)


def _first_cycle(correlation: Floats) -> tuple[float, float]:
    """Its period, and the lesser of the correlations at its trough and its peak."""
    changes = 1 + np.flatnonzero(np.diff(correlation < 0))
    if len(changes) < 2:
        return 1.0, 0.0
    end = changes[2] if len(changes) > 2 else len(correlation) - 1
    peak = changes[1] + int(np.argmax(correlation[changes[1] : max(end, changes[1] + 1)]))
    if peak >= len(correlation) - 2:
        return 1.0, 0.0
    before, top, after = correlation[peak - 1 : peak + 2]
    between = (after - before) / (2 * (2 * top - before - after) + 1e-300)
    return peak + between, min(top, -correlation[:peak].min())


def cycle_of(*signals: Floats) -> float | None:
    """The period in samples of the strongest regular cycle, among ever narrower ranges of periods:
    a slow trend hides a quick cycle from the autocorrelation, and noise a slow one."""
    best, found = 0.0, None
    for x in signals:
        x = x - x.mean()
        for longest in (len(x) / 2.0 ** np.arange(int(np.log2(len(x) / 2)))).astype(int):
            smooth = ndimage.uniform_filter1d(x, max(1, longest // 32))
            part = smooth - ndimage.uniform_filter1d(smooth, longest)
            period, regularity = _first_cycle(_correlation(part))
            share = part.var() / (x.var() + 1e-300)
            least = _LEAST_REGULARITY + _FOR_FEW_CYCLES * (period / len(x)) ** 0.5
            if regularity > least and share > _LEAST_SHARE and regularity * share > best:
                best, found = regularity * share, float(period)
    return found


def turns_of(x: Floats) -> tuple[int, float]:
    """How often it turns back clearly, and the usual size of a move between two turns."""
    least = _TURN * np.ptp(np.quantile(x, [0.02, 0.98]))
    points, direction = [x[0]], 0
    for value in x.tolist():
        change = value - points[-1]
        if change * direction > 0:
            points[-1] = value
        elif abs(change) > least:
            points.append(value)
            direction = 1 if change > 0 else -1
    sizes = np.abs(np.diff(points))
    return max(len(points) - 2, 0), float(np.median(sizes)) if len(sizes) else 0.0


def time_scale(x: Floats, period: float | None) -> float:
    """The samples in which it goes there and back, and at most a fifth of all."""
    return min(period or 2 * len(x) / (turns_of(x)[0] + 1), len(x) / 5)
