"""A plant's tags by their role, and their values at one moment."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast.loop.opcua._setup import Tag

if TYPE_CHECKING:
    from dpcfast.loop.opcua._link import Reading


def channel_names(given: Any) -> tuple[str, ...] | None:
    return tuple(map(str, given)) if isinstance(given, Mapping) else None


def _node(name: str, node: Any) -> str:
    if not isinstance(node, str) or not node.strip():
        raise ValueError(f"{name} takes node ids such as 'ns=2;s=Valve', got {node!r}")
    return node


def _listed(name: str, given: Any, count: int | None = None) -> list[Any]:
    items = list(given) if _checks.is_list(given) else [given]
    if not items or count not in (None, len(items)):
        raise ValueError(f"{name} must have {count or 'one or more'} item(s), got {given!r}")
    return items


def _channels(kind: str, given: Any, is_written: bool = False) -> list[Tag]:
    names, name = channel_names(given), f"{kind}s"
    nodes = _listed(name, given if names is None else list(given.values()))
    labels = range(1, len(nodes) + 1) if names is None else map(repr, names)
    return [
        Tag(_node(name, node), f"{kind} {label}", is_written=is_written)
        for label, node in zip(labels, nodes, strict=True)
    ]


def _setpoint(given: Any, output: Tag) -> Tag | float:
    if isinstance(given, str):
        return Tag(_node("setpoints", given), f"the set-point of {output.role}")
    is_none = isinstance(given, float) and math.isnan(given)
    return math.nan if is_none else _checks.number("setpoints", given)


class Tags(NamedTuple):
    inputs: list[Tag]
    outputs: list[Tag]
    disturbances: list[Tag]
    readback: list[Tag]
    setpoints: list[Tag | float]
    switch: Tag | None
    heartbeat: Tag | None
    status: Tag | None

    @classmethod
    def checked(
        cls, inputs: Any, outputs: Any, disturbances: Any, readback: Any, setpoints: Any, *own: Any
    ) -> Self:
        moved, measured = _channels("input", inputs, True), _channels("output", outputs)
        read = [None] * len(moved) if readback is None else readback
        targets = [] if setpoints is None else _listed("setpoints", setpoints, len(measured))
        kinds = {
            "switch": (("flag", "number"), False),
            "heartbeat": (("flag", "number"), True),
            "status": (("flag", "number", "text"), True),
        }
        return cls(
            moved,
            measured,
            [] if disturbances is None else _channels("disturbance", disturbances),
            [
                Tag(tag.node if node is None else _node("readback", node), tag.role)
                for node, tag in zip(_listed("readback", read, len(moved)), moved, strict=True)
            ],
            list(map(_setpoint, targets, measured)),
            *(
                None if node is None else Tag(_node(name, node), f"the {name}", *kind)
                for (name, kind), node in zip(kinds.items(), own, strict=True)
            ),
        )

    @property
    def sensors(self) -> list[Tag]:
        """Only these can be stale: a set-point or a command is rightly old."""
        return self.outputs + self.disturbances

    def used(self, is_read_only: bool) -> list[Tag]:
        every = [*self.inputs, *self.readback, *self.sensors, *self.setpoints, *self[-3:]]
        return [t for t in every if isinstance(t, Tag) and not (is_read_only and t.is_written)]


class Scan:
    """NaN marks a value that is missing, and `problems` has a clause for each.

    `readings` is None if the link is down.
    """

    def __init__(
        self, tags: Tags, readings: "Mapping[Tag, Reading] | None", stale_after: ArrayLike
    ) -> None:
        self.is_answered, self.time = readings is not None, time.monotonic()
        self.problems: list[str] = []
        oldest = np.broadcast_to(stale_after, len(tags.sensors)).tolist()
        self._readings, self._oldest = readings, dict(zip(tags.sensors, oldest, strict=True))
        self.inputs, self.outputs = self._values(tags.readback), self._values(tags.outputs)
        self.disturbances = self._values(tags.disturbances)
        self.lacks_reading = bool(np.isnan(self.outputs).any() or np.isnan(self.disturbances).any())
        self.setpoints = self._values(tags.setpoints)
        has_tag = [isinstance(each, Tag) for each in tags.setpoints]
        self.lacks_setpoint = bool((np.isnan(self.setpoints) & np.array(has_tag, bool)).any())
        self.switch = 1.0 if tags.switch is None else self._value(tags.switch)
        self.is_on = self.is_answered and abs(self.switch) > 0

    def _values(self, tags: Sequence[Tag | float]) -> _checks.Floats:
        return np.array([self._value(tag) if isinstance(tag, Tag) else tag for tag in tags], float)

    def _value(self, tag: Tag) -> float:
        if self._readings is None:
            return math.nan
        value, problem, age = self._readings[tag]
        if not problem and age > (oldest := self._oldest.get(tag, math.inf)):
            value, problem = math.nan, f"is stale, with no new value within {oldest:g} s"
        if problem:
            self.problems.append(f"{tag} {problem}")
        return value
