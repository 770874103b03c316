"""The limits, targets, prices and switches that operators set by tags, and the results for them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.data import text_cells
from dpcfast.loop._outlook import Outlook
from dpcfast.loop._scan import Scan
from dpcfast.loop._tags import Tag

# The settings that may be tags, and what each is while its output is switched off.
STEERED: dict[str, dict[str, Any]] = {
    "inputs": dict.fromkeys(("u_min", "u_max", "du_max", "du_up", "du_down", "u_target", "u_cost")),
    "outputs": {"y_min": -math.inf, "y_max": math.inf, "y_cost": 0.0},
}
RESULTS = "settles_tag", "at_limit_tag"
_SWITCH, _FLAG_BOUNDS = "switch", (0, 255)


@dataclass(eq=False)
class Dial:
    """A tag and its last good value. `place` is its signal's, among the inputs and the outputs."""

    tag: Tag
    place: int
    bounds: tuple[float, float] = _FLAG_BOUNDS
    value: float = math.nan


class Steering:
    """`names` are those of the inputs and then of the outputs. `problems` are of the last scan, and
    `changes` wait for the log, as `news` do for the terminal."""

    def __init__(self, names: list[str], n_inputs: int, dials: list[Dial]) -> None:
        self._names, self._m = names, n_inputs
        self._dials = [dial for dial in dials if dial.tag.is_read]
        self._results = [dial for dial in dials if dial.tag.is_written]
        self._fixed: dict[str, Floats] = {}
        self._ramped: dict[str, Floats] = {}
        self.tags, self.problems = tuple(dial.tag for dial in dials), list[str]()
        self.changes, self.news = list[str](), list[str]()

    def begin(self, controller: Any, scan: Scan) -> None:
        """Its constructor's settings are the loop file's numbers."""
        built, names = (
            controller._built.values,
            [name for kind in STEERED.values() for name in kind],
        )
        self._fixed = {name: built[name] for name in names if name in built}
        for dial in self._dials:
            dial.value = math.nan
        self.take(scan)
        if unknown := [dial for dial in self._dials if math.isnan(dial.value)]:
            why = "; ".join(self.problems) or f"{unknown[0].tag} has no value"
            raise ValueError(f"it needs a first value of each setting, but {why}")

    def go_on_from(self, old: "Steering") -> None:
        self._ramped, self.changes, self.news = old._ramped, old.changes, old.news

    def note_change(self, words: str) -> None:
        self.changes.append(words)
        self.news.append(words)

    def take(self, scan: Scan) -> None:
        """A bad value, or a pair of limits that cross, leaves the last good ones in force."""
        if scan.is_live:
            self.problems = []
            new = {dial: self._if_good(dial, scan) for dial in self._dials}
            for pair in self._crossed(new):
                new |= {dial: dial.value for dial in pair}
            for dial, value in new.items():
                if abs(value - dial.value) > 0:
                    self.note_change(_change(dial, value))
                dial.value = value
        for i in np.flatnonzero(self.switched_off()[1]).tolist():
            scan.ignore(i, f"output {self._names[self._m + i]!r}")

    def _if_good(self, dial: Dial, scan: Scan) -> float:
        (value, problem, *_), (low, high) = scan.settings[dial.tag], dial.bounds
        # A tag in single precision cannot hold a bound such as 0.1 exactly.
        if not problem and not low - 1e-7 * abs(low) <= value <= high + 1e-7 * abs(high):
            problem = f"is {value:g}, outside its bounds of {low:g} to {high:g}"
        if problem:
            stays = f", so {dial.value:g} stays in force" * (not math.isnan(dial.value))
            self.problems.append(f"{dial.tag} {problem}{stays}")
        return dial.value if problem else min(max(value, low), high)

    def _crossed(self, new: dict[Dial, float]) -> Iterator[list[Dial]]:
        for place in {dial.place for dial in new}:
            letter, i = ("u", place) if place < self._m else ("y", place - self._m)
            pair = [d for d in new if d.place == place and d.tag.name[:-3] == f"{letter}_"]
            ends = {name: self._fixed[name][i] for name in self._fixed if name[:-3] == f"{letter}_"}
            ends |= {dial.tag.name: new[dial] for dial in pair}
            low, high = ends.get(f"{letter}_min", -math.inf), ends.get(f"{letter}_max", math.inf)
            if low > high:
                self.problems.append(
                    f"the limits of {self._names[place]!r} cross, at {low:g} and {high:g}, so the "
                    "last good ones stay in force"
                )
                yield pair

    def switched_off(self) -> tuple[Mask, Mask]:
        """The inputs and the outputs."""
        is_off = np.zeros(len(self._names), bool)
        is_off[[d.place for d in self._dials if d.tag.name == _SWITCH and d.value == 0]] = True
        return is_off[: self._m], is_off[self._m :]

    def apply(self, controller: Any, u: Floats) -> None:
        """A limit that is set beyond its input takes it there no faster than it may move."""
        wanted = {name: values.copy() for name, values in self._fixed.items()}
        for dial in self._dials:
            if (name := dial.tag.name) in wanted:
                wanted[name][dial.place - self._m * (name in STEERED["outputs"])] = dial.value
        for name, none in STEERED["outputs"].items():
            if name in wanted:
                wanted[name][self.switched_off()[1]] = none
        down, up = (
            np.fmin(wanted["du_max"], wanted.get(name, np.inf)) for name in ("du_down", "du_up")
        )
        low, high = (self._ramped.get(name, self._fixed[name]) for name in ("u_min", "u_max"))
        wanted["u_min"] = np.minimum(wanted["u_min"], np.fmax(low, u + up))
        wanted["u_max"] = np.maximum(wanted["u_max"], np.fmin(high, u - down))
        self._ramped, now = {n: wanted[n] for n in ("u_min", "u_max")}, controller._settings.values
        changes = {n: x for n, x in wanted.items() if not np.array_equal(x, now[n], equal_nan=True)}
        try:
            if changes:
                controller.configure(**changes)
        except ValueError as error:
            self.problems = [
                *dict.fromkeys([*self.problems, f"the settings are not used: {error}"])
            ]

    def results(self, outlook: Outlook) -> dict[Tag, float]:
        """Those that are known."""
        values = dict(zip(RESULTS, (outlook.settled, outlook.at_limit), strict=True))
        known = (dial for dial in self._results if not np.isnan(outlook.settled[dial.place]))
        return {dial.tag: float(values[dial.tag.name][dial.place]) for dial in known}

    def log_columns(self) -> list[str]:
        limits = [f"{name}_{end}" for end in ("min", "max") for name in self._names]
        return [*(f"{name}_error" for name in self._names[self._m :]), *limits, "changes"]

    def log_cells(self, outlook: Outlook) -> str:
        """The changes are logged only once."""
        values = np.r_[outlook.errors, outlook.low, outlook.high].tolist()
        changes, self.changes = " ".join("; ".join(self.changes).splitlines()), []
        numbers = ",".join(f"{value:.7g}" if math.isfinite(value) else "" for value in values)
        return f"{numbers},{text_cells([changes]) if changes else ''}"


def _change(dial: Dial, value: float) -> str:
    if dial.tag.name == _SWITCH:
        return f"{dial.tag.signal} was switched {'on' if value else 'off'}"
    return f"{dial.tag.role} went from {dial.value:g} to {value:g}"
