"""The page of `dpcfast audit`. Its pictures are SVG: a hundred plots would take a minute."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.audit import AuditedLoop
from dpcfast.report._html import Markup, duration, page, polylines, table, tag

_CYCLES_SHOWN, _MOST_POINTS = 10, 700
_COLOURS = {"pv": "#1f6fb4", "setpoint": "#1d2530", "op": "#c2571a"}
_LEFT, _WIDTH, _HEIGHT, _SQUARE = 62, 600, 90, 190  # pixels


def audit_rows(loops: list[AuditedLoop]) -> list[list[str]]:
    """With a heading."""
    rows = [["Loop", "Manual", "At limit", "Cycle", "Group", "Valve", "Variance", "What to do"]]
    for loop in loops:
        found = loop.found
        shares = [f"{x:.0%}" if x == x else "" for x in (found.in_manual, found.at_limit)]
        cycle = duration(found.period, bool(loop.dt)) if found.period else ""
        valve = found.valve + (f" by {found.band:.2g}" if found.band else "")
        ratio = f"{float(f'{found.variance_ratio:.2g}'):g}" if found.variance_ratio else ""
        rows.append([loop.name, *shares, cycle, str(loop.group or ""), valve, ratio, found.advice])
    return rows


def audit_page(source: str, loops: list[AuditedLoop]) -> bytes:
    header, *rows = audit_rows(loops)
    key = (
        "The worst loop comes first. Loops of one group cycle with the same period. A valve's band "
        "is in the units of OP. Variance is the mean squared error over the least possible. A "
        "valve that sticks draws a box or a parallelogram of PV against OP; a sound one draws a "
        "line, a cloud or an ellipse."
    )
    parts = [tag("p", key), table(header, rows)]
    for loop in loops:
        parts += [tag("h2", loop.name), tag("p", loop.found.advice), _picture(loop)]
    return page(f"Loops in {source}", parts)


def _picture(loop: AuditedLoop) -> Markup:
    """The last cycles of the stretch that was tested, or else the whole log."""
    found, rows = loop.found, np.arange(len(loop.signals["op"]))
    if found.period:
        rows = rows[found._rows][-int(max(100, _CYCLES_SHOWN * found.period / (loop.dt or 1))) :]
    start, length = (duration(n * (loop.dt or 1), bool(loop.dt)) for n in (rows[0], len(rows)))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    shown = {role: loop.signals[role][rows] for role in _COLOURS if role in loop.signals}
    op = {"op": shown.pop("op")}
    corner = 2 * _LEFT + _WIDTH
    panels = [
        _panel((_LEFT, 5, _WIDTH, _HEIGHT), rows, shown, "PV, SP" if len(shown) > 1 else "PV", ""),
        _panel((_LEFT, _HEIGHT + 15, _WIDTH, _HEIGHT), rows, op, "OP", f"{length}, from {start}"),
        _panel((corner, 5, _SQUARE, _SQUARE), op["op"], {"pv": shown["pv"]}, "PV", "OP"),
    ]
    box = f'viewBox="0 0 {corner + _SQUARE + 5} {_SQUARE + 25}"'
    label = 'role="img" aria-label="The trend, and PV against OP"'
    return Markup(f"<svg {box} {label}>{''.join(panels)}</svg>\n")


def _panel(
    box: tuple[int, int, int, int], x: np.ndarray, curves: dict[str, Floats], side: str, below: str
) -> str:
    left, top, width, height = box
    values = np.array([*curves.values()])
    parts = [f'<rect x="{left}" y="{top}" width="{width}" height="{height}" fill="#f3f5f8"/>']
    if np.isnan(values + x).all():
        return parts[0]
    low, high = np.nanmin(values), np.nanmax(values)
    across = left + width * (x - np.nanmin(x)) / (np.nanmax(x) - np.nanmin(x) or 1)
    for role, y in curves.items():
        down = top + height * (high - y) / (high - low or 1)
        parts.append(polylines(across, down, f'stroke="{_COLOURS[role]}"'))
    for text, lower in ((f"{high:.5g}", 9), (side, height / 2 + 4), (f"{low:.5g}", height)):
        parts.append(f'<text x="{left - 4}" y="{top + lower}" text-anchor="end">{text}</text>')
    middle = f'x="{left + width / 2}" y="{top + height + 14}" text-anchor="middle"'
    return "".join([*parts, f"<text {middle}>{below}</text>"])
