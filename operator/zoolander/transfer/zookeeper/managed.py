"""Reads and writes a ZooKeeper behind Zoolander, through a proxy's admin port."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from zoolander.transfer.progress import Progress
from zoolander.transfer.proxy import Proxy
from zoolander.transfer.sides import Comparison, Gap, Verdict, batches
from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper import digests, znodes
from zoolander.transfer.zookeeper.znodes import Seen, State
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.transfer import LOAD_ROUTE
from zoolander_sidecar.protocols.zookeeper import acl, load_limits
from zoolander_sidecar.protocols.zookeeper.commands import Arrival, Znode, encode
from zoolander_sidecar.protocols.zookeeper.paths import split
from zoolander_sidecar.protocols.zookeeper.records import LINK, Node, decode_rows
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import Reader

_NEEDS: Final = {
    b"sasl": "their users in spec.sasl",
    b"x509": "spec.tls.clients with requireCertificate",
}


class ManagedZooKeeper:
    def __init__(self, proxy: Proxy, progress: Progress) -> None:
        self._proxy = proxy
        self._progress = progress

    async def read(self, into: Spool[Seen]) -> list[str]:
        await self._copy(into)
        return znodes.make_portable(into)

    def objection(self, item: Seen) -> str | None:
        znode, limit = item.znode, self._proxy.zookeeper.request_bytes
        if reason := load_limits.objection(znode):
            return reason
        if (size := max(len(znode.path), len(znode.data or b""), len(znode.acl))) > limit:
            return f"it needs {size:,} bytes: raise jute.maxbuffer in store.config from {limit:,}"
        return None

    async def survey(self, wanted: Spool[Seen], into: Spool[Seen]) -> None:
        await self._copy(into)

    def judge(self, wanted: Seen, found: Seen | None) -> Verdict:
        return znodes.judge(wanted, found)

    async def make_room(self, gaps: Comparison[Seen]) -> bool:
        return False

    async def write(self, gaps: Comparison[Seen]) -> list[str]:
        arrivals = (_arrival(gap, gaps.wanted) for gap in gaps)
        for batch in batches(
            arrivals, load_limits.MAX_ZNODES, lambda each: znodes.size_of(each.znode)
        ):
            await self._proxy.post(LOAD_ROUTE, encode(batch))
            self._progress.advance(len(batch))
        return list(self._notes_on_acls(gaps))

    def _notes_on_acls(self, gaps: Comparison[Seen]) -> Iterator[str]:
        algorithm, counts = self._proxy.zookeeper.digest_algorithm, Counter[bytes]()
        for gap in gaps:
            rules = gap.wanted.znode.acl
            counts.update({s for _, (s, _) in acl.read_rules(Reader(rules))} & _NEEDS.keys())
            counts[b"digest"] += digests.locks_out(rules, {digests.LENGTHS[algorithm]})
        for scheme, need in _NEEDS.items():
            if count := counts[scheme]:
                yield f"{count:,} znodes have {scheme.decode()} rules, which need {need}."
        if count := counts[b"digest"]:
            yield (
                f"{count:,} znodes have digests that are not by {algorithm}. Their owners are "
                "admitted, but for new ACLs to be alike set "
                "DigestAuthenticationProvider.digestAlg in store.config."
            )

    async def _copy(self, into: Spool[Seen]) -> None:
        with Spool(bool) as listed:
            await self._proxy.copy(_Receiver(into, listed, self._progress), self._progress.aside)
            for path in listed.under():
                if seen := into.get(path):
                    into.put(path, Seen(seen.znode))


class _Receiver:
    """Spools the rows of a copy.

    A linked shard root is marked UNFINISHED, and stays so unless its link is in the copy too.
    """

    def __init__(self, nodes: Spool[Seen], listed: Spool[bool], progress: Progress) -> None:
        self._nodes = nodes
        self._listed = listed
        self._progress = progress

    def take(self, rows: bytes, sharding: Sharding | None) -> None:
        for name, record, data in decode_rows(rows):
            if isinstance(record, Node):
                state = State.UNFINISHED if record.linked else State.WHOLE
                seen = Seen(_znode(name, record, data), state)
                self._nodes.put(name, seen, shard_of(name, sharding))
                self._progress.advance()
            elif not name.startswith(LINK):
                self._nodes.delete(name)
            elif record:
                self._listed.put(name.removeprefix(LINK), True)
            else:
                self._listed.delete(name.removeprefix(LINK))

    def discard(self, shards: int) -> None:
        self._nodes.discard(shards)
        self._listed.discard(shards)


def _znode(path: bytes, node: Node, data: bytes | None) -> Znode:
    return Znode(
        path,
        data,
        node.acl,
        czxid=node.czxid,
        mzxid=node.mzxid,
        pzxid=node.pzxid,
        ctime=node.ctime,
        mtime=node.mtime,
        version=node.version,
        creates=node.creates,
        aversion=node.aversion,
        lifetime=node.lifetime,
        ttl_ms=node.ttl_ms,
    )


def _arrival(gap: Gap[Seen], source: Spool[Seen]) -> Arrival:
    znode = gap.wanted.znode
    parent = source.get(split(znode.path)[0])
    replaces = gap.found is not None and znodes.replaces(znode, gap.found.znode)
    return Arrival(znode, parent.znode.pzxid if parent else -1, replaces)
