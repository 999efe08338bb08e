"""Reads and writes a plain ZooKeeper, through its client port."""

import dataclasses
import hmac
from collections.abc import Sequence
from typing import Final

from msgspec.structs import replace

from zoolander.errors import UserError
from zoolander.transfer.external import ExternalStore
from zoolander.transfer.progress import Progress
from zoolander.transfer.sides import Comparison, Verdict, batches
from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper import digests, znodes
from zoolander.transfer.zookeeper.session import Session, connected
from zoolander.transfer.zookeeper.writer import EXPORTER, Writer
from zoolander.transfer.zookeeper.znodes import Seen, State, shown
from zoolander_sidecar.contract.zookeeper import DIGEST_ALGORITHMS
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper.acl import Identity, Permission
from zoolander_sidecar.protocols.zookeeper.commands import Znode
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, SYSTEM, join
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, Reader

_ZNODES_AT_ONCE: Final = 32


class PlainZooKeeper:
    def __init__(self, external: ExternalStore, secret: bytes, progress: Progress) -> None:
        self._external = external
        self._progress = progress
        # The password is the same in every run, so that one run can finish what another began.
        password = hmac.new(secret, b"zoolander export", "sha256").hexdigest().encode()
        self._exporter = EXPORTER + b":" + password
        self._identities: tuple[Identity, ...] = ()
        self._algorithm: str | None = None
        """The server's digest algorithm, if it could be found."""

    async def read(self, into: Spool[Seen]) -> list[str]:
        async with connected(self._external) as session:
            await session.ask((Op.SYNC, wire.buffer(ROOT)))
            unvisited = [ROOT]
            while unvisited:
                paths = unvisited[-_ZNODES_AT_ONCE:]
                del unvisited[-_ZNODES_AT_ONCE:]
                for seen in await self._fetch(session, paths):
                    self._require_portable(seen)
                    into.put(seen.znode.path, seen)
                lists = await session.ask(*((Op.GET_CHILDREN, _unwatched(p)) for p in paths))
                for path, (code, reader) in zip(paths, lists, strict=True):
                    if code == Code.OK:
                        children = (join(path, name) for name in reader.texts())
                        unvisited += (child for child in children if child != SYSTEM)
                    elif code != Code.NO_NODE:
                        raise self._refusal(path, code)
        return znodes.make_portable(into)

    def objection(self, item: Seen) -> str | None:
        return None

    async def survey(self, wanted: Spool[Seen], into: Spool[Seen]) -> None:
        if self._algorithm is None:
            anonymous = dataclasses.replace(self._external, credentials=())
            async with connected(anonymous, self._exporter) as alone:
                self._algorithm = await digests.find_algorithm(alone, self._exporter)
        async with connected(self._external, self._exporter) as session:
            await session.ask((Op.SYNC, wire.buffer(ROOT)))
            credentials = (*self._external.credentials, self._exporter)
            self._identities = (*session.ip_identities, *self._digests_of(credentials))
            for paths in batches(wanted.under(), _ZNODES_AT_ONCE, len):
                for seen in await self._fetch(session, paths):
                    into.put(seen.znode.path, seen)

    def judge(self, wanted: Seen, found: Seen | None) -> Verdict:
        verdict = self._compare(wanted, found)
        if self._algorithm and verdict in (Verdict.SAME, Verdict.UNREADABLE):
            locked = digests.locks_out(wanted.znode.acl, {digests.LENGTHS[self._algorithm]})
            return Verdict.LOCKED if locked else verdict
        return verdict

    def _compare(self, wanted: Seen, found: Seen | None) -> Verdict:
        rules = wanted.znode.acl
        if found is None:
            return znodes.judge(wanted, found)
        if found.state is State.UNFINISHED:
            return Verdict.UNFINISHED
        if found.state is State.UNREADABLE:
            as_exported = not acl.allows(rules, Permission.READ, self._identities)
            return Verdict.UNREADABLE if as_exported else Verdict.DIFFERENT
        if found.znode.acl == acl.without_digests(rules):
            found = Seen(replace(found.znode, acl=rules))
        return znodes.judge(wanted, found)

    async def make_room(self, gaps: Comparison[Seen]) -> bool:
        return False

    async def write(self, gaps: Comparison[Seen]) -> list[str]:
        async with connected(self._external, self._exporter) as session:
            writer = Writer(session, self._digests_of([self._exporter]), self._progress)
            notes = await writer.write(gaps)
        if not self._algorithm and any(digests.lengths_by_user(g.wanted.znode.acl) for g in gaps):
            notes.append(
                "The server does not show its DigestAuthenticationProvider.digestAlg. Digests by "
                "another algorithm admit nobody there."
            )
        return notes

    def _digests_of(self, credentials: Sequence[bytes]) -> list[Identity]:
        """Returns the digest identities that the server may derive from the credentials."""
        names = [self._algorithm] if self._algorithm else list(DIGEST_ALGORITHMS)
        return [acl.digest_identity(c, DIGEST_ALGORITHMS[n]) for c in credentials for n in names]

    async def _fetch(self, session: Session, paths: Sequence[bytes]) -> list[Seen]:
        """Reads the data, Stat and ACL of each path, and omits the znodes that do not exist."""
        calls = (((Op.GET_DATA, _unwatched(p)), (Op.GET_ACL, wire.buffer(p))) for p in paths)
        replies = await session.ask(*(call for pair in calls for call in pair))
        found = []
        for path, data, rules in zip(paths, replies[::2], replies[1::2], strict=True):
            if (code := data[0] or rules[0]) == Code.OK:
                found.append(_seen(path, data[1], rules[1]))
            elif code == Code.NO_AUTH:
                found.append(Seen(Znode(path, None, b""), State.UNREADABLE))
            elif code != Code.NO_NODE:
                raise self._refusal(path, code)
        self._progress.advance(len(paths))
        return found

    def _require_portable(self, seen: Seen) -> None:
        znode = seen.znode
        if znode.lifetime is Lifetime.EPHEMERAL:
            return
        # A reader without ADMIN is shown `x` for each digest, which would lock its owner out.
        if seen.state is State.UNREADABLE or any(
            scheme == b"digest" and id_.endswith(b":x")
            for _, (scheme, id_) in acl.read_rules(Reader(znode.acl))
        ):
            raise self._refusal(znode.path, Code.NO_AUTH)
        if digests.locks_out(znode.acl, set(digests.LENGTHS.values())):
            raise UserError(
                f"the ACL of {shown(znode.path)} at {self._external.address} has a digest that is "
                f"by none of {', '.join(DIGEST_ALGORITHMS)}, so its owner would be locked out: "
                "give that user a digest by one of them too"
            )

    def _refusal(self, path: bytes, code: int) -> UserError:
        where = f"{shown(path)} at {self._external.address}"
        if code != Code.NO_AUTH:
            return UserError(f"cannot read {where}: ZooKeeper gives error {code}")
        return UserError(
            f"the ACL of {where} hides its data or its digests: give --credentials that have READ "
            "and ADMIN on it, or the super user's"
        )


def _unwatched(path: bytes) -> bytes:
    return wire.buffer(path) + b"\0"


def _seen(path: bytes, data_reply: Reader, acl_reply: Reader) -> Seen:
    data, rules = data_reply.buffer(), acl.read_rules(acl_reply)
    czxid, mzxid, ctime, mtime, version, cversion, aversion, owner, _, children, pzxid = (
        wire.STAT.unpack(data_reply.take(wire.STAT.size))
    )
    # A server reports cversion as 2 * creates - children, wrapped to 32 bits.
    creates = (cversion + children) % (1 << 32) // 2
    znode = Znode(
        path,
        data,
        acl.encode(rules),
        czxid=czxid,
        mzxid=mzxid,
        pzxid=pzxid,
        ctime=ctime,
        mtime=mtime,
        version=version,
        creates=creates,
        aversion=aversion,
        lifetime=Lifetime.EPHEMERAL if owner else Lifetime.PERSISTENT,
    )
    unfinished = any(id_.startswith(EXPORTER + b":") for _, (_, id_) in rules)
    return Seen(znode, State.UNFINISHED if unfinished else State.WHOLE)
