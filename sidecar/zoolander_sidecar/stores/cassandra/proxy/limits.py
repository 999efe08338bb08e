"""The limits on what clients may ask of a proxy."""

from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.protocols.cassandra.errors import invalid

MAX_EXPANDED_BYTES: Final = 8 << 20
"""The max size of a request, with each statement and value counted once for every use. A small
frame can expand to more than fits in a proxy's or a store's memory. And a write stays in the
journal, to be repeated at each start."""
MAX_BATCH_TOKENS: Final = 100_000
"""The max lexer tokens in all the statements of one batch."""


@dataclass(frozen=True, slots=True)
class ClientLimits:
    """The limits on each connection. `connections` and `logins` are for the whole proxy."""

    connections: int = 10_000
    handshake_seconds: float = 30.0
    handshake_bytes: int = 64 << 10
    """The max size of a frame until the client has logged in."""
    frame_bytes: int = 8 << 20
    requests: int = 1024
    request_bytes: int = 16 << 20
    """With `requests`, the limit on one connection's unanswered requests. Past either the proxy
    stops reading from it."""
    unread_bytes: int = 64 << 20
    """The max size of the replies that a client has not read. Past this it is disconnected."""
    request_seconds: float = 60.0
    logins: int = 4
    """The max passwords that are checked at once."""


def check_expanded(size: int) -> None:
    if size > MAX_EXPANDED_BYTES:
        raise invalid(
            f"The request comes to over {MAX_EXPANDED_BYTES >> 20} MiB, counting each statement "
            "and value once for every use, key and row: split it"
        )
