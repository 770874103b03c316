"""A simulation behind an OPC UA server, with which to rehearse."""

import asyncio
import math
import os
import time
import warnings
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import Server, ua

from dpcfast._checks import Floats
from dpcfast.loop.opcua import _certificates
from dpcfast.loop.opcua._setup import SERVE_NAMESPACE, SERVE_SPEED
from dpcfast.stepping import Stepper

_POLICIES = ("Basic256Sha256_SignAndEncrypt", "Basic256Sha256_Sign", "NoSecurity")
_TYPES = {float: "Double", bool: "Boolean", int: "Int32", str: "String"}
_SECONDS_BETWEEN_STAMPS = 1.0  # so that no value looks stale, however slow the plant


class Simulator:
    """`tags` are those that a client may write, with their first values: the inputs and others.

    An input beyond `reach`, its (low, high), acts as the nearest within, like a valve at its stop.
    """

    def __init__(
        self,
        stepper: Stepper,
        tags: Mapping[str, Any],
        reach: tuple[Floats | float, Floats | float],
        noise: Floats,
        faster: float,
    ) -> None:
        self._stepper, self._tags, self._reach, self._faster = stepper, tags, reach, faster
        self._noise, self._random = noise, np.random.default_rng(0)
        self._u = np.array([tags[name] for name in stepper.input_names])
        self._y, self.n_samples = stepper.output(), 0

    @asynccontextmanager
    async def serving(self, host: str, port: int) -> AsyncIterator[str]:
        """It gives the URL. Port 0 takes a free one."""
        self._server, own = Server(), _certificates.own("server")
        server, address = self._server, f"opc.tcp://{f'[{host}]' if ':' in host else host}"
        await server.init()
        await server.set_application_uri(own.uri)
        await server.load_certificate(own.certificate, "der")
        await server.load_private_key(own.private_key, format="der")
        server.set_server_name("dpcfast serve")
        server.set_endpoint(f"{address}:{port}")
        server.set_security_policy([ua.SecurityPolicyType[name] for name in _POLICIES])
        server.allow_remote_admin(False)
        await self._add_tags(await server.register_namespace(SERVE_NAMESPACE))
        try:
            await server.start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise OSError(f"cannot listen on {address}:{port}: {reason}") from None
        try:
            yield f"{address}:{server.bserver.port}"
        finally:
            await server.stop()

    async def _add_tags(self, namespace: int) -> None:
        outputs = dict(zip(self._stepper.output_names, self._y.tolist(), strict=True))
        folder = await self._server.nodes.objects.add_folder(namespace, "Plant")
        self._ids = {}
        for name, value in {**self._tags, **outputs, SERVE_SPEED: self._faster}.items():
            self._ids[name], label = ua.NodeId(name, namespace), ua.QualifiedName(name, namespace)
            kind = ua.VariantType[_TYPES[type(value)]]
            node = await folder.add_variable(self._ids[name], label, value, kind)
            await node.set_writable(name in self._tags)

    def _get(self, name: str) -> Any:
        return self._server.read_attribute_value(self._ids[name]).Value.Value

    async def set(self, name: str, value: float | bool) -> None:
        now = datetime.now(UTC)
        status = ua.StatusCodes.Good if math.isfinite(value) else ua.StatusCodes.BadDeviceFailure
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), now, now)
        await self._server.write_attribute_value(self._ids[name], data)

    async def run(self) -> None:
        """A sample ends with the inputs that it then finds, so a write adds no dead time."""
        period = (self._stepper.dt or 1) / self._faster
        due = time.perf_counter() + period
        while True:
            await self._publish()
            await asyncio.sleep(min(max(due - time.perf_counter(), 0), _SECONDS_BETWEEN_STAMPS))
            if time.perf_counter() >= due:
                self._step()
                due = max(due + period, time.perf_counter())

    def _step(self) -> None:
        found = np.array([self._get(name) for name in self._stepper.input_names], float)
        self._u = np.where(np.isfinite(found), found, self._u).clip(*self._reach)
        try:
            self._y = self._stepper.step(self._u) + self._random.normal(0, self._noise)
        except (ArithmeticError, ValueError) as error:
            if np.isfinite(self._y).all():
                warnings.warn(
                    f"the simulation failed, so its outputs are Bad: {error}", stacklevel=1
                )
            self._y = np.full(len(self._y), np.nan)
        self.n_samples += 1

    async def _publish(self) -> None:
        for name, value in zip(self._stepper.output_names, self._y.tolist(), strict=True):
            await self.set(name, value)
        for name in self._stepper.input_names:  # one may be read as a measured disturbance
            if (value := self._get(name)) is not None:
                await self.set(name, value)
