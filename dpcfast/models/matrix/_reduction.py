"""Each path of a linear system as the transfer function of lowest order that keeps its response."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._linear_system import AT_ONE, Complexes, LinearSystem
from dpcfast.models.matrix._factors import Factors, polynomial
from dpcfast.models.matrix._fitting import FASTEST, Modes, Target, form_of, refined, solved
from dpcfast.models.matrix._form import Form
from dpcfast.models.matrix._responses import targets_of

_POINTS = 80  # each of evenly and of geometrically spaced ones
_GUESSES, _OWN_POLES, _STARTS = 6, 10, 2
_WORTH_AN_ORDER = 0.9  # of the error, where no order is within the tolerance
_FUTILE_ORDERS, _PROGRESS = 4, 0.7  # it gives up after so many without this fall in the cost
_MOST_SLACK = 0.2  # of a response's size
_NEARLY = 1.5  # tolerances: such a fit may come within one when a needless lead is dropped
_CANCELS = 0.1
_JUMP = 3  # tolerances, within the first sample
_MOST_CHECKED = 2**16  # samples, beyond which a response is checked at a longer stride


class Reduction(NamedTuple):
    """`error` is the largest of its step response, as a share of the response's size."""

    form: Form
    error: float
    is_close_enough: bool


def reduced_paths(
    system: LinearSystem,
    input_span: Floats,
    tolerance: float,
    max_order: int,
    slack: Floats | None = None,
) -> dict[tuple[int, int], Reduction]:
    """In samples, by output and input.

    `slack`, (samples, outputs, inputs), is an error that is allowed even beyond the tolerance.
    """
    poles = system.poles[(np.abs(system.poles) < 1 - AT_ONE) & (system.poles.imag >= 0)]
    rates = np.log(poles[np.abs(poles) > math.exp(-FASTEST)])
    rates, found = rates.real + 1j * np.abs(rates.imag), {}
    for (i, j), whole in targets_of(system, input_span).items():
        strict = target = _until_settled(whole, tolerance)
        if slack is not None:
            allowed = np.interp(strict.times, np.arange(len(slack)), slack[:, i, j])
            allowed = np.fmin(allowed, _MOST_SLACK * strict.size)
            target = replace(strict, size=np.maximum(strict.size, allowed / tolerance))
        form, error = _reduced(target, rates, tolerance, max_order)
        found[i, j] = Reduction(form, _error(strict, form), error <= tolerance)
    return found


def _until_settled(target: Target, tolerance: float) -> Target:
    """Well beyond the time from which the response only stands still or ramps."""
    if len(target.unstable) or target.integrators > 1:
        return target
    t, y = target.times, target.y
    rest = y - y[-1] - target.integrators * target.gain * (t - t[-1])
    end = t[np.abs(rest) > tolerance / 4 * target.size].max(initial=0)
    return target.at(t <= (4 if target.integrators else 2) * end + 10)


def _reduced(
    whole: Target, own_poles: Complexes, tolerance: float, max_order: int
) -> tuple[Form, float]:
    best, least, cost, useful_order = Form(0.0), math.inf, math.inf, 0
    # At the system's own order the fit is exact, so the way there is never futile.
    exact_order = _order_of(own_poles) if _order_of(own_poles) <= max_order else 0
    for order, modes in _fits(whole, own_poles, tolerance):
        if order > min(max_order, max(useful_order + _FUTILE_ORDERS, exact_order)):
            break
        if modes.cost < _PROGRESS * cost:
            cost, useful_order = modes.cost, order
        form = _rounded(form_of(whole, modes), tolerance)
        if (error := _error(whole, form)) <= _NEARLY * tolerance:
            form, error = _simplified(whole, form, error, tolerance)
        if error < max(_WORTH_AN_ORDER * least, tolerance):
            best, least = form, error
        if least <= tolerance:
            break
    return best, least


def _fits(whole: Target, own_poles: Complexes, tolerance: float) -> Iterator[tuple[int, Modes]]:
    """Of rising order. Where the response starts abruptly, each order is also tried with a jump."""
    t, shares = whole.times, np.abs(whole.y) / whole.size
    first = int(np.argmax(shares > tolerance))
    begins = float(t[first]) - 1
    later = np.r_[np.linspace(0, t[-1], _POINTS), begins + np.geomspace(1, t[-1], _POINTS)]
    smooth = whole.at(np.unique(np.searchsorted(t, later).clip(max=len(t) - 1)))
    abrupt = replace(smooth, jumps=True)
    enough = len(smooth.times) * (tolerance / 100) ** 2

    def best(target: Target, starts: Iterable[Modes]) -> Modes:
        return min((refined(target, start, enough) for start in starts), key=_cost)

    plain, jumping = (
        [best(each, [solved(each, begins, np.empty(0, complex))])] for each in (smooth, abrupt)
    )
    if whole.integrators or len(whole.unstable):
        yield 0, plain[0]
    yield 0, jumping[0]
    for order in itertools.count(1):
        starts = list(_starts(smooth, plain, begins, own_poles))
        if is_abrupt := shares[first] > _JUMP * tolerance:
            # With a jump the dead time cannot lead the search astray, so its poles are good starts.
            jumping.append(best(abrupt, _starts(abrupt, jumping, begins, own_poles)))
            starts.append(solved(smooth, begins + 0.5, jumping[-1].poles))
        plain.append(best(smooth, sorted(starts, key=_cost)[:_STARTS]))
        yield order, plain[-1]
        if is_abrupt:
            yield order, jumping[-1]


