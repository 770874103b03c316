"""The live page of a running loop: grey while all is well, with colour only for trouble."""

import time
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.report._html import Markup, duration, polylines, tag

HISTORY = 240  # samples
_OLD_SAMPLES, _OLD_SECONDS = 3, 3.0
_POOR_HEALTH = 2.0
_PAST, _FUTURE, _HEIGHT = 240, 90, 30  # pixels
_CALM = {"ok": "Controlling", "advising": "Advising only", "manual": "Switched off"}

_SHELL = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>dpcfast</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="stylesheet" href="style.css"></head>
<body><p id="lost" class="alarm" hidden></p><main></main>
<script src="refresh.js"></script></body></html>
"""
_SCRIPT = """let heard = new Date();
async function refresh() {
  const lost = document.getElementById("lost"), main = document.querySelector("main");
  try {
    const answer = await fetch("state", {signal: AbortSignal.timeout(3000)});
    if (!answer.ok) throw new Error();
    main.innerHTML = await answer.text();
    heard = new Date();
    lost.hidden = true;
  } catch {
    const since = heard.toLocaleString();
    lost.textContent = `These data are old: dpcfast has not answered since ${since}.`;
    lost.hidden = false;
  }
  main.className = lost.hidden ? "" : "old";
  setTimeout(refresh, 1000);
}
refresh();
"""
_STYLE = """
body { font: 14px/1.35 system-ui, sans-serif; color: #22262a; background: #dfe1e3;
       margin: .8rem 1.2rem }
