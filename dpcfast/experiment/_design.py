"""Designing the inputs of a plant test."""

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath
from dpcfast.experiment._criteria import CRITERIA, Task, checked_criterion
from dpcfast.experiment._excitation import Excitation, unit_signals
from dpcfast.experiment._limits import Limits
from dpcfast.ic._bounds import bound, published_index
from dpcfast.ic._confidence import Confidence
from dpcfast.ic._gain import invert
from dpcfast.ic._known import KnownGains, checked_known
from dpcfast.ic._uncertainty import UncertaintySet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """Inputs `mixing @ z` about the operating point, for independent signals z of ±1."""

    criterion: str
    mixing: Floats
    converged: bool
    _excitation: Excitation
    _task: Task
    _noise: Floats | None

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
        return np.abs(self.mixing).sum(axis=1)

    @property
    def output_peak(self) -> Floats:
        """The furthest that each output can go on the model, without noise."""
        return np.abs(self._excitation.response @ self.mixing).sum(axis=(0, 2))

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

    def _plants(self, radius: Floats) -> UncertaintySet:
        root = self.mixing.T / math.sqrt(self._excitation.dilution)
        return UncertaintySet(self._task.gain, root, radius, self._task.known)

    def samples_needed(
        self, noise: ArrayLike | None = None, *, confidence: float = 0.95, joint: bool = False
    ) -> int:
        """The test's predicted length until `estimate_gain(...).certify()` holds.

        `noise` is the outputs' standard deviation; it defaults to the one designed for. The
        estimates are random, so half of all tests take longer, and more under a long FIR model.
        """
        n, known, lags = len(self.mixing), self._task.known, len(self._excitation.response)
        if noise is None and self._noise is None:
            raise ValueError("noise is needed: the standard deviation of the outputs' noise")
        deviation = _checks.positive("noise", self._noise if noise is None else noise, n)
        level = Confidence(confidence, joint, n, known)
        index = bound(self._plants(deviation * level.radii())).index
        # Samples also go to the offset, the step response, and the lags before the first row.
        overhead = 1 + n * (lags - 1) + lags * self._excitation.is_dynamic
        return level.samples_needed(index, 1, level.radii(), n) + overhead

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
        unit = unit_signals(-(-count // hold), n, self.switch_probability, seed)
        return (centre + unit @ self.mixing.T)[np.arange(count) // hold]

    def plot(
        self,
        path: FilePath | None = None,
        *,
        signals: ArrayLike | None = None,
        u0: ArrayLike = 0.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> "Figure":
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
            _checks.names("output_names", output_names, n, "y"),
            path,
        )

    def __repr__(self) -> str:
        peaks = ", ".join(f"{peak:.3g}" for peak in self.input_peak)
        state = "" if self.converged else ", NOT converged"
        return f"Design({self.criterion!r}, index={self.index:.5g}, input_peak=[{peaks}]{state})"


def design_experiment(
    gain: ArrayLike,
    *,
    input_variance: ArrayLike | None = None,
    output_variance: ArrayLike | None = None,
    total_variance: float | None = None,
    output_share: float | None = None,
    criterion: str = "ic",
    known: KnownGains | None = None,
    noise: ArrayLike | None = None,
    switch_probability: float | None = None,
) -> Design:
    """The inputs that best serve `criterion` within limits on variances.

    Parameters
    ----------
    gain
        A guess at the square (outputs, inputs) steady-state gain or, for a dynamic test, at the
        (lags, outputs, inputs) impulse response.
    input_variance, output_variance
        One limit, or one for each channel; infinity for none.
    total_variance, output_share
        A limit on χ Σ var(y) + (1 - χ) Σ var(u), and χ.
    criterion
        "ic" minimises the certificate's index, and so the test's length; "svd" the published β.
        "d", "a" and "e" minimise the determinant, trace and largest eigenvalue of the gains'
        covariance. "joint" is Panjwani's closed form under a total limit. The baselines are
        "independent" inputs, and "rotated" ones that give uncorrelated outputs of equal variance.
    known
        Equalities that the gain is known to meet.
    noise
        Each output's standard deviation. Without it all are taken as equal, in the gain's units.
    switch_probability
        Makes the signals binary noise and not a PRBS. A dynamic test defaults to 0.05.
    """
    excitation = Excitation.checked(gain, switch_probability)
    n = len(excitation.gain)
    known = checked_known(known, n)
    if known is not None:
        known._require_met_by(excitation.gain)
    design = solve(
        excitation,
        Limits.checked(n, input_variance, output_variance, total_variance, output_share),
        checked_criterion(criterion),
        known,
        None if noise is None else _checks.positive("noise", noise, n),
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
) -> Design:
    """`design_experiment` on checked arguments."""
    gain, n = excitation.gain, len(excitation.gain)
    inverted = invert("gain", gain)
    radius = np.ones(n) if noise is None else noise * Confidence(0.95, False, n, known).radii()
    is_total = limits.is_total_alone and len(excitation.response) == 1
    task = Task(
        gain,
        inverted,
        radius,
        known,
        limits.on_covariance(excitation.output_rows()),
        limits.output_share if is_total else None,
    )
    solution = CRITERIA[criterion](task)
    # The covariance's Cholesky factor, found without squaring its condition number.
    triangle = np.transpose(np.linalg.qr(solution.mixing.T, "r"))
    return Design(
        criterion=criterion,
        mixing=_checks.read_only(triangle * np.sign(np.diag(triangle))),
        converged=solution.converged,
        _excitation=excitation,
        _task=task,
        _noise=noise,
    )
