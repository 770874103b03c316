"""A real plant, whose signals are the tags of an OPC UA server."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, final

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast._locking import Locked, exclusive
from dpcfast.loop._plant_io import PlantIO
from dpcfast.loop._scan import Scanner
from dpcfast.loop._tags import Tags, channel_names
from dpcfast.loop.opcua._setup import Access, require_asyncua

if TYPE_CHECKING:
    from dpcfast.loop.opcua._connection import Connection

NodeIds = Sequence[str] | Mapping[str, str]


@final
class OpcUaPlant(Locked):
    """A plant behind an OPC UA server, for `run_loop` and the adaptive tests. Use it in a `with`.

    Opening it checks every tag, and raises if one is unfit or the server cannot be reached. After
    that no fault of the server raises: it reconnects by itself, and `message` says what is wrong.
    It needs the extra `opcua`.

    Parameters
    ----------
    url
        Such as "opc.tcp://127.0.0.1:4840".
    inputs, outputs, disturbances
        Node ids such as "ns=2;s=Valve", in the model's order. With a dict from the model's names to
        node ids, that order is checked.
    readback
        For each input, the tag that holds the command in force, if that is not the one written.
    setpoints
        For each output a node id, a number, or NaN for none. `run_loop` then needs none of its own.
    setpoint_valid
        A (low, high) pair for each output. A set-point outside it is not followed. None, for all or
        for one, takes the controller's `y_valid`.
    switch
        The operator's tag. Inputs are written only while it is true, or not zero.
    heartbeat, status
        Tags that `run_loop` writes at each sample, for the plant's own system to watch.
    takeover_after
        The heartbeat stops once a fault has kept the loop from controlling for this many samples.
    read_only
        Nothing at all is written. `run_loop` only advises, in its log's `wanted`.
    dt
        The seconds in a sample, for `step`, and as `run_loop`'s default `period`.
    stale_after
        A reading is missing once its value and time stamp have not changed for this many seconds.
        Give one number, or one for each output and then each disturbance. The default is 60, or
        five samples if longer.
    timeout
        The seconds to wait for an answer.
    security
        "encrypt", "sign" or "none". The default is to sign and encrypt, but for a server at a
        loopback address when no certificate is given.
    server_certificate
        The file of the one certificate that is trusted.
    certificate, private_key
        The files that identify dpcfast to the server. By default it makes its own, once.
    user, password_env
        A user's name, and the environment variable that holds the password: by default
        DPCFAST_PASSWORD.
    """

    def __init__(
        self,
        url: str,
        inputs: NodeIds,
        outputs: NodeIds,
        *,
        disturbances: NodeIds | None = None,
        readback: Sequence[str | None] | None = None,
        setpoints: Sequence[str | float] | None = None,
        setpoint_valid: Sequence[Any] | None = None,
        switch: str | None = None,
        heartbeat: str | None = None,
        status: str | None = None,
        takeover_after: float = 10,
        read_only: bool = False,
        dt: float | None = None,
        stale_after: ArrayLike | None = None,
        timeout: float = 2.0,
        security: Literal["encrypt", "sign", "none"] | None = None,
        server_certificate: FilePath | None = None,
        certificate: FilePath | None = None,
        private_key: FilePath | None = None,
        user: str | None = None,
        password_env: str | None = None,
    ) -> None:
        require_asyncua()
        self._access = Access.checked(
            url,
            security,
            timeout,
            user,
            password_env,
            server_certificate=server_certificate,
            certificate=certificate,
            private_key=private_key,
        )
        self._is_read_only = _checks.flag("read_only", read_only)
        self._tags = tags = Tags.checked(
            inputs, outputs, disturbances, readback, setpoints, switch, heartbeat, status
        )
        self.input_names, self.output_names = channel_names(inputs), channel_names(outputs)
        self.dt = _checks.sample_time(dt)
        self._stale_after = (
            None
            if stale_after is None
            else _checks.positive("stale_after", stale_after, len(tags.sensors), finite=False)
        )
        self._setpoint_valid = _setpoint_ranges(setpoint_valid, tags)
        self._takeover_after = _checks.per_channel(
            "takeover_after", takeover_after, 1, least=0, finite=False
        ).item()
        self._connection: Connection | None = None
        self._io: PlantIO | None = None
        self._inputs_that_arrived = np.full(len(tags.inputs), np.nan)
        self._due = -math.inf

    @exclusive
    def __enter__(self) -> Self:
        from dpcfast.loop.opcua._connection import Connection

        if self._connection is not None:
            raise RuntimeError("this OpcUaPlant is open already")
        self._connection = Connection(self._access, self._tags.used(self._is_read_only))
        self._io = PlantIO(
            self._connection, self._new_scanner(), self._is_read_only, self._takeover_after
        )
        return self

    def _new_scanner(self) -> Scanner:
        return Scanner(self._tags, self._stale_after, self._setpoint_valid)

    @exclusive
    def __exit__(self, *error: object) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()
        if self._io is not None:
            self._io.release_inputs()

    @property
    def _linked_io(self) -> PlantIO:
        if self._connection is None or self._io is None:
            raise RuntimeError("this OpcUaPlant is not open; use it in a with statement")
        return self._io

    @property
    def is_connected(self) -> bool:
        return (connection := self._connection) is not None and not connection.problem

    @property
    def message(self) -> str:
        """What is wrong with the link, the last readings or the last write; empty if nothing is."""
        if self._io is None:
            return ""
        return self._io.tag_problems if self._connection is None else self._io.message

    def measure(self) -> Floats:
        """The outputs now, with NaN for each whose value is not Good, is forced or is stale."""
        return self._linked_io.read(self.dt).outputs

    @exclusive
    def applied(self) -> Floats:
        """The inputs in force. One that cannot be read now keeps its last value, or else is NaN."""
        self._linked_io.read(self.dt)
        return self._linked_io.in_force.copy()

    @exclusive
    def apply(self, u: ArrayLike) -> None:
        """Write the inputs, unless the link is down or the switch is off. It knows no limits.

        It raises ValueError if another OpcUaPlant on this machine writes to one of them.
        """
        u = _checks.sample("u", u, len(self._tags.inputs))
        self._linked_io.read(self.dt)
        self._linked_io.write_inputs(u, np.full(len(u), -np.inf), np.full(len(u), np.inf))

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        """Apply `u`, wait for the end of the sample, and measure. The adaptive tests call this."""
        if self.dt is None or self._is_read_only:
            raise ValueError("step needs an OpcUaPlant that has a dt, and is not read_only")
        u = _checks.sample("u", u, len(self._tags.inputs))
        self.apply(u)
        period, now = self.dt / self._linked_io.link.clock_speed, time.perf_counter()
        # After a pause the clock starts again, so that no input is held for much too short a time.
        self._due = (self._due if now - self._due < period / 2 else now) + period
        time.sleep(max(0, self._due - time.perf_counter()))
        y, io = self.measure(), self._linked_io
        is_as_asked = np.isclose(io.in_force, u, rtol=1e-6, atol=0) | np.isnan(io.in_force)
        self._inputs_that_arrived = np.where(is_as_asked, u, io.in_force)
        return np.where(np.isnan(io.scan.inputs).any(), np.nan, y)

    def __getstate__(self) -> dict[str, Any]:
        raise TypeError("an OpcUaPlant cannot be copied or pickled; make another")

    def __repr__(self) -> str:
        inputs, outputs = ([tag.node for tag in tags] for tags in self._tags[:2])
        return f"OpcUaPlant({self._access.url!r}, {inputs=}, {outputs=})"


def _setpoint_ranges(given: Any, tags: Tags) -> Floats:
    """With NaN for each that is not given."""
    name, count = "setpoint_valid", len(tags.outputs)
    if given is None:
        return np.full((count, 2), np.nan)
    is_absent = [each is None for each in given] if isinstance(given, list | tuple) else []
    if any(is_absent):
        given = [(-np.inf, np.inf) if each is None else each for each in given]
    pairs = _checks.floats(name, given)
    ranges = _checks.ranges(name, pairs.clip(-_checks.LARGEST, _checks.LARGEST), count)
    ranges[:] = pairs
    if any(is_absent):
        ranges[np.broadcast_to(is_absent, count)] = np.nan
    if not tags.setpoints:
        raise ValueError("setpoint_valid needs setpoints")
    return ranges
