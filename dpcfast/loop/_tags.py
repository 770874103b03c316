"""A plant's tags, by their role in a loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from dpcfast import _checks


@dataclass(frozen=True, eq=False)
class Tag:
    """`role` names it in messages. `holds` lists what it may be: "number", "flag" or "text"."""

    node: str
    role: str
    holds: tuple[str, ...] = ("number",)
    is_written: bool = False

    def __str__(self) -> str:
        return f"{self.role} ({self.node})"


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
    disturbance_names: tuple[str, ...] | None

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
        switch, heartbeat, status = (
            None if node is None else Tag(_node(name, node), f"the {name}", *kind)
            for (name, kind), node in zip(kinds.items(), own, strict=True)
        )
        return cls(
            moved,
            measured,
            [] if disturbances is None else _channels("disturbance", disturbances),
            [
                Tag(tag.node if node is None else _node("readback", node), tag.role)
                for node, tag in zip(_listed("readback", read, len(moved)), moved, strict=True)
            ],
            list(map(_setpoint, targets, measured)),
            switch,
            heartbeat,
            status,
            channel_names(disturbances),
        )

    @property
    def sensors(self) -> list[Tag]:
        """Only these can be stale: a set-point or a command is rightly old."""
        return self.outputs + self.disturbances

    def used(self, is_read_only: bool) -> list[Tag]:
        own = self.switch, self.heartbeat, self.status
        every = [*self.inputs, *self.readback, *self.sensors, *self.setpoints, *own]
        return [t for t in every if isinstance(t, Tag) and not (is_read_only and t.is_written)]
