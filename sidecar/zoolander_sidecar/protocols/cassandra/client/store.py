"""Runs statements on one Cassandra, as the agent or as any of the users' roles.

`attempt`, and the methods built on it, return only replies that every duplicate would give. An
error that is particular to this duplicate, such as a timeout, raises StoreError.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Any, Final, TypeVar

from mypy_extensions import mypyc_attr

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, ONE_REPLICA, STORE_PASSWORD
from zoolander_sidecar.protocols.cassandra.client.connection import DRIVER_NAME, Client, Replied
from zoolander_sidecar.protocols.cassandra.client.preparing import Preparing
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Reply
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Level, Options
from zoolander_sidecar.protocols.cassandra.results import VOID, failure_reasons
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.protocols.errors import StoreError

DEFAULT_ROLE: Final = "cassandra"
MAX_ROLE_CONNECTIONS: Final = 64
"""Past this many connections for the users' roles, idle ones are closed."""
_QUIET_SECONDS: Final = 10.0
_POLL_SECONDS: Final = 0.05
_WRITING_POOLS: Final = (b"MutationStage", b"CounterMutationStage", b"MigrationStage")
_INDETERMINATE_CODES: Final = frozenset(
    {
        Code.UNAVAILABLE,
        Code.OVERLOADED,
        Code.IS_BOOTSTRAPPING,
        Code.TRUNCATE_ERROR,
        Code.WRITE_TIMEOUT,
        Code.READ_TIMEOUT,
        Code.CAS_WRITE_UNKNOWN,
    }
)
"""The errors that are caused by this duplicate's state, and not by the statement."""

_PASSING_FAILURES: Final = frozenset({2, 3, 5})
"""The transient reasons for a replica's failure: it timed out, has another schema, or is down."""
_TOMBSTONES: Final = 1
"""The failure reason of a replica that read too many tombstones."""
_TOO_MANY_TOMBSTONES: Final = "Cassandra met more tombstones than tombstone_failure_threshold"

_Result = TypeVar("_Result")


