"""Runs a SELECT from a user's table.

The statement is passed on whole if it names one key or the store has no sharding. Otherwise its
rows are gathered from the partitions.
"""

from collections.abc import Awaitable
from itertools import pairwise

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import Query, Reply
from zoolander_sidecar.protocols.cassandra.cql.statements import Relation, Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.wire import Value, number
from zoolander_sidecar.stores.cassandra.proxy import keys
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.multi_key_selects import MultiKeySelect
from zoolander_sidecar.stores.cassandra.proxy.scatter_gather import ScatterGather


async def select(
    call: Call, statement: Statement, form: Select, values: tuple[Value, ...]
) -> Reply:
    """Runs the SELECT, which must already be pinned."""
    sharding, named, refusal = call.cluster.sharding, None, None
    try:
        if (table := call.catalog.tables.get(form.name)) is None:
            raise invalid(f"table {form.name.table} does not exist")
        terms = keys.restrictions(table, form.relations, values)
        if sharding is None:
            named = [keys.only_key(table, terms) or b""]
        elif len(terms) == len(table.key):
            named = await keys.resolve(call, table, terms)
        if form.ordering and (named is None or (len(named) > 1 and _is_ann_query(form))):
            raise invalid(
                "A search by ANN must keep to one partition key, since this store has `sharding` "
                "and keys may lie in different partitions"
            )
        span = await _token_span(call, table, form, values) if named is None else (1, 0)
    except CqlError as error:
        refusal = error
    if refusal:
        raise await call.refusal(statement.text, refusal)
    assert table
    if named is None or len(named) > 1:

        def read(gathering: ScatterGather) -> Awaitable[Reply]:
            return gathering.scan(*span) if named is None else gathering.look_up(named)

        if named is None and not form.filtering and any(not r.of_token for r in form.relations):
            await call.check(statement.text)  # With a range of tokens it might need no filtering.
        if form.aggregates and not form.grouping and (form.ordering or not form.only_counts):
            return await MultiKeySelect(call, table, statement, values, read).aggregate()
        if form.ordering:
            return await MultiKeySelect(call, table, statement, values, read).sort()
        if form.per_partition and form.aggregates and not form.grouping:
            await call.check(statement.text)
        return await read(ScatterGather(call, table, form, values))

    key, options = next(iter(named), b""), call.options
    shard = tokens.shard_of(key, sharding) if key else ROOT_SHARD
    call.count(shard, Kind.READ)
    query = Query(
        call.catalog.version,
        call.role,
        None,
        Cql(statement.text, values),
        options.page_size,
        options.paging_state,
        call.now,
    )
    return await call.cluster.read(
        shard, table.change_key(key), lambda _: query, strong=options.serial
    )


def _is_ann_query(form: Select) -> bool:
    words = [token.key for token in form.ordering.tokens] if form.ordering else []
    return ("ann", "of") in pairwise(words)


async def _token_span(
    call: Call, table: Table, form: Select, values: tuple[Value, ...]
) -> tuple[int, int]:
    """The first and last token that the SELECT's `token()` relations allow."""
    lower: list[int] = []
    upper: list[int] = []
    for relation in filter(lambda each: each.of_token, form.relations):
        token, sign = await _token(call, table, relation, values), relation.operator
        if sign not in ("<", "<="):
            lower.append(token + (sign == ">"))
        if sign not in (">", ">="):
            # As an upper bound, the lowest token stands for the end of the ring.
            wraps = token == tokens.FIRST_TOKEN and sign != "="
            upper.append(tokens.LAST_TOKEN if wraps else token - (sign == "<"))
    if len(lower) > 1 or len(upper) > 1:
        raise invalid("More than one restriction was found for a bound of the token")
    return max([tokens.FIRST_TOKEN, *lower]), min([tokens.LAST_TOKEN, *upper])


async def _token(call: Call, table: Table, relation: Relation, values: tuple[Value, ...]) -> int:
    if relation.columns != table.key_names or relation.operator in ("", "in", "!="):
        raise invalid("token() must be of the whole partition key, compared by =, <, <=, > or >=")
    data = await keys.evaluate(call, table, "bigint", relation.terms[0].bind(values))
    if data is None or len(data) != 8:
        raise invalid("Invalid null token value")
    return number(data)
