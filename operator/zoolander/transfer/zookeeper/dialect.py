"""Defines the Dialect by which the transfers handle ZooKeeper."""

from typing import Final

import msgspec

from zoolander.transfer.sides import Caveats, Dialect
from zoolander.transfer.zookeeper.managed import ManagedZooKeeper
from zoolander.transfer.zookeeper.plain import PlainZooKeeper
from zoolander.transfer.zookeeper.znodes import Seen, shown

_NEVER: Final = "Ephemeral znodes, sessions, watches and /zookeeper do not carry over."

ZOOKEEPER: Final[Dialect[Seen]] = Dialect(
    noun="znodes",
    overwriting="replaces their data and ACLs",
    decode=msgspec.msgpack.Decoder(Seen).decode,
    name=lambda seen: shown(seen.znode.path),
    managed=ManagedZooKeeper,
    plain=PlainZooKeeper,
    caveats=Caveats(
        imported=(
            _NEVER,
            "Container and TTL znodes become persistent: a server does not show which they are.",
        ),
        exported=(
            _NEVER,
            "Zxids, times and versions are the plain server's own, and TTLs start afresh. "
            "Sequential names go on from where they were.",
            "Restart each client on moving it: the plain server refuses one that has seen this "
            "store's zxids.",
        ),
        backed_up=(_NEVER,),
    ),
)
