"""What a sidecar, or the operator, proves itself with: the store's secret and its certificates.

Certificates are renewed in place. A connection keeps those with which it began, so none is cut.
"""

import contextlib
import hmac
import logging
import os
import ssl
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, Self

from zoolander_sidecar.contract.launch import Terms

FILES: Final = ("tls.crt", "tls.key", "ca.crt")
"""The keys of a `kubernetes.io/tls` Secret, with the one that cert-manager adds."""
MAX_FILE_BYTES: Final = 1 << 20

log = logging.getLogger(__name__)


class TrustError(ValueError):
    """The credentials cannot be used. The message never quotes them."""


@dataclass(frozen=True)
class Credentials:
    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)
    authority: bytes = field(repr=False)

    @classmethod
    def of(cls, files: Mapping[str, bytes]) -> Self:
        return cls(*(files.get(name, b"") for name in FILES))

    @classmethod
    def read(cls, directory: Path) -> Self:
        files = {}
        for name in FILES:
            try:
                with (directory / name).open("rb") as file:
                    files[name] = file.read(MAX_FILE_BYTES + 1)
            except FileNotFoundError:
                continue
            except OSError as error:
                raise TrustError(f"{name} cannot be read: {error.strerror}") from error
            if len(files[name]) > MAX_FILE_BYTES:
                raise TrustError(f"{name} is over the limit, {MAX_FILE_BYTES} bytes")
        return cls.of(files)


class Trust:
    """`server` and `client` always stand for the latest good credentials."""

    def __init__(self, credentials: Credentials, terms: Terms) -> None:
        self.terms = terms
        self.server, self.client = (_Renewable(ssl.PROTOCOL_TLS_CLIENT) for _ in range(2))
        self.expires_at = 0.0
        self._credentials: Credentials | None = None
        self.renew(credentials)

    def renew(self, credentials: Credentials) -> bool:
        """Whether they are new. After a TrustError the earlier ones stay in force."""
        if credentials == self._credentials:
            return False
        server = _context(ssl.PROTOCOL_TLS_SERVER, credentials, verifies=self.terms.mutual)
        client = _context(ssl.PROTOCOL_TLS_CLIENT, credentials, verifies=self.terms.mutual)
        self.expires_at = _examine(credentials, self.terms)
        server.sslobject_class = _gatekeeper(self.terms.name)
        self.server.current, self.client.current = server, client
        self._credentials = credentials
        return True


@dataclass(frozen=True)
class Keys:
    """For one store's peer and admin ports."""

    secret: bytes = field(repr=False)
    tls: Trust | None = None

    @property
    def for_guests(self) -> "Keys":
        """Any pod can claim to hold a guest proxy, so what it is shown opens nothing else."""
        return Keys(hmac.digest(self.secret, b"zoolander guest", "sha256"), self.tls)


class _Renewable(ssl.SSLContext):
    """A server is given its context once, and asks it for each connection."""

    current: ssl.SSLContext

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return self.current.wrap_bio(*arguments, **options)


def _context(side: int, credentials: Credentials, *, verifies: bool) -> ssl.SSLContext:
    given = (credentials.certificate, credentials.key, credentials.authority or not verifies)
    if missing := [name for name, content in zip(FILES, given, strict=True) if not content]:
        raise TrustError(f"it lacks {' and '.join(missing)}")
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.hostname_checks_common_name = False
    if side == ssl.PROTOCOL_TLS_SERVER:
        # A resumed session would be let in without showing its certificate again.
        context.options |= ssl.OP_NO_TICKET
        context.num_tickets = 0
    try:
        with _as_file(credentials.certificate + b"\n" + credentials.key) as path:
            context.load_cert_chain(path, password=b"")
    except ssl.SSLError as error:
        mismatch = error.reason == "KEY_VALUES_MISMATCH"
        raise TrustError(
            "tls.key is not the key of tls.crt"
            if mismatch
            else "tls.crt and tls.key should be a certificate and its unencrypted key, in PEM"
        ) from None
    if verifies:
        context.verify_mode = ssl.CERT_REQUIRED
        _believe(context, credentials.authority, "ca.crt")
    return context


def _believe(context: ssl.SSLContext, certificates: bytes, name: str) -> None:
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(cadata=certificates.decode("ascii", errors="ignore"))
    except (ssl.SSLError, ValueError):
        raise TrustError(f"{name} should hold certificates, in PEM") from None


def _examine(credentials: Credentials, terms: Terms) -> float:
    """Shakes hands with itself, which finds all that a peer would. Returns the expiry."""
    among_peers = terms.name is not None
    server = _context(ssl.PROTOCOL_TLS_SERVER, credentials, verifies=among_peers)
    client = _context(ssl.PROTOCOL_TLS_CLIENT, credentials, verifies=among_peers)
    if not among_peers:
        client.check_hostname = False
        _believe(client, credentials.certificate, "tls.crt")
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    caller = client.wrap_bio(back, there, server_hostname=terms.name)
    listener = server.wrap_bio(there, back, server_side=True)
    try:
        for end in (caller, listener) * 3:
            with contextlib.suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLError as error:
        cause = str(getattr(error, "verify_message", error.reason)).rstrip(".")
        advice = (
            f". It needs the DNS name {terms.name}, the usages server auth and client auth, and "
            "its issuer in ca.crt"
        )
        raise TrustError(f"tls.crt is refused: {cause}{advice if among_peers else ''}") from None
    if terms.name and not _lists(caller, terms.name):
        raise TrustError(f"tls.crt must list the DNS name {terms.name} itself, not by a wildcard")
    return float(ssl.cert_time_to_seconds(str((caller.getpeercert() or {})["notAfter"])))


def _lists(end: ssl.SSLObject, name: str) -> bool:
    """Whether the other end's certificate has the name."""
    return ("DNS", name) in (end.getpeercert() or {}).get("subjectAltName", ())


def _gatekeeper(name: str | None) -> type[ssl.SSLObject]:
    reasons: set[str] = set()

    class Gatekeeper(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
                if name and not _lists(self, name):
                    raise ssl.SSLError(ssl.SSL_ERROR_SSL, f"its certificate is not for {name}")
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                if str(error) not in reasons:  # Once each, since callers try again and again.
                    reasons.add(str(error))
                    log.warning("Turned a TLS caller away: %s", error)
                raise

    return Gatekeeper


@contextlib.contextmanager
def _as_file(data: bytes) -> Iterator[str]:
    """OpenSSL takes a key only from a path. Where it can, this one is on no disk."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("credentials"), "wb", buffering=0) as memory:
            memory.write(data)
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(data)
            yield file.name
