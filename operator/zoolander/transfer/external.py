"""Parses the address, credentials and TLS files of a plain store."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, Self

from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import Address

CREDENTIALS_VARIABLE: Final = "ZOOLANDER_CREDENTIALS"
TIMEOUT_SECONDS: Final = 120.0
"""The timeout for any one reply from a plain store."""
_MAX_CREDENTIAL_BYTES: Final = 64 << 10


@dataclass(frozen=True, slots=True)
class ExternalStore:
    """How to connect to a plain store."""

    address: Address
    credentials: tuple[bytes, ...] = field(default=(), repr=False)
    """Each is USER:PASSWORD."""
    tls: ssl.SSLContext | None = None

    @classmethod
    def of(
        cls,
        address: str,
        credentials: Path | None,
        authority: Path | None,
        certificate: Path | None,
        key: Path | None,
    ) -> Self:
        if "@" in address:
            raise UserError("give HOST:PORT alone, and any password by --credentials")
        if "," in address:
            raise UserError("give the HOST:PORT of one server; any will do")
        try:
            parsed = Address.parse(address)
            parsed.host.encode("idna")
        except ValueError:
            raise UserError(
                f"{address!r} is not an address: write HOST:PORT, as in 127.0.0.1:2181"
            ) from None
        return cls(parsed, _credentials(credentials), _context(authority, certificate, key))


def _credentials(file: Path | None) -> tuple[bytes, ...]:
    text = os.environb.get(CREDENTIALS_VARIABLE.encode(), b"")
    if file:
        try:
            with file.open("rb") as opened:
                text = opened.read(_MAX_CREDENTIAL_BYTES + 1)
        except OSError as error:
            # The message omits the file's name, in case the user gave the password instead.
            raise UserError(f"cannot read the file of --credentials: {error.strerror}") from error
    lines = tuple(filter(None, text.splitlines()))
    if len(text) > _MAX_CREDENTIAL_BYTES or not all(b":" in line for line in lines):
        raise UserError(
            f"{file or CREDENTIALS_VARIABLE} must hold USER:PASSWORD on each line, within 64 KiB"
        )
    return lines


def _context(
    authority: Path | None, certificate: Path | None, key: Path | None
) -> ssl.SSLContext | None:
    if key and not certificate:
        raise UserError("--tls-key needs --tls-cert")
    if not authority and not certificate:
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        raise UserError(
            f"cannot use the TLS files ({error.strerror or error}): give them as PEM, and the key "
            "without a passphrase"
        ) from error
    return context
