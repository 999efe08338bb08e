"""The general path: parses a connection's requests, and passes each to the module for its kind.

A request is planned again from the start if its catalog proves out of date.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD, Address
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra import requests, results, wire
from zoolander_sidecar.protocols.cassandra.catalog import SYSTEM_KEYSPACES
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Prepare, Reply
from zoolander_sidecar.protocols.cassandra.cql.lexer import UnreadableError
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.pinning import Pinner
from zoolander_sidecar.protocols.cassandra.cql.statements import (
    Batch,
    Change,
    Other,
    Select,
    Statement,
    Use,
)
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, size_of
from zoolander_sidecar.protocols.cassandra.errors import invalid, malformed
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import UNSET, Opcode, Reader, Value
from zoolander_sidecar.stores.cassandra.proxy import ddl, modifications, selecting, system
from zoolander_sidecar.stores.cassandra.proxy.call import Call, check_name
from zoolander_sidecar.stores.cassandra.proxy.cluster import Cluster, OutdatedError
from zoolander_sidecar.stores.cassandra.proxy.limits import MAX_BATCH_TOKENS, check_expanded
from zoolander_sidecar.stores.cassandra.proxy.plans import Plans
from zoolander_sidecar.stores.cassandra.proxy.prepared import (
    Prepared,
    PreparedStatements,
    identity_of,
    signature_of,
    unprepared,
)
from zoolander_sidecar.stores.cassandra.proxy.tracing import Trace

Count = Callable[[int, Kind], None]


@dataclass(frozen=True, slots=True)
class Shared:
    """What all of a proxy's sessions have in common."""

    cluster: Cluster
    prepared: PreparedStatements
    plans: Plans
    pinner: Pinner
    wall_microseconds: Callable[[], int]


