"""What a certificate assumes, and what to tell a user whose log speaks against it."""

from collections.abc import Callable

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record, find_feedback
from dpcfast.ic._lags import Missed
from dpcfast.ic._regression import Analysis

# A few steps leave the drift's size unsure, so a verdict must survive three times the allowance.
_SAFE_FROM_DRIFT = 1 / 3
_ALL_TREND = 0.99  # of an input, which is then a ramp


def assumptions(lags: int, has_known: bool) -> tuple[str, ...]:
    return (
        "the plant is linear over the test, and its gain does not change",
        f"it settles within {lags} sample(s)" if lags else "each row is a steady state",
        "the logged inputs are the true ones, and were not moved in answer to the outputs",
        "no disturbance moves in step with the inputs",
        *["the known gains are right"] * has_known,
    )


def _inputs_under_feedback(records: list[Record], lags: int) -> tuple[str, ...]:
    """The inputs that follow the outputs."""
    feedback = find_feedback(records)
    if feedback is None or lags:
        return feedback.inputs if feedback else ()
    # A steady state follows its own row's inputs, which looks like the reverse, so each is moved to
    # the next row. Only an input that is nothing but a smooth law of that row counts unmoved.
    later = [
        Record(each.u[1:], each.y[:-1], input_names=each.input_names)
        for each in records
        if len(each) > 1
    ]
    moved, first = find_feedback(later), records[0]
    levels = {name: len(np.unique(u)) for name, u in zip(first.input_names, first.u.T, strict=True)}
    return moved.inputs if moved else tuple(name for name in feedback.unexcited if levels[name] > 2)


def feedback_doubt(records: list[Record], lags: int) -> str | None:
    followers = _inputs_under_feedback(records, lags)
    if not followers:
        return None
    names = " and ".join(map(repr, followers))
    return (
        f"{names} seem{'s' * (len(followers) == 1)} to follow the outputs, as under "
        "feedback, so the gain is biased; put the loops in manual, and move the inputs by a "
        "test signal"
    )


def rounding_doubt(
    names: tuple[str, ...], steps: Floats, shares: Floats, index: Callable[[], float]
) -> str | None:
    """`shares` are the parts of the radii that allow for rounding."""
    i = int(shares.argmax())
    if shares[i] < 1 / 2 or index() < 1:
        return None
    return (
        f"output {names[i]!r} moves in steps of {steps[i]:.3g}, with too little noise to average "
        "them out, so a longer test will not help; log it with more digits, or make larger moves"
    )


def lag_doubt(record: Record, lags: int, missed: list[Missed], is_auto: bool) -> str | None:
    """With `is_auto`, the lags are already as many as the log can bear."""
    mattering = [each for each in missed if each.matters]
    if not mattering:
        return None
    worst = max(mattering, key=lambda each: each.window.first + each.window.width)
    output, window = record.output_names[worst.output], worst.window
    source = record.input_names[window.input]
    if window.first == 0:
        return (
            f"output {output!r} responds to {source!r} in the same row, which the model leaves "
            "out, so the gain is biased; set feedthrough"
        )
    middle = window.first + window.width // 2
    advice = (
        "the log cannot bear more lags, so test for several times the plant's settling time"
        if is_auto
        else "raise lags to the plant's settling time, and test for several times that long"
    )
    return (
        f"output {output!r} still responds to {source!r} about {middle} sample(s) later, and the "
        f"model ends at {lags}, so the gain is biased; {advice}"
    )


def drift_doubt(analysis: Analysis, index: Callable[[], float]) -> str | None:
    may_drift = analysis.has_trend or analysis.trend_share > 0 or analysis.fit.is_coloured.any()
    is_unsafe = analysis.bands.has_few_steps and may_drift and index() > _SAFE_FROM_DRIFT
    if not is_unsafe and analysis.trend_share < _ALL_TREND:
        return None
    return (
        "the inputs change so seldom that their effect cannot be told from a drift in the "
        "outputs; move each input up and back down several times more"
    )
