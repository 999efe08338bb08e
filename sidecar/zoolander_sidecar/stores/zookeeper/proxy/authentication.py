"""Tracks the identities that one connection's client has proved. None is ever removed."""

from contextlib import suppress
from typing import Final

from zoolander_sidecar.contract.zookeeper import DIGEST_ALGORITHMS, ZooKeeperSettings
from zoolander_sidecar.protocols.users import Users
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.acl import (
    OTHER_DIGEST,
    SUPER_USER,
    Identity,
    digest_identity,
)
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, Reader
from zoolander_sidecar.stores.zookeeper.proxy import digest_md5, x509
from zoolander_sidecar.stores.zookeeper.proxy.calls import Reply
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits

_IDENTITY_WEIGHT: Final = 100
"""The bytes that an identity counts for against `identity_bytes`, besides its id."""
_NO_TOKEN: Final = wire.buffer(None)


class AuthenticationError(Exception):
    """The client is given this reply, and then disconnected. The message is for the log."""

    def __init__(self, reason: str, reply: Reply) -> None:
        super().__init__(reason)
        self.reply = reply


def rules_of(settings: ZooKeeperSettings) -> object:
    """Returns the settings that an Authenticator depends on, so that a change can be detected."""
    return (
        settings.digest_algorithm,
        settings.super_users,
        settings.skips_acls,
        settings.required_schemes,
    )


class Authenticator:
    """One connection's identities, and the state of its SASL exchange."""

    def __init__(
        self, limits: ClientLimits, users: Users | None, host: str, certificate: bytes | None
    ) -> None:
        """`certificate` is the client's, in DER, and TLS has already verified it."""
        self._settings = limits.settings
        self._users = users
        self._held: dict[Identity, None] = {}
        self._spare_bytes = limits.identity_bytes
        self._sasl_steps = 0
        self._nonce = b""
        self.is_admitted = not self._settings.required_schemes
        """Whether the client may make calls: it has a required scheme, or none is required."""
        self._add(Identity(b"ip", host.encode()))
        if certificate:
            with suppress(ValueError):  # A subject that cannot be read is no identity.
                self._add(Identity(b"x509", x509.subject_of(certificate).encode()))
        if self._settings.skips_acls:
            self._held[SUPER_USER] = None

    @property
    def identities(self) -> tuple[Identity, ...]:
        return tuple(self._held)

    def answer(self, op: int, body: bytes) -> Reply:
        """Answers an AUTH or a SASL request, or refuses any other from a client not admitted."""
        reader = Reader(body)
        if op == Op.SASL:
            return Reply(Code.OK, self._step(reader.text()))
        if op != Op.AUTH:
            wanted = " or ".join(self._settings.required_schemes)
            raise AuthenticationError(
                f"it has no identity of {wanted}", Reply(Code.AUTHENTICATION_REQUIRED)
            )
        _type, scheme, credentials = reader.int32(), reader.text(), reader.text()
        if scheme == b"digest":
            self._add_digest(credentials)
        elif scheme not in (b"ip", b"x509") or all(held.scheme != scheme for held in self._held):
            raise AuthenticationError(
                f"addauth cannot prove an identity of {scheme[:40].decode(errors='replace')!r}",
                Reply(Code.AUTH_FAILED),
            )
        return Reply(Code.OK)

    def _add_digest(self, credentials: bytes) -> None:
        own = digest_identity(credentials, DIGEST_ALGORITHMS[self._settings.digest_algorithm])
        if own in self._held:
            return
        if self._spare_bytes <= 0:
            raise AuthenticationError("it has too many identities", Reply(Code.AUTH_FAILED))
        self._add(own)
        for algorithm in DIGEST_ALGORITHMS.values():
            if (other := digest_identity(credentials, algorithm)) != own:
                self._held[Identity(OTHER_DIGEST, other.id)] = None
                self._promote(other)

    def _step(self, token: bytes) -> bytes:
        self._sasl_steps += 1
        if self._sasl_steps == 1:
            if self._users is None:
                return _NO_TOKEN  # As a plain server with no JAAS file answers.
            # A first token could only resume an earlier login, which a server may decline.
            self._nonce = digest_md5.new_nonce()
            return wire.buffer(digest_md5.challenge(self._nonce))
        if self._users is None:
            raise self._sasl_failure("the store has no users: see spec.sasl")
        if self._sasl_steps > 2:
            raise self._sasl_failure("it has logged in already")
        try:
            login = digest_md5.verify(token, self._nonce, self._users.passwords())
        except digest_md5.SaslError as error:
            raise self._sasl_failure(str(error)) from None
        self._add(Identity(b"sasl", login.user.encode()))
        return wire.buffer(login.proof)

    def _sasl_failure(self, reason: str) -> AuthenticationError:
        is_required = self._settings.required_schemes == ("sasl",)
        code = Code.AUTHENTICATION_REQUIRED if is_required else Code.AUTH_FAILED
        # The Java client reads a token whatever the code, and without one would reconnect.
        return AuthenticationError(f"SASL failed, since {reason}", Reply(code, _NO_TOKEN))

    def _add(self, identity: Identity) -> None:
        self._held[identity] = None
        self._spare_bytes -= _IDENTITY_WEIGHT + len(identity.id)
        self.is_admitted |= identity.scheme.decode() in self._settings.required_schemes
        self._promote(identity)

    def _promote(self, identity: Identity) -> None:
        for scheme, id_ in self._settings.super_users:
            if identity == (scheme.encode(), id_.encode()):
                self._held[SUPER_USER] = None
