"""What is settled before any connection: the library, the server's address, the user, the tags."""

import importlib
import ipaddress
import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from dpcfast import _checks, _system

DEFAULT_PORT = 4840
_PASSWORD_VARIABLE = "DPCFAST_PASSWORD"
# `dpcfast serve` is known by its namespace, and says in one tag how fast its clock runs.
SERVE_NAMESPACE, SERVE_SPEED = "urn:dpcfast:serve", "dpcfast.faster"

_SILENCE = logging.NullHandler()


def require_asyncua() -> None:
    try:
        importlib.import_module("asyncua")
    except ImportError:
        raise ImportError("OPC UA needs asyncua: pip install 'dpcfast[opcua]'") from None
    # With no handler, each lost connection would print its tracebacks.
    logging.getLogger("asyncua").addHandler(_SILENCE)
    logging.getLogger("asyncua.client.ua_client.UASocketProtocol").addFilter(_is_no_login)


def _is_no_login(record: logging.LogRecord) -> bool:
    """At the debug level asyncua logs each request whole, and this one holds the password."""
    return all(type(each).__name__ != "ActivateSessionRequest" for each in record.args or ())


def own_folder() -> Path:
    """Where dpcfast keeps the certificates that it makes."""
    return _system.settings_folder() / "dpcfast"


def own_identity(role: Literal["client", "server"]) -> tuple[Path, Path]:
    """The files of a certificate and its private key."""
    return own_folder() / f"{role}.der", own_folder() / f"{role}-key.pem"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Access:
    """How to reach a server. With no `identity`, dpcfast's own is used."""

    url: str
    security: str
    timeout: float
    server_certificate: Path | None
    identity: tuple[Path, Path] | None
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def checked(
        cls, url: Any, security: Any, timeout: Any, user: Any, password_env: Any, **files: Any
    ) -> Self:
        url, host = _checked_url(url)
        server, certificate, key = (
            None if path is None else Path(os.fsdecode(_checks.path(name, path))).absolute()
            for name, path in files.items()
        )
        if security is None:  # nothing leaves the machine
            security = "none" if is_loopback(host) and not any(files.values()) else "encrypt"
        if not isinstance(security, str) or security not in ("encrypt", "sign", "none"):
            raise ValueError(f"security must be 'encrypt', 'sign' or 'none', got {security!r}")
        if (certificate is None) != (key is None):
            raise ValueError("certificate and private_key must be given together")
        return cls(
            url,
            security,
            _checks.number("timeout", timeout, above=0, most=3600),
            server,
            (certificate, key) if certificate and key else None,
            user,
            _password(user, password_env),
        )


def _checked_url(url: Any) -> tuple[str, str]:
    """With its port, and its host alone."""
    if isinstance(url, str) and "@" in url:
        raise ValueError("url must hold no user or password; give user and password_env")
    try:
        parts = urlsplit(url.strip() if isinstance(url, str) else "")
        if parts.scheme == "opc.tcp" and parts.hostname:
            port = "" if parts.port is not None else f":{DEFAULT_PORT}"
            return parts._replace(netloc=parts.netloc.rstrip(":") + port).geturl(), parts.hostname
    except ValueError:
        pass
    raise ValueError(f"url must look like opc.tcp://127.0.0.1:{DEFAULT_PORT}, got {url!r}")


def _password(user: Any, variable: Any) -> str | None:
    """No error shows `variable`, where somebody may have put the password itself."""
    if user is None:
        if variable is not None:
            raise ValueError("password_env needs user")
        return None
    if not isinstance(user, str) or not user:
        raise ValueError(f"user must be a name, got {user!r}")
    if not isinstance(variable, str | None):
        raise ValueError("password_env must be the name of an environment variable")
    if (password := os.environ.get(variable or _PASSWORD_VARIABLE)) is None:
        name = "that password_env names" if variable else _PASSWORD_VARIABLE
        raise ValueError(f"user {user!r} needs a password in the environment variable {name}")
    return password