@mypyc_attr(allow_interpreted_subclasses=True)
class Store:
    """The connections to one Cassandra node: the agent's own, and one for each role in use."""

    def __init__(self, address: Address) -> None:
        self.lost = asyncio.Event()
        """Set when any of the connections is lost."""
        self.own = Client(self.lost.set)
        """The connection of the agent's role."""
        self.replicas, self.level = 1, Level.ONE
        self._address = address
        self._signature = secrets.token_hex(8)
        self._clients: dict[tuple[str, str | None], Client] = {}
        self._definitions = 0
        self._logging_in = asyncio.Lock()
        self._preparing = Preparing(self.call, self._signature)

    @property
    def members_down(self) -> tuple[int, ...]:
        return ()

    @property
    def pending(self) -> int:
        return sum(client.pending for client in (self.own, *self._clients.values()))

    def on_every_member(self) -> AbstractAsyncContextManager[None]:
        """A context in which a read sees what any member holds, even from an interrupted write."""
        return nullcontext()

    def replicated(self, statement: str) -> str:
        """Puts this store's replication factor in a keyspace's definition, in place of 1."""
        before, found, after = statement.rpartition(f"WITH {ONE_REPLICA}")
        if not found or "$" in after or "'" in after:  # Then it is inside a string.
            return statement
        return f"{before}{found.removesuffix('1}')}{self.replicas}}}{after}"

    async def connect(self) -> None:
        with suppress(CqlError):
            await self.own.connect(self._address, INTERNAL, self._signature)
            return
        await self.run(role_statement(INTERNAL), role=DEFAULT_ROLE)
        self.forget_roles()
        self.own = Client(self.lost.set)
        await self.own.connect(self._address, INTERNAL, self._signature)

    async def wait_until_quiet(self) -> None:
        """Waits until no earlier agent is connected, and all that it sent has been carried out."""
        try:
            async with asyncio.timeout(_QUIET_SECONDS):
                while not await self._is_quiet():
                    await asyncio.sleep(_POLL_SECONDS)
        except TimeoutError:
            raise StoreError("another client keeps Cassandra busy, or is an agent") from None

    async def call(self, role: str, opcode: Opcode, body: bytes, using: str | None = None) -> Reply:
        """Sends one request as `role`. An ERROR is returned like any other reply.

        `using` is the connection's keyspace, which is the only one that DESCRIBE and GRANT heed.
        """
        try:
            client = await self._client(role, using) if role or using else self.own
        except CqlError as error:
            if error.code != Code.BAD_CREDENTIALS or is_members_fault(error):
                raise StoreError(f"Cassandra cannot check a login: {error}") from error
            return Reply.of(CqlError(Code.UNAUTHORIZED, f"{role} is not permitted to log in"))
        return await client.call(opcode, body)

    async def query(self, role: str, text: str, options: Options, using: str | None) -> Reply:
        """Like `call`, for one statement, which is prepared if it is frequent."""
        if using:
            return await self.call(role, Opcode.QUERY, requests.query(text, options), using)
        return await self._preparing.query(role, text, options)

    async def batch(
        self, role: str, kind: BatchKind, statements: Sequence[Cql], options: Options
    ) -> Reply:
        return await self._preparing.batch(role, kind, statements, options)

    async def race(self, role: str, text: str, options: Options, using: str | None) -> Reply:
        """Runs a client's SELECT. In an ensemble, the first member to answer supplies the reply."""
        return await self.query(role, text, options, using)

    def read_at_once(self, role: str, text: str, options: Options, replied: Replied) -> bool:
        """Sends a SELECT without creating a task, and returns whether it did.

        It does so only if the statement is prepared and its role is connected.
        """
        client = self._clients.get((role, None)) if role else self.own
        if client is None or (handle := self._preparing.handle(role, text)) is None:
            return False
        client.send(Opcode.EXECUTE, requests.execute(handle, options), replied)
        return True

    async def attempt(
        self, statement: str | Cql, role: str = AGENT, using: str | None = None, **options: Any
    ) -> Reply:
        """Returns a reply that every duplicate would give. Raises StoreError for any other."""
        text, values = Cql(statement) if isinstance(statement, str) else statement
        asked = Options(consistency=self.level, values=values, **options)
        reply = await self.query(role, text, asked, using)
        if reply.changes_schema:
            self.forget_statements()
        return _decided(reply)

    async def attempt_batch(
        self, kind: BatchKind, statements: Sequence[Cql], role: str, **options: Any
    ) -> Reply:
        asked = Options(consistency=self.level, **options)
        return _decided(await self.batch(role, kind, statements, asked))

    async def run(self, statement: str | Cql, role: str = AGENT, **options: Any) -> None:
        """Like `attempt`, but raises CqlError if the statement is refused."""
        (await self.attempt(statement, role, **options)).checked()

    async def select(self, statement: str | Cql, **options: Any) -> list[list[bytes | None]]:
        return (await self.attempt(statement, **options)).rows().cells()

    def pages(self, statement: Cql, size: int, now: int) -> "Pages":
        return Pages(self, statement, size, now)

    async def dry_run_batch(self, role: str, kind: BatchKind, statements: Sequence[Cql]) -> Reply:
        """Returns the reply that a batch would get, without applying it.

        The batch is sent at a consistency level that cannot be met. Cassandra validates it and
        checks its size before it notices that. No statement in it may need to read a list.
        """
        level = Level.TWO if self.replicas == 1 else Level.NODE_LOCAL
        reply = await self.batch(role, kind, statements, Options(consistency=level))
        if reply.failed:
            error = CqlError.of(reply.body)
            if error.code == Code.UNAVAILABLE or str(error).endswith(f"level: {level.name}"):
                return Reply(Opcode.RESULT, VOID, warnings=reply.warnings)
        return _decided(reply)

    def forget_statements(self) -> None:
        self._preparing.forget()

    def forget_roles(self) -> None:
        """Closes the connections of the users' roles.

        Otherwise a role that may no longer log in would keep working on those duplicates where it
        happened to be connected.
        """
        self._definitions += 1
        for client in self._clients.values():
            client.close()
        self._clients.clear()

    def close(self) -> None:
        self.own.close()
        self.forget_roles()

    async def _client(self, role: str, using: str | None) -> Client:
        if (role, using) not in self._clients:
            async with self._logging_in:
                while (role, using) not in self._clients:
                    self._make_room()
                    definitions, client = self._definitions, Client(self.lost.set)
                    await client.connect(self._address, role or INTERNAL, self._signature, using)
                    if definitions == self._definitions:
                        self._clients[role, using] = client
                    else:
                        client.close()
        return self._clients[role, using]

    def _make_room(self) -> None:
        for user, client in list(self._clients.items()):
            if len(self._clients) >= MAX_ROLE_CONNECTIONS and not client.pending:
                self._clients.pop(user).close()

    async def _is_quiet(self) -> bool:
        clients = await self.select("SELECT driver_name, driver_version FROM system_views.clients")
        agents = {signature for name, signature in clients if name == DRIVER_NAME.encode()}
        pools = await self.select(
            "SELECT name, active_tasks + pending_tasks FROM system_views.thread_pools"
        )
        tasks = {name: wire.number(count) for name, count in pools}
        return (
            agents <= {self._signature.encode()}
            and tasks[b"Native-Transport-Requests"] <= 1
            and not any(map(tasks.get, _WRITING_POOLS))
        )


