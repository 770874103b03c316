"""All reading and writing of a plant's tags, over any `Link`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast._locking import Locked, exclusive
from dpcfast.loop._link import Link
from dpcfast.loop._scan import Scan
from dpcfast.loop._tags import Tag, Tags

_LEAST_STALE_AFTER, _SAMPLES_UNTIL_STALE = 60.0, 5


class PlantIO(Locked):
    """`scan` is the latest, and `in_force` has the last good value of each input.

    `watcher` is told the `Outcome` of each sample of a loop.
    """

    def __init__(
        self, link: Link, tags: Tags, is_read_only: bool, stale_after: Floats | None
    ) -> None:
        self.link, self.tags, self.is_read_only = link, tags, is_read_only
        self._stale_after = stale_after
        self.scan = Scan(tags, None, 0)
        self.in_force = np.full(len(tags.inputs), np.nan)
        self.refused: dict[Tag, str] = {}
        self.watcher: Callable[[Any], object] | None = None

    @property
    def message(self) -> str:
        if problem := self.link.problem:
            return f"The link to {self.link.address} is down: {problem}."
        return self.tag_problems

    @property
    def tag_problems(self) -> str:
        refused = [f"the server refused {tag}: {why}" for tag, why in self.refused.items()]
        return " ".join(f"{sentence_case(s)}." for s in (*self.scan.problems, *refused))

    @exclusive
    def read(self, period: float | None) -> Scan:
        stale_after = self._stale_after
        if stale_after is None:
            stale_after = np.array(default_stale_after(period))
        self.scan = scan = Scan(self.tags, self.link.read(), stale_after)
        self.in_force = np.where(np.isnan(scan.inputs), self.in_force, scan.inputs)
        return scan

    @exclusive
    def write_inputs(self, u: Floats, low: Floats, high: Floats) -> Floats:
        """All of `u` but its NaNs, rounded to stay within the bounds. NaN for each not taken."""
        link, taken = self.link, np.full(len(u), np.nan)
        self.refused = {}
        if self.is_read_only or not self.scan.is_on:
            return taken
        values, unfit = {}, {}
        for i in np.flatnonzero(~np.isnan(u)).tolist():
            tag = self.tags.inputs[i]
            taken[i] = link.types[tag].rounded(float(u[i]), float(low[i]), float(high[i]))
            if math.isnan(taken[i]):
                unfit[tag] = f"its type {link.types[tag].name} cannot hold {u[i]:g}"
            else:
                values[tag] = float(taken[i])
        if (refused := link.write(values)) is None:
            return np.full(len(u), np.nan)
        self.refused = unfit | refused
        return np.where([tag in refused for tag in self.tags.inputs], np.nan, taken)


def io_of(plant: Any) -> PlantIO | None:
    """That of a plant which is reached over a link; None for any other."""
    return getattr(plant, "_linked_io", None)


def sentence_case(text: str) -> str:
    return text[0].upper() + text[1:]


def default_stale_after(period: float | None) -> float:
    return max(_LEAST_STALE_AFTER, _SAMPLES_UNTIL_STALE * (period or 0))
