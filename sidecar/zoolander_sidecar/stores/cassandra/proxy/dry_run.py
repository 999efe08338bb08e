"""Finds what Cassandra would refuse in a write to several partitions, before any part is sent."""

import asyncio
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import BATCHES, Catalog, CellLayout
from zoolander_sidecar.protocols.cassandra.commands import DryRun, Part, Write
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit
from zoolander_sidecar.protocols.cassandra.cql.text import bound, cql, joined
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.wire import UNSET
from zoolander_sidecar.stores.cassandra.proxy.call import Call


async def dry_run_batch(call: Call, whole: Write, kind: BatchKind) -> bytes:
    """Has a store check the batch without applying it. Raises its error or returns warnings."""
    catalog = call.catalog
    checked = tuple(part.statement for part in whole.parts if not _reads_list(part, catalog))
    question = DryRun(whole.schema, whole.role, kind, checked)
    reply = await call.cluster.read(
        ROOT_SHARD, BATCHES.change_key(), lambda _: question, strong=False
    )
    reply.checked()
    for part in whole.parts:
        if _reads_list(part, catalog):
            await call.check(part.statement.text)
    return reply.warnings


async def check_indexes(call: Call, whole: Write, by_key: dict[bytes, list[Part]]) -> None:
    """Raises Cassandra's error if a list index is out of range.

    Only the partition that holds the list's key can tell, so each is sent a probe.
    """
    cluster = call.cluster
    probes = [
        (key, probe, form_of(part).verb)
        for key, parts in by_key.items()
        for part in parts
        for probe in _index_probes(part, call.catalog)
    ]
    sent = (
        cluster.write(
            tokens.shard_of(key, cluster.sharding), replace(whole, parts=(p,), batch=None)
        )
        for key, p, _ in probes
    )
    for (*_, verb), reply in zip(probes, await asyncio.gather(*sent), strict=True):
        if reply.failed:
            error = CqlError.of(reply.body)
            words = "delete an element from" if verb == "delete" else "set an element on"
            raise CqlError(
                error.code, str(error).replace("set an element on", words), error.details
            )


def _index_probes(part: Part, catalog: Catalog) -> Iterator[Part]:
    """Yields a write for each list index, which checks it and changes nothing: it assigns unset."""
    form, values = form_of(part), part.statement.values
    table = catalog.tables[form.name]
    for each in form.assignments:
        column = table.columns.get(each.column)
        if each.edit is Edit.SET_PART and column and column.cell_layout is CellLayout.LIST:
            target = each.target.bind(values)
            relations = (relation.whole.bind(values) for relation in form.relations)
            where = table.where_key(part.keys[0]) if column.static else joined(" AND ", relations)
            if UNSET not in target.values:
                text = cql(f"UPDATE {table.text} SET", target, "=", bound(UNSET), "WHERE", where)
                yield Part(text, part.keys)


def form_of(part: Part) -> Change:
    form = parse(part.statement.text).form
    assert isinstance(form, Change)
    return form


def list_edits(part: Part, catalog: Catalog) -> Sequence[Edit]:
    """The kind of each change that the statement makes to a list column."""
    form = form_of(part)
    table = catalog.tables[form.name]
    if form.json:
        return [Edit.SET for column in table.others if column.cell_layout is CellLayout.LIST]
    columns = ((table.columns.get(each.column), each.edit) for each in form.assignments)
    return [edit for column, edit in columns if column and column.cell_layout is CellLayout.LIST]


def _reads_list(part: Part, catalog: Catalog) -> bool:
    return any(edit in (Edit.SET_PART, Edit.REMOVE) for edit in list_edits(part, catalog))
