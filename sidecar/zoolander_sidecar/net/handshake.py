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
    """The sidecar that a caller wants. Addresses get reused, so the listener checks it."""

    partition: int
    duplicate: int | None = None
    """None for a proxy."""


class Challenge(Struct, frozen=True):
    """The first frame, which the listener sends."""

    format: int
    nonce: bytes


class Hello(Struct, frozen=True):
    """The caller's answer to a Challenge."""

    destination: Destination
    nonce: bytes
    proof: bytes


def answer_challenge(
    secret: bytes, frame: bytes, destination: Destination, nonce: bytes
) -> tuple[bytes, bytes]:
    """Returns the caller's Hello, and the proof with which a genuine listener will reply."""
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
    """Verifies the caller's proof, and returns its destination and the listener's own proof."""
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
