"""The certificates, the SuperNodes' keys and the connection that a federation needs."""

import ipaddress
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import tomli_w
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from uavfl.core.errors import InputError
from uavfl.server.store.staging import staged

LOOPBACK = "127.0.0.1"
LIFETIME = timedelta(days=365)
CLOCK_SKEW = timedelta(days=1)
SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=True,
    encipher_only=False,
    decipher_only=False,
)


def write_credentials(folder: Path, hosts: Iterable[str], port: int, nodes: int) -> None:
    """Write all that a SuperLink known as `hosts` and its nodes need. The folder can serve as FLWR_HOME."""
    # The SuperLink's own ServerApp, and `flwr` beside it, come in over loopback.
    names = [_host_name(host) for host in dict.fromkeys([*hosts, LOOPBACK])]
    connection = {"address": f"{LOOPBACK}:{port}", "root-certificates": str(folder / "ca.crt")}
    config = {"superlink": {"default": "federation", "federation": connection}}
    with staged(folder) as draft:
        _write_certificates(draft, names)
        for number in range(nodes):
            key = _new_key()
            _write_private(draft / f"node-{number}.key", key, PrivateFormat.OpenSSH)
            public = key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
            (draft / f"node-{number}.pub").write_bytes(public + b"\n")
        (draft / "config.toml").write_text(tomli_w.dumps(config), encoding="utf-8")


def _write_certificates(folder: Path, names: list[x509.GeneralName]) -> None:
    """Sign the SuperLink's certificate with a new authority, whose key is dropped so that none can leak."""
    authority, superlink = _new_key(), _new_key()
    issuer, now = _subject("uavfl federation authority"), datetime.now(UTC)

    def draft(subject: x509.Name, key: ec.EllipticCurvePrivateKey) -> x509.CertificateBuilder:
        return (
            x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
            .not_valid_before(now - CLOCK_SKEW)
            .not_valid_after(now + LIFETIME)
            .add_extension(x509.BasicConstraints(ca=key is authority, path_length=None), critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        )

    drafts = {
        "ca.crt": draft(issuer, authority).add_extension(SIGNS_CERTIFICATES, critical=True),
        "superlink.crt": draft(_subject("uavfl SuperLink"), superlink)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), False),
    }
    for name, unsigned in drafts.items():
        (folder / name).write_bytes(unsigned.sign(authority, hashes.SHA256()).public_bytes(Encoding.PEM))
    _write_private(folder / "superlink.key", superlink, PrivateFormat.PKCS8)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", host, re.ASCII):
            raise InputError(
                f"--host takes a host name or an IP address, with no port, not {host!r}."
            ) from None
        return x509.DNSName(host)


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP384R1())


def _write_private(file: Path, key: ec.EllipticCurvePrivateKey, form: PrivateFormat) -> None:
    file.touch(mode=0o600, exist_ok=False)
    file.write_bytes(key.private_bytes(Encoding.PEM, form, NoEncryption()))
