"""How two sidecars prove to each other that they hold the store's secret, without sending it."""

import hmac
from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.replication.messages import WIRE_FORMAT

MAX_HANDSHAKE_BYTES: Final = 1024
UNDECODABLE: Final = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
"""All that msgspec raises for bad bytes."""


class HandshakeError(ValueError):
    """The other side is not the sidecar that was expected."""


class Destination(Struct, frozen=True):
    """Whom a caller wants. Addresses get reused, so the one who answers checks it."""

    partition: int
    duplicate: int | None = None
    """None for a proxy."""


class Challenge(Struct, frozen=True):
    """The listener speaks first."""

    format: int
    nonce: bytes


class Hello(Struct, frozen=True):
    destination: Destination
    nonce: bytes
    proof: bytes


def answer_challenge(
    secret: bytes, frame: bytes, destination: Destination, nonce: bytes
) -> tuple[bytes, bytes]:
    """The caller's Hello, and the frame with which a true listener will reply."""
    try:
        challenge = msgspec.msgpack.decode(frame, type=Challenge)
    except UNDECODABLE as error:
        raise HandshakeError("it is not a Zoolander sidecar") from error
    if challenge.format != WIRE_FORMAT:
        raise HandshakeError(f"it speaks wire format {challenge.format}, not {WIRE_FORMAT}")
    proof = _proof(secret, "caller", challenge.nonce, nonce, destination)
    hello = msgspec.msgpack.encode(Hello(destination, nonce, proof))
    return hello, _proof(secret, "listener", challenge.nonce, nonce, destination)


def challenge(nonce: bytes) -> bytes:
    return msgspec.msgpack.encode(Challenge(WIRE_FORMAT, nonce))


def check_hello(secret: bytes, frame: bytes, nonce: bytes) -> tuple[Destination, bytes]:
    """Whom the caller wants, and the listener's own proof."""
    try:
        hello = msgspec.msgpack.decode(frame, type=Hello)
    except UNDECODABLE as error:
        raise HandshakeError("it is not a Zoolander sidecar") from error
    expected = _proof(secret, "caller", nonce, hello.nonce, hello.destination)
    if not hmac.compare_digest(hello.proof, expected):
        raise HandshakeError("it does not hold this store's secret")
    return hello.destination, _proof(secret, "listener", nonce, hello.nonce, hello.destination)


def _proof(secret: bytes, side: str, first: bytes, second: bytes, whom: Destination) -> bytes:
    return hmac.digest(secret, msgspec.msgpack.encode((side, first, second, whom)), "sha256")
