"""All reading and writing of a plant's tags, over any `Link`."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast._locking import Locked, exclusive
from dpcfast._system import claim
from dpcfast.loop._link import Link
from dpcfast.loop._pacing import Clock
from dpcfast.loop._scan import Scan, Scanner
from dpcfast.loop._steering import Steering
from dpcfast.loop._tags import Tag, Tags
from dpcfast.loop._verdict import Outcome

_LOOKS_FOR_A_CHANGE, _SECONDS_BETWEEN_LOOKS = 20, 0.1


class PlantIO(Locked):
    """`scan` is the latest, and `in_force` has the last good value of each input.

    `watcher` is told how each sample of a loop went.
    """

    def __init__(
        self, link: Link, scanner: Scanner, is_read_only: bool, takeover_after: float
    ) -> None:
        self.link, self.scanner = link, scanner
        self.is_read_only, self.takeover_after = is_read_only, takeover_after
        self.scan = scanner.empty()
        self.in_force = np.full(len(self.tags.inputs), np.nan)
        self.refused: dict[Tag, str] = {}
        self.watcher: Callable[[Outcome], object] | None = None
        self.steering: Steering | None = None
        self._claims: ExitStack | None = None
        self._has_waited_for_changes = False

    @property
    def tags(self) -> Tags:
        return self.scanner.tags

    @property
    def message(self) -> str:
        if problem := self.link.problem:
            return f"The link to {self.link.address} is down: {problem}."
        return self.tag_problems

    @property
    def tag_problems(self) -> str:
        refused = [f"the server refused {tag}: {why}" for tag, why in self.refused.items()]
        return " ".join(map(sentence, (*self.scan.problems, *refused)))

    @exclusive
    def read(self, period: float | None) -> Scan:
        self.scan = scan = self.scanner.judge(self.link.read(), period)
        if self.steering is not None:
            self.steering.take(scan)
        self.in_force = np.where(np.isnan(scan.inputs), self.in_force, scan.inputs)
        return scan

    def first_scan(self, period: float | None, clock: Clock) -> Scan:
        """A sensor whose clock is behind looks stale until it is seen to change."""
        scan = self.read(period)
        for _ in range(0 if self._has_waited_for_changes else _LOOKS_FOR_A_CHANGE):
            if not scan.has_stale:
                break
            clock.sleep(_SECONDS_BETWEEN_LOOKS)
            scan = self.read(period)
        self._has_waited_for_changes = True
        return scan

    @exclusive
    def claim_inputs(self) -> None:
        """Raises if another loop on this machine writes to one of them."""
        if self.is_read_only or self._claims is not None:
            return
        with ExitStack() as held:
            for tag in self.tags.inputs:
                if not claim(self.link.unique_name(tag), held):
                    raise ValueError(f"a loop that writes to {tag} is running already")
            self._claims = held.pop_all()

    @exclusive
    def release_inputs(self) -> None:
        claims, self._claims = self._claims, None
        if claims is not None:
            claims.close()

    @exclusive
    def write_inputs(self, u: Floats, low: Floats, high: Floats) -> Floats:
        """All of `u` but its NaNs, rounded to stay within the bounds. NaN for each not taken.

        No input is written anywhere else.
        """
        link, taken = self.link, np.full(len(u), np.nan)
        self.refused = {}
        if self.is_read_only or not self.scan.is_on:
            return taken
        self.claim_inputs()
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
    found = getattr(plant, "_linked_io", None)
    return found if isinstance(found, PlantIO) else None


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
