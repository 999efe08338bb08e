"""Connects to a duplicate that is an ensemble.

Writes go to its leader. Reads are raced across its members, and a reply is used only if that member
had applied every write that returned before the read began.
"""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from typing import Final, Self

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.protocols.zookeeper.client import Callback, Calls, Client
from zoolander_sidecar.protocols.zookeeper.wire import Op, Reader

ELECTION_SECONDS: Final = 10.0
"""With no leader for this long, the duplicate is down."""
SILENT_PINGS: Final = 10
"""After this many unanswered pings, a member's connection is closed and opened again."""
MAX_PENDING: Final = 128
"""The max pending reads at one member. A member that has this many is left out of the race."""
_REDIAL_SECONDS: Final = 0.1
_ASK_SECONDS: Final = 1.0
_CATCH_UP_SECONDS: Final = 0.002


@dataclass(slots=True, eq=False)
class _Read:
    op: Op
    body: bytes
    callback: Callback
    need: int
    """The ensemble's own zxid of the last write that had returned when the read began."""
    pending_at: set[Client] = field(default_factory=set)


class ServerMode(Enum):
    LEADER = b"Mode: leader"
    FOLLOWER = b"Mode: follower"
    UNKNOWN = b"not in the whitelist"
    """The mode is unknown, because `store.config` has disabled the `srvr` command."""


class Ensemble(Calls):
    """Implements Servers for an ensemble.

    A call whose connection fails is sent again, so a `multi` may find itself already applied.
    """

    def __init__(self, addresses: Sequence[Address]) -> None:
        self._addresses = addresses
        self._session: Client | None = None
        self._finding = asyncio.Lock()
        self._written = 0
        self._readers: dict[int, Client] = {}
        self._open: set[_Read] = set()
        self._keepers: list[asyncio.Task[None]] = []
        self._closed = False

    @property
    def writer(self) -> Self:
        return self

    @property
    def session(self) -> Client:
        assert self._session, "it has never been connected"
        return self._session

    @property
    def reader(self) -> Self:
        return self

    @property
    def members_down(self) -> tuple[int, ...]:
        return tuple(m for m in range(len(self._addresses)) if m not in self._readers)

    async def connect(self) -> None:
        members = range(len(self._addresses))
        self._keepers = [asyncio.create_task(self._keep_reader(member)) for member in members]
        await self._leader()

    async def watch(self) -> None:
        while True:
            await (await self._leader()).keep_alive(SILENT_PINGS)

    def close(self) -> None:
        self._closed = True
        self._open.clear()
        for keeper in self._keepers:
            keeper.cancel()
        if self._session:
            self._session.close()

    async def call(self, op: Op, body: bytes) -> tuple[int, Reader]:
        while True:
            session = await self._leader()
            with contextlib.suppress(StoreError):
                reply = await session.call(op, body)
                if op == Op.MULTI:
                    self._written = max(self._written, session.zxid)
                return reply

    def send(self, op: Op, body: bytes, callback: Callback) -> None:
        self._open.add(read := _Read(op, body, callback, self._written))
        self._race(read)

    def _race(self, read: _Read) -> None:
        if read not in self._open:
            return
        for client in self._readers.values():
            if client.pending < MAX_PENDING and client not in read.pending_at:
                read.pending_at.add(client)
                client.send(read.op, read.body, partial(self._answered, read, client))
        if self._readers and not read.pending_at:
            self._race_again(read)

    def _answered(self, read: _Read, client: Client, code: int, reader: Reader) -> None:
        read.pending_at.remove(client)
        if read not in self._open:
            return
        if client.zxid < read.need:
            self._race_again(read)  # This member lags. Ask it again: the others may be paused.
        else:
            self._open.remove(read)
            read.callback(code, reader)

    def _race_again(self, read: _Read) -> None:
        asyncio.get_running_loop().call_later(_CATCH_UP_SECONDS, self._race, read)

    async def _keep_reader(self, member: int) -> None:
        while True:
            client = Client(self._addresses[member])
            with contextlib.suppress(StoreError), contextlib.closing(client):
                await client.connect()
                self._readers[member] = client
                self._restart_races()
                await client.keep_alive(SILENT_PINGS)
                del self._readers[member]
                self._restart_races()
            await asyncio.sleep(_REDIAL_SECONDS)

    def _restart_races(self) -> None:
        for read in list(self._open):
            read.pending_at &= set(self._readers.values())
            self._race(read)

    async def _leader(self) -> Client:
        """Returns the session with the leader, and reconnects if it was lost.

        Opening a session is itself a write, so a new one sees everything written before.
        """
        try:
            async with asyncio.timeout(ELECTION_SECONDS), self._finding:
                while not self._closed and (not self._session or self._session.lost.is_set()):
                    self._session = await self._connect_to_leader() or self._session
        except TimeoutError:
            raise StoreError("its ensemble has no leader: two of the members must run") from None
        if self._closed or not self._session:
            raise StoreError("the connections to the ensemble were closed")
        return self._session

    async def _connect_to_leader(self) -> Client | None:
        """Tries once to connect to the leader.

        Through a follower, writes would wait for the follower's pauses as well as the leader's.
        """
        modes = await asyncio.gather(*map(mode_of, self._addresses))
        for member in (
            m for m, mode in enumerate(modes) if mode in (ServerMode.LEADER, ServerMode.UNKNOWN)
        ):
            client = Client(self._addresses[member])
            with contextlib.suppress(StoreError):
                await client.connect()
                return client
        await asyncio.sleep(_REDIAL_SECONDS)
        return None


async def mode_of(address: Address) -> ServerMode | None:
    """Asks a member for its mode. Returns None if it is not serving."""
    try:
        async with asyncio.timeout(_ASK_SECONDS):
            reader, writer = await asyncio.open_connection(address.host, address.port)
            with contextlib.closing(writer):
                writer.write(b"srvr")
                said = await reader.read()
    except OSError:
        return None
    return next((mode for mode in ServerMode if mode.value in said), None)
