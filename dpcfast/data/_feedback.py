"""Whether a log was taken with a loop closed, so that an input follows an output."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.data._record import Record

_PIECES, _ROWS_IN_PIECE, _LEAST_ROWS = 5, 2000, 100
_INPUT_LAGS, _OUTPUT_LAGS = 20, 4
_MEMORIES = np.array([8, 20, 50, 150, 1000])  # samples, of the filters that stand for older inputs
# An output also tells a little of an input that is merely smooth, or measured with noise.
_LEAST_CHI_SQUARED, _LEAST_SHARE_TOLD = 35.0, 0.03
_MOST_LEFT_BY_A_LAW = 0.2  # of what the input's own past leaves unexplained
_MUCH_BETTER = 4.0
_LEFT_WITHOUT_EXCITATION = 0.05  # of the input's deviation
_LEAST_SWITCHES, _LEAST_LEVELS = 10, 10
_NOTHING, _LEAST_SURPRISE = 1e-7, 1e-4  # deviations


@dataclass(frozen=True)
class Feedback:
    """`loops` are pairs of an input and an output that it follows. `unexcited` are the inputs that
    do nothing else, so that the log shows their controller and not the plant."""

    loops: tuple[tuple[str, str], ...]
    unexcited: tuple[str, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.loops)

    def __str__(self) -> str:
        pairs = ", and ".join(f"input {u!r} seems to follow output {y!r}" for u, y in self.loops)
        return f"{pairs}, as under feedback in a closed loop"


def find_feedback(records: list[Record]) -> Feedback | None:
    first, followed = records[0], dict[int, int]()
    for u, y in _pieces(records):
        for i in range(u.shape[1]):
            if i not in followed and (output := _followed_output(u, y, i)) is not None:
                followed[i] = output
    loops = {first.input_names[i]: first.output_names[o] for i, o in sorted(followed.items())}
    unexcited = [
        first.input_names[i]
        for i, o in sorted(followed.items())
        if all(_is_all_law(r.u[:, i], r.y[:, o]) for r in records if len(r) >= _LEAST_ROWS)
    ]
    return Feedback(tuple(loops.items()), tuple(unexcited)) if loops else None


def has_test_moves(u: Floats, y: Floats) -> bool:
    """Whether one input obeys a PID law on one output, but for steps that something else adds."""
    u, y = _standardised(u), _standardised(y)
    known = np.column_stack([np.ones(len(u)), _lagged(u, range(1, 1 + _INPUT_LAGS))])
    table = u, known, _lagged(y, range(1 + _OUTPUT_LAGS))
    law = _errors_of_a_pid(*(each[_INPUT_LAGS:] for each in table))
    return law is not None and _has_steps(law) and not _is_all_law(u, y)


def _pieces(records: list[Record]) -> list[tuple[Floats, Floats]]:
    """A few, spread over the log, since a loop may be in automatic for a part of it."""
    pieces = [
        (record.u[rows], record.y[rows])
        for record in records
        for rows in np.array_split(np.arange(len(record)), 1 + len(record) // _ROWS_IN_PIECE)
        if (~np.isnan(record.u[rows]).any(axis=1)).sum() >= _LEAST_ROWS
    ]
    chosen = np.unique(np.linspace(0, len(pieces) - 1, min(_PIECES, len(pieces))).round())
    return [pieces[int(i)] for i in chosen]


def _standardised(x: Floats) -> Floats:
    """Of one channel. A constant one becomes zero."""
    known = x[~np.isnan(x)]
    return (x - known.mean()) / known.std() if len(known) and np.ptp(known) else 0 * x


def _lagged(x: Floats, lags: Iterable[int]) -> Floats:
    rows = [np.concatenate([np.full((lag, *x.shape[1:]), np.nan), x])[: len(x)] for lag in lags]
    return np.column_stack(rows)


def _memories(u: Floats) -> Floats:
    moves = np.nan_to_num(u - u[~np.isnan(u).any(axis=1)][0])
    states = moves[:, :, None] / _MEMORIES
    _core.run_linear(np.diag(1 - 1 / _MEMORIES), np.zeros(states.shape[1:]), states)
    return states.reshape(len(u), -1)


def _left(causes: Floats, effect: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
    """The errors in all rows of a least-squares fit to some."""
    some = causes[rows]
    gram = some.T @ some + 1e-10 * len(some) * np.eye(some.shape[1])
    return effect - causes @ np.linalg.solve(gram, some.T @ effect[rows])


def _typical(errors: Floats) -> float:
    return float(np.median(np.abs(errors))) + _NOTHING


def _left_in_most_rows(causes: Floats, effect: Floats, guess: Floats) -> Floats:
    """Least trimmed squares, which disregards the steps of a set-point or a test signal."""
    found, most = [], int(0.6 * len(effect))
    for errors in (guess, _left(causes, effect)):
        for _ in range(6):
            errors = _left(causes, effect, np.argpartition(np.abs(errors), most)[:most])
        found.append(errors)
    return min(found, key=_typical)


def _followed_output(u: Floats, y: Floats, i: int) -> int | None:
    scaled = np.column_stack([_standardised(x) for x in u.T])
    own, others = scaled[:, i], np.delete(scaled, i, axis=1)
    past = [_lagged(own, range(1, 1 + _INPUT_LAGS)), _lagged(others, (1, 2, 3)), _memories(scaled)]
    known = np.column_stack([np.ones(len(u)), *past])
    strengths = np.zeros(y.shape[1])
    for o, output in enumerate(map(_standardised, y.T)):
        outputs = _lagged(output, range(1 + _OUTPUT_LAGS))
        rows = ~np.isnan(own + known.sum(axis=1) + outputs.sum(axis=1))
        if rows.sum() < 2 * known.shape[1] or not np.ptp(own[rows]):
            continue
        table = own[rows], known[rows], outputs[rows]
        law = _errors_of_a_pid(*table)
        # A plant with feedthrough obeys such a law too, but only roughly, and with no steps.
        obeys = law is not None and (_has_steps(law) or _is_all_law(own, output))
        strengths[o] = 1 if obeys or _is_relay(own, output) else _share_told(*table)
    return int(strengths.argmax()) if strengths.any() else None


def _share_told(u: Floats, known: Floats, outputs: Floats) -> float:
    """Granger's test: how much of the input's surprise the past outputs tell, or 0 if it is chance.

    Its variance is White's, since a held input's surprises are few and large.
    """
    left = _left(known, np.column_stack([u, outputs[:, 1:]]))
    surprise, news = left[:, 0], left[:, 1:]
    products = news * surprise[:, None]
    total = products.sum(axis=0)
    chi_squared = total @ np.linalg.lstsq(products.T @ products, total)[0]
    share = 1 - (_left(news, surprise) ** 2).sum() / (surprise @ surprise + _NOTHING**2)
    is_real = surprise.std() > _LEAST_SURPRISE and chi_squared > _LEAST_CHI_SQUARED
    return float(share) if is_real and share > _LEAST_SHARE_TOLD else 0.0


def _errors_of_a_pid(u: Floats, known: Floats, outputs: Floats) -> Floats | None:
    """None unless it explains the input. Granger's test misses a PID, whose past moves tell all
    that its past readings do. The law is differenced twice, which takes the set-point out of it."""
    bend, last_bend = np.diff(np.column_stack([u, known[:, 1:4]]), 2).T
    if _typical(bend) < 10 * _NOTHING or len(np.unique(u)) < _LEAST_LEVELS:
        return None
    law = _left_in_most_rows(np.column_stack([np.diff(outputs), last_bend]), bend, bend)
    if _typical(law) > _MOST_LEFT_BY_A_LAW * _typical(bend):
        return None
    alone = _typical(_left_in_most_rows(known, u, bend))
    any_law = _typical(_left_in_most_rows(np.hstack([known, outputs]), u, law))
    return law if _typical(law) < min(_MOST_LEFT_BY_A_LAW * alone, _MUCH_BETTER * any_law) else None


def _has_steps(errors: Floats) -> bool:
    return bool(errors.std() > _MUCH_BETTER * _typical(errors))


def _is_all_law(u: Floats, y: Floats) -> bool:
    """Whether a PID with a fixed set-point explains the input. Without integral action it must do
    so to the log's last digit, or else it may be a plant with no dynamics."""
    u, y = _standardised(u), _standardised(y)
    causes = np.column_stack([np.ones(len(u)), _lagged(y, range(3 * _OUTPUT_LAGS))])
    integral = np.column_stack([np.nancumsum(y), np.arange(len(u))]) / len(u) ** 0.5
    rows = ~np.isnan(u + causes.sum(axis=1))
    if rows.sum() < _LEAST_ROWS / 2 or not (np.ptp(u[rows]) and np.ptp(y[rows])):
        return False
    without, left = (
        _left(table[rows], u[rows]).std() for table in (causes, np.hstack([causes, integral]))
    )
    last_digit = sum(np.diff(np.unique(x[rows])).min() for x in (u, y))
    is_exact = without < max(last_digit, _NOTHING)
    return bool(left < _LEFT_WITHOUT_EXCITATION and (is_exact or without > _MUCH_BETTER * left))


def _is_relay(u: Floats, y: Floats) -> bool:
    """On-off control switches at the first reading beyond a threshold. So that reading lies beyond
    all others of its hold, and of the holds at that level before and after it."""
    switches = 1 + np.flatnonzero(np.abs(np.diff(u)) > 0)
    if len(np.unique(u[~np.isnan(u)])) != 2 or len(switches) < _LEAST_SWITCHES:
        return False
    holds, steps = np.diff(switches), np.nan_to_num(np.abs(np.diff(y)))
    if (holds[2:] == holds[:-2]).all():  # a square wave
        return False
    # Feedthrough makes the output jump at each switch.
    if np.median(steps[switches - 1]) > 3 * np.percentile(np.delete(steps, switches - 1), 70):
        return False
    shares = []
    for reading in (y, -y, _lagged(y, [1])[:, 0], -_lagged(y, [1])[:, 0]):
        side = np.sign(u[switches] - u[switches - 1]) * reading[switches]
        peaks = np.fmax.reduceat(-np.sign(u) * reading, switches)[:-1]
        shares.append(np.mean(side[3:-2] > np.fmax.reduce([peaks[:-4], peaks[2:-2], peaks[4:]])))
    return bool(max(shares) > 0.6)
