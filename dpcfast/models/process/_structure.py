"""Choosing the form of each path to one output, by Schwarz's criterion."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dpcfast._checks import Floats
from dpcfast.models.process._data import Data
from dpcfast.models.process._drift import Drift, likeliest_drift
from dpcfast.models.process._path import INTEGRATOR, NO_LAG, Path
from dpcfast.models.process._regression import SHORTEST_LAG, Fit, Paths, Prior, Regression
from dpcfast.models.process._scan import Scans

_ROUGH, _FINE = 0.3, 1e-3  # of the misfit, of which a parameter costs the log of the readings
_MOST_SWEEPS = 3
# Of the output's deviation. What a low-order model misses of a clean signal is smooth, and to take
# all that for drift would give up the gain for the sake of the first few samples.
_LEAST_NOISE = 0.03
_DEAD_TIME_PRIOR = 50.0  # the penalty of a dead time as long as the log
_LEAST_EVIDENCE = 2.0  # parameters that one lag must earn, for other forms to be tried
# With more damping the overshoot is under 5 %, and a pair mostly mimics a chain of three lags.
_CLEAR_DAMPING = 0.7
_SETTLES_OFTEN = 40  # a lag this many times shorter than the log is no integrator
_FAR_SLOWER = 20  # times the output's fastest path; and at most so much shorter than the log
_HOPELESS = 5.0  # parameters by which a form lost, for the next sweep to pass it over


@dataclass(frozen=True)
class Forms:
    """What the user has fixed; None is left to the data."""

    lags: int | None
    zero: bool | None
    integrator: bool | None
    oscillates: bool | None = None

    def allow(self, path: Path) -> bool:
        lags = (path.first != NO_LAG) + (not path.integrates)
        # Whoever asks for two lags expects their time constants.
        oscillates = False if self.oscillates is None and self.lags else self.oscillates
        wanted = self.lags, self.zero, self.integrator, oscillates
        found = lags, path.has_zero, path.integrates, path.oscillates
        return all(each in (None, own) for each, own in zip(wanted, found, strict=True))

    def allow_any(self) -> bool:
        return any(self.allow(kind[0]) for kind in _variants(Path(1, NO_LAG, 1), False, 1))


def _variants(path: Path, keeps_dead_time: bool, swing: float) -> list[list[Path]]:
    """Starts for every form, from the first-order path that fits best, and the time constant of
    the `swing` that it leaves. Each list is of one kind."""
    dead, lag = path.dead_time, max(path.second, 4 * SHORTEST_LAG)
    share = 0 if keeps_dead_time else dead
    # What the dead time stood in for: a second lag, or an inverse response.
    parts = sorted({min(share, part * max(lag, 2)) for part in (0, 0.1, 0.25, 0.5, 1, 1.5, 2.5)})
    waits = sorted({part * share for part in (0, 0.2, 0.5, 0.8, 1)})
    swings = [
        Path(dead - min(share, part * time), time, time, damping=damping)
        for time, damping in ((swing, 0.1), (swing, 0.3), (lag, 0.5), (2 * lag, 0.4))
        for part in (0.4, 1)
    ]
    return [
        [path],
        [Path(dead - part, max(part, lag / 20), lag) for part in parts if part < lag],
        [Path(dead - part, 0.5 * lag, 0.65 * lag) for part in parts],
        [Path(dead - part, k * lag, lag, True) for part in parts for k in (0.25, 0.7)],
        [
            Path(dead - wait, max(wait / 2, 1), max(wait, lag / 2), True)
            for wait in waits[1:] or [0]
        ],
        [
            Path(dead - part, k * lag, 4 * k * lag, True)
            for part in parts[:3]
            for k in (0.4, 0.8, 1.5)
        ],
        [Path(dead, NO_LAG, INTEGRATOR)],
        [Path(dead - wait, max(wait, 1), INTEGRATOR) for wait in waits],
        [Path(dead - wait, max(wait / 2, 1), INTEGRATOR, True) for wait in waits],
        swings,
        [replace(each, has_zero=True) for each in swings],
    ]


class Search:
    """`fit` is the best so far, under the drift that `regression` has."""

    def __init__(self, data: Data, prior: Prior, forms: Forms, scans: Scans) -> None:
        self._whole, self._prior, self._forms, self._scans = data, prior, forms, scans
        self._inputs = np.flatnonzero((prior.signs != 0) & (np.ptp(data.u, axis=1) > 0)).tolist()
        self._hopeless: dict[int, set[int]] = {}
        self.regression = Regression(data, prior, Drift())
        self.fit = self.regression.solve((None,) * len(data.u), at_rest=True)

    def _complexity_penalty(self, fit: Fit) -> float:
        """A zero counts twice: with a slow lag it can mimic drift, and give any gain. A plain
        integrator is the limit of a slow lag, and simpler, so its ramp and level are not counted.
        A long dead time has had more chances to match by luck."""
        for path, (gain, weight) in zip(fit.paths, fit.weights, strict=True):
            # A ramp this faint beside the rest of the response is more likely drift.
            if path and path.integrates and abs(weight) > abs(gain) * self._whole.longest / 4:
                return math.inf
        paths = [path for path in fit.paths if path]
        if not self._forms.oscillates and any(_CLEAR_DAMPING < p.damping < 1 for p in paths):
            return math.inf
        count = len(self.regression.parameters(fit.paths, self._inputs))
        count += sum(1 + 2 * path.has_zero + path.oscillates for path in paths)
        if integrators := sum(path.integrates for path in paths):
            count += 2 * (integrators < len(paths))
        count += len(fit.starts) * (fit.starts.shape[1] - bool(integrators))
        # With the shorter lag, which can stand in for a dead time.
        waits = sum(path.dead_time + min(path.first, path.second) for path in paths)
        prior = sum(math.log1p(path.dead_time) for path in paths)
        prior += _DEAD_TIME_PRIOR * waits / self._whole.longest
        return count * math.log(len(fit.errors)) + prior

    def _criteria(self, fits: list[Fit]) -> list[float]:
        independent = min(fits, key=lambda fit: fit.misfit).independent_share
        return [independent * fit.misfit + self._complexity_penalty(fit) for fit in fits]

    def _best(self, fits: list[Fit]) -> Fit:
        return fits[int(np.argmin(self._criteria(fits)))] if len(fits) > 1 else fits[0]

    def _with(self, j: int, path: Path | None) -> Paths:
        return *self.fit.paths[:j], path, *self.fit.paths[j + 1 :]

    def _refined(
        self, alone: Regression, j: int, path: Path, at_rest: bool, goal: float = math.inf
    ) -> Fit:
        """Path j is moved with the others held still, and then all gains are fitted again."""
        found = alone.refined(self._only(j, path), at_rest, [j], _ROUGH, goal)
        return self.regression.solve(self._with(j, found.paths[j]), at_rest)

    def _only(self, j: int, path: Path) -> Paths:
        return tuple(path if k == j else None for k in range(len(self.fit.paths)))

    def _likeliest(self, alone: Regression, j: int, starts: list[Path], at_rest: bool) -> Path:
        return min(starts, key=lambda path: alone.solve(self._only(j, path), at_rest).misfit)

    def _first_order(self, alone: Regression, j: int, goal: float = math.inf) -> Fit:
        """The best such path from input j, beside the other paths as they are. Little time is spent
        on one that will not reach the misfit `goal`."""
        starts, at_rest = (
            self._scans.likely_paths(self._whole, alone.data, j, self._prior),
            self.fit.at_rest,
        )
        found = self._best([self._refined(alone, j, start, at_rest, goal) for start in starts])
        # Whether the log starts at rest is one choice for all the paths, so one of them makes it.
        if not at_rest or (path := found.paths[j]) is None or any(self.fit.paths[:j]):
            return found
        return self._best([found, self._refined(alone, j, path, False, found.misfit)])

    def _choose_form(self, j: int) -> None:
        alone = self.regression.for_one_input(self.fit, j)
        now, absent = (
            self.fit.paths[j],
            self.regression.solve(self._with(j, None), self.fit.at_rest),
        )
        may_be_absent = np.isnan(self._prior.signs[j])
        least = _LEAST_EVIDENCE * math.log(len(absent.errors))
        is_optional = may_be_absent and any(absent.paths)
        simple = self._first_order(alone, j, absent.misfit - least if is_optional else math.inf)
        best = min(simple, self.fit, key=lambda fit: fit.misfit)
        if is_optional and (absent.misfit - best.misfit) * best.independent_share < least:
            self.fit = absent
            return
        fits = [self.fit] if now and self._forms.allow(now) else []
        start, is_known = simple.paths[j], not np.isnan(self._prior.dead_times[j])
        assert start is not None
        tried, hopeless = {}, self._hopeless.pop(j, set())
        for k, kind in enumerate(
            _variants(start, is_known, _swing_time(simple.errors, alone.data))
        ):
            if k not in hopeless and self._is_promising(kind[0], start, j, fits):
                path = self._likeliest(alone, j, kind, simple.at_rest)
                goal = min((fit.misfit for fit in fits), default=math.inf)
                fits.append(self._refined(alone, j, path, simple.at_rest, goal))
                tried[k] = fits[-1]
        if len(self._inputs) > 1 and tried:
            criteria = self._criteria([*tried.values()])
            most = min(criteria) + _HOPELESS * math.log(len(absent.errors))
            self._hopeless[j] = {k for k, each in zip(tried, criteria, strict=True) if each > most}
        # A free start can stand in for a better form, and the other way round.
        leaders = [*sorted(fits, key=lambda fit: fit.misfit)[:2], self._best(fits)]
        for fit in dict.fromkeys(leaders):
            if own := fit.paths[j]:
                fits.append(self._refined(alone, j, own, not fit.at_rest, leaders[0].misfit))
        if may_be_absent or min(fit.misfit for fit in fits) == math.inf:
            fits.append(absent)
        self.fit = self._best(fits)

    def _is_promising(self, start: Path, simple: Path, j: int, fits: list[Fit]) -> bool:
        if not self._forms.allow(start):
            return False
        if start.integrates and not self._forms.integrator:
            return _SETTLES_OFTEN * simple.second > self._whole.longest
        # An oscillation gets a zero only if it does well without one, or has to have one.
        if not (start.oscillates and start.has_zero) or self._forms.zero:
            return True
        leaders = (fit.paths[j] for fit in sorted(fits, key=lambda fit: fit.misfit)[:2])
        return any(path and path.oscillates for path in leaders)

    def _take_drift(self, data: Data, paths: Paths) -> None:
        """From the errors that these paths leave."""
        before = Regression(data, self._prior, self.regression.drift)
        errors = before.plain_errors(before.solve(paths, self.fit.at_rest))
        drift = likeliest_drift(errors, data.steps, before.drift, _LEAST_NOISE)
        self.regression = Regression(data, self._prior, drift)

    def _reweigh(self, tolerance: float) -> None:
        """The drift from the errors, and all paths under that drift."""
        paths, at_rest = self.fit.paths, self.fit.at_rest
        self._take_drift(self._whole.after_dead_times(paths), paths)
        self.fit = self.regression.refined(paths, at_rest, self._inputs, tolerance)

    def _try_as_drift(self, j: int) -> None:
        """Path j may have taken up the drift, and so hidden the reason to leave it out."""
        regression, fit = self.regression, self.fit
        self._take_drift(regression.data, self._with(j, None))
        self.fit = self.regression.solve(fit.paths, fit.at_rest)
        self._choose_form(j)
        self._take_drift(regression.data, self.fit.paths)
        self.fit = self.regression.refined(self.fit.paths, self.fit.at_rest, self._inputs, _ROUGH)
        if j in self._far_slower_paths() or self._best([fit, self.fit]) is fit:
            self.regression, self.fit = regression, fit

    def _start(self) -> None:
        """One input after another may give each step's response to the wrong input, late. So all
        are also started together, without dead times."""
        for j in self._inputs:
            found = self._first_order(self.regression.for_one_input(self.fit, j), j)
            if found.misfit < math.inf:
                self.fit = found
        if len(self._inputs) > 1 and any(self.fit.paths):
            lag = float(np.median([path.second for path in self.fit.paths if path]))
            dead_times = np.nan_to_num(self._prior.dead_times).tolist()
            prompt = tuple(
                Path(dead_time, NO_LAG, lag) if j in self._inputs else None
                for j, dead_time in enumerate(dead_times)
            )
            self.fit = self._best(
                [
                    self.regression.refined(paths, self.fit.at_rest, self._inputs, _ROUGH)
                    for paths in (self.fit.paths, prompt)
                ]
            )

    def _forms_now(self) -> list[object]:
        paths = self.fit.paths
        return [p and (p.first == NO_LAG, p.integrates, p.has_zero, p.oscillates) for p in paths]

    def _far_slower_paths(self) -> list[int]:
        times = {j: p.dead_time + p.second for j, p in enumerate(self.fit.paths) if p}
        slow = max(_FAR_SLOWER * min(times.values(), default=0), self._whole.longest / _FAR_SLOWER)
        return [j for j, time in times.items() if time > slow]

    def run(self) -> None:
        self._start()
        self._reweigh(_ROUGH)
        inputs = self._inputs
        for sweep in range(_MOST_SWEEPS):
            forms = self._forms_now()
            for j in inputs:
                self._choose_form(j)
            self._reweigh(_ROUGH)
            if not (changed := [j for j in inputs if forms[j] != self._forms_now()[j]]):
                break
            # The first sweep saw each path beside rough versions of the others.
            inputs = changed if sweep else inputs
        for j in self._far_slower_paths():
            self._try_as_drift(j)
        self._reweigh(_FINE)

    def run_from(self, paths: Paths, at_rest: bool, drift: Drift) -> None:
        """Keep these forms and this drift."""
        self.regression = Regression(self._whole.after_dead_times(paths), self._prior, drift)
        self.fit = self.regression.refined(paths, at_rest, self._inputs, _ROUGH)


def _swing_time(errors: Floats, data: Data) -> float:
    """The samples in which the errors' strongest cycle turns by one radian."""
    size = fft.next_fast_len(2 * len(errors), real=True)
    power = np.abs(fft.rfft(errors, size)[1:]) ** 2
    # Weighted by the frequency, so that a slow drift does not hide the cycle.
    cycles = 1 + int(np.argmax(power * np.arange(1, len(power) + 1) ** 0.5))
    return size / (2 * np.pi * cycles) * (1 + int(data.rows[-1])) / len(data.rows)
