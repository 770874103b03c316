"""Monte Carlo: plants drawn from an uncertainty set, and the share that violate IC."""

from __future__ import annotations

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._memory import require_memory
from dpcfast.ic._known import KnownGains
from dpcfast.ic._uncertainty import UncertaintySet

_ENTRIES_IN_CHUNK = 2**19  # of all its gains: what LAPACK's route holds at worst
_MOST_SAMPLES, _MOST_THREADS = 2**62, 1024
_MOST_ENTRIES_RETURNED = 2**28


@dataclass(frozen=True)
class ViolationRate:
    """The share of sampled plants that violate IC, with its Clopper-Pearson `interval`.

    A rate of zero proves nothing: violating plants can be rarer than one in `n_samples`.
    """

    rate: float
    interval: tuple[float, float]
    violations: int
    n_samples: int


class Sampler:
    """Sample number k depends on the seed and k alone, however the work is divided."""

    def __init__(self, plants: UncertaintySet, surface: bool, seed: int | None) -> None:
        self._plants, ellipsoids = plants, plants.ellipsoids
        self._used = np.arange(plants.effects.shape[1]) < np.array(ellipsoids.counts)[:, None]
        self._kernel = _core.PlantSampler(
            plants.effects[self._used],
            ellipsoids.counts,
            ellipsoids.joint,
            _checks.flag("surface", surface),
            np.random.SeedSequence(_checks.seed(seed)).generate_state(4).tolist(),
        )

    def points(self, samples: np.ndarray) -> Floats:
        """(samples, rows or 1, coordinates)"""
        drawn = self._kernel.draw(samples.astype(np.uint64))
        if self._plants.ellipsoids.joint:
            return drawn[:, None]
        points = np.zeros((len(samples), *self._used.shape))
        points[:, self._used] = drawn
        return points

    def eigenvalues(self, samples: np.ndarray) -> np.ndarray:
        """Of G Ĝ⁻¹, by LAPACK."""
        errors = self.points(samples)[:, :, None] @ self._plants.effects
        return 1 + np.linalg.eigvals(errors[:, :, 0])

    def violates(self, first: int, count: int) -> NDArray[np.uint8]:
        verdicts = self._kernel.judge(first, count)
        (undecided,) = np.nonzero(verdicts == _core.UNDECIDED)
        if len(undecided):
            verdicts[undecided] = self.eigenvalues(first + undecided).real.min(axis=1) <= 0
        return verdicts

    def rate(self, n_samples: int, threads: int | None, confidence: float) -> ViolationRate:
        from scipy.special import betaincinv

        total = _checks.integer("n_samples", n_samples, most=_MOST_SAMPLES)
        tail = (1 - _checks.number("confidence", confidence, above=0, below=1)) / 2
        threads = _cores() if threads is None else threads
        found = self._count(total, _checks.integer("threads", threads, most=_MOST_THREADS))
        low = betaincinv(found, total - found + 1, tail) if found else 0
        high = betaincinv(found + 1, total - found, 1 - tail) if found < total else 1
        return ViolationRate(found / total, (float(low), float(high)), found, total)

    def _count(self, total: int, threads: int) -> int:
        chunk = max(1, _ENTRIES_IN_CHUNK // self._plants.gain.size)
        starts = range(0, total, chunk)
        queue, lock, stop = iter(starts), threading.Lock(), threading.Event()

        def work() -> int:
            found = 0
            while not stop.is_set():
                with lock:
                    first = next(queue, None)
                if first is None:
                    break
                found += int(np.count_nonzero(self.violates(first, min(chunk, total - first))))
            return found

        # This thread works too, so that Ctrl-C arrives between two chunks and stops the others.
        with ThreadPoolExecutor(threads) as pool:
            try:
                others = [pool.submit(work) for _ in range(min(threads, len(starts)) - 1)]
                return work() + sum(other.result() for other in others)
            finally:
                stop.set()


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


def violation_rate(
    gain: ArrayLike,
    information: ArrayLike,
    radius: ArrayLike,
    *,
    known: KnownGains | None = None,
    n_samples: int = 10**6,
    surface: bool = False,
    confidence: float = 0.95,
    seed: int | None = 0,
    threads: int | None = None,
) -> ViolationRate:
    """The share of the plants in the set of `certify` with which the model `gain` violates IC.

    Plants are uniform in each ellipsoid's volume; with `surface`, they are those points moved out
    to its surface. `confidence` is that of the interval. `threads` defaults to all cores, and
    changes no result.
    """
    plants = UncertaintySet.checked(gain, information, radius, known)
    return Sampler(plants, surface, seed).rate(n_samples, threads, confidence)


def sample_plants(
    gain: ArrayLike,
    information: ArrayLike,
    radius: ArrayLike,
    *,
    known: KnownGains | None = None,
    n_samples: int = 1000,
    surface: bool = False,
    seed: int | None = 0,
) -> Floats:
    """The (samples, outputs, inputs) gains that `violation_rate` tests for the same arguments."""
    plants = UncertaintySet.checked(gain, information, radius, known)
    count = _checks.integer("n_samples", n_samples, most=_MOST_ENTRIES_RETURNED // plants.gain.size)
    require_memory(f"n_samples={count}", 3 * count * plants.gain.size)
    points = Sampler(plants, surface, seed).points(np.arange(count))
    return plants.gain + plants.ellipsoids.errors(points)