def _order_of(poles: Complexes) -> int:
    return len(poles) + int(np.count_nonzero(poles.imag))


def _cost(modes: Modes) -> float:
    return modes.cost


def _starts(
    target: Target, lower: list[Modes], begins: float, own_poles: Complexes
) -> Iterator[Modes]:
    """A lower order's fit with one more lag or pair, or the system's own poles if they are few."""
    order, span = len(lower), max(target.times[-1] - begins, 4)
    rates = np.geomspace(4 / span, 2, _GUESSES)
    swings = own_poles[own_poles.imag > 0][:_OWN_POLES]
    additions = -rates + 0j, np.r_[rates * (-0.6 + 0.8j), swings]
    for fit, guesses in zip(lower[::-1], additions, strict=False):
        # Its dead time may have stood in for what is added now.
        for dead_time in _distinct(fit.dead_time, begins):
            trials = (solved(target, dead_time, np.r_[fit.poles, new]) for new in guesses)
            yield min(trials, key=_cost)
    if order == 1 and not target.jumps:
        late = target.times[np.argmax(np.abs(target.y) > 0.2 * target.size)] - 1
        yield min((solved(target, late, np.array([new])) for new in additions[0]), key=_cost)
    if order == _order_of(own_poles):
        yield solved(target, begins, own_poles)


def _distinct(fitted: float, begins: float) -> list[float]:
    return [fitted] if abs(fitted - begins) < 1 else [fitted, begins]


def _error(target: Target, form: Form) -> float:
    end = int(target.times[-1])
    count = min(end, _MOST_CHECKED) + 1
    times, y = np.arange(count, dtype=float), form._step_response(count, 1)
    if end > _MOST_CHECKED:
        stride = end / _MOST_CHECKED
        later = stride * times >= count
        times, y = (
            np.r_[times, stride * times[later]],
            np.r_[y, form._step_response(count, stride)[later]],
        )
    error = (np.abs(np.interp(target.times, times, y) - target.y) / target.size).max()
    return float(np.nan_to_num(error, nan=1e100))


def _rounded(form: Form, tolerance: float) -> Form:
    """To the digits that matter, so that a person can read them. The gain keeps more, since an
    ill-conditioned plant lives in the last ones."""
    digits = 4 - math.floor(math.log10(tolerance))

    def short(value: float, more: int = 0) -> float:
        return float(f"{value:.{digits + more}g}")

    def shortened(factors: Factors) -> Factors:
        return tuple(
            (short(f[0]), short(f[1])) if isinstance(f, tuple) else short(f) for f in factors
        )

    lags, leads = shortened(form.lags), shortened(form.leads)
    return Form(
        short(form.gain, 3), lags, leads, round(form.dead_time, digits - 2), form.integrators
    )


def _simplified(target: Target, form: Form, error: float, tolerance: float) -> tuple[Form, float]:
    """Without the leads and lags that make next to no difference."""
    allowed = max(error, tolerance / 2)
    while True:
        simpler = [_rounded(each, tolerance) for each in _simpler(form)]
        errors = [_error(target, each) for each in simpler]
        if min(errors, default=math.inf) > allowed:
            return form, error
        form, error = simpler[int(np.argmin(errors))], min(errors)


def _simpler(form: Form) -> Iterator[Form]:
    """Each lacks the quickest leads or lag, for which the dead time may make up, or a lead and a
    lag that nearly cancel."""
    options = []
    for kept in range(len(form.leads))[-3:]:
        delay = polynomial(form.leads[kept:])[-2].item()
        options += [(replace(form, leads=form.leads[:kept]), shift) for shift in (0, -delay)]
    if form.lags and not isinstance(lag := form.lags[-1], tuple) and lag > 0:
        shifts = lag, -(form.dead_time % 1)
        options += [(replace(form, lags=form.lags[:-1]), shift) for shift in shifts]
    for i, k in itertools.product(range(len(form.lags)), range(len(form.leads))):
        lag_terms, lead_terms = polynomial([form.lags[i]]), polynomial([form.leads[k]])
        if len(lag_terms) == len(lead_terms) and np.allclose(lag_terms, lead_terms, _CANCELS, 0):
            lags, leads = form.lags[:i] + form.lags[i + 1 :], form.leads[:k] + form.leads[k + 1 :]
            options.append((replace(form, lags=lags, leads=leads), 0))
    for each, shift in options:
        if each._relative_order >= 0:
            yield replace(each, dead_time=max(each.dead_time + shift, 0))