class Session:
    """Answers one connection's requests, and holds its role and its keyspace."""

    def __init__(self, shared: Shared, called: Address) -> None:
        self.role = AGENT
        """The client's role. It is AGENT until a login, so a store that asks for no login lets its
        clients do anything."""
        self._shared = shared
        self._called = called
        self._keyspace: str | None = None

    async def answer(self, version: int, opcode: int, reader: Reader, count: Count) -> Reply:
        prepared = self._shared.prepared
        if opcode == Opcode.PREPARE:
            text, keyspace = requests.read_prepare(reader, version)
            return await self._planned(
                keyspace or self._keyspace,
                Options(),
                count,
                lambda c: self._prepare(c, text, version),
            )
        if opcode == Opcode.BATCH:
            kind, children = requests.read_batch(reader, version)
            options = requests.read_options(reader, version)
            keyspace = options.keyspace or self._keyspace
            each = [
                (
                    prepared.get(given)
                    if isinstance(given, bytes)
                    else Prepared(given, keyspace, ()),
                    v,
                )
                for given, v in children
            ]
            return await self._planned(
                keyspace, options, count, lambda c: self._batch(c, kind, each)
            )
        metadata_id = None
        if opcode == Opcode.QUERY:
            text, known = reader.long_string(), None
        elif opcode == Opcode.EXECUTE:
            known = prepared.get(reader.short_bytes())
            text = known.text
            metadata_id = reader.short_bytes() if version >= 5 else None
        else:
            raise malformed(f"Unexpected message of type {opcode}")
        options = requests.read_options(reader, version)
        keyspace = known.keyspace if known else options.keyspace or self._keyspace
        reply = await self._planned(
            keyspace, options, count, lambda c: self._execute(c, text, known)
        )
        # Another client may have prepared it again, and this one not have heard of the change.
        if (
            known
            and metadata_id not in (None, known.metadata_id)
            and _has_fixed_columns(reply, text)
        ):
            return replace(reply, body=results.with_new_columns(reply.body, known.metadata_id))
        return reply

    async def answer_traced(
        self, version: int, opcode: int, reader: Reader, count: Count, client: Address
    ) -> tuple[Reply, bytes]:
        """Like `answer`, but also records a trace, and returns the trace's id."""
        shared, start = self._shared, reader.position
        trace = Trace(opcode, client, self._called, shared.wall_microseconds())
        if opcode == Opcode.EXECUTE:
            trace.statement = shared.prepared.get(reader.short_bytes()).text
        elif opcode != Opcode.BATCH:
            trace.statement = reader.long_string()
        reader.position = start

        def counted(shard: int, kind: Kind) -> None:
            count(shard, kind)
            if route := shared.cluster.router.owner(shard):
                trace.note(f"Sending a {kind.value} to partition {route.index}")

        reply = await self.answer(version, opcode, reader, counted)
        await shared.cluster.submit(ROOT_SHARD, trace.ended())
        return reply, trace.id

    async def _planned(
        self,
        keyspace: str | None,
        options: Options,
        count: Count,
        work: Callable[[Call], Awaitable[Reply]],
    ) -> Reply:
        """Runs `work` against the current catalog, and again whenever that proves out of date."""
        shared = self._shared
        check_name(keyspace)
        while True:
            catalog = await shared.cluster.catalog()
            wall = shared.wall_microseconds()
            try:
                return await work(
                    Call(shared.cluster, catalog, self.role, keyspace, options, wall, count)
                )
            except OutdatedError:
                continue

    async def _prepare(self, call: Call, text: str, version: int) -> Reply:
        statement = await _parsed(call, text)
        if isinstance(statement.form, Change | Select):
            check_name(statement.form.name.keyspace)
        identity = identity_of(statement, call.keyspace)
        reply = await call.cluster.ask_root_shard(Prepare(call.keyspace, text), strong=True)
        body, variables = results.prepared(reply.checked(), identity, version)
        told = call.catalog.version, signature_of(reply.body), results.metadata_id_of(reply.body)
        self._shared.prepared.add(Prepared(text, call.keyspace, variables, identity, *told))
        return Reply(Opcode.RESULT, body)

    async def _confirm(self, call: Call, known: Prepared) -> None:
        """Raises UNPREPARED if the schema has changed the statement's variables or columns."""
        prepared, schema = self._shared.prepared, call.catalog.version
        latest = prepared.get(known.identity)
        if (latest.schema, latest.signature) == (schema, known.signature):
            return
        reply = await call.cluster.ask_root_shard(Prepare(known.keyspace, known.text))
        holds = not reply.failed and signature_of(reply.body) == known.signature
        if prepared.get(known.identity).signature == known.signature:
            if holds:
                prepared.add(known._replace(schema=schema))
            else:
                prepared.forget(known.identity)
        if not holds:
            raise unprepared(known.identity)

    async def _execute(self, call: Call, text: str, known: Prepared | None) -> Reply:
        if known and known.schema != call.catalog.version:
            await self._confirm(call, known)
        statement = await _parsed(call, text)
        values, form = await _in_order(call, text, known), statement.form
        await _check_count(call, statement, values)
        match form:
            case Change():
                pinned = self._shared.pinner.pin(statement, call.keyspace)
                return await modifications.change(
                    call, [(pinned, values)], None, call.options.timestamp
                )
            case Select():
                return await self._select(call, statement, values)
            case Batch():
                return await self._written_batch(call, statement, form, values)
            case Use():
                return await self._use(call, form.keyspace)
            case Other(changes=False):
                return await system.read_without_internal_rows(
                    call, Cql(text, values), call.keyspace
                )
            case Other():
                return await ddl.define(call, statement, self._shared.wall_microseconds())

    async def _select(self, call: Call, statement: Statement, values: tuple[Value, ...]) -> Reply:
        statement = self._shared.pinner.pin(statement, call.keyspace)
        form = statement.form
        assert isinstance(form, Select)
        check_name(form.name.keyspace)
        if form.name.keyspace in SYSTEM_KEYSPACES:
            return await system.select(call, statement, form, values, self._called)
        return await selecting.select(call, statement, form, values)

    async def _batch(
        self, call: Call, kind: BatchKind, children: Sequence[tuple[Prepared, tuple[Value, ...]]]
    ) -> Reply:
        check_expanded(sum(len(child.text) for child, _ in children))
        statements, tokens = [], 0
        for child, values in children:
            check_name(child.keyspace)
            if child.identity and child.schema != call.catalog.version:
                await self._confirm(call, child)
            statement = await _parsed(call, child.text)
            if (tokens := tokens + len(statement.tokens)) > MAX_BATCH_TOKENS:
                raise invalid(f"A batch may have at most {MAX_BATCH_TOKENS:,} tokens: split it")
            await _check_count(call, statement, values)
            if isinstance(statement.form, Change):
                statement = self._shared.pinner.pin(statement, child.keyspace)
            statements.append((statement, values))
        return await modifications.change(call, statements, kind, call.options.timestamp)

    async def _written_batch(
        self, call: Call, statement: Statement, form: Batch, values: tuple[Value, ...]
    ) -> Reply:
        """Runs a BEGIN BATCH statement by turning it into a batch of the protocol's own kind."""
        children = [await _parsed(call, child.text, statement.text) for child in form.children]
        pinned = [self._shared.pinner.pin(child, call.keyspace) for child in children]
        timestamp = call.options.timestamp
        if form.timestamp:
            forms = [child.form for child in pinned if isinstance(child.form, Change)]
            tables = filter(None, (call.catalog.tables.get(each.name) for each in forms))
            if any(each.timestamp or each.conditional for each in forms) or any(
                table.is_counter for table in tables
            ):
                await call.check(statement.text)
            timestamp = _timestamp(form.timestamp.integer(values), timestamp)
        bound = [values[child.markers] for child in form.children]
        return await modifications.change(
            call, list(zip(pinned, bound, strict=True)), form.kind, timestamp
        )

    async def _use(self, call: Call, keyspace: str) -> Reply:
        check_name(keyspace)
        known = keyspace in SYSTEM_KEYSPACES or keyspace in call.catalog.keyspaces
        if not known and keyspace not in (await call.cluster.catalog(fresh=True)).keyspaces:
            raise invalid(f"Keyspace '{keyspace}' does not exist")
        self._keyspace = keyspace
        return Reply(Opcode.RESULT, results.SET_KEYSPACE + wire.string(keyspace))


