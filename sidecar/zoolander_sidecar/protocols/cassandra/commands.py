"""The commands that a proxy sends to an agent, and the agent's Reply.

Write, Definition, Replay, Load and Tracing are log entries. The other commands are reads.
"""

from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.contract.layout import MAX_SHARDS
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.results import SCHEMA_CHANGE, Rows
from zoolander_sidecar.protocols.cassandra.wire import Opcode

AGENT: Final = ""
"""The role name that stands for the agent's own role, which may do anything."""
REVISION: Final = 2
"""The revision that this release's proxies put in a Write or a Definition."""
LISTS_LIVE_ROWS: Final = bit(MAX_SHARDS)
"""A flag that the receiver of a copy adds to the shard bits if it is not a store. Such a receiver
cannot tell which rows a WHERE or a tombstone covers, so it is sent LiveRows in place of
tombstones."""


class _Command(Struct, frozen=True, array_like=True):
    pass


class Part(_Command, frozen=True):
    """A pinned INSERT, UPDATE or DELETE (see `cql.pinning`), with the partition keys it names."""

    statement: Cql
    keys: tuple[bytes, ...]


class Write(_Command, frozen=True, tag=1):
    """One INSERT, UPDATE or DELETE, or a batch of them."""

    schema: int
    """The schema version for which it was planned. At any other version it is not applied."""
    role: str
    parts: tuple[Part, ...]
    batch: BatchKind | None
    """None for a single statement."""
    timestamp: int | None
    """The client's write time in microseconds. With None the agent uses the entry's time."""
    now: int | None
    """The Unix second from which TTLs count. With None the agent uses the entry's time."""
    revision: int = 1
    """The revision of the rules for conditions and counters under which it is applied. It makes an
    entry mean the same in every later release."""
    once: bytes = b""
    """If this is one key's part of a logged batch and must not be applied twice, the batch's id."""


class Login(_Command, frozen=True):
    """A role's password hash, which the proxy has taken out of a CREATE or ALTER statement."""

    role: str
    hashed: bytes
    replaces: bool
    """Whether it replaces the password of a role that already exists, as in an ALTER."""


class Definition(_Command, frozen=True, tag=2):
    """A change of schema or of roles, or a TRUNCATE.

    The root shard gives the next schema version to each one that has an effect.
    """

    role: str
    keyspace: str | None
    text: str
    truncates: Name | None = None
    login: Login | None = None
    revision: int = 1
    """From revision 2 on, a TRUNCATE removes its table's previous TRUNCATE from the history."""


class Replay(_Command, frozen=True, tag=3):
    """A definition that the root shard has numbered, sent to a partition that may lack it."""

    version: int
    definition: Definition
    skips: int = 0
    """How many versions directly before this one have been removed from the history."""

    def follows(self, version: int) -> bool:
        """Whether this is the next definition for a store at that schema version."""
        return self.version - self.skips - 1 <= version < self.version


class Query(_Command, frozen=True, tag=4):
    """A statement that only reads: a SELECT, DESCRIBE or LIST."""

    schema: int | None
    """The schema version for which it was planned, or None if any version will do."""
    role: str
    keyspace: str | None
    statement: Cql
    page_size: int = 0
    paging_state: bytes | None = None
    now: int | None = None


class Prepare(_Command, frozen=True, tag=5):
    """Asks the store to prepare a statement, which validates it and describes its columns."""

    keyspace: str | None
    text: str


class GetCatalog(_Command, frozen=True, tag=6):
    """Asks for the agent's current Catalog."""

    pass


class GetReplay(_Command, frozen=True, tag=7):
    """Asks for the first definition at or after this schema version, as a Replay."""

    version: int


class Load(_Command, frozen=True, tag=8):
    """Rows of an import or a restore, as encoded images. A Load only ever adds cells."""

    schema: int
    images: bytes


class Tracing(_Command, frozen=True, tag=9):
    """INSERTs into system_traces."""

    statements: tuple[Cql, ...]


class DryRun(_Command, frozen=True, tag=15):
    """Asks for the error or the warnings that a batch would get. It changes nothing."""

    schema: int
    role: str
    kind: BatchKind
    statements: tuple[Cql, ...]


class Reply(_Command, frozen=True):
    """The answer to a command: usually the opcode and the body of Cassandra's own response."""

    opcode: int | None
    """None if the partition's schema is not the one for which the command was planned."""
    body: bytes = b""
    schema: int = 0
    """The partition's schema version, in a reply to a definition or with no opcode."""
    warnings: bytes = b""
    """Cassandra's warnings as an encoded string list, or empty."""

    @classmethod
    def of(cls, error: CqlError) -> "Reply":
        return cls(Opcode.ERROR, error.body)

    @property
    def failed(self) -> bool:
        return self.opcode == Opcode.ERROR

    @property
    def changes_schema(self) -> bool:
        return self.opcode == Opcode.RESULT and self.body.startswith(SCHEMA_CHANGE)

    def checked(self) -> bytes:
        """Returns the body, or raises CqlError if the reply is an error."""
        if self.failed:
            raise CqlError.of(self.body)
        return self.body

    def rows(self) -> Rows:
        return Rows.parse(self.checked())


encode: Final = msgspec.msgpack.Encoder().encode
decode_write: Final = msgspec.msgpack.Decoder(Write | Definition | Replay | Load | Tracing).decode
Question = Query | Prepare | GetCatalog | GetReplay | DryRun
decode_read: Final = msgspec.msgpack.Decoder(Question).decode
decode_reply: Final = msgspec.msgpack.Decoder(Reply).decode
