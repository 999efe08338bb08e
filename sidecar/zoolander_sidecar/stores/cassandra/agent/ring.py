"""Talks to a duplicate that is an ensemble: a Cassandra cluster whose members each hold all data.

Statements run at QUORUM. The agent's own go through one member, and clients' reads are raced across
all. A member is used only while it has the same schema as the others.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Final

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra.client.store import Store, is_members_fault, together
from zoolander_sidecar.protocols.cassandra.commands import Reply
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Level, Options
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.protocols.errors import StoreError

SILENCE_SECONDS: Final = 10.0
"""A member that answers nothing for this long is disconnected, and then connected again."""
MAX_PENDING: Final = 128
"""A member with this many pending requests is left out of the race for a read."""
_STRAGGLER_SECONDS: Final = 2.0
_PING_SECONDS: Final = 1.0
_POLL_SECONDS: Final = 0.1
_READ_ATTEMPTS: Final = 5
"""The max attempts at a statement that gets READ_TIMEOUT. A coordinator goes on asking a dead
member until gossip marks that member down."""


class Ring(Store):
    """A Store over all members of an ensemble. It sets `lost` when it loses its majority."""

    def __init__(self, addresses: Sequence[Address]) -> None:
        super().__init__(addresses[0])
        self.replicas, self.level = len(addresses), Level.QUORUM
        self._addresses = addresses
        self._majority = len(addresses) // 2 + 1
        self._members: dict[int, Store] = {}
        """The members in use, by number, in the order in which they were admitted."""
        self._applicants: dict[int, bytes] = {}
        """The schema version that each member reported while it waited to be admitted."""
        self._keepers: list[asyncio.Task[None]] = []

    @property
    def members_down(self) -> tuple[int, ...]:
        return tuple(member for member in range(self.replicas) if member not in self._members)

    async def connect(self) -> None:
        self._keepers = [asyncio.create_task(self._keep(m)) for m in range(self.replicas)]
        if not await self._has_members(self._majority):
            raise self._no_quorum()
        self.own = self._coordinator().own

    async def wait_until_quiet(self) -> None:
        await together(member.wait_until_quiet() for member in list(self._members.values()))

    @contextlib.asynccontextmanager
    async def on_every_member(self) -> AsyncIterator[None]:
        if not await self._has_members(self.replicas):
            raise StoreError(
                f"waiting for member {self.members_down[0]}, which may hold half of a write to a "
                "list or a counter"
            )
        await self.wait_until_quiet()
        self.level = Level.ALL
        try:
            yield
        finally:
            self.level = Level.QUORUM

    async def call(self, role: str, opcode: Opcode, body: bytes, using: str | None = None) -> Reply:
        return await self._coordinated(lambda member: member.call(role, opcode, body, using))

    async def query(self, role: str, text: str, options: Options, using: str | None) -> Reply:
        return await self._coordinated(lambda member: member.query(role, text, options, using))

    async def batch(
        self, role: str, kind: BatchKind, statements: Sequence[Cql], options: Options
    ) -> Reply:
        return await self._coordinated(lambda member: member.batch(role, kind, statements, options))

    async def race(self, role: str, text: str, options: Options, using: str | None) -> Reply:
        members = [member for member in self._members.values() if member.pending < MAX_PENDING]
        tasks = [asyncio.create_task(_answer(m, role, text, options, using)) for m in members]
        try:
            for task in asyncio.as_completed(tasks):
                if reply := await task:
                    return reply
        finally:
            for each in tasks:
                each.cancel()
        raise StoreError("no member could answer")

    def forget_statements(self) -> None:
        for member in self._members.values():
            member.forget_statements()

    def forget_roles(self) -> None:
        for member in self._members.values():
            member.forget_roles()

    def close(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        for member in self._members.values():
            member.close()

    async def _coordinated(self, ask: Callable[[Store], Awaitable[Reply]]) -> Reply:
        for _ in range(_READ_ATTEMPTS):
            coordinator = self._coordinator()
            reply = await ask(coordinator)
            if not reply.failed or CqlError.of(reply.body).code != Code.READ_TIMEOUT:
                break
        if reply.changes_schema:
            await self._agree_with(coordinator)
        return reply

    async def _has_members(self, count: int) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(SILENCE_SECONDS):
                while len(self._members) < count:
                    await asyncio.sleep(_POLL_SECONDS)
        return len(self._members) >= count

    def _coordinator(self) -> Store:
        for member in self._members.values():
            if not member.lost.is_set():
                return member
        raise self._no_quorum()

    def _no_quorum(self) -> StoreError:
        return StoreError(f"{self._majority} of its cluster's members must run, and agree")

    async def _keep(self, number: int) -> None:
        """Connects to one member and pings it, and reconnects whenever it is lost."""
        while True:
            member = Store(self._addresses[number])
            with contextlib.suppress(StoreError, CqlError, TimeoutError):
                try:
                    await member.connect()
                    await self._admit(number, member)
                    while not member.lost.is_set():
                        await _schema_version(member)
                        with contextlib.suppress(TimeoutError):
                            await asyncio.wait_for(member.lost.wait(), _PING_SECONDS)
                finally:
                    self._applicants.pop(number, None)
                    if self._members.pop(number, None) and len(self._members) < self._majority:
                        self.lost.set()
                    member.close()
            await asyncio.sleep(_POLL_SECONDS)

    async def _admit(self, number: int, member: Store) -> None:
        """Waits until the member knows all its peers and has the right schema, and then uses it.

        The right schema is the coordinator's or, if no member is in use, that of a majority.
        `_agree_with` spreads each change to a majority, so any majority includes a member with the
        latest schema.
        """
        while True:
            async with asyncio.timeout(SILENCE_SECONDS):
                peers = await member.select("SELECT tokens FROM system.peers_v2")
            if sum(bool(tokens) for (tokens,) in peers) == self.replicas - 1:
                version = self._applicants[number] = await _schema_version(member)
                if self._members:
                    agrees = version == await _schema_version(self._coordinator())
                else:
                    agrees = list(self._applicants.values()).count(version) >= self._majority
                if agrees:
                    self._members[number] = member
                    return
            await asyncio.sleep(_POLL_SECONDS)

    async def _agree_with(self, coordinator: Store) -> None:
        """Waits until a majority has the coordinator's schema.

        Members that are slow to follow are dropped, and admitted again once they have caught up.
        """

        async def follow(member: Store) -> bool:
            with contextlib.suppress(StoreError, CqlError, TimeoutError):
                while await _schema_version(member) != await _schema_version(coordinator):
                    await asyncio.sleep(_POLL_SECONDS / 5)
                return True
            return False

        tasks = {asyncio.create_task(follow(member)): member for member in self._members.values()}

        def agreed() -> list[Store]:
            return [member for task, member in tasks.items() if task.done() and task.result()]

        try:
            async with asyncio.timeout(SILENCE_SECONDS):
                for task in asyncio.as_completed(tasks):
                    await task
                    if len(agreed()) >= self._majority:
                        break
            await asyncio.wait(tasks, timeout=_STRAGGLER_SECONDS)
        except TimeoutError:
            pass
        finally:
            followers = agreed()
            for each in tasks:
                each.cancel()
        for member in set(self._members.values()).difference(followers):
            member.lost.set()
        if len(followers) < self._majority:
            raise self._no_quorum()


async def is_listening(address: Address) -> bool:
    """Whether a node accepts connections. Cassandra opens its client port last when it starts."""
    try:
        async with asyncio.timeout(_PING_SECONDS):
            _, writer = await asyncio.open_connection(address.host, address.port)
    except OSError:
        return False
    writer.close()
    return True


async def _answer(
    member: Store, role: str, text: str, options: Options, using: str | None
) -> Reply | None:
    if member.lost.is_set():
        return None
    try:
        reply = await member.query(role, text, options, using)
    except StoreError:
        return None
    return None if reply.failed and is_members_fault(CqlError.of(reply.body)) else reply


async def _schema_version(member: Store) -> bytes:
    async with asyncio.timeout(SILENCE_SECONDS):
        [[version]] = await member.select("SELECT schema_version FROM system.local")
    return version or b""
