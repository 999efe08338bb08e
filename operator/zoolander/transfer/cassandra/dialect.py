"""The Dialect through which imports, exports, backups and restores handle Cassandra."""

from typing import Final

import msgspec

from zoolander.transfer.cassandra.items import Defined, Item, Stored, name_of
from zoolander.transfer.cassandra.managed import ManagedCassandra
from zoolander.transfer.cassandra.plain import PlainCassandra
from zoolander.transfer.sides import Caveats, Dialect

_NEVER: Final = "Roles, permissions and tombstones do not carry over."

CASSANDRA: Final[Dialect[Item]] = Dialect(
    noun="rows and definitions",
    overwriting="first empties or drops their tables, with every other row in them",
    decode=msgspec.msgpack.Decoder(Defined | Stored).decode,
    name=name_of,
    managed=ManagedCassandra,
    plain=lambda external, _, progress: PlainCassandra(external, progress),
    caveats=Caveats(
        imported=(
            _NEVER,
            "Every row counts as inserted. One that is only a key shows no write time or TTL, and "
            "gets its table's default TTL.",
        ),
        exported=(
            _NEVER,
            "A keyspace that the plain store lacked has one replica. To choose, create it first.",
        ),
        backed_up=(
            "Tombstones do not carry over. Roles do, into a store that has an authenticator, and "
            "permissions into one that has an authorizer.",
        ),
    ),
)