def _has_fixed_columns(reply: Reply, text: str) -> bool:
    """Whether this is a SELECT's result.

    A conditional write's columns vary from one execution to the next, and have no metadata id.
    """
    return reply.opcode == Opcode.RESULT and isinstance(parse(text).form, Select)


async def _parsed(call: Call, text: str, whole: str = "") -> Statement:
    """Parses `text`, and prefers the store's own error if it is unreadable.

    `whole` is the statement of which `text` is a part, if any.
    """
    try:
        return parse(text)
    except UnreadableError as error:
        refusal = error
    raise await call.refusal(whole or text, refusal)


async def _in_order(call: Call, text: str, known: Prepared | None) -> tuple[Value, ...]:
    """The request's values in the order of the markers, even if they were bound by name."""
    options = call.options
    if options.names is None:
        return options.values
    if known:
        variables = known.variables
    else:
        reply = await call.cluster.ask_root_shard(Prepare(call.keyspace, text))
        variables = results.prepared(reply.checked(), b"", 5)[1]
    given = dict(zip(options.names, options.values, strict=True))
    values = tuple(given[name] for name in variables if name in given)
    check_expanded(size_of(Cql(text, values)))
    return values


async def _check_count(call: Call, statement: Statement, values: tuple[Value, ...]) -> None:
    if len(values) != statement.markers:
        raise await call.refusal(statement.text, invalid("Invalid amount of bind variables"))


def _timestamp(given: int | Value, default: int | None) -> int | None:
    if given is UNSET:
        return default
    if isinstance(given, bytes) and len(given) == wire.LONG.size:
        given = wire.number(given)
    if not isinstance(given, int) or abs(given) >= 1 << 63:
        raise invalid("Invalid timestamp value")
    return given
