"""The syntax tree that the parser builds. Terms stay as text, because the store evaluates them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape, Token
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.wire import Value

AGGREGATES: Final = frozenset({"count", "count_rows", "countrows", "min", "max", "sum", "avg"})


@dataclass(frozen=True, slots=True)
class Span:
    """A run of a statement's tokens, with its text."""

    text: str
    tokens: Sequence[Token]
    markers: slice
    """The slice of the statement's bound values that belongs to this span."""

    def bind(self, values: tuple[Value, ...]) -> Cql:
        return Cql(self.text, values[self.markers])

    def integer(self, values: tuple[Value, ...]) -> int | Value:
        """The value of a TTL, a timestamp or a limit: the literal, or else the bound value."""
        token = self.tokens[0]
        return values[token.markers] if token.shape is Shape.MARKER else int(token.text)


class Name(NamedTuple):
    """A table's keyspace and name."""

    keyspace: str
    """Empty if the statement leaves it to the connection."""
    table: str


@dataclass(frozen=True, slots=True)
class Relation:
    """One comparison in a WHERE or an IF clause."""

    whole: Span
    columns: tuple[str, ...]
    operator: str
    """A comparison sign or `in`. Empty for the other forms, which cannot select a partition key."""
    terms: tuple[Span, ...]
    """The right-hand side: one term, or one for each element of an IN list that is written out."""
    of_token: bool = False
    """Whether the left-hand side is `token(...)`."""
    listed: bool = False
    """Whether this is an IN whose list is written out, and not bound to one marker."""


class Edit(Enum):
    """How an assignment changes its column."""

    SET = auto()
    SET_PART = auto()
    """Sets one element of a list or a map, or one field."""
    ADD = auto()
    REMOVE = auto()


@dataclass(frozen=True, slots=True)
class Assignment:
    """One column that an INSERT or an UPDATE sets, or that a DELETE names."""

    column: str
    edit: Edit
    target: Span
    """The column, with any index or field."""
    value: Span | None
    """None in a DELETE."""
    whole: Span | None = None
    """The whole `target = value`. None outside an UPDATE."""


class Existence(Enum):
    """The condition IF EXISTS (REQUIRED) or IF NOT EXISTS (FORBIDDEN)."""

    REQUIRED = auto()
    FORBIDDEN = auto()


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """An INSERT, UPDATE or DELETE."""

    verb: str
    name: Name
    name_at: int
    """The character offset of the table's name, with its keyspace, in the statement."""
    assignments: tuple[Assignment, ...] = ()
    relations: tuple[Relation, ...] = ()
    json: Span | None = None
    omitted_are_null: bool = False
    """Whether an INSERT JSON sets the columns that it omits to null."""
    ttl: Span | None = None
    timestamp: Span | None = None
    existence: Existence | None = None
    conditions: tuple[Relation, ...] = ()
    before_where: Span | None = None
    """The statement up to its WHERE. None for an INSERT."""
    unconditional: tuple[Span, ...] = ()
    """The spans that make up the statement without its IF clause."""

    @property
    def conditional(self) -> bool:
        return bool(self.existence or self.conditions)


@dataclass(frozen=True, slots=True, kw_only=True)
class Select:
    """A SELECT, split into its clauses."""

    name: Name
    name_at: int
    """The character offset of the table's name, with its keyspace, in the statement."""
    selection: Span
    """The statement up to its FROM."""
    aggregates: bool
    only_counts: bool
    """Whether every selector is a `count(...)`."""
    relations: tuple[Relation, ...]
    grouping: Span | None
    ordering: Span | None
    per_partition: Span | None
    limit: Span | None
    filtering: bool


@dataclass(frozen=True, slots=True)
class Batch:
    """A batch that is written as text, with BEGIN BATCH."""

    kind: BatchKind
    timestamp: Span | None
    children: tuple[Span, ...]


@dataclass(frozen=True, slots=True)
class Use:
    keyspace: str


@dataclass(frozen=True, slots=True)
class Other:
    """A change of schema or of roles, TRUNCATE, DESCRIBE or LIST."""

    changes: bool
    """False for DESCRIBE and LIST, which only read."""


Form = Change | Select | Batch | Use | Other


@dataclass(frozen=True, slots=True)
class Statement:
    """A parsed statement."""

    text: str
    tokens: Sequence[Token]
    form: Form
    is_volatile: bool
    """Whether it may read a clock or draw a random number: it has a call with no arguments, the
    string 'now', or a `fromJson`, whose argument may hide that string."""

    @property
    def markers(self) -> int:
        return self.tokens[-1].markers
