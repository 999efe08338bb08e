"""What the agent makes of a write, with no store."""

from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Column, Table
from zoolander_sidecar.protocols.cassandra.commands import Part
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import UNSET
from zoolander_sidecar.stores.cassandra.agent.mutation import Mutation

KEY = b"key"
OTHERS = (
    Column("l", "list<int>", CellLayout.LIST),
    Column("u", "pair", CellLayout.FIELDS, fields=("x", "y")),
)
TABLE = Table(Name("s", "t"), 1, (Column("k", "text"),), (Column("c", "int"),), OTHERS, 0, 600)


def part(text, *values):
    return Part(Cql(text, values), (KEY,))


def mutation(text, *values):
    return Mutation(part(text, *values), Catalog(listed=(TABLE,)))


def test_a_row_named_by_unreadable_json_is_left_to_the_store():
    text = "DELETE FROM s.t WHERE k = 'key' AND c = fromJson(?)"
    assert mutation(text, b'"1' + b"+1" * 100 + b'"').known_row() is None


def test_a_user_type_with_an_unset_field_counts_as_changed():
    def changed(term):
        text = f"UPDATE s.t SET u = {term} WHERE k = 'key' AND c = 1"
        return [columns for _, columns in mutation(text, UNSET).selections()]

    assert changed("{x: 1, y: ?}") == [("u",)]
    assert changed("?") == []
