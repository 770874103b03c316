"""Designing the inputs of a plant test."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast._memory import require_memory
from dpcfast.experiment._criteria import BASELINES, CRITERIA, Task, checked_criterion
from dpcfast.experiment._excitation import Excitation, unit_signals
from dpcfast.experiment._length import Length
from dpcfast.experiment._limits import Limits
from dpcfast.experiment._pattern import Pattern
from dpcfast.experiment._peaks import Peaks, best_pattern, filled, reach, require_slow_switching
from dpcfast.experiment._solver import Solution
from dpcfast.ic import (
    Confidence,
    KnownGains,
    UncertaintySet,
    bound,
    checked_known,
    invert,
    published_index,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_AIMS = 4
_FOR_ANY_SHAPE = "d", "a", "e", "independent"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """Inputs `mixing @ z` about the operating point, for independent signals z of ±1.

    Under hard limits the `signals` have that same covariance, but jump between the extreme input
    values that the limits allow.
    """

    criterion: str
    mixing: Floats
    converged: bool
    _excitation: Excitation
    _task: Task
    _noise: Floats | None
    _pattern: Pattern | None = None

    @property
    def covariance(self) -> Floats:
        return self.mixing @ self.mixing.T

    @property
    def input_variance(self) -> Floats:
        return (self.mixing**2).sum(axis=1)

    @property
    def output_variance(self) -> Floats:
        """On the model, without noise."""
        return ((self._excitation.output_rows() @ self.mixing) ** 2).sum(axis=(1, 2))

    @property
    def input_peak(self) -> Floats:
        """The furthest that each input can go from its operating point."""
        return self._peaks(np.eye(len(self.mixing))[None])

    @property
    def output_peak(self) -> Floats:
        """The furthest that each output can go on the model, without noise."""
        return self._peaks(self._excitation.response)

    def _peaks(self, response: Floats) -> Floats:
        if self._pattern is None:
            return np.abs(response @ self.mixing).sum(axis=(0, 2))
        return reach(response, self._pattern.points).sum(axis=0)

    @property
    def switch_probability(self) -> float | None:
        """Of the binary noise; None for a PRBS."""
        return self._excitation.switch_probability

    @functools.cached_property
    def index(self) -> float:
        """The certificate's index for one sample's information and a radius of 1.

        For a design that was given `noise`, the radius is that noise's. Test length goes with the
        index's square.
        """
        return bound(self._plants(self._task.radius)).index

    @property
    def published_index(self) -> float:
        """β: the published J on the same terms as `index`."""
        return published_index(self._plants(self._task.radius))

    def _require_square(self) -> None:
        if not self._excitation.is_square:
            raise ValueError("the gain is not square, so this test has no certificate and no index")

    def _plants(self, radius: Floats) -> UncertaintySet:
        self._require_square()
        root = self.mixing.T / math.sqrt(self._excitation.dilution)
        return UncertaintySet(self._task.gain, root, radius, self._task.known)

    def samples_needed(
        self, noise: ArrayLike | None = None, *, confidence: float = 0.95, joint: bool = False
    ) -> int:
        """The test's predicted length until `estimate_gain(...).certify()` holds.

        `noise` is the outputs' standard deviation; it defaults to the one designed for. The
        estimates are random, so half of all tests take longer.
        """
        self._require_square()
        n, known = len(self.mixing), self._task.known
        if noise is None and self._noise is None:
            raise ValueError("noise is needed: the standard deviation of the outputs' noise")
        deviation = _checks.positive("noise", self._noise if noise is None else noise, n)
        level = Confidence(confidence, joint, n, known)
        index = bound(self._plants(deviation * level.radii())).index
        n_points = 0 if self._pattern is None else len(self._pattern.points)
        return Length.of(self._excitation, level, min(n_points, 2 * n)).samples(index)

    def signals(
        self, n_samples: int, *, u0: ArrayLike = 0.0, hold: int = 1, seed: int | None = 0
    ) -> Floats:
        """The (samples, inputs) to play about the operating point `u0`.

        A static design can `hold` each row for several samples, to let the plant settle.
        """
        n, count = len(self.mixing), _checks.integer("n_samples", n_samples)
        centre, hold = _checks.per_channel("u0", u0, n), _checks.integer("hold", hold)
        if hold > 1 and self._excitation.is_dynamic:
            raise ValueError(
                "hold would take a dynamic design past its output limits; "
                "design it with a lower switch_probability instead"
            )
        require_memory(f"n_samples={count}", 3 * count * n)
        n_rows, p = -(-count // hold), self.switch_probability
        if self._pattern is None:
            moves = unit_signals(n_rows, n, p, seed) @ self.mixing.T
        else:
            moves = self._pattern.whole_test(n_rows, p, np.random.default_rng(_checks.seed(seed)))
        return (centre + moves)[np.arange(count) // hold]

    def plot(
        self,
        path: FilePath | None = None,
        *,
        signals: ArrayLike | None = None,
        u0: ArrayLike = 0.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> Figure:
        """Inputs about `u0` and the model's response; saved if given a `path`.

        `signals` defaults to the first 100 samples, or three times the impulse response's length.
        """
        from dpcfast.experiment._design_plot import plot_test

        n, response = len(self.mixing), self._excitation.response
        if signals is None:
            signals = self.signals(max(100, 3 * len(response)), u0=u0)
        return plot_test(
            _checks.signal("signals", signals, n),
            _checks.per_channel("u0", u0, n),
            response,
            _checks.names("input_names", input_names, n, "u"),
            _checks.names("output_names", output_names, response.shape[1], "y"),
            path,
        )

    def __repr__(self) -> str:
        peaks = ", ".join(f"{peak:.3g}" for peak in self.input_peak)
        state = "" if self.converged else ", NOT converged"
        index = f"index={self.index:.5g}, " if self._excitation.is_square else ""
        return f"Design({self.criterion!r}, {index}input_peak=[{peaks}]{state})"


def design_experiment(
    gain: ArrayLike,
    *,
    input_peak: ArrayLike | None = None,
    output_peak: ArrayLike | None = None,
    input_variance: ArrayLike | None = None,
    output_variance: ArrayLike | None = None,
    total_variance: float | None = None,
    output_share: float | None = None,
    criterion: str = "ic",
    known: KnownGains | None = None,
    noise: ArrayLike | None = None,
    switch_probability: float | None = None,
    n_samples: int | None = None,
    confidence: float = 0.95,
    joint: bool = False,
) -> Design:
    """The inputs that best serve `criterion` within limits on peaks or variances.

    Parameters
    ----------
    gain
        A guess at the (outputs, inputs) steady-state gain or, for a dynamic test, at the
        (lags, outputs, inputs) impulse response.
    input_peak, output_peak
        Hard limits on the distance from the operating point: one, or one for each channel, with
        infinity for none. Those of the outputs hold on the guess, without noise.
    input_variance, output_variance
        Limits on the variances, given likewise.
    total_variance, output_share
        A limit on χ Σ var(y) + (1 - χ) Σ var(u), and χ.
    criterion
        "ic" minimises the certificate's index, and so the test's length; "svd" the published β.
        "d", "a" and "e" minimise the determinant, trace and largest eigenvalue of the gains'
        covariance. "d-ic" is "d" among the designs that are predicted to give a certificate within
        `n_samples`. "joint" is Panjwani's closed form under a total limit. The baselines are
        "independent" inputs, and "rotated" ones that give uncorrelated outputs of equal variance.
        A gain that is not square has no certificate, so it takes only "d", "a", "e" and
        "independent".
    known
        Equalities that the gain is known to meet.
    noise
        Each output's standard deviation. Without it all are taken as equal, in the gain's units.
    switch_probability
        Makes the signals binary noise and not a PRBS. A dynamic test defaults to 0.05.
    n_samples
        The test's length, for "d-ic", which needs `noise` too. A length that is too short for
        every design is refused, with the shortest that will do.
    confidence, joint
        Of the certificate that the test is to give, as for `estimate_gain`.
    """
    excitation = Excitation.checked(gain, switch_probability)
    shape, n = excitation.gain.shape, excitation.gain.shape[1]
    criterion = checked_criterion(criterion)
    if not excitation.is_square and (criterion not in _FOR_ANY_SHAPE or known is not None):
        raise ValueError(
            f"a gain of shape {shape} is not square, so it has no certificate: the criterion must "
            f"be one of {list(_FOR_ANY_SHAPE)}, with no known gains"
        )
    known = checked_known(known, n)
    if known is not None:
        known._require_met_by(excitation.gain)
    peaks = Peaks.checked(shape, input_peak, output_peak)
    require_slow_switching(peaks, excitation.switch_probability)
    if criterion == "d-ic" and (n_samples is None or noise is None):
        raise ValueError("criterion 'd-ic' needs the test's length n_samples, and the noise")
    if criterion != "d-ic" and n_samples is not None:
        raise ValueError(
            f"n_samples is for criterion 'd-ic'; give {criterion!r} its length in signals()"
        )
    design = solve(
        excitation,
        Limits.checked(shape, input_variance, output_variance, total_variance, output_share),
        criterion,
        known,
        None if noise is None else _checks.positive("noise", noise, shape[0]),
        peaks=peaks,
        level=Confidence(confidence, joint, n, known),
        n_samples=None
        if n_samples is None
        else _checks.integer("n_samples", n_samples, most=2**62),
    )
    if (
        n_samples is not None
        and (needed := design.samples_needed(confidence=confidence, joint=joint)) > n_samples
    ):
        raise ValueError(
            f"a test of {n_samples} samples is too short for a certificate at this noise: the best "
            f"inputs within the limits need about {needed}; lengthen the test or widen the limits"
        )
    if not design.converged:
        warnings.warn(
            "the design's solver did not converge: its inputs are within the limits, but may not "
            "be the best",
            RuntimeWarning,
            stacklevel=2,
        )
    return design


def solve(
    excitation: Excitation,
    limits: Limits,
    criterion: str,
    known: KnownGains | None,
    noise: Floats | None,
    *,
    peaks: Peaks | None = None,
    level: Confidence | None = None,
    n_samples: int | None = None,
) -> Design:
    """`design_experiment` on checked arguments."""
    n = excitation.gain.shape[1]
    # The criteria for any shape know the plant only by its limits.
    gain, scales = (excitation.gain, noise) if excitation.is_square else (np.eye(n), None)
    inverted, level = invert("gain", gain), level or Confidence(0.95, False, n, known)
    if peaks is not None:
        limits = limits.at_most(peaks.inputs**2, peaks.outputs**2)
    is_total = limits.is_total_alone and len(excitation.response) == 1
    task = Task(
        gain,
        inverted,
        np.ones(n) if scales is None else scales * level.radii(),
        known,
        limits.on_covariance(excitation.output_rows()),
        limits.output_share if is_total else None,
        None if peaks is None else peaks.rows(excitation.response),
    )
    if n_samples is not None:
        largest = Length.of(excitation, level).largest_index(n_samples)
        task = replace(task, largest_index=largest / math.sqrt(excitation.dilution))
    solution, pattern = CRITERIA[criterion](task), None
    mixing, converged = solution.mixing, solution.converged
    if peaks is not None and criterion not in BASELINES:
        pattern, converged = _within_peaks(
            task, criterion, mixing, excitation.switch_probability, peaks.imply(limits)
        )
        mixing = pattern.root
    if peaks is None or pattern is not None:
        # The covariance's Cholesky factor, found without squaring its condition number.
        triangle = np.transpose(np.linalg.qr(mixing.T, "r"))
        mixing = triangle * np.sign(np.diag(triangle))
    return Design(
        criterion=criterion,
        mixing=_checks.read_only(mixing),
        converged=converged,
        _excitation=excitation,
        _task=task,
        _noise=noise,
        _pattern=pattern,
    )


def _within_peaks(
    task: Task, criterion: str, guess: Floats, switch_probability: float | None, only_vertices: bool
) -> tuple[Pattern, bool]:
    rows, aim = task.peak_rows, task.largest_index
    assert rows is not None

    def solve_on(points: Floats) -> Solution:
        return CRITERIA[criterion](replace(task, points=points, largest_index=aim))

    # Finishing a pattern costs a little of the index, so "d-ic" may have to aim lower. Its last
    # aim, of zero, gives the shortest test.
    for aims_left in reversed(range(_MOST_AIMS)):
        pattern, converged = best_pattern(
            rows, task.limits, guess, solve_on, only_vertices=only_vertices
        )
        pattern = filled(
            pattern if switch_probability is None else pattern.spread(), rows, task.limits
        )
        if aim in (0, math.inf):
            break
        share = task.largest_index / bound(task.plants(pattern.root)).index
        if share > 1:
            break
        aim *= 0.999 * share**2 if aims_left > 1 else 0
        guess = CRITERIA[criterion](replace(task, largest_index=0)).mixing
    return pattern, converged
