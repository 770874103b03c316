"""A plant test that redesigns its inputs as it learns, and stops once IC is proven."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.data import Arrays, Settings, stored
from dpcfast.experiment._criteria import checked_criterion
from dpcfast.experiment._design import Design, solve
from dpcfast.experiment._dialogue import Dialogue, checked_block, checked_variances, saved_limit
from dpcfast.experiment._excitation import Excitation, checked_switch_probability
from dpcfast.experiment._limits import Limits
from dpcfast.experiment._pattern import Pattern
from dpcfast.experiment._peaks import Peaks, require_slow_switching
from dpcfast.ic import (
    Certificate,
    Confidence,
    GainEstimate,
    KnownGains,
    analyse,
    checked_known,
    estimate_from,
    require_room,
)


class AdaptiveTest(Dialogue):
    """Plays independent inputs first; then estimates, certifies and redesigns after every block.

    Call `ask` for inputs, play them, and `tell` the outputs, until `done`. `run` does that on a
    simulated plant. `save` keeps it over a restart.

    Parameters
    ----------
    u0
        The operating point, which also says how many inputs there are.
    input_variance, output_variance, criterion, known, switch_probability
        As for `design_experiment`. Every input needs a limit. Output limits hold on the latest
        estimate, so not before the first.
    input_peak, output_peak
        Hard limits, likewise. With `input_peak`, `input_variance` may be infinite.
    initial_variance, initial_samples
        Of the first, independent inputs. They default to `input_variance`, and to 11 samples an
        input, or twice the parameters of an FIR model.
    block
        Samples between two estimates.
    lags, confidence, joint
        As for `estimate_gain`, but `lags` must be a number. With 0 lags the plant
        must settle within each sample.
    """

    _kind = "AdaptiveTest"
    _pattern: Pattern | None = None  # under hard limits, it is played in place of the mixing

    def __init__(
        self,
        u0: ArrayLike,
        *,
        input_variance: ArrayLike,
        output_variance: ArrayLike | None = None,
        input_peak: ArrayLike | None = None,
        output_peak: ArrayLike | None = None,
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
        self._peaks = Peaks.checked((n, n), input_peak, output_peak)
        most, first = checked_variances(input_variance, initial_variance, self._peaks, n)
        if initial_samples is None:
            initial_samples = max(11 * n, (2 * n + 1) * lags)
        self._limits = Limits.checked((n, n), most, output_variance, None, None)
        self._criterion, self._known = checked_criterion(criterion), checked_known(known, n)
        if criterion == "d-ic":
            raise ValueError("criterion 'd-ic' is for a test of a given length; use 'ic' or 'd'")
        self._fit_options: dict[str, Any] = {"lags": lags, "confidence": confidence, "joint": joint}
        self._block = checked_block("block", block, n)
        super().__init__(
            centre,
            np.diag(np.sqrt(first)),
            checked_block("initial_samples", initial_samples, n),
            is_steady=lags == 0,
            switch_probability=checked_switch_probability(switch_probability, lags > 1),
            input_names=input_names,
            output_names=output_names,
            seed=seed,
        )
        # Options that could never work are refused now, and not after a day of testing.
        Confidence(confidence, joint, n, self._known)
        require_slow_switching(self._peaks, self._switch_probability)
        require_room(max(initial_samples - lags, n * lags), n * lags, lags)
        self._designed(np.eye(n), np.ones(n))
        self._estimate: GainEstimate | None = None
        self._certificate: Certificate | None = None
        self._design: Design | None = None
        self._history = []

    def _designed(self, gain: Floats, noise: Floats) -> Design:
        excitation = Excitation.checked(gain, self._switch_probability)
        return solve(
            excitation, self._limits, self._criterion, self._known, noise, peaks=self._peaks
        )

    def _estimated(self, n_samples: int, *, is_checked: bool) -> GainEstimate:
        records, options = [self._record(n_samples)], self._fit_options
        level = Confidence(options["confidence"], options["joint"], len(self._u0), self._known)
        analysis = analyse(records, options["lags"], False, True, level.risk)
        # Its own signals follow no output, and a false alarm would keep the test going for ever.
        fit = functools.partial(
            estimate_from,
            records,
            analysis,
            self._known,
            level,
            may_be_closed_loop=self._was_overridden,
        )
        estimate = fit(is_checked=is_checked)
        return fit() if not is_checked and estimate.certify().index < 1 else estimate

    def _design_for(self, estimate: GainEstimate) -> Design:
        """The allowance for a drift that does not show is left out, since later blocks end it."""
        fit = estimate._fit
        noise = estimate.noise * np.where(fit.is_coloured, fit.colour, 1)
        return self._designed(estimate.impulse_response, np.maximum(noise, fit.least_noise))

    def _review(self) -> int:
        # The slow checks decide a certificate. Before that they only warn, and ever more seldom.
        is_doubted = self._estimate is not None and self._estimate.doubt is not None
        is_checked = is_doubted or len(self._history).bit_count() <= 1
        self._certificate = None
        try:
            estimate = self._estimated(self.n_samples, is_checked=is_checked)
            self._estimate, self._certificate = estimate, estimate.certify()
            index = self._certificate.index
            self._history.append((self.n_samples, index))
            self._status = estimate.doubt or f"the index is {index:.3g}"
            self._design = self._design_for(estimate)
            self._mixing, self._pattern = self._design.mixing, self._design._pattern
            if not self._design.converged:
                self._status += "; the design's solver did not converge"
        except ValueError as error:
            # Early or gappy data may not give a model yet, and more of the same inputs will.
            self._status = f"keeping the last inputs, since {error}"
        return self._block

    def _next_inputs(self, count: int) -> Floats:
        if self._pattern is None:
            return super()._next_inputs(count)
        last = np.nan_to_num(self._u[-1] - self._u0)
        return self._u0 + self._pattern.block(count, self._switch_probability, last, self._rng)

    def _own_state(self) -> tuple[Settings, Arrays]:
        fit = self._fit_options
        options = {
            "input_variance": saved_limit(self._limits.input_variance),
            "output_variance": saved_limit(self._limits.output_variance),
            "criterion": self._criterion,
            "block": self._block,
            "lags": fit["lags"],
            "confidence": float(fit["confidence"]),
            "joint": bool(fit["joint"]),
        }
        arrays: dict[str, Floats] = {}
        if self._known is not None:
            arrays |= {
                "known.coefficients": self._known._coefficients,
                "known.values": self._known._values,
            }
        if self._pattern is not None:
            arrays |= {"points": self._pattern.points, "shares": self._pattern.shares}
        return {"options": options, "has_certificate": self._certificate is not None}, arrays

    @classmethod
    def _saved_options(cls, settings: Settings, arrays: Arrays) -> dict[str, Any]:
        options = super()._saved_options(settings, arrays) | {"initial_samples": 1}
        if "known.values" in arrays:
            options["known"] = KnownGains(arrays["known.coefficients"], arrays["known.values"])
        return options

    def _resume(self, settings: Settings, arrays: Arrays) -> None:
        """The estimate and the design are worked out afresh from the log."""
        if "points" in arrays:
            points = _checks.signal("points", stored(arrays, "points", None, len(self._u0)))
            if not len(points) or not len(self._u):
                raise ValueError("it has a design with no points, or from no samples")
            self._pattern = Pattern(
                points, _checks.positive("shares", arrays["shares"], len(points))
            )
        has_certificate = _checks.flag("has_certificate", settings["has_certificate"])
        with contextlib.suppress(ValueError):  # as in a review
            if self._history:
                self._estimate = self._estimated(self._history[-1][0], is_checked=True)
                self._certificate = self._estimate.certify() if has_certificate else None
                self._design = self._design_for(self._estimate)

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
