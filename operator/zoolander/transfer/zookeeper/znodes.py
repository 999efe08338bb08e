"""Represents the znodes that a transfer has read, and compares them."""

from enum import IntEnum
from typing import Final, NamedTuple

from msgspec.structs import replace

from zoolander.transfer.sides import Verdict
from zoolander.transfer.spool import Spool
from zoolander_sidecar.protocols.zookeeper import acl
from zoolander_sidecar.protocols.zookeeper.commands import Znode
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, split

_SEQUENCE_DIGITS: Final = 10
_MAX_SHOWN: Final = 4096


class State(IntEnum):
    WHOLE = 0
    UNFINISHED = 1
    """A transfer, or the client that is creating the znode, has not finished with it."""
    UNREADABLE = 2


class Seen(NamedTuple):
    """A znode as it was read from a store."""

    znode: Znode
    state: State = State.WHOLE


def shown(path: bytes) -> str:
    text = path.decode(errors="replace")
    if len(text) > _MAX_SHOWN:
        text = f"{text[: _MAX_SHOWN // 2]}...{text[-_MAX_SHOWN // 2 :]}"
    return text if text.isprintable() else repr(text)


def size_of(znode: Znode) -> int:
    return len(znode.path) + len(znode.data or b"") + len(znode.acl)


def replaces(wanted: Znode, found: Znode) -> bool:
    """Whether writing `wanted` would replace the data or the ACL of `found`.

    Every store has a root, so a source's blank root replaces nothing.
    """
    return (wanted.data, wanted.acl) != (found.data, found.acl) and not _is_blank_root(wanted)


def judge(wanted: Seen, found: Seen | None) -> Verdict:
    """Compares data, ACL and sequence counter. The rest of a Stat cannot be set on a plain
    server."""
    if found is None:
        lasting = wanted.znode.lifetime is Lifetime.PERSISTENT
        return Verdict.MISSING if lasting else Verdict.POSSIBLY_REAPED
    if found.znode.lifetime is Lifetime.EPHEMERAL:
        return Verdict.IN_THE_WAY
    if replaces(wanted.znode, found.znode):
        return Verdict.UNFINISHED if _is_blank_root(found.znode) else Verdict.DIFFERENT
    behind = found.znode.creates < wanted.znode.creates
    return Verdict.UNFINISHED if behind or found.state is State.UNFINISHED else Verdict.SAME


def make_portable(spool: Spool[Seen]) -> list[str]:
    """Makes the spool a valid tree without ephemerals, and returns notes on what was left out.

    Its znodes were read at different moments, so it drops orphans and raises lagging counters.
    """
    ephemerals = 0
    for path, (znode, state) in spool.items():
        if path == ROOT:
            continue
        parent = spool.get(split(path)[0])
        if parent and znode.czxid > parent.znode.pzxid:
            spool.put(parent.znode.path, Seen(_counting(parent.znode, path)))
        if parent is None or znode.lifetime is Lifetime.EPHEMERAL:
            # With no parent, it was created or deleted while the store was being read.
            ephemerals += parent is not None
            spool.delete(path)
        elif state is not State.WHOLE:
            spool.put(path, Seen(znode))
    return [f"{ephemerals:,} ephemeral znodes were left out."] if ephemerals else []


def _counting(parent: Znode, child: bytes) -> Znode:
    """Raises a parent's counter past a child that was created after the parent was read.

    The child's name may end in a sequence number, which must not be given out again.
    """
    digits = child[-_SEQUENCE_DIGITS:]
    number = int(digits) if digits.isdigit() and int(digits) < (1 << 31) - 1 else 0
    return replace(parent, creates=max(parent.creates, number + 1))


def _is_blank_root(znode: Znode) -> bool:
    return znode.path == ROOT and not znode.data and znode.acl == acl.OPEN
