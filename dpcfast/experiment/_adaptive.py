"""A plant test that redesigns its inputs as it learns, and stops once IC is proven."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.experiment._criteria import checked_criterion
from dpcfast.experiment._design import Design, solve
from dpcfast.experiment._dialogue import Dialogue, checked_variances
from dpcfast.experiment._excitation import Excitation, checked_switch_probability
from dpcfast.experiment._limits import Limits
from dpcfast.ic._certificate import Certificate
from dpcfast.ic._confidence import Confidence
from dpcfast.ic._estimate import GainEstimate, estimate_gain
from dpcfast.ic._known import KnownGains, checked_known


class AdaptiveTest(Dialogue):
    """Plays independent inputs first; then estimates, certifies and redesigns after every block.

    Call `ask` for inputs, play them, and `tell` the outputs, until `done`. `run` does that on a
    simulated plant. The object pickles at any point.

    Parameters
    ----------
    u0
        The operating point, which also says how many inputs there are.
    input_variance, output_variance, criterion, known, switch_probability
        As for `design_experiment`. Every input needs a limit. Output limits hold on the latest
        estimate, so not before the first.
    initial_variance, initial_samples
        Of the first, independent inputs. They default to `input_variance`, and to 11 samples an
        input, or twice the parameters of an FIR model.
    block
        Samples between two estimates.
    lags, confidence, joint
        As for `estimate_gain`. With 0 lags the plant must settle within each sample.
    """

    def __init__(
        self,
        u0: ArrayLike,
        *,
        input_variance: ArrayLike,
        output_variance: ArrayLike | None = None,
        criterion: str = "ic",
        known: KnownGains | None = None,
        initial_variance: ArrayLike | None = None,
        initial_samples: int | None = None,
        block: int = 10,
        lags: int = 0,
        switch_probability: float | None = None,
        confidence: float = 0.95,
        joint: bool = False,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        seed: int | None = 0,
    ) -> None:
        centre = _checks.sample("u0", u0).copy()
        n, lags = len(centre), _checks.integer("lags", lags, least=0)
        most, first = checked_variances(input_variance, initial_variance, n)
        if initial_samples is None:
            initial_samples = max(11 * n, (2 * n + 1) * lags)
        self._limits = Limits.checked(n, most, output_variance, None, None)
        self._criterion, self._known = checked_criterion(criterion), checked_known(known, n)
        self._fit_options: dict[str, Any] = {"lags": lags, "confidence": confidence, "joint": joint}
        self._block = _checks.integer("block", block)
        super().__init__(
            centre,
            np.diag(np.sqrt(first)),
            _checks.integer("initial_samples", initial_samples),
            is_steady=lags == 0,
            switch_probability=checked_switch_probability(switch_probability, lags > 1),
            input_names=input_names,
            output_names=output_names,
            seed=seed,
        )
        # Options that could never work are refused now, and not after a day of testing.
        Confidence(confidence, joint, n, self._known)
        self._designed(np.eye(n), np.ones(n))
        self._estimate: GainEstimate | None = None
        self._certificate: Certificate | None = None
        self._design: Design | None = None
        self._history: list[tuple[int, float]] = []

    def _designed(self, gain: Floats, noise: Floats) -> Design:
        excitation = Excitation.checked(gain, self._switch_probability)
        return solve(excitation, self._limits, self._criterion, self._known, noise)

    def _review(self) -> int:
        self._certificate = None
        try:
            estimate = estimate_gain(self.record, known=self._known, **self._fit_options)
            self._estimate, self._certificate = estimate, estimate.certify()
            index = self._certificate.index
            self._history.append((self.n_samples, index))
            self._status = estimate.doubt or f"the index is {index:.3g}"
            noise = estimate._fit.widened(estimate.noise)
            self._design = self._designed(estimate.impulse_response, noise)
            self._mixing = self._design.mixing
            if not self._design.converged:
                self._status += "; the design's solver did not converge"
        except ValueError as error:
            # Early or gappy data may not give a model yet, and more of the same inputs will.
            self._status = f"keeping the last inputs, since {error}"
        return self._block

    @property
    @exclusive
    def done(self) -> bool:
        """Whether the latest certificate holds."""
        return self._certificate is not None and self._certificate.holds

    @property
    def estimate(self) -> GainEstimate | None:
        """The latest; None before the first, as for `certificate` and `design`."""
        return self._estimate

    @property
    @exclusive
    def certificate(self) -> Certificate | None:
        return self._certificate

    @property
    def design(self) -> Design | None:
        return self._design

    @property
    def history(self) -> Floats:
        """A row of (samples, index) for each certificate so far."""
        return np.array(self._history, float).reshape(-1, 2)
