"""Splitting a read or a write into requests that a server will take."""

import contextlib
import sys
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Self

from asyncua import Client, ua

from dpcfast.loop.opcua._login import Refusal

_TOO_MANY = ua.uaerrors.BadTooManyOperations


class Batches:
    """It keeps to the server's stated limits, and halves a request that is refused all the same."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._most = {"Read": sys.maxsize, "Write": sys.maxsize}

    @classmethod
    async def of(cls, client: Client) -> Self:
        batches = cls(client)
        for service in batches._most:
            name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
            with contextlib.suppress(ua.UaStatusCodeError):  # a server need not have the node
                most = await client.get_node(getattr(ua.ObjectIds, name)).read_value()
                if isinstance(most, int) and most > 0:
                    batches._most[service] = most
        return batches

    async def read(self, ids: Sequence[ua.NodeId], attribute: str = "Value") -> list[ua.DataValue]:
        async def send(batch: list[ua.ReadValueId]) -> list[ua.DataValue]:
            both = ua.TimestampsToReturn.Both
            request = ua.ReadParameters(TimestampsToReturn=both, NodesToRead=batch)
            return await self._client.uaclient.read(request)

        number = ua.AttributeIds[attribute]
        return await self._split("Read", send, [ua.ReadValueId(each, number) for each in ids])

    async def write(self, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
        async def send(batch: list[ua.WriteValue]) -> list[ua.StatusCode]:
            try:
                return await self._client.uaclient.write(ua.WriteParameters(batch))
            except ua.UaStatusCodeError as error:  # if the session is at fault, a read will tell
                if isinstance(error, _TOO_MANY) and len(batch) > 1:
                    raise
                return [ua.StatusCode(error.code)] * len(batch)

        return await self._split("Write", send, items)

    async def _split(
        self, service: str, send: Callable[[list[Any]], Awaitable[list[Any]]], items: list[Any]
    ) -> list[Any]:
        answers: list[Any] = []
        while batch := items[len(answers) :][: self._most[service]]:
            try:
                found = await send(batch)
            except _TOO_MANY:  # none of it was carried out
                if len(batch) == 1:
                    raise
                self._most[service] = len(batch) // 2
                continue
            if len(found) != len(batch):
                raise Refusal(f"it gave {len(found)} answers for {len(batch)} tags")
            answers += found
        return answers