h1 { font-size: 1.2rem; margin: 0 } h2 { font-size: 1rem; margin: .8rem 0 .2rem }
p { margin: .3rem 0 }
table { border-collapse: collapse; background: #ebeced }
.faint, th { color: #565c62; font-weight: 400 }
th, td { padding: 1px .6rem; text-align: left; border-bottom: 1px solid #d2d4d7 }
td:first-child { max-width: 16rem; overflow-wrap: anywhere }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.value { font-weight: 700 } .old { opacity: .45 }
.alarm { background: #b3261e; color: #fff; font-weight: 700 } .warning { background: #f5c242 }
p.alarm, p.warning { padding: .4rem .6rem }
svg { display: block } polyline { fill: none; stroke: #22262a; stroke-width: 1.2 }
.future { fill: #dfe1e3 } .prediction { stroke-dasharray: 3 2 }
.limit { stroke: #8b9095; stroke-width: 2 } .aim { stroke: #8b9095; stroke-dasharray: 1 2 }
"""
FILES = {
    "/": ("text/html", _SHELL),
    "/refresh.js": ("text/javascript", _SCRIPT),
    "/style.css": ("text/css", _STYLE),
}


@dataclass(frozen=True, eq=False)
class View:
    """One sample. The arrays are of the inputs and then of the outputs, but for the outputs'
    `health`. `path` has a row for each of the samples `ahead`. `changes` come with their times."""

    title: str
    names: list[str]
    n_inputs: int
    sample: int
    period: float
    seconds_a_sample: float  # less than the period in a rehearsal
    status: str
    message: str
    is_controlling: bool
    is_live: bool
    values: Floats
    aims: Floats
    low: Floats
    high: Floats
    at_limit: Floats
    is_off: Mask
    ahead: np.ndarray
    path: Floats
    health: Floats
    notes: list[str]
    changes: list[tuple[float, str]]


def state_of(views: list[View], age: float) -> str:
    """The page's contents. The last view is `age` seconds old."""
    if not views:
        return tag("p", "Waiting for the first sample.")
    now, parts = views[-1], list[str]()
    last_live = next((view for view in reversed(views) if view.is_live), None)
    is_silent = age > max(_OLD_SAMPLES * now.seconds_a_sample, _OLD_SECONDS)
    if is_silent:
        parts.append(f"These data are old: the last sample was {duration(round(age))} ago.")
    elif not now.is_live:
        silence = (now.sample - (last_live or views[0]).sample) * now.period
        since = "for" if last_live else "for over"
        parts.append(f"These data are old: the plant has sent none {since} {duration(silence)}.")
    tables = (_table(views, last_live or now, is_output) for is_output in (True, False))
    span = f"Trends show the last {duration((1 + now.sample - views[0].sample) * now.period)}"
    ahead = f", and the next {duration(now.ahead[-1] * now.period)} dashed" * (len(now.ahead) > 1)
    changes = [
        tag("p", f"{time.strftime('%d %b %H:%M:%S', time.localtime(when))}: {words}.")
        for when, words in reversed(now.changes)
    ]
    return "".join(
        [
            *(tag("p", each, style="alarm") for each in parts),
            tag("h1", now.title),
            _status(now),
            *(tag("p", f"{note}.", style="warning") for note in now.notes),
            tag("div", _held_back(now), *tables, style="old" * bool(parts)),
            tag("p", f"{span}{ahead}. Thick lines are limits. Sample {now.sample}.", style="faint"),
            *([tag("h2", "Latest changes"), *changes] if changes else ()),
        ]
    )


def _status(now: View) -> Markup:
    if now.status in _CALM:
        return tag("p", f"{_CALM[now.status]}. {now.message}")
    words = "Controlling, with trouble" if now.is_controlling else "Not controlling"
    text = f"{words}: {now.status.replace('_', ' ')}. {now.message}"
    return tag("p", text, style="warning" if now.is_controlling else "alarm")


def _held_back(now: View) -> Markup:
    limits = [
        f"the {'high' if side > 0 else 'low'} limit of {name}"
        for name, side, is_off in zip(now.names, now.at_limit, now.is_off, strict=True)
        if side and not is_off
    ]
    if len(now.ahead) == 1 and not limits:
        return tag("p", "")
    return tag("p", f"Held back by {', '.join(limits)}." if limits else "No limit holds it back.")


def _number(value: float, style: str = "") -> Markup:
    return tag("td", f"{value:.5g}" if np.isfinite(value) else "–", style=f"number {style}")


def _table(views: list[View], shown: View, is_output: bool) -> Markup:
    """`shown` is the last view that has values."""
    now, m = views[-1], views[-1].n_inputs
    figures = "Low", "Value", "High", "Set-point" if is_output else "Target", "Settles at"
    header = [tag("th", "Output" if is_output else "Input")]
    header += [*(tag("th", each, style="number") for each in figures), tag("th", "State")]
    header += [tag("th", "Trend"), *[tag("th", "Model")] * is_output]
    rows = [tag("tr", *header)]
    for i in range(m, len(now.names)) if is_output else range(m):
        cells = [tag("td", now.names[i]), _number(now.low[i]), _number(shown.values[i], "value")]
        cells += map(_number, (now.high[i], shown.aims[i], now.path[-1, i]))
        cells += [_state(now, i), tag("td", _trend(views, i))]
        rows.append(tag("tr", *cells, *([_health(now.health[i - m])] if is_output else ())))
    return tag("div", tag("h2", "Outputs" if is_output else "Inputs"), tag("table", *rows))


def _state(now: View, i: int) -> Markup:
    value, slack = now.values[i], 0.02 * np.nan_to_num(now.high[i] - now.low[i], posinf=0)
    if now.is_off[i]:
        return tag("td", "switched off", style="faint")
    if np.isnan(value):
        return tag("td", "no value", style="warning" * now.is_live)
    if not now.low[i] - slack <= value <= now.high[i] + slack and not _rides(now, i):
        return tag("td", "too high" if value > now.high[i] else "too low", style="alarm")
    return tag("td", {-1: "at low limit", 0: "free", 1: "at high limit"}[int(now.at_limit[i])])


def _rides(now: View, i: int) -> bool:
    """A noisy output that is held at its limit is beyond it half of the time."""
    limit = now.high[i] if now.values[i] > now.high[i] else now.low[i]
    return bool(
        abs(now.path[0, i] - limit) <= abs(now.values[i] - now.path[0, i]) + 1e-4 * abs(limit)
    )


def _health(error: float) -> Markup:
    if np.isnan(error):
        return tag("td", "–")
    is_poor = bool(error > _POOR_HEALTH)
    return tag("td", f"{'poor' if is_poor else 'good'} ({error:.1f})", style="warning" * is_poor)


def _trend(views: list[View], i: int) -> Markup:
    now = views[-1]
    past = np.array([[v.sample, v.values[i], v.low[i], v.high[i], v.aims[i]] for v in views])
    past[~np.isfinite(past)] = np.nan
    values = np.r_[past[:, 1:].ravel(), now.path[:, i]]
    if np.isnan(values).all():
        return Markup("")
    low, high = np.nanmin(values), np.nanmax(values)
    x = _PAST * (1 - (now.sample - past[:, 0]) / max(1, now.sample - past[0, 0]))

    def drawn(x: Floats, y: Floats, style: str) -> str:
        share = (high - y) / (high - low) if high > low else 0 * y + 0.5
        return polylines(x, 2 + (_HEIGHT - 4) * share, f'class="{style}"')

    parts = [f'<rect class="future" x="{_PAST}" width="{_FUTURE}" height="{_HEIGHT}"/>']
    for column, style in ((2, "limit"), (3, "limit"), (4, "aim")):
        parts.append(
            drawn(np.r_[x, _PAST + _FUTURE], np.r_[past[:, column], past[-1, column]], style)
        )
    parts.append(drawn(x, past[:, 1], ""))
    parts.append(drawn(_PAST + _FUTURE * now.ahead / now.ahead[-1], now.path[:, i], "prediction"))
    return Markup(f'<svg width="{_PAST + _FUTURE}" height="{_HEIGHT}">{"".join(parts)}</svg>')
