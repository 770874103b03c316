"""Reading certificates and keys, and making dpcfast's own."""

import os
import socket
from pathlib import Path
from typing import Literal, NamedTuple

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from dpcfast import _system
from dpcfast.data import replacing
from dpcfast.loop.opcua._setup import own_folder, own_identity

_DAYS_VALID = 20 * 365  # a certificate that expires stops a loop
_DER = serialization.Encoding.DER


class Identity(NamedTuple):
    """The first two are in DER. A server checks `uri` against the one in the certificate."""

    certificate: bytes
    private_key: bytes
    uri: str
    path: Path


def read_certificate(name: str, path: Path) -> x509.Certificate:
    if not path.is_file():
        is_serves = path == own_identity("server")[0]
        hint = "; dpcfast serve makes it when it first starts" * is_serves
        raise FileNotFoundError(f"{name} {path} does not exist{hint}")
    raw = path.read_bytes()
    try:
        return x509.load_pem_x509_certificate(raw) if b"-----BEGIN" in raw else first_of_chain(raw)
    except ValueError:
        raise ValueError(f"{name} {path} is not a certificate in DER or PEM") from None


def first_of_chain(der: bytes) -> x509.Certificate:
    """Its issuers may follow it. Each has a header of four bytes, which ends with its length."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])


def in_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(_DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is the one that OPC UA servers show."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def read_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, raw = read_certificate("certificate", certificate_path), key_path.read_bytes()
    is_pem = b"-----BEGIN" in raw
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(raw, None)
    except (TypeError, ValueError):
        raise ValueError(f"private_key {key_path} is not a key, or has a password") from None
    if key.public_key() != certificate.public_key():
        raise ValueError(f"private_key {key_path} is not the key of {certificate_path}")
    uris = [
        uri
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise ValueError(f"certificate {certificate_path} lacks the application URI of OPC UA")
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return Identity(in_der(certificate), key.private_bytes(_DER, *plain), uris[0], certificate_path)


def own(role: Literal["client", "server"]) -> Identity:
    """It is made once, so that the other side need trust it only once."""
    certificate, key = own_identity(role)
    if not certificate.exists():
        own_folder().mkdir(0o700, parents=True, exist_ok=True)
        with _system.private_file(key) as file:
            _system.lock(file.fileno(), waits=True)  # several loops may start at once
            if not certificate.exists():
                secret, public = _new_identity(role)
                file.truncate(file.write(secret))
                file.flush()
                os.fsync(file.fileno())
                with replacing(certificate) as draft:
                    draft.write(public)
    return read_identity(certificate, key)


def _new_identity(role: str) -> tuple[bytes, bytes]:
    key, host = cert_gen.generate_private_key(), socket.gethostname()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:dpcfast:{role}"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, f"dpcfast {role}", {"organizationName": "dpcfast"}, names, uses, _DAYS_VALID
    )
    return cert_gen.dump_private_key_as_pem(key), in_der(certificate)


def set_aside(certificate: x509.Certificate) -> Path:
    """For a person to check. Its name is its thumbprint, so no other can take its place."""
    path = own_folder() / f"offered-{thumbprint(certificate)}.der"
    own_folder().mkdir(0o700, parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(in_der(certificate))
    return path
