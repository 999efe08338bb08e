"""Refuses conditional writes and batches that Cassandra would refuse, or that cannot be repeated.

The agent strips the conditions from a conditional write, so the store would miss most of these
errors.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from zoolander_sidecar.protocols.cassandra.catalog import CellLayout, Table
from zoolander_sidecar.protocols.cassandra.commands import Part
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit, Existence, Relation
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.wire import Reader
from zoolander_sidecar.stores.cassandra.proxy import keys
from zoolander_sidecar.stores.cassandra.proxy.call import Call


@dataclass(frozen=True, slots=True)
class Planned:
    """One statement of a write, with its table looked up and its partition keys resolved."""

    form: Change
    table: Table
    part: Part


async def check_conditional(call: Call, planned: Sequence[Planned], named: list[bytes]) -> None:
    """Refuses what Cassandra refuses in a conditional write. `named` is its partition keys."""
    for each in planned:
        form, table, text = each.form, each.table, each.part.statement.text
        if (form.conditional and form.timestamp) or (form.conditional and table.is_counter):
            raise await call.refusal(text, invalid("This write cannot have a condition"))
        if listed := [relation for relation in form.relations if _is_choice(relation)]:
            on_key = any(keys.is_on_key(table, relation) for relation in listed)
            where = "partition key" if on_key else "clustering key columns"
            kind = "deletions" if form.verb == "delete" else "updates"
            error = invalid(f"IN on the {where} is not supported with conditional {kind}")
            raise await call.refusal(text, error)
        equal = {name for r in form.relations if r.operator == "=" for name in r.columns}
        if form.conditional and form.relations and not equal >= {c.name for c in table.clustering}:
            await call.check(text)
    if any(each.table.is_counter for each in planned):
        raise invalid("Counter and non-counter mutations cannot exist in the same batch")
    if len({each.table.name for each in planned}) > 1:
        raise invalid("Batch with conditions cannot span multiple tables")
    if len(named) != 1:
        raise invalid("Batch with conditions cannot span multiple partitions")
    await _check_unmixed(call, [each for each in planned if each.form.conditional])


def check_lists(planned: Sequence[Planned]) -> None:
    """Refuses a batch that changes a list by index, empties that list, and changes another.

    After a crash, a list that its own batch has emptied cannot be restored for the change by index
    to be repeated.
    """
    edits = [
        ((each.table.name, key), assignment.column, assignment.edit)
        for each in planned
        for assignment in each.form.assignments
        if (column := each.table.columns.get(assignment.column))
        and column.cell_layout is CellLayout.LIST
        for key in each.part.keys
    ]
    indexed = {(place, column) for place, column, edit in edits if edit is Edit.SET_PART}
    if not indexed:
        return
    replaced = {(place, column) for place, column, edit in edits if edit is Edit.SET}
    emptied = {
        (each.table.name, key)
        for each in planned
        if each.form.json or (each.form.verb == "delete" and not each.form.assignments)
        for key in each.part.keys
    }
    at_risk = any(each in replaced or each[0] in emptied for each in indexed)
    if at_risk and any((place, column) not in indexed for place, column, _ in edits):
        raise invalid(
            "Zoolander cannot safely repeat a batch that changes a list by index, deletes or "
            "overwrites that list, and changes another: leave out the change by index"
        )


async def _check_unmixed(call: Call, conditional: list[Planned]) -> None:
    """Refuses a batch that has different kinds of condition on one row."""
    if len({each.form.existence for each in conditional}) < 2:
        return
    kinds: dict[Hashable, Existence | None] = {}
    for each in conditional:
        kind = each.form.existence
        for row in await _rows_tested(call, each):
            if (earlier := kinds.setdefault(row, kind)) is kind:
                continue
            if earlier and kind:
                raise invalid("Cannot mix IF EXISTS and IF NOT EXISTS conditions for the same row")
            word = "EXISTS" if kind is Existence.REQUIRED else "NOT EXISTS"
            raise invalid(f"Cannot mix IF conditions and IF {word} for the same row")


async def _rows_tested(call: Call, planned: Planned) -> list[Hashable]:
    """The rows that the statement's conditions test. None stands for the static columns."""
    form, table = planned.form, planned.table
    terms = await _clustering_values(call, planned)
    row = tuple(terms.get(column.name) for column in table.clustering)
    if form.existence:
        return [row if len(terms) == len(table.clustering) else None]
    tested = (table.columns.get(condition.columns[0]) for condition in form.conditions)
    return list({None if column.static else row for column in tested if column})


async def _clustering_values(call: Call, planned: Planned) -> dict[str, Hashable]:
    form, table, values = planned.form, planned.table, planned.part.statement.values
    types = {column.name: column.type for column in table.clustering}

    async def value_of(type_name: str, term: Cql) -> bytes | Cql | None:
        try:
            return await keys.evaluate(call, table, type_name, term)
        except CqlError:
            return term  # It equals only a term that is written alike.

    given = [(r.columns, r.terms[0].bind(values)) for r in form.relations if r.terms]
    given += [((name,), term) for name, term in keys.inserted(form, values).items()]
    found: dict[str, Hashable] = {}
    for names, term in given:
        if not set(names) <= types.keys():
            continue
        if len(names) == 1 and not term.text.startswith("("):
            found[names[0]] = await value_of(types[names[0]], term)
            continue
        whole = await value_of(f"tuple<{', '.join(types[name] for name in names)}>", term)
        if isinstance(whole, bytes):
            reader = Reader(whole)
            found |= {name: reader.nullable() for name in names}
        else:
            found |= dict.fromkeys(names, await value_of(types[names[0]], term))
    return found


def _is_choice(relation: Relation) -> bool:
    """Whether the relation is a real IN. Cassandra takes an IN of one written term for `=`."""
    return relation.operator == "in" and not (relation.listed and len(relation.terms) == 1)
