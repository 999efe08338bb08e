"""Keeps the statements that this proxy's clients have prepared. Agents are always sent the text.

A driver encodes values and decodes rows by what PREPARE told it, until it is told to prepare again.
So a statement runs only under a version of the schema for which that answer has been confirmed.
"""

import hashlib
from collections import OrderedDict
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.cassandra import results
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Select, Statement
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.wire import short_bytes

MAX_BYTES: Final = 16 << 20
"""Past this size the least recently used statement is evicted, and a driver that needs it prepares
it again."""
_ENTRY_BYTES: Final = 450


class Prepared(NamedTuple):
    """A statement's text, and what PREPARE told the client about it."""

    text: str
    keyspace: str | None
    variables: tuple[str, ...]
    identity: bytes = b""
    """The id by which clients execute it. Empty for a batch's statement that came as text."""
    schema: int = 0
    """The schema version for which `signature` was last confirmed."""
    signature: bytes = b""
    """A digest of its variables and its result's columns, with their whole types."""
    metadata_id: bytes = b""
    """The id by which protocol version 5 names the result's columns."""

    @property
    def size(self) -> int:
        return _ENTRY_BYTES + len(self.text) + sum(60 + len(name) for name in self.variables)


def identity_of(statement: Statement, keyspace: str | None) -> bytes:
    """A prepared statement's id, which is the same at every proxy.

    It depends on the connection's keyspace, except for a SELECT or a single write that names its
    own.
    """
    form = statement.form
    within = "" if isinstance(form, Change | Select) and form.name.keyspace else keyspace or ""
    return hashlib.blake2b(f"{within}\0{statement.text}".encode(), digest_size=16).digest()


def signature_of(answer: bytes) -> bytes:
    """Computes `Prepared.signature` from the store's answer to PREPARE."""
    return hashlib.blake2b(results.prepared(answer, b"", 5)[0], digest_size=16).digest()


def unprepared(identity: bytes) -> CqlError:
    message = f"Prepared query with ID {identity.hex():.64} not found"
    return CqlError(Code.UNPREPARED, message, short_bytes(identity))


class PreparedStatements:
    """An LRU cache of prepared statements by id. `get` raises UNPREPARED for an unknown id."""

    def __init__(self) -> None:
        self._known: OrderedDict[bytes, Prepared] = OrderedDict()
        self._bytes = 0

    def add(self, prepared: Prepared) -> None:
        self.forget(prepared.identity)
        self._known[prepared.identity] = prepared
        self._bytes += prepared.size
        while self._bytes > MAX_BYTES and len(self._known) > 1:
            self._bytes -= self._known.popitem(last=False)[1].size

    def forget(self, identity: bytes) -> None:
        if old := self._known.pop(identity, None):
            self._bytes -= old.size

    def get(self, identity: bytes) -> Prepared:
        if identity not in self._known:
            raise unprepared(identity)
        self._known.move_to_end(identity)
        return self._known[identity]
