"""A plant's tags, by their role in a loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from dpcfast import _checks

Kind = Literal[
    "input",
    "readback",
    "output",
    "disturbance",
    "setpoint",
    "switch",
    "heartbeat",
    "status",
    "setting",
    "result",
]
_HOLDS = {
    "switch": ("flag", "number"),
    "heartbeat": ("flag", "number"),
    "status": ("flag", "number", "text"),
    "at_limit_tag": ("flag", "number"),
}
# Of different signals: one output may follow another, or a disturbance. A limit can be shared too.
_MAY_SHARE = ({"setpoint"}, {"output"}, {"setpoint", "output"}, {"setpoint", "disturbance"})


@dataclass(frozen=True, eq=False)
class Tag:
    """`signal` names the input, output or disturbance that it belongs to, if any. A setting or a
    result has the `name` of its key in a loop file."""

    node: str
    kind: Kind
    signal: str = ""
    name: str = ""

    @property
    def role(self) -> str:
        if self.kind == "setpoint":
            return f"the set-point of {self.signal}"
        if self.name:
            return f"the {self.name} of {self.signal}"
        return self.signal or f"the {self.kind}"

    @property
    def holds(self) -> tuple[str, ...]:
        """What its type may be."""
        return _HOLDS.get(self.name or self.kind, ("number",))

    @property
    def is_written(self) -> bool:
        return self.kind in ("input", "heartbeat", "status", "result")

    @property
    def is_read(self) -> bool:
        return self.kind not in ("input", "status", "result")

    @property
    def is_sensor(self) -> bool:
        return self.kind in ("output", "disturbance")

    def may_share_a_node_with(self, other: "Tag") -> bool:
        kinds = {self.kind, other.kind}
        if self.signal == other.signal:
            return self is other or kinds == {"input", "readback"}
        return kinds in _MAY_SHARE or (kinds == {"setting"} and self.name == other.name)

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


def _channels(kind: Kind, given: Any) -> list[Tag]:
    names, name = channel_names(given), f"{kind}s"
    nodes = _listed(name, given if names is None else list(given.values()))
    labels = range(1, len(nodes) + 1) if names is None else map(repr, names)
    return [
        Tag(_node(name, node), kind, f"{kind} {label}")
        for label, node in zip(labels, nodes, strict=True)
    ]


def _setpoint(given: Any, output: Tag) -> Tag | float:
    if isinstance(given, str):
        return Tag(_node("setpoints", given), "setpoint", output.signal)
    is_none = isinstance(given, float) and math.isnan(given)
    return math.nan if is_none else _checks.number("setpoints", given)


def _optional(kind: Kind, node: Any) -> Tag | None:
    return None if node is None else Tag(_node(kind, node), kind)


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
    steering: tuple[Tag, ...] = ()  # the operators' settings, and the results for them

    @classmethod
    def checked(
        cls,
        inputs: Any,
        outputs: Any,
        disturbances: Any,
        readback: Any,
        setpoints: Any,
        switch: Any,
        heartbeat: Any,
        status: Any,
    ) -> Self:
        moved, measured = _channels("input", inputs), _channels("output", outputs)
        read = [None] * len(moved) if readback is None else readback
        targets = [] if setpoints is None else _listed("setpoints", setpoints, len(measured))
        return cls(
            moved,
            measured,
            [] if disturbances is None else _channels("disturbance", disturbances),
            [
                Tag(tag.node if node is None else _node("readback", node), "readback", tag.signal)
                for node, tag in zip(_listed("readback", read, len(moved)), moved, strict=True)
            ],
            list(map(_setpoint, targets, measured)),
            _optional("switch", switch),
            _optional("heartbeat", heartbeat),
            _optional("status", status),
            channel_names(disturbances),
        )

    @property
    def sensors(self) -> list[Tag]:
        return self.outputs + self.disturbances

    def used(self, is_read_only: bool) -> list[Tag]:
        """The switch is the last to be read, so that it is the freshest when inputs are written."""
        signals = [*self.inputs, *self.readback, *self.sensors, *self.setpoints, *self.steering]
        every = [*signals, self.heartbeat, self.status, self.switch]
        return [t for t in every if isinstance(t, Tag) and not (is_read_only and t.is_written)]
