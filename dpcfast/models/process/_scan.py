"""Where to start a path: the first-order response that is most like what is left of the output."""

from typing import Any

import numpy as np
from scipy import fft

from dpcfast._checks import Floats, Indices
from dpcfast.models.process._data import Data
from dpcfast.models.process._path import NO_LAG, Path
from dpcfast.models.process._regression import Prior

_LAG_RATIO = 2.5
_MOST_KEPT = 500_000  # samples of inputs


class _Scan:
    """Of one input, over a grid of lags and every whole dead time up to `longest`."""

    def __init__(self, data: Data, j: int, longest: int) -> None:
        u, length = data.u[j], data.u.shape[1]
        count = 2 + int(np.log(data.longest) / np.log(_LAG_RATIO))
        self.lags, self._longest = np.geomspace(0.5, data.longest, count), longest
        paths = (Path(0, NO_LAG, lag) for lag in self.lags.tolist())
        rests = Path(0, NO_LAG, 1).at_rest(u[data.edges[:-1]])
        levels = np.array([path.states(u, data.edges, rests)[1] for path in paths])
        levels -= levels[:, :1].copy()
        self.spacing = int(np.median(np.diff(data.rows)))
        changes = levels - np.pad(levels, ((0, 0), (self.spacing, 0)))[:, :length]
        self._size, self._kinds = fft.next_fast_len(length + longest, real=True), []
        for signals, rows in (levels, data.rows), (changes, data.rows[data.steps == self.spacing]):
            spectra, squares = (fft.rfft(each, self._size).conj() for each in (signals, signals**2))
            means = self._sums(spectra, rows, 1.0) ** 2 / max(len(rows), 1)
            floor = 1e-9 * (signals**2).sum(axis=1, keepdims=True) + 1e-300
            self._kinds.append((spectra, (self._sums(squares, rows, 1.0) - means).clip(floor)))

    def _sums(self, spectra: Any, rows: Indices, weights: Floats | float) -> Floats:
        placed = np.zeros(self._size)
        placed[rows] = weights
        return fft.irfft(spectra * fft.rfft(placed), self._size)[:, : self._longest + 1]

    def likeness(self, of_changes: bool, rows: Indices, errors: Floats) -> Floats:
        """(lags, dead times)"""
        spectra, spread = self._kinds[of_changes]
        return self._sums(spectra, rows, errors - errors.mean()) / np.sqrt(spread)


class Scans:
    """What depends on the inputs alone is kept, for all outputs that are read at the same rows."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], _Scan] = {}

    def likely_paths(self, whole: Data, left: Data, j: int, prior: Prior) -> list[Path]:
        """One by the levels of what is `left` of the output, and one by their changes, which drift
        does not mislead."""
        known = prior.dead_times[j]
        longest = int(prior.longest_dead_time if np.isnan(known) else known)
        if (key := (j, longest, whole.edges.tobytes(), whole.rows.tobytes())) not in self._kept:
            if len(self._kept) * whole.u.shape[1] > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = _Scan(whole, j, longest)
        scan, errors, found = self._kept[key], left.y, []
        follows = np.flatnonzero(left.steps == scan.spacing)
        kinds = (left.rows, errors), (left.rows[follows], errors[follows] - errors[follows - 1])
        for of_changes, (rows, target) in enumerate(kinds):
            if len(rows) < 2:
                continue
            likeness = scan.likeness(bool(of_changes), rows, target)[
                :, 0 if np.isnan(known) else -1 :
            ]
            likeness = np.abs(likeness) if np.isnan(prior.signs[j]) else likeness * prior.signs[j]
            lag, delay = np.unravel_index(likeness.argmax(), likeness.shape)
            found.append(
                Path(float(delay if np.isnan(known) else known), NO_LAG, float(scan.lags[lag]))
            )
        return list(dict.fromkeys(found))
