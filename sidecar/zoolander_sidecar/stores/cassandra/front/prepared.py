"""The statements that this proxy's clients have prepared. The agents are always sent the text.

A driver encodes values and decodes rows by what PREPARE told it, until it is told to prepare again.
So a statement runs only under a version of the schema for which that answer has been confirmed.
"""

import hashlib
from collections import OrderedDict
from typing import Final, NamedTuple

from zoolander_sidecar.stores.cassandra.cql.statements import Change, Select, Statement
from zoolander_sidecar.stores.cassandra.protocol import results
from zoolander_sidecar.stores.cassandra.protocol.errors import Code, CqlError
from zoolander_sidecar.stores.cassandra.protocol.wire import short_bytes

MAX_BYTES: Final = 16 << 20
"""Past this the one used longest ago is forgotten, and a driver that wants it prepares it again."""
_ENTRY_BYTES: Final = 450


class Prepared(NamedTuple):
    text: str
    keyspace: str | None
    variables: tuple[str, ...]
    identity: bytes = b""
    """Empty for a batch's statement that came as text."""
    schema: int = 0
    """The version for which `signature` was last confirmed."""
    signature: bytes = b""
    """A digest of its variables and its result's columns, with their whole types."""
    metadata_id: bytes = b""
    """By which protocol 5 names its result's columns."""

    @property
    def size(self) -> int:
        return _ENTRY_BYTES + len(self.text) + sum(60 + len(name) for name in self.variables)


def identity_of(statement: Statement, keyspace: str | None) -> bytes:
    """The same at any proxy, and for any keyspace if the statement names its own."""
    form = statement.form
    within = "" if isinstance(form, Change | Select) and form.name.keyspace else keyspace or ""
    return hashlib.blake2b(f"{within}\0{statement.text}".encode(), digest_size=16).digest()


def signature_of(answer: bytes) -> bytes:
    """Of the store's answer to PREPARE."""
    return hashlib.blake2b(results.prepared(answer, b"", 5)[0], digest_size=16).digest()


def unprepared(identity: bytes) -> CqlError:
    message = f"Prepared query with ID {identity.hex():.64} not found"
    return CqlError(Code.UNPREPARED, message, short_bytes(identity))


class PreparedStatements:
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
