"""The messages that precede a connection's first statement: OPTIONS, STARTUP, login, REGISTER."""

from typing import Final

from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.commands import Reply
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, malformed
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Reader

_OFFERED: Final = {
    "CQL_VERSION": ["3.4.7"],
    "COMPRESSION": ["snappy", "lz4"],
    "PROTOCOL_VERSIONS": ["3/v3", "4/v4", "5/v5"],
}
SUPPORTED: Final = Reply(
    Opcode.SUPPORTED,
    wire.SHORT.pack(len(_OFFERED))
    + b"".join(wire.string(name) + wire.strings(values) for name, values in _OFFERED.items()),
)
READY: Final = Reply(Opcode.READY)
AUTHENTICATE: Final = Reply(
    Opcode.AUTHENTICATE, wire.string("org.apache.cassandra.auth.PasswordAuthenticator")
)
AUTHENTICATED: Final = Reply(Opcode.AUTH_SUCCESS, wire.value(None))


def compression_of(startup: Reader, version: int) -> str:
    """Validates a STARTUP, and returns the compression that it asks for, if any."""
    options = {startup.string().upper(): startup.string() for _ in range(startup.short())}
    if not options.get("CQL_VERSION", "").startswith("3."):
        raise malformed("STARTUP must give CQL_VERSION 3.x")
    if (compression := options.get("COMPRESSION", "").lower()) not in ("", "lz4", "snappy"):
        raise malformed(f"Unknown compression algorithm: {compression}. Use lz4, snappy or none")
    if compression == "snappy" and version >= 5:
        raise malformed("Snappy compression is not supported in protocol V5")
    return compression


def credentials(response: Reader) -> tuple[str, bytes]:
    """The role and its password, from SASL PLAIN."""
    parts = (response.nullable() or b"").split(b"\0")
    if len(parts) != 3:
        raise CqlError(Code.BAD_CREDENTIALS, "Give a user name and a password")
    return parts[1].decode(errors="replace"), parts[2]


def wanted_events(register: Reader) -> set[str]:
    kinds = {kind.upper() for kind in register.strings()}
    if unknown := kinds - {"SCHEMA_CHANGE", "STATUS_CHANGE", "TOPOLOGY_CHANGE"}:
        raise malformed(f"Invalid event type {min(unknown)}")
    return kinds
