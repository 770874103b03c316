"""Where to start a path: the first-order response that is most like what is left of the output."""

import numpy as np
from scipy import fft

from dpcfast._checks import Floats
from dpcfast.models.process._data import Data
from dpcfast.models.process._path import NO_LAG, Path
from dpcfast.models.process._regression import Prior

_LAG_RATIO = 2.5


def likely_paths(data: Data, j: int, errors: Floats, prior: Prior) -> list[Path]:
    """Over every whole dead time and a grid of lags: one by the levels, and one by their changes,
    which drift does not mislead."""
    u, length = data.u[j], data.u.shape[1]
    lags = np.geomspace(0.5, data.longest, 2 + int(np.log(data.longest) / np.log(_LAG_RATIO)))
    responses = np.array(
        [
            path.states(u, data.edges, path.at_rest(u[data.edges[:-1]]))[1]
            for path in (Path(0, NO_LAG, lag) for lag in lags.tolist())
        ]
    )
    responses -= responses[:, :1].copy()
    spacing = int(np.median(np.diff(data.rows)))
    changes = responses - np.pad(responses, ((0, 0), (spacing, 0)))[:, :length]
    follows = np.flatnonzero(data.steps == spacing)
    known = prior.dead_times[j]
    delays = np.arange(int(prior.longest_dead_time) + 1) if np.isnan(known) else np.array([known])
    size, found = fft.next_fast_len(length + int(delays[-1]), real=True), []

    def shifted_sums(signals: Floats, rows: np.ndarray, weights: Floats | float) -> Floats:
        placed = np.zeros(size)
        placed[rows] = weights
        spectrum = fft.rfft(signals, size).conj() * fft.rfft(placed)
        return fft.irfft(spectrum, size)[:, delays.astype(int)]

    for signals, rows, target in (
        (responses, data.rows, errors),
        (changes, data.rows[follows], errors[follows] - errors[follows - 1]),
    ):
        if len(rows) < 2:
            continue
        squares = shifted_sums(signals**2, rows, 1.0)
        spread = squares - shifted_sums(signals, rows, 1.0) ** 2 / len(rows)
        floor = 1e-9 * (signals**2).sum(axis=1, keepdims=True) + 1e-300
        likeness = shifted_sums(signals, rows, target - target.mean()) / np.sqrt(spread.clip(floor))
        likeness = np.abs(likeness) if np.isnan(prior.signs[j]) else likeness * prior.signs[j]
        lag, delay = np.unravel_index(likeness.argmax(), likeness.shape)
        found.append(Path(float(delays[delay]), NO_LAG, float(lags[lag])))
    return list(dict.fromkeys(found))