class Pages:
    """The rows of a SELECT, a page at a time. Some pages may be empty."""

    def __init__(self, store: Store, statement: Cql, size: int, now: int) -> None:
        self._store, self._statement, self._size, self._now = store, statement, size, now
        self._state: bytes | None = None
        self._ended = False

    def __aiter__(self) -> "Pages":
        return self

    async def __anext__(self) -> list[list[bytes | None]]:
        if self._ended:
            raise StopAsyncIteration
        reply = await self._store.attempt(
            self._statement, now=self._now, page_size=self._size, paging_state=self._state
        )
        page = reply.rows()
        self._state, self._ended = page.paging_state, not page.paging_state
        return page.cells()


def role_statement(role: str) -> str:
    return (
        f"CREATE ROLE IF NOT EXISTS {role} "
        f"WITH SUPERUSER = true AND LOGIN = true AND PASSWORD = '{STORE_PASSWORD}'"
    )


async def together(work: Iterable[Awaitable[_Result]]) -> list[_Result]:
    """Like `asyncio.gather`, but nothing is still running once an error is raised."""
    if len(each := list(work)) <= 1:
        return [await one for one in each]
    results = []
    for result in await asyncio.gather(*each, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results


def is_members_fault(error: CqlError) -> bool:
    """Whether the error is caused by the node's state, and not by the statement."""
    if error.code in (Code.UNAUTHORIZED, Code.BAD_CREDENTIALS):
        return str(error).startswith("Unable to perform auth")  # The roles could not be read.
    if error.code not in (Code.READ_FAILURE, Code.WRITE_FAILURE):
        return error.code in _INDETERMINATE_CODES
    return not _PASSING_FAILURES.isdisjoint(failure_reasons(error))


def has_too_many_tombstones(error: CqlError) -> bool:
    return str(error) == _TOO_MANY_TOMBSTONES


def _decided(reply: Reply) -> Reply:
    """Makes a reply the same on every duplicate, or raises StoreError if the node is at fault."""
    if not reply.failed:
        return reply
    error = CqlError.of(reply.body)
    if is_members_fault(error):
        raise StoreError(f"Cassandra could not finish a request: {error}")
    if error.code == Code.READ_FAILURE and _TOMBSTONES in failure_reasons(error):
        return Reply.of(CqlError(Code.SERVER_ERROR, _TOO_MANY_TOMBSTONES))
    if error.code in (Code.SERVER_ERROR, Code.READ_FAILURE, Code.WRITE_FAILURE):
        # The message names this store, so it is replaced. Raising StoreError instead would stop
        # every duplicate at this entry.
        return Reply.of(CqlError(Code.SERVER_ERROR, "Cassandra failed on this: see its log"))
    return reply
