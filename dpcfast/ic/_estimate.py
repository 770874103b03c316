"""A plant's steady-state gain, and its uncertainty, from the log of a test."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data import Record, as_records
from dpcfast.ic import _doubts
from dpcfast.ic._bounds import bound
from dpcfast.ic._certificate import Certificate
from dpcfast.ic._confidence import Confidence
from dpcfast.ic._known import KnownGains, checked_known
from dpcfast.ic._lags import missed_responses, with_enough_lags
from dpcfast.ic._regression import Analysis, Regression, analyse
from dpcfast.ic._rounding import largest_bias, resolution
from dpcfast.ic._uncertainty import Ellipsoids, UncertaintySet

# Added in squares, this gives about the radius that a biased estimate needs.
_WEIGHT_OF_BIAS = 1.6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainEstimate:
    """With the chosen confidence, row i of the plant's gain differs from `gain[i]` by a d with
    dᵀ `information` d ≤ `radius[i]`².

    `noise` is each output's standard deviation about the fit, and `colour` the factor by which slow
    noise widened the radius. `impulse_response` is (lags, outputs, inputs), newest input first, and
    sums to `gain`. `has_trend` tells whether a steady drift was fitted too. `doubt` says why the
    fit cannot be trusted and what to change, if the data speak against one of the `assumptions`.
    """

    gain: Floats
    information: Floats
    radius: Floats
    standard_error: Floats
    noise: Floats
    colour: Floats
    impulse_response: Floats
    known: KnownGains | None
    n_samples: int
    doubt: str | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    # The defaults serve pickles of the first release.
    lags: int | None = None
    has_trend: bool = False
    assumptions: tuple[str, ...] = ()
    _fit: Regression
    _confidence: Confidence
    _spent: np.ndarray

    def certify(self) -> Certificate:
        """The test of `gain` against every plant that the data leave possible."""
        return self._certificate

    @functools.cached_property
    def _certificate(self) -> Certificate:
        plants = UncertaintySet(self.gain, self._fit.root, self.radius, self.known)
        return Certificate(plants, bound(plants), self.doubt, self.assumptions)

    def samples_to_go(self) -> int:
        """How many more samples of the same inputs should bring the index below 1; 0 if it is.

        This supposes that the gain and the noise stay as estimated, so it is rough while the index
        is well above 1.
        """
        index, have = self.certify().index, self._fit.n_spare
        if index < 1:
            return 0
        radii = self._confidence.radii(have - self._spent)
        return self._confidence.samples_needed(index, have, radii, self._spent) - have

    def __repr__(self) -> str:
        doubt = f", doubt={self.doubt!r}" if self.doubt else ""
        gain = np.array2string(self.gain, precision=4, suppress_small=False)
        return f"GainEstimate({self.n_samples} samples{doubt}, gain=\n{gain})"


def estimate_gain(
    u: Any,
    y: Any = None,
    *,
    inputs: Sequence[int | str] | None = None,
    outputs: Sequence[int | str] | None = None,
    known: KnownGains | None = None,
    lags: int | Literal["auto"] = 0,
    feedthrough: bool = False,
    offset: bool = True,
    confidence: float = 0.95,
    joint: bool = False,
) -> GainEstimate:
    """Fit a square steady-state gain by least squares.

    Parameters
    ----------
    u, y
        Arrays, a Record, or lists of either. Samples that a NaN touches are left out.
    inputs, outputs
        The names or positions of a square choice among a larger plant's signals. The effects of the
        other inputs are fitted too, so that they neither bias the gain nor pass for noise.
    known
        Equalities that the gain must meet.
    lags
        With 0, each row is a steady state: `y[k]` is the settled response to `u[k]`. Otherwise an
        FIR model takes `u[k - 1]` to `u[k - lags]`, which must cover the plant's settling time.
        "auto" chooses them from the data.
    feedthrough
        Whether the FIR model takes `u[k]` too.
    offset
        Whether each experiment has an operating point to estimate. With False, u = 0 gives y = 0.
    confidence, joint
        The probability that a row of the true gain lies in its ellipsoid; with `joint`, that all
        rows do at once.
    """
    is_static = not isinstance(lags, str) and _checks.integer("lags", lags, least=0) == 0
    records = as_records(u, y, steady_states=is_static)
    records, n = _with_the_chosen_first(records, inputs, outputs)
    n_outputs = records[0].y.shape[1]
    if n != n_outputs:
        raise ValueError(
            f"integral controllability needs a square gain, but there are {n} input(s) and "
            f"{n_outputs} output(s); choose as many of each, and keep the other inputs in the log "
            "(inputs= and outputs=, or --other-inputs)"
        )
    known = checked_known(known, n)
    level = Confidence(confidence, joint, n, known)
    with_lags = functools.partial(
        analyse,
        records,
        feedthrough=_checks.flag("feedthrough", feedthrough),
        offset=_checks.flag("offset", offset),
        risk=level.risk,
    )
    if not isinstance(lags, str):
        analysis = with_lags(_checks.integer("lags", lags, least=0))
    elif lags == "auto":
        analysis = with_enough_lags(with_lags)
    else:
        raise ValueError(f"lags must be an integer of at least 0, or 'auto', got {lags!r}")
    return estimate_from(records, analysis, known, level, has_auto_lags=lags == "auto")


def _with_the_chosen_first(
    records: list[Record], inputs: Any, outputs: Any
) -> tuple[list[Record], int]:
    """Without the other outputs; and the number of inputs chosen."""
    u_names, y_names = records[0].input_names, records[0].output_names
    if inputs is None and outputs is None:
        return records, len(u_names)
    chosen, rows = (
        _checks.positions(name, names if given is None else given, names, name)
        for name, given, names in (("inputs", inputs, u_names), ("outputs", outputs, y_names))
    )
    if not (chosen and rows):
        raise ValueError("inputs and outputs must each name at least one signal")
    columns = [*chosen, *(j for j in range(len(u_names)) if j not in chosen)]
    return [record._with_only(columns, rows) for record in records], len(chosen)


def estimate_from(
    records: list[Record],
    analysis: Analysis,
    known: KnownGains | None,
    level: Confidence,
    *,
    is_checked: bool = True,
    may_be_closed_loop: bool = True,
    has_auto_lags: bool = False,
) -> GainEstimate:
    """Unless it `is_checked`, the slow searches for feedback and missed lags are left out."""
    whole, table, first = analysis.fit, analysis.table, records[0]
    fit = whole.of_first(n := len(first.output_names))
    gain, noise, spent, covariance_root = _constrained_fit(fit, known)
    others = np.linalg.lstsq(whole.root[:, n:], whole.target - whole.root[:, :n] @ gain.T)[0].T
    steps = whole.step_response(np.hstack([gain, others]))[..., :n]

    # The radius allows for the noise, and then for two errors that do not average out.
    readings = np.vstack([record.y[samples] for record, samples in table.rows])
    resolutions = np.array([*map(resolution, readings.T, noise)])
    rounding = np.array([*map(largest_bias, resolutions, noise)]) * np.sqrt(fit.n_samples)
    radius = fit.widened(noise) * level.radii(fit.n_spare - spent)
    missed = missed_responses(analysis) if is_checked else []
    for each in missed:
        if not each.matters:
            radius[each.output] = math.hypot(radius[each.output], _WEIGHT_OF_BIAS * each.bias)
    radius += rounding

    def index() -> float:
        try:
            return bound(UncertaintySet(gain, fit.root, radius, known)).index
        except ValueError:  # the gain is singular
            return math.inf

    doubt = (
        (_doubts.feedback_doubt(records, table.lags) if is_checked and may_be_closed_loop else None)
        or _doubts.rounding_doubt(first.output_names, resolutions, rounding / radius, index)
        or _doubts.lag_doubt(first, table.lags, missed, has_auto_lags)
        or _doubts.drift_doubt(analysis, index)
    )
    arrays = {
        "gain": gain,
        "information": fit.root.T @ fit.root,
        "radius": radius,
        "standard_error": np.linalg.norm(covariance_root, axis=2),
        "noise": noise,
        "colour": fit.colour,
        "impulse_response": np.diff(steps, axis=0, prepend=0),
    }
    return GainEstimate(
        **{name: _checks.read_only(array) for name, array in arrays.items()},
        known=known,
        n_samples=fit.n_samples,
        doubt=doubt,
        input_names=first.input_names[:n],
        output_names=first.output_names,
        lags=table.lags,
        has_trend=analysis.has_trend,
        assumptions=_doubts.assumptions(table.lags, known is not None),
        _fit=fit,
        _confidence=level,
        _spent=spent,
    )


def _constrained_fit(
    fit: Regression, known: KnownGains | None
) -> tuple[Floats, Floats, np.ndarray, Floats]:
    """The gain, the noise, the degrees of freedom that each row took, and a root of its covariance.

    Rows that are tied together are weighted by the noise of their unconstrained fits.
    """
    n = len(fit.root)
    noise = np.sqrt(fit.unexplained / (fit.n_spare - fit.rank))
    weights = fit.widened(noise)
    ellipsoids = Ellipsoids.of(fit.root, weights, known)
    start = np.zeros((n, n)) if known is None else known._particular
    # The columns of root @ axes / weight are orthonormal, so least squares is a projection.
    misses = (fit.target - fit.root @ start.T).T / weights[:, None]
    points = np.einsum("ir,irp->ip", misses, fit.root @ ellipsoids.axes) / weights[:, None]
    gain = start + ellipsoids.errors(points.sum(axis=0) if ellipsoids.joint else points)
    if ellipsoids.joint:
        return gain, noise, np.full(n, fit.rank), ellipsoids.axes
    spent = np.array(ellipsoids.counts)
    noise = fit.noise(gain, fit.n_spare - spent)
    return gain, noise, spent, ellipsoids.axes * (fit.widened(noise) / weights)[:, None, None]
