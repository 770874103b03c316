"""What a server says of each tag, and values to and from the tag's own type."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from dpcfast.loop._link import TagType
from dpcfast.loop._tags import Tag
from dpcfast.loop.opcua._batches import Batches
from dpcfast.loop.opcua._values import plain

_Type = ua.VariantType
_NUMBERS: dict[ua.VariantType, Any] = {
    _Type.SByte: np.int8,
    _Type.Byte: np.uint8,
    _Type.Int16: np.int16,
    _Type.UInt16: np.uint16,
    _Type.Int32: np.int32,
    _Type.UInt32: np.uint32,
    _Type.Int64: np.int64,
    _Type.UInt64: np.uint64,
    _Type.Float: np.float32,
    _Type.Double: np.float64,
}
_HOLDS: dict[ua.VariantType, Any] = dict.fromkeys(_NUMBERS, "number")
_HOLDS |= {_Type.Boolean: "flag", _Type.String: "text"}
_WORDS = {"number": "a number", "flag": "a Boolean", "text": "a String"}
_READ, _WRITE = 1, 2  # the bits of an access level
_ATTRIBUTES = ("Value", "DataType", "AccessLevel", "UserAccessLevel")


class Node(NamedTuple):
    id: ua.NodeId
    variant: ua.VariantType

    @property
    def type(self) -> TagType:
        return TagType(self.variant.name, _HOLDS.get(self.variant), _NUMBERS.get(self.variant))

    def writing(self, value: float | str) -> ua.WriteValue:
        """The value alone: many servers refuse one that comes with a status or a time stamp."""
        kind = self.type
        plain = bool(value) if kind.holds == "flag" else int(value) if kind.is_whole else value
        data = ua.DataValue(ua.Variant(plain, self.variant), StatusCode=None)
        return ua.WriteValue(NodeId=self.id, AttributeId=ua.AttributeIds.Value, Value=data)


def _node_id(tag: Tag, namespaces: Sequence[str]) -> ua.NodeId:
    try:
        found = ua.NodeId.from_string(tag.node)
    except (ua.UaError, ValueError):
        raise ValueError("is no node id, such as ns=2;s=Name or ns=3;i=1001") from None
    is_numeric = isinstance(found.Identifier, int)
    if not 0 <= found.NamespaceIndex < 2**16 or (is_numeric and not 0 <= found.Identifier < 2**32):
        raise ValueError("is no node id: ns goes from 0 to 65535, and i from 0 to 4294967295")
    if (uri := getattr(found, "NamespaceUri", None)) is None:
        return found
    if uri not in namespaces:
        raise ValueError(f"is in none of the server's namespaces, {list(namespaces)}")
    return ua.NodeId(found.Identifier, namespaces.index(uri), found.NodeIdType)


async def _described(client: Client, tag: Tag, id_: ua.NodeId, *found: ua.DataValue) -> Node:
    value, data_type, *levels = found
    if plain(data_type) is None:
        status = (data_type.StatusCode or ua.StatusCode()).name
        if status.startswith("BadNodeId"):
            raise ValueError("does not exist")
        raise ValueError(f"is no variable that this user can see ({status})")
    for level, whom in zip(map(plain, levels), ("", " by this user"), strict=True):
        if level is not None and not level & (_WRITE if tag.is_written else _READ):
            raise ValueError(f"may not be {'written' if tag.is_written else 'read'}{whom}")
    if value.Value is None or value.Value.Value is None:
        kind = await data_type_to_variant_type(client.get_node(plain(data_type)))
        kind = _Type.Double if kind == _Type.Variant else kind  # it takes any number
    elif isinstance(value.Value.Value, list):
        raise ValueError("is an array, not one value")
    else:
        kind = value.Value.VariantType
    if (node := Node(id_, kind)).type.holds not in tag.holds:
        wanted = " or ".join(_WORDS[each] for each in tag.holds)
        raise ValueError(f"has the type {kind.name}, not {wanted}")
    return node


async def find_nodes(
    client: Client, batches: Batches, tags: Sequence[Tag], namespaces: Sequence[str]
) -> dict[Tag, Node]:
    """One error names every tag that is unfit."""
    ids, nodes, problems = {}, {}, {}
    for tag in tags:
        try:
            ids[tag] = _node_id(tag, namespaces)
        except ValueError as error:
            problems[tag] = f"{tag} {error}"
    columns = [await batches.read(list(ids.values()), name) for name in _ATTRIBUTES]
    for (tag, id_), *found in zip(ids.items(), *columns, strict=True):
        try:
            nodes[tag] = await _described(client, tag, id_, *found)
            for other, node in nodes.items():
                if node.id == id_ and not tag.may_share_a_node_with(other):
                    verb = "is written, but is" if tag.is_written else "is"
                    raise ValueError(f"{verb} also the tag of {other.role}")
        except ValueError as error:
            problems[tag] = f"{tag} {error}"
    if problems:
        raise ValueError("; ".join(dict.fromkeys(problems[t] for t in tags if t in problems)))
    return nodes
