"""A plain asyncua server on 127.0.0.1, in a process of its own, that a test can kill or freeze.

It shares no code with dpcfast. The test calls it by lines of JSON, and it notes every request.
"""

import asyncio
import json
import logging
import signal
import socket
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import uatcp_to_binary
from cryptography.x509.oid import ExtendedKeyUsageOID

USER, PASSWORD, URI = "anna", "correct horse", "urn:tests:plant"
_SAMPLES = {"Boolean": False, "String": "", "Float": 0.0, "Double": 0.0}


def node(name):
    return f"ns=2;s={name}"


async def make_identity(folder, name):
    key, certificate = Path(folder) / f"{name}.pem", Path(folder) / f"{name}.der"
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    await cert_gen.setup_self_signed_certificate(
        key, certificate, f"urn:tests:{name}", socket.gethostname(), uses, {}
    )
    return certificate, key


class PlainServer:
    """Any other attribute is a method of `_Inside`, called in the server's process."""

    def __init__(self, folder):
        self.folder, self.port, self.certificate = folder, 0, folder / "server.der"
        self.start()

    def start(self, **tags):
        """On the port that it had. It listens only once it has the `tags`, as for `add`."""
        self._process = subprocess.Popen(
            [sys.executable, __file__, str(self.folder), str(self.port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.add(**tags)
        self.port = self.listen()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def __getattr__(self, method):
        def call(*arguments, **named):
            print(json.dumps([method, arguments, named]), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())

        return call

    def kill(self):
        self._process.kill()
        self._process.communicate()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)


class _Inside:
    def __init__(self):
        self.server, self.nodes, self.trusts = Server(user_manager=self), {}, True
        self.noted_reads, self.noted_writes, self.accepts = [], [], True
        self.most_read = self.most_written = 0

    def get_user(self, iserver, username=None, password=None, certificate=None):
        if self.login_fault:
            raise ServiceError(getattr(ua.StatusCodes, self.login_fault))
        is_known = username is None or (self.accepts and (username, password) == (USER, PASSWORD))
        return User(role=UserRole.User) if is_known else None

    async def validate(self, certificate, description):
        if not self.trusts:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    async def prepare(self, folder, port):
        server = self.server
        await server.init()
        await server.set_application_uri("urn:tests:server")
        await server.register_namespace(URI)
        certificate, key = await make_identity(folder, "server")
        await server.load_certificate(certificate)
        await server.load_private_key(key)
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        kinds = ua.SecurityPolicyType
        server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
        server.set_certificate_validator(self.validate)
        server.subscribe_server_callback(CallbackType.PreRead, self.note_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self.note_write)
        open_channel = UaProcessor.open_secure_channel

        def open_if_allowed(processor, header, *rest):
            if self.takes_open_channels or not header.SecurityPolicyURI.endswith("#None"):
                return open_channel(processor, header, *rest)
            error = ua.ErrorMessage(ua.StatusCode(ua.StatusCodes.BadSecurityPolicyRejected), "")
            processor._transport.write(uatcp_to_binary(ua.MessageType.Error, error))
            return processor._transport.close()

        UaProcessor.open_secure_channel = open_if_allowed

    def require_few(self, event, items, most):
        if event.is_external and 0 < most < len(items):
            self.n_oversized += 1
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    def value(self, name):
        return self.server.read_attribute_value(ua.NodeId(name, 2)).Value.Value

    def note_read(self, event, _):
        ids = [each.NodeId for each in event.request_params.NodesToRead]
        self.require_few(event, ids, self.most_read)
        names = [each.Identifier for each in ids if each.NamespaceIndex]
        if event.is_external and names and len(self.noted_reads) < 1000:
            self.noted_reads.append(names)

    def note_write(self, event, _):
        self.require_few(event, event.request_params.NodesToWrite, self.most_written)
        for each in event.request_params.NodesToWrite if event.is_external else ():
            name, data = each.NodeId.Identifier, each.Value
            if len(self.noted_writes) < 100_000:
                self.noted_writes.append([name, self.value(name), data.Value.Value])
            assert data.SourceTimestamp is data.ServerTimestamp is None, "PLCs refuse these"

    async def listen(self):
        await self.server.start()
        return self.server.bserver.port

    async def add(self, **tags):
        """Each is a type or a (type, value). They replace the tags and the notes that it has."""
        await self.server.delete_nodes([each for each, _ in self.nodes.values()])
        self.nodes, self.noted_reads, self.noted_writes = {}, [], []
        self.trusts = self.accepts = True
        self.login_fault, self.takes_open_channels, self.n_oversized = None, True, 0
        InternalSession.max_connections = 1000
        await self.limit_requests(0, 0, True)
        await self.set_state("Running")
        for name, given in tags.items():
            kind, value = (given, _SAMPLES.get(given, 0)) if isinstance(given, str) else given
            objects, kind = self.server.nodes.objects, ua.VariantType[kind]
            added = await objects.add_variable(ua.NodeId(name, 2), name, value, kind)
            await added.set_writable()
            self.nodes[name] = added, kind

    async def set(self, status="Good", age=0, stamp=None, **values):
        """`status` is a name or a number. `age` or `stamp` gives the source's time stamp."""
        now = datetime.now(UTC)
        source = datetime.fromisoformat(stamp) if stamp else now - timedelta(seconds=age)
        code = ua.StatusCode(status if isinstance(status, int) else getattr(ua.StatusCodes, status))
        for name, value in values.items():
            found, kind = self.nodes[name]
            data = ua.DataValue(
                ua.Variant(value, None if value is None else kind), code, source, now
            )
            # Past asyncua's own writing, which would blank a Bad value. Many servers keep it.
            held = self.server.iserver.aspace[found.nodeid].attributes[ua.AttributeIds.Value]
            held.value = data

    async def get(self, *names):
        return [self.value(name) for name in names]

    async def allow_writing(self, name, is_allowed):
        await self.nodes[name][0].set_writable(is_allowed)

    async def trust_clients(self, trusts):
        self.trusts = trusts

    async def accept_password(self, accepts):
        self.accepts = accepts

    async def refuse_logins(self, status):
        self.login_fault = status

    async def refuse_open_channels(self):
        self.takes_open_channels = False

    async def allow_one_more_session(self):
        InternalSession.max_connections = InternalSession._current_connections + 1

    async def set_state(self, name):
        state = self.server.get_node(ua.ObjectIds.Server_ServerStatus_State)
        await state.write_value(ua.ServerState[name], ua.VariantType.Int32)

    async def limit_requests(self, reads, writes, is_stated):
        """0 is no limit."""
        self.most_read, self.most_written = reads, writes
        for service, most in (("Read", reads), ("Write", writes)):
            name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
            limit = self.server.get_node(getattr(ua.ObjectIds, name))
            await limit.write_value(most * is_stated, ua.VariantType.UInt32)

    async def oversized_requests(self):
        return self.n_oversized

    async def drop_clients(self):
        for each in list(self.server.bserver.clients):
            each.transport.abort()

    async def reads(self):
        """The tags of each request since the last call."""
        found, self.noted_reads = self.noted_reads, []
        return found

    async def writes(self):
        """The tag, its value before and the value offered, of each since the last call."""
        found, self.noted_writes = self.noted_writes, []
        return found

    async def security_modes(self):
        open_ = [each for each in self.server.bserver.clients if each.processor.session]
        return [each.processor._connection.security_policy.Mode.name for each in open_]


async def _main(folder, port):
    inside = _Inside()
    await inside.prepare(folder, port)
    while line := await asyncio.to_thread(sys.stdin.readline):
        method, arguments, named = json.loads(line)
        print(json.dumps(await getattr(inside, method)(*arguments, **named)), flush=True)


if __name__ == "__main__":
    logging.disable()
    asyncio.run(_main(*sys.argv[1:]))
