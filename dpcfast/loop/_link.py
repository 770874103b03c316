"""What a loop needs of a connection to a plant's control system, whatever its protocol."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from dpcfast.loop._tags import Tag


class TagType(NamedTuple):
    """`dtype` is NumPy's, for a tag that holds a number."""

    name: str
    holds: Literal["number", "flag", "text"] | None
    dtype: Any = None

    @property
    def is_whole(self) -> bool:
        return self.holds == "number" and np.issubdtype(self.dtype, np.integer)

    def rounded(self, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """The nearest that the tag can hold between `low` and `high`, or NaN if none is near."""
        kind, value = self.dtype, min(max(value, low), high)
        bounds = np.iinfo(kind) if self.is_whole else np.finfo(kind)
        if not float(bounds.min) <= value <= float(bounds.max):
            return math.nan
        near = round(value) if self.is_whole else float(kind(value))
        if not low <= near <= high:
            way = 1 if near < low else -1
            near = near + way if self.is_whole else float(np.nextafter(kind(near), way * np.inf))
        return near if low <= near <= high and float(bounds.min) <= near <= bounds.max else math.nan


class Reading(NamedTuple):
    """A value as the plant gave it. It is NaN exactly when there is a `problem`.

    `forced` says so if a person has fixed it. `stamp_age` is in seconds, by the plant's clock.
    """

    value: float
    problem: str = ""
    forced: str = ""
    stamp: object = None
    stamp_age: float = 0.0


class Readings(NamedTuple):
    """`server_fault` says why the server, though it answers, is not fit to be used."""

    values: Mapping[Tag, Reading]
    server_fault: str = ""


class Link(Protocol):
    """It reconnects by itself. While it is down, `read` and `write` give None at once."""

    address: str
    timeout: float  # seconds
    clock_speed: float  # the plant's seconds in one of ours: 1 but in a rehearsal
    types: Mapping[Tag, TagType]

    @property
    def problem(self) -> str:
        """Why it is down; empty while it is up."""

    def read(self) -> Readings | None:
        """Every tag that is read."""

    def write(self, values: Mapping[Tag, float | str]) -> dict[Tag, str] | None:
        """It gives the reason for each tag that was refused.

        A write that times out is withdrawn as far as the protocol allows, and is never repeated.
        """

    def look_up(self, tags: Sequence[Tag]) -> Readings:
        """Reads other tags than its own. It raises ValueError if one is unfit, or it is down."""

    def use(self, tags: Sequence[Tag]) -> None:
        """From now on, those that it last looked up."""

    def unique_name(self, tag: Tag) -> str:
        """The same for every way of spelling the server's address and the tag."""
