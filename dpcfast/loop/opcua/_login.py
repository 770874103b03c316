"""Opening a secure session with a server, and saying why that failed."""

import os
import socket
import warnings
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from cryptography import x509

from dpcfast.loop.opcua import _certificates
from dpcfast.loop.opcua._setup import Access

_SIGNING = (
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {
    "encrypt": (ua.MessageSecurityMode.SignAndEncrypt, _SIGNING),
    "sign": (ua.MessageSecurityMode.Sign, _SIGNING),
    "none": (ua.MessageSecurityMode.None_, (policies.SecurityPolicyNone,)),
}
_SESSION_TIMEOUT = 30.0  # seconds; a PLC has few sessions, and a lost one must soon be free again
_OF_THE_USER = ("BadUser", "BadIdentity")
_POLICY_REJECTED = (ua.uaerrors.BadSecurityPolicyRejected, ua.uaerrors.BadSecurityModeRejected)
_OF_THE_CERTIFICATE = ("BadSecurityChecksFailed", "BadCertificate")


class Refusal(ConnectionError):
    """Its text is a whole explanation."""


def refuses_the_user(error: BaseException) -> bool:
    if not isinstance(error, ua.UaStatusCodeError):
        return False
    return ua.StatusCode(error.code).name.startswith(_OF_THE_USER)


class Login:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._identity: _certificates.Identity | None = None
        self._trusted: x509.Certificate | None = None
        self._last_session: tuple[Client, ua.NodeId] | None = None
        if access.security == "none":
            return
        if path := access.server_certificate:
            self._trusted = _certificates.read_certificate("server_certificate", path)
            if (end := self._trusted.not_valid_after_utc) < datetime.now(UTC):
                warnings.warn(f"server_certificate {path} expired on {end:%Y-%m-%d}", stacklevel=2)
        given = access.identity
        self._identity = (
            _certificates.read_identity(*given) if given else _certificates.own("client")
        )

    def client(self) -> Client:
        """Its watchdog keeps the session alive between slow samples."""
        access = self._access
        client = Client(access.url, access.timeout, watchdog_intervall=max(access.timeout, 1))
        client.name = client.description = "dpcfast"
        client.application_uri = self._identity.uri if self._identity else "urn:dpcfast:client"
        client.session_timeout = int(1000 * max(_SESSION_TIMEOUT, 3 * access.timeout))
        return client

    async def connect(self, client: Client) -> None:
        access, (mode, usable) = self._access, _MODES[self._access.security]
        offers = await self._endpoints()
        fitting = {offer.SecurityPolicyUri: offer for offer in offers if offer.SecurityMode == mode}
        policy = next((each for each in usable if each.URI in fitting), None)
        if policy is None:
            raise Refusal(_no_such_security(access.security, offers))
        if self._identity:
            await self._secure(
                client, policy, self._verified(fitting[policy.URI].ServerCertificate)
            )
        if access.user is not None:
            client.set_user(access.user)
            client.set_password(access.password or "")
        await self._close_last_session()
        await client.connect()
        self._last_session = client, client.uaclient.session.authentication_token

    async def _secure(self, client: Client, policy: Any, server: x509.Certificate) -> None:
        assert self._identity is not None
        own, mode = self._identity, _MODES[self._access.security][0]
        der = _certificates.in_der(server)
        await client.set_security(policy, own.certificate, own.private_key, None, der, mode)

    async def _endpoints(self) -> list[ua.EndpointDescription]:
        """Some servers list them only over a secure channel, so each policy is then tried."""
        try:
            return await self.client().connect_and_get_server_endpoints()
        except ConnectionRefusedError:
            self._last_session = None  # it ended with the server
            raise
        except (ua.UaStatusCodeError, ConnectionError) as error:
            if self._trusted is None and isinstance(error, _POLICY_REJECTED):
                raise Refusal(
                    "it takes only secure connections; export its certificate, give that as "
                    'server_certificate, and leave security at "encrypt"'
                ) from None
            if self._trusted is None:
                raise
            failure: Exception = error
        for policy in _SIGNING:
            await self._secure(client := self.client(), policy, self._trusted)
            try:
                return await client.connect_and_get_server_endpoints()
            except _POLICY_REJECTED:
                continue
            except (ua.UaStatusCodeError, ConnectionError) as error:
                failure = error
        raise failure

    async def _close_last_session(self) -> None:
        """A lost session lives on in the server. It may be the only one that is allowed, and a
        write that was held up on the way could still be carried out in it.
        """
        if self._last_session is None:
            return
        (client, token), access = self._last_session, self._access
        try:
            await client.connect_sessionless()
            client.uaclient.session.restore_authentication_token(token)
            await client.activate_session(access.user, access.password)
        except ua.UaError:  # mostly because it has ended by itself
            self._last_session = None
        except OSError:
            pass  # the next attempt tries again, if this one finds no free session
        finally:
            await client.disconnect()

    def _verified(self, der: bytes | None) -> x509.Certificate:
        """The handshake then proves that the server holds this certificate's key."""
        offered = _certificates.first_of_chain(der or b"")
        if offered == self._trusted:
            return offered
        found = f"its certificate has the thumbprint {_certificates.thumbprint(offered)}"
        if self._trusted is None:
            raise Refusal(
                f"no server_certificate is given, so the server is not trusted; {found}. If the "
                f"server itself shows that one, give {_certificates.set_aside(offered)} as "
                "server_certificate"
            )
        raise Refusal(
            f"it is not the server of server_certificate {self._access.server_certificate}: "
            f"{found}, not {_certificates.thumbprint(self._trusted)}"
        )

    def explained(self, error: BaseException) -> str:
        """A clause about the server."""
        if isinstance(error, Refusal | ValueError):
            return str(error)
        if isinstance(error, TimeoutError):
            return f"it did not answer within {self._access.timeout:g} s"
        if isinstance(error, ConnectionRefusedError):
            return "no server is listening there"
        if isinstance(error, socket.gaierror):
            return "the host's name is not known"
        if isinstance(error, OSError):
            return os.strerror(error.errno).lower() if error.errno else "it closed the connection"
        if not isinstance(error, ua.UaStatusCodeError):
            return str(error) or type(error).__name__
        name, user = ua.StatusCode(error.code).name, self._access.user
        if refuses_the_user(error):
            return f"it refused the password of {user!r} ({name})" if user else "it needs a user"
        if name.startswith(_OF_THE_CERTIFICATE) and self._identity:
            return f"it does not trust {self._identity.path}; add that to its list ({name})"
        return f"it answered {name}"


def _no_such_security(security: str, offers: list[ua.EndpointDescription]) -> str:
    offered = {(offer.SecurityMode, offer.SecurityPolicyUri) for offer in offers}
    known = [
        f'"{name}"'
        for name, (mode, usable) in _MODES.items()
        if any((mode, policy.URI) in offered for policy in usable)
    ]
    others = f"only {' and '.join(known)}" if known else "nor any other that is still held safe"
    return f'it does not offer the security "{security}", {others}'
