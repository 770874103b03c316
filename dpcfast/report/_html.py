"""Building the page. A plain string is always text; only `Markup` passes as it is."""

import base64
import html
import math
from collections.abc import Iterable, Sequence

import numpy as np

from dpcfast._checks import Floats

# Tells a later run that this file is a report, which --force may replace.
OPENING = '<!doctype html>\n<html lang="en">\n<head>\n<meta name="generator" content="dpcfast">\n'

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2530; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
.wide, pre { overflow-x: auto } table { border-collapse: collapse; margin: .6rem 0 }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e6e9ee;
         overflow-wrap: normal }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
pre { background: #f3f5f8; padding: .8rem; font-size: .85rem } img { max-width: 100% }
.warning { background: #fff4dc; border-left: 4px solid #d98e04; padding: .5rem .8rem }
svg { max-width: 100%; font-size: 11px } polyline { fill: none; stroke-linejoin: round }
"""


class Markup(str):
    pass


def tag(name: str, *children: str, style: str = "") -> Markup:
    inner = "".join(c if isinstance(c, Markup) else html.escape(c) for c in children)
    opening = f'{name} class="{style}"' if style else name
    return Markup(f"<{opening}>{inner}</{name}>\n")


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def duration(time: float, has_unit: bool = True) -> str:
    """Of so many seconds, or else samples."""
    units = [(86400, "d"), (3600, "h"), (60, "min")] if has_unit else []
    size, unit = next((u for u in units if time >= 3 * u[0]), (1, "s" if has_unit else "samples"))
    return f"{float(f'{time / size:.3g}'):g} {unit}"


def polylines(x: Floats, y: Floats, attributes: str) -> str:
    """For an SVG picture. NaN breaks the line."""
    points, lines = np.column_stack([x, y]), []
    for piece in np.split(points, np.flatnonzero(np.isnan(x + y))):
        if drawn := " ".join(f"{a:.1f},{b:.1f}" for a, b in piece.tolist() if a + b == a + b):
            lines.append(f'<polyline {attributes} points="{drawn}"/>')
    return "".join(lines)


def _cell(kind: str, value: object, is_number: bool) -> Markup:
    if isinstance(value, float):
        value = "–" if math.isnan(value) else f"{value:.4g}"
    return tag(kind, str(value), style="number" * is_number)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    body = list(rows)
    numeric = [any(not isinstance(row[i], str) for row in body) for i in range(len(header))]
    lines = [
        tag("tr", *(_cell("td" if i else "th", *pair) for pair in zip(row, numeric, strict=True)))
        for i, row in enumerate([header, *body])
    ]
    return tag("div", tag("table", *lines), style="wide")


def image(png: bytes, description: str) -> Markup:
    data = base64.b64encode(png).decode()
    return Markup(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">\n')


def page(title: str, parts: Iterable[Markup]) -> bytes:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    text = (
        f'{OPENING}<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n"
        f"{tag('body', tag('h1', title), *parts)}</html>\n"
    )
    return text.encode("utf-8", "backslashreplace")
