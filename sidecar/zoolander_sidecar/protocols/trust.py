"""Holds what a sidecar or the operator authenticates with: the store's secret and certificates.

Certificates are renewed without a restart. An open connection keeps the certificates that it began
with, so a renewal closes no connection.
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

from zoolander_sidecar.contract.launch import TlsPolicy

FILES: Final = ("tls.crt", "tls.key", "ca.crt")
"""The keys of a `kubernetes.io/tls` Secret, with the one that cert-manager adds."""
MAX_FILE_BYTES: Final = 1 << 20

log = logging.getLogger(__name__)


class TrustError(ValueError):
    """The credentials cannot be used. The message never quotes them."""


@dataclass(frozen=True)
class Credentials:
    """The PEM contents of FILES. A missing file is empty."""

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
    """A pair of TLS contexts, `server` and `client`, that always use the latest valid
    credentials."""

    def __init__(self, credentials: Credentials, policy: TlsPolicy) -> None:
        self.policy = policy
        self.server, self.client = (_Renewable(ssl.PROTOCOL_TLS_CLIENT) for _ in range(2))
        self.expires_at = 0.0
        """When the certificate expires, in Unix seconds."""
        self._credentials: Credentials | None = None
        self.renew(credentials)

    def renew(self, credentials: Credentials) -> bool:
        """Adopts the credentials, and returns whether they are new.

        After a TrustError the earlier ones stay in force.
        """
        if credentials == self._credentials:
            return False
        server = _context(ssl.PROTOCOL_TLS_SERVER, credentials, verifies=self.policy.mutual)
        client = _context(ssl.PROTOCOL_TLS_CLIENT, credentials, verifies=self.policy.mutual)
        self.expires_at = _examine(credentials, self.policy)
        server.sslobject_class = _checking_ssl_object(self.policy.name)
        self.server.current, self.client.current = server, client
        self._credentials = credentials
        return True


@dataclass(frozen=True)
class Keys:
    """The secret and the TLS contexts for one store's peer and admin ports."""

    secret: bytes = field(repr=False)
    tls: Trust | None = None

    @property
    def for_guests(self) -> "Keys":
        """The keys for a guest proxy, with a secret that is derived from the store's.

        Any pod can claim to run a guest proxy, so what it is shown must open nothing else.
        """
        return Keys(hmac.digest(self.secret, b"zoolander guest", "sha256"), self.tls)


class _Renewable(ssl.SSLContext):
    """An SSL context that delegates to `current`, which can be replaced.

    A server is given its context only once, but calls `wrap_bio` for each connection.
    """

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
        _load_trusted_certificates(context, credentials.authority, "ca.crt")
    return context


def _load_trusted_certificates(context: ssl.SSLContext, certificates: bytes, name: str) -> None:
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(cadata=certificates.decode("ascii", errors="ignore"))
    except (ssl.SSLError, ValueError):
        raise TrustError(f"{name} should hold certificates, in PEM") from None


def _examine(credentials: Credentials, policy: TlsPolicy) -> float:
    """Validates the credentials, and returns the certificate's expiry in Unix seconds.

    It runs a handshake with itself in memory, which finds every fault that a peer would.
    """
    among_peers = policy.name is not None
    server = _context(ssl.PROTOCOL_TLS_SERVER, credentials, verifies=among_peers)
    client = _context(ssl.PROTOCOL_TLS_CLIENT, credentials, verifies=among_peers)
    if not among_peers:
        client.check_hostname = False
        _load_trusted_certificates(client, credentials.certificate, "tls.crt")
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    caller = client.wrap_bio(back, there, server_hostname=policy.name)
    listener = server.wrap_bio(there, back, server_side=True)
    try:
        for end in (caller, listener) * 3:
            with contextlib.suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLError as error:
        cause = str(getattr(error, "verify_message", error.reason)).rstrip(".")
        advice = (
            f". It needs the DNS name {policy.name}, the usages server auth and client auth, and "
            "its issuer in ca.crt"
        )
        raise TrustError(f"tls.crt is refused: {cause}{advice if among_peers else ''}") from None
    if policy.name and not _lists(caller, policy.name):
        raise TrustError(f"tls.crt must list the DNS name {policy.name} itself, not by a wildcard")
    return float(ssl.cert_time_to_seconds(str((caller.getpeercert() or {})["notAfter"])))


def _lists(end: ssl.SSLObject, name: str) -> bool:
    """Whether the other end's certificate has the name."""
    return ("DNS", name) in (end.getpeercert() or {}).get("subjectAltName", ())


def _checking_ssl_object(name: str | None) -> type[ssl.SSLObject]:
    """Returns an SSLObject class that logs failed handshakes.

    If `name` is given, the class also rejects a caller whose certificate lacks that DNS name.
    """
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
    """Yields a path to the data, since OpenSSL loads a key only from a path.

    Where the system allows, the file is in memory and never reaches a disk.
    """
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("credentials"), "wb", buffering=0) as memory:
            memory.write(data)
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(data)
            yield file.name
