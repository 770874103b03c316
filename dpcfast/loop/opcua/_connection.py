"""A session with a server, kept by a thread that opens it again whenever it is lost."""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua

from dpcfast.loop._link import Reading, TagType
from dpcfast.loop._tags import Tag
from dpcfast.loop.opcua._login import Login, Refusal
from dpcfast.loop.opcua._nodes import Node, find_nodes, plain, reading_of
from dpcfast.loop.opcua._setup import SERVE_NAMESPACE, SERVE_SPEED, Access

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # seconds between two attempts to connect
_PAUSE_AFTER_A_BAD_LOGIN = 30.0  # quick attempts would get the account locked
_SECONDS_TO_LOG_OUT = 1.0
_SERVER_CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_NO_TIME = datetime(1970, 1, 2, tzinfo=UTC)  # servers with no clock stamp 1601 or 1970


@dataclass
class _Session:
    client: Client
    nodes: dict[Tag, Node]
    request: ua.ReadParameters
    lost: asyncio.Event


class Connection:
    """The `Link` to an OPC UA server."""

    def __init__(self, access: Access, tags: Sequence[Tag]) -> None:
        self._login, self._tags = Login(access), tags
        self.address, self.timeout, self.clock_speed = access.url, access.timeout, 1.0
        self.types: Mapping[Tag, TagType] = {}
        self._read = [tag for tag in tags if not tag.is_written]
        self._stamps: dict[Tag, tuple[datetime, float]] = {}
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
                if isinstance(error, ua.uaerrors.BadUserAccessDenied):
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
        nodes = await find_nodes(client, self._tags, namespaces)
        request = reading_of([*(nodes[tag].id for tag in self._read), _SERVER_CLOCK])
        session = _Session(client, nodes, request, asyncio.Event())

        async def note_loss(error: Exception) -> None:
            self._lose(session, error)

        client.connection_lost_callback = note_loss
        return session

    def _lose(self, session: _Session, error: Exception) -> None:
        if self._session is session:
            self._why_down, self._session = self._login.explained(error), None
        session.lost.set()

    @property
    def problem(self) -> str:
        return self._why_down if self._session is None else ""

    def _ask(self, count: int, request: Callable[[_Session], Awaitable[Any]]) -> list[Any] | None:
        if (session := self._session) is None:
            return None

        async def answers() -> list[Any] | None:
            try:
                if len(found := await request(session)) != count:
                    raise Refusal(f"it gave {len(found)} answers for {count} tags")
            except Exception as error:
                self._lose(session, error)
                return None
            return list(found)

        return asyncio.run_coroutine_threadsafe(answers(), self._loop).result()

    def read(self) -> dict[Tag, Reading] | None:
        """Every tag that is not written, in one request."""
        found = self._ask(len(self._read) + 1, lambda at: at.client.uaclient.read(at.request))
        if found is None:
            return None
        clock = plain(found.pop())
        now = clock if isinstance(clock, datetime) and clock > _NO_TIME else None
        return {
            tag: Reading(*_number(data), self._age(tag, data, now))
            for tag, data in zip(self._read, found, strict=True)
        }

    def _age(self, tag: Tag, data: ua.DataValue, now: datetime | None) -> float:
        """By the server's clock, since ours may differ, and by ours in case it has stopped."""
        stamps = (data.SourceTimestamp, data.ServerTimestamp)
        stamp = next((each for each in stamps if each is not None and each > _NO_TIME), None)
        if stamp is None:
            return 0.0
        if tag not in self._stamps or self._stamps[tag][0] != stamp:
            self._stamps[tag] = stamp, time.monotonic()
        unchanged = time.monotonic() - self._stamps[tag][1]
        return max(unchanged, 0 if now is None else (now - stamp).total_seconds())

    def write(self, values: Mapping[Tag, float | str]) -> dict[Tag, str] | None:
        """In one request. It gives the server's reason for each tag that was refused."""
        if not values:
            return {}

        async def request(session: _Session) -> list[ua.StatusCode]:
            items = [session.nodes[tag].writing(value) for tag, value in values.items()]
            try:
                return await session.client.uaclient.write(ua.WriteParameters(items))
            except ua.UaStatusCodeError as error:  # if the session is at fault, a read will tell
                return [ua.StatusCode(error.code)] * len(items)

        if (codes := self._ask(len(values), request)) is None:
            return None
        return {t: code.name for t, code in zip(values, codes, strict=True) if not code.is_good()}


def _number(data: ua.DataValue) -> tuple[float, str]:
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return math.nan, f"has the status {data.StatusCode.name}"
    if isinstance(value := plain(data), int | float) and math.isfinite(value):
        return float(value), ""
    return math.nan, "has no number for its value"
