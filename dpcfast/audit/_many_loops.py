"""The loops of a historian's export: finding them by their tags, and ranking them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal

from dpcfast._checks import Floats
from dpcfast._parallel import run_many
from dpcfast.audit._automatic import ends_of_range, holds_of
from dpcfast.audit._loop_audit import LoopAudit, audit_loop

# For each role, the surest first.
_ENDINGS = {
    "pv": "pv meas measurement pnt pv_in",
    "op": "op out output mv co cv lmn",
    "setpoint": "sp setpoint sv spt set wsp sp_int rsp",
    "mode": "mode mode.actual mode_blk.actual md am ma auto",
}
_ROLES = {word: role for role, words in _ENDINGS.items() for word in words.split()}
_TAG = re.compile(
    rf"(?P<loop>.*?)(?:^|[._:/\\ -]+|(?<=\d))(?P<ending>{'|'.join(map(re.escape, _ROLES))})"
    r"(?:\.(?:cv|f_cv|value))?(?: *[(\[].*[)\]])?",
    re.IGNORECASE,
)
_SAME_PERIOD, _TOGETHER = 1.08, 0.6  # a ratio and a correlation

# A loop's tag for each of its roles.
LoopTags = dict[str, str]


def find_loops(names: list[str]) -> tuple[dict[str, LoopTags], list[str]]:
    """Those with a measurement and an output, by name, and the tags of those that lack one."""
    matches = filter(None, (_TAG.fullmatch(name.strip()) for name in names))
    loops, spellings = dict[str, LoopTags](), dict[str, str]()
    for match in sorted(matches, key=lambda each: [*_ROLES].index(each["ending"].lower())):
        loop = spellings.setdefault(match["loop"].casefold(), match["loop"])
        loops.setdefault(loop, {}).setdefault(_ROLES[match["ending"].lower()], match.string)
    whole = {loop: tags for loop, tags in loops.items() if {"op", "pv"} <= tags.keys()}
    return whole, [tag for loop in loops if loop not in whole for tag in loops[loop].values()]


@dataclass(frozen=True, eq=False)
class AuditedLoop:
    """`signals` are by role. Loops of one `group`, counted from 1, share a period."""

    name: str
    signals: dict[str, Floats]
    dt: float | None
    found: LoopAudit
    group: int | None = None


def audit_all(
    loops: list[tuple[str, dict[str, Floats], float | None]], dead_time: float, jobs: int | None
) -> list[AuditedLoop]:
    """The worst first."""
    audits = run_many(_audit, [(signals, dt, dead_time) for _, signals, dt in loops], jobs=jobs)
    audited = [AuditedLoop(*loop, found) for loop, found in zip(loops, audits, strict=True)]
    for number, members in enumerate(_groups(audited), 1):
        source = min((audited[i] for i in members), key=lambda each: each.found._unexplained)
        for i in members:
            audited[i] = replace(_beside(audited[i], source), group=number)
    audited.sort(key=lambda each: (-each.found._gravity, -(each.found.variance_ratio or 0)))
    order = [*dict.fromkeys(each.group for each in audited if each.group)]
    return [replace(each, group=each.group and 1 + order.index(each.group)) for each in audited]


def _beside(loop: AuditedLoop, source: AuditedLoop) -> AuditedLoop:
    """A sticking valve's wave upsets other loops, whose own valves may then seem to stick."""
    if loop is source or source.found.valve != "sticks" or not _move_together(loop, source):
        return loop
    advice = f"It cycles with {source.name}, whose valve sticks: mend that first."
    found = replace(loop.found, advice=advice)
    if found.valve == "sticks":
        found = replace(found, valve="cannot tell", band=None, _gravity=found._gravity - 1)
    return replace(loop, found=found)


def _move_together(*loops: AuditedLoop) -> bool:
    """Two cycles of nearly one period drift apart, unless one drives the other."""
    a, b = (np.nan_to_num(pv - np.nanmean(pv)) for pv in (each.signals["pv"] for each in loops))
    if len(a) != len(b) or loops[0].dt != loops[1].dt:
        return False
    return bool(np.abs(signal.correlate(a, b)).max() > _TOGETHER * np.sqrt((a @ a) * (b @ b)))


def _audit(case: Any) -> LoopAudit:
    signals, dt, dead_time = case
    op, pv, mode = signals["op"], signals["pv"], signals.get("mode")
    if np.isnan(op + pv).all():
        advice = "No row has both its measurement and its output."
        return LoopAudit(is_automatic=False, in_manual=np.nan, at_limit=np.nan, advice=advice)
    is_automatic = None if mode is None or np.isnan(mode).all() else _is_automatic(mode, op)
    return audit_loop(
        op, pv, signals.get("setpoint"), dt, is_automatic=is_automatic, dead_time=dead_time
    )


def _is_automatic(mode: Floats, op: Floats) -> Floats:
    """Makers number their modes differently, so manual is each in which the output is held."""
    is_held, is_telling = holds_of(op), ~np.logical_or(*ends_of_range(op))
    found = np.where(np.isnan(mode), np.nan, mode != 0)
    for code in np.unique(mode[is_telling & ~np.isnan(mode)]):
        found[mode == code] = is_held[(mode == code) & is_telling].mean() < 0.8
    return found


def _groups(loops: list[AuditedLoop]) -> list[list[int]]:
    groups, periods = list[list[int]](), {i: each.found.period or 0 for i, each in enumerate(loops)}
    for i in sorted(filter(periods.__getitem__, periods), key=periods.__getitem__):
        last = groups[-1][0] if groups else None
        is_alike = last is not None and loops[last].found._unit == loops[i].found._unit
        if is_alike and periods[i] < _SAME_PERIOD * periods[groups[-1][0]]:
            groups[-1].append(i)
        else:
            groups.append([i])
    return [each for each in groups if len(each) > 1]
