"""A session with a server, kept by a thread that opens it again whenever it is lost."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

from asyncua import Client, ua

from dpcfast._system import NO_LINGER
from dpcfast.loop._link import Readings, TagType
from dpcfast.loop._tags import Tag
from dpcfast.loop.opcua._batches import Batches
from dpcfast.loop.opcua._login import Login, Refusal, refuses_the_user
from dpcfast.loop.opcua._nodes import Node, find_nodes
from dpcfast.loop.opcua._setup import SERVE_NAMESPACE, SERVE_SPEED, Access
from dpcfast.loop.opcua._values import plain, reading_of, real_time, server_fault

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # seconds between two attempts to connect
_PAUSE_AFTER_A_BAD_LOGIN = 30.0  # quick attempts would get the account locked
_SECONDS_TO_LOG_OUT = 1.0
_TIMEOUTS_TO_LOOK_UP = 5
_Answer = TypeVar("_Answer")
_SERVER_CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_SERVER_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)


@dataclass
class _Session:
    client: Client
    batches: Batches
    nodes: dict[Tag, Node]
    lost: asyncio.Event


def _transport(client: Client) -> asyncio.Transport | None:
    return None if client.uaclient.protocol is None else client.uaclient.protocol.transport


def _reset(client: Client) -> None:
    """After a plain close, the system would go on trying to deliver a write that has timed out."""
    if (transport := _transport(client)) is not None:
        with contextlib.suppress(OSError):
            held = transport.get_extra_info("socket")
            held.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
        transport.abort()


def _server_address(client: Client) -> str:
    """As connected, so that it is the same for every name of the host."""
    if (transport := _transport(client)) is None:
        raise ConnectionError
    host, port, *_ = transport.get_extra_info("peername")
    return f"{'localhost' if host in ('::1', '127.0.0.1') else host}:{port}"


async def _readings(session: _Session, nodes: Mapping[Tag, Node], tags: Sequence[Tag]) -> Readings:
    read = [tag for tag in tags if tag.is_read]
    ids = [_SERVER_CLOCK, _SERVER_STATE, *(nodes[tag].id for tag in read)]
    clock, state, *values = await session.batches.read(ids)
    now = real_time(plain(clock))
    readings = {tag: reading_of(data, now) for tag, data in zip(read, values, strict=True)}
    return Readings(readings, server_fault(state))


class Connection:
    """The `Link` to an OPC UA server."""

    def __init__(self, access: Access, tags: Sequence[Tag]) -> None:
        self._login, self._tags = Login(access), tags
        self.address, self.timeout, self.clock_speed = access.url, access.timeout, 1.0
        self.types: Mapping[Tag, TagType] = {}
        self._unique_names: dict[Tag, str] = {}
        self._session: _Session | None = None
        self._why_down = "it is not open"
        self._loop, opened = asyncio.new_event_loop(), Future[None]()
        self._keeper = self._loop.create_task(self._stay_connected(opened))
        self._thread = threading.Thread(target=self._run, name="dpcfast-opcua", daemon=True)
        self._thread.start()
        try:
            opened.result()
        except BaseException:
            self.close()
            raise

    def _run(self) -> None:
        with (
            asyncio.Runner(loop_factory=lambda: self._loop) as runner,
            contextlib.suppress(asyncio.CancelledError),
        ):
            runner.get_loop().run_until_complete(self._keeper)

    def close(self) -> None:
        """It asks until it is heard: asyncua swallows a cancellation that comes as it tidies up."""
        while self._thread.is_alive():
            with contextlib.suppress(RuntimeError):  # the thread is ending by itself
                self._loop.call_soon_threadsafe(self._keeper.cancel)
            self._thread.join(_SECONDS_TO_LOG_OUT)

    async def _stay_connected(self, opened: Future[None]) -> None:
        pause = _FIRST_PAUSE
        while True:
            client = self._login.client()
            try:
                session = await self._open(client, is_first=not opened.done())
                self.types = {tag: node.type for tag, node in session.nodes.items()}
                self._session, pause = session, _FIRST_PAUSE
                if not opened.done():
                    opened.set_result(None)
                await session.lost.wait()
            except Exception as error:
                self._why_down = self._login.explained(error)
                if not opened.done():
                    kind = ValueError if isinstance(error, ValueError) else ConnectionError
                    opened.set_exception(kind(f"cannot use {self.address}: {self._why_down}"))
                    return
                if refuses_the_user(error):
                    pause = _PAUSE_AFTER_A_BAD_LOGIN
            finally:
                self._session = None
                try:
                    await client.disconnect()
                finally:
                    client.disconnect_socket()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _open(self, client: Client, is_first: bool) -> _Session:
        """A server that has restarted may have other namespaces and types, so it asks anew."""
        await self._login.connect(client)
        namespaces, faster = await client.get_namespace_array(), 1.0
        if SERVE_NAMESPACE in namespaces:
            speed = f"ns={namespaces.index(SERVE_NAMESPACE)};s={SERVE_SPEED}"
            faster = await client.get_node(speed).read_value()
        if not is_first and faster != self.clock_speed:
            raise Refusal("its clock now runs at another speed; start the loop again")
        self.clock_speed = faster
        batches, server = await Batches.of(client), _server_address(client)
        nodes = await find_nodes(client, batches, self._tags, namespaces)
        self._unique_names = {tag: f"{server} {node.id.to_string()}" for tag, node in nodes.items()}
        session = _Session(client, batches, nodes, asyncio.Event())

        async def note_loss(error: Exception) -> None:
            self._lose(session, error)

        client.connection_lost_callback = note_loss
        return session

    def _lose(self, session: _Session, error: Exception) -> None:
        if self._session is session:
            self._why_down, self._session = self._login.explained(error), None
        _reset(session.client)
        session.lost.set()

    @property
    def problem(self) -> str:
        return self._why_down if self._session is None else ""

    def unique_name(self, tag: Tag) -> str:
        return self._unique_names[tag]

    def _ask(self, request: Callable[[_Session], Awaitable[_Answer]]) -> _Answer | None:
        """The time-out is for all of its batches, so that none is sent late."""
        if (session := self._session) is None:
            return None

        async def answers() -> _Answer | None:
            try:
                async with asyncio.timeout(self.timeout):
                    return await request(session)
            except Exception as error:
                self._lose(session, error)
                return None

        return asyncio.run_coroutine_threadsafe(answers(), self._loop).result()

    def read(self) -> Readings | None:
        return self._ask(lambda session: _readings(session, session.nodes, self._tags))

    def look_up(self, tags: Sequence[Tag]) -> Readings:
        if (session := self._session) is None:
            raise ValueError(f"the link to {self.address} is down")

        async def found() -> Readings:
            async with asyncio.timeout(_TIMEOUTS_TO_LOOK_UP * self.timeout):
                namespaces = await session.client.get_namespace_array()
                nodes = await find_nodes(session.client, session.batches, tags, namespaces)
                self._looked_up = session, nodes
                return await _readings(session, nodes, tags)

        try:
            return asyncio.run_coroutine_threadsafe(found(), self._loop).result()
        except (OSError, ua.UaError) as error:
            raise ValueError(f"cannot use {self.address}: {self._login.explained(error)}") from None

    def use(self, tags: Sequence[Tag]) -> None:
        (session, nodes), self._tags = self._looked_up, tags
        session.nodes, self.types = nodes, {tag: node.type for tag, node in nodes.items()}
        if (
            now := self._session
        ) is not None and now is not session:  # it was opened with the old tags
            self._loop.call_soon_threadsafe(self._lose, now, ConnectionError("its tags changed"))
            self._session = None

    def write(self, values: Mapping[Tag, float | str]) -> dict[Tag, str] | None:
        if not values:
            return {}

        def request(session: _Session) -> Awaitable[list[ua.StatusCode]]:
            return session.batches.write([session.nodes[t].writing(v) for t, v in values.items()])

        if (codes := self._ask(request)) is None:
            return None
        return {t: code.name for t, code in zip(values, codes, strict=True) if not code.is_good()}
