"""Parses a statement far enough to find its table, keys and clauses.

It accepts much that is not valid CQL, and leaves it to the store to refuse that.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Final, TypeVar

from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape, Token, UnreadableError, tokenize
from zoolander_sidecar.protocols.cassandra.cql.statements import (
    AGGREGATES,
    Assignment,
    Batch,
    Change,
    Edit,
    Existence,
    Form,
    Name,
    Other,
    Relation,
    Select,
    Span,
    Statement,
    Use,
)
from zoolander_sidecar.protocols.cassandra.requests import BatchKind

_LONGEST_CACHED: Final = 1000
_CHANGES: Final = frozenset({"insert", "update", "delete"})
_DEFINITIONS: Final = frozenset({"create", "alter", "drop", "truncate", "grant", "revoke"})
_COMPARISONS: Final = frozenset({"=", "<", "<=", ">", ">=", "!="})
_AFTER_A_TERM: Final = frozenset(
    {",", ";", ")", "]", "and", "if", "where", "using", "set", "default"}
    | {"group", "order", "per", "limit", "allow"}
)
_UNRESERVED: Final = {"group": ("by",), "per": ("partition",), "default": ("null", "unset")}
"""Words that may name a column. Each is a keyword only if one of the listed words follows it."""

_Item = TypeVar("_Item")


def parse(text: str) -> Statement:
    return _parse_cached(text) if len(text) <= _LONGEST_CACHED else _parse(text)


def _parse(text: str) -> Statement:
    tokens = tokenize(text)
    form = _Parser(text, tokens).statement()
    return Statement(text, tokens, form, any(map(_is_volatile, tokens, range(len(tokens)))))


def _is_volatile(token: Token, index: int) -> bool:
    if token.shape is Shape.STRING:
        return token.text.lower() == "now"
    if token.is_name:
        return token.text in ("fromjson", "from_json")
    return token.key == "(" and token.closer == index + 1


_parse_cached: Final = lru_cache(maxsize=512)(_parse)


class _Parser:
    """A recursive-descent parser over one statement's tokens. `at` is the next token's index."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text, self.tokens, self.at = text, tokens, 0
        self.end = len(tokens) - 1
        while self.end and tokens[self.end - 1].key == ";":
            self.end -= 1

    def statement(self) -> Form:
        verb = self.next.key
        if verb in _DEFINITIONS or verb in ("describe", "desc", "list"):
            return Other(changes=verb in _DEFINITIONS)
        readers: dict[str, Callable[[], Form]] = {
            "select": self.select,
            "insert": self.insert,
            "update": self.update,
            "delete": self.delete,
            "begin": self.batch,
            "use": lambda: Use(self.name()),
        }
        if verb not in readers:
            raise self.stuck()
        self.at += 1
        form = readers[verb]()
        if self.at < self.end:
            raise self.stuck()
        return form

    def select(self) -> Select:
        selectors = self.separated(",", lambda: self.until({",", "from"}))
        selection = self.span(0)
        calls = [
            token.text
            for token, after in zip(selection.tokens, selection.tokens[1:], strict=False)
            if token.is_name and after.key == "(" and token.text in AGGREGATES
        ]
        self.expect("from")
        name_at, name = self.next.start, self.table()
        relations = self.separated("and", self.relation) if self.accept("where") else ()
        start, grouping = self.at, None
        if self.accept("group", "by"):
            self.until({"order", "per", "limit", "allow"})
            grouping = self.span(start)
        start, ordering = self.at, None
        if self.accept("order", "by"):
            self.until({"per", "limit", "allow"})
            ordering = self.span(start)
        return Select(
            name=name,
            name_at=name_at,
            selection=selection,
            aggregates=bool(calls),
            only_counts=len(calls) == len(selectors) and all(map(self.is_count, selectors)),
            relations=relations,
            grouping=grouping,
            ordering=ordering,
            per_partition=self.integer() if self.accept("per", "partition", "limit") else None,
            limit=self.integer() if self.accept("limit") else None,
            filtering=self.accept("allow", "filtering"),
        )

    def is_count(self, selector: Span) -> bool:
        """Whether the selector is `count(...)`, perhaps with an alias."""
        if [token.key for token in selector.tokens[:2]] != ["count", "("]:
            return False
        return self.tokens[selector.tokens[1].closer + 1].key in (",", "from", "as")

    def insert(self) -> Change:
        self.expect("into")
        fields = self.target("insert")
        if self.accept("json"):
            fields["json"] = self.term()
            fields["omitted_are_null"] = not self.accept("default", "unset")
            self.accept("default", "null")
        else:
            columns = self.bracketed(self.named)
            self.expect("values")
            terms = self.bracketed(self.term)
            if len(columns) != len(terms):
                raise self.stuck()
            fields["assignments"] = tuple(
                Assignment(column.tokens[0].text, Edit.SET, column, term)
                for column, term in zip(columns, terms, strict=True)
            )
        before = self.span(0)
        existence = Existence.FORBIDDEN if self.accept("if", "not", "exists") else None
        start = self.at
        fields |= self.using()
        return Change(**fields, existence=existence, unconditional=(before, self.span(start)))

    def update(self) -> Change:
        fields = self.target("update") | self.using()
        self.expect("set")
        return self.conclude(fields | {"assignments": self.separated(",", self.assignment)})

    def delete(self) -> Change:
        columns = () if self.next.key == "from" else self.separated(",", self.deletion)
        self.expect("from")
        return self.conclude(self.target("delete") | self.using() | {"assignments": columns})

    def conclude(self, fields: dict[str, Any]) -> Change:
        """Parses the WHERE and IF clauses that end an UPDATE or a DELETE."""
        fields["before_where"] = self.span(0)
        self.expect("where")
        fields["relations"] = self.separated("and", self.relation)
        fields["unconditional"] = (self.span(0),)
        if self.at + 2 == self.end and self.accept("if", "exists"):
            fields["existence"] = Existence.REQUIRED
        elif self.accept("if"):
            fields["conditions"] = self.separated("and", self.relation)
        return Change(**fields)

    def batch(self) -> Batch:
        kind = BatchKind.LOGGED
        if self.next.key in ("unlogged", "counter"):
            kind, self.at = BatchKind[self.next.key.upper()], self.at + 1
        self.expect("batch")
        attributes, children = self.using(), []
        while self.next.key in _CHANGES and "ttl" not in attributes:
            start, self.at = self.at, self.at + 1
            self.until({";", "apply", *_CHANGES})
            children.append(self.span(start))
            self.accept(";")
        self.expect("apply", "batch")
        return Batch(kind, attributes.get("timestamp"), tuple(children))

    def target(self, verb: str) -> dict[str, Any]:
        return {"verb": verb, "name_at": self.next.start, "name": self.table()}

    def using(self) -> dict[str, Any]:
        def attribute() -> tuple[str, Span]:
            if (which := self.next.key) not in ("ttl", "timestamp"):
                raise self.stuck()
            self.at += 1
            return which, self.integer()

        return dict(self.separated("and", attribute)) if self.accept("using") else {}

    def deletion(self) -> Assignment:
        start, column = self.at, self.name()
        edit = Edit.SET_PART if self.part() else Edit.SET
        return Assignment(column, edit, self.span(start), None)

    def assignment(self) -> Assignment:
        start, left = self.at, self.deletion()
        if (sign := self.next.key) not in ("=", "+=", "-="):
            raise self.stuck()
        self.at += 1
        value, edit = self.term(), {"=": left.edit, "+=": Edit.ADD, "-=": Edit.REMOVE}[sign]
        if edit is Edit.SET and len(value.tokens) > 1:
            first, second, last = value.tokens[0], value.tokens[1], value.tokens[-1]
            if first.is_name and first.text == left.column and second.text[:1] in ("+", "-"):
                edit = Edit.ADD if second.key == "+" else Edit.REMOVE
            elif last.is_name and last.text == left.column and value.tokens[-2].key == "+":
                edit = Edit.ADD
        return Assignment(left.column, edit, left.target, value, self.span(start))

    def relation(self) -> Relation:
        start, of_token = self.at, self.accept("token")
        columns: tuple[str, ...]
        if self.next.key != "(":
            columns = (self.name(),)
        elif self.tokens[self.at + 2].key in (",", ")"):
            columns = self.bracketed(self.name)
        else:
            self.at += 1
            inner = self.relation()
            self.expect(")")
            return inner
        operator, listed = self.next.key, False
        terms: tuple[Span, ...] = ()
        if self.accept("in"):
            listed = self.next.key == "("
            terms = self.bracketed(self.term) if listed else (self.term(),)
        elif operator in _COMPARISONS:
            self.at += 1
            terms = (self.term(),)
        else:
            operator = ""
            self.term()
        return Relation(self.span(start), columns, operator, terms, of_token, listed)

    def part(self) -> bool:
        """Skips an `[index]` or a `.field` after a column, and says whether there was one."""
        if self.next.key == "[":
            self.at = self.next.closer + 1
            return True
        return self.accept(".") and bool(self.name())

    def table(self) -> Name:
        first = self.name()
        return Name(first, self.name()) if self.accept(".") else Name("", first)

    def name(self) -> str:
        if not self.next.is_name or not self.next.text:
            raise self.stuck()
        self.at += 1
        return self.tokens[self.at - 1].text

    def named(self) -> Span:
        self.name()
        return self.span(self.at - 1)

    def integer(self) -> Span:
        token = self.next
        written = token.shape is Shape.NUMBER and re.fullmatch(r"-?[0-9]{1,19}", token.text)
        if not written and token.shape is not Shape.MARKER:
            raise self.stuck()
        self.at += 1
        return self.span(self.at - 1)

    def term(self) -> Span:
        return self.until(_AFTER_A_TERM)

    def until(self, stops: set[str] | frozenset[str]) -> Span:
        """Consumes one or more tokens, up to the first of `stops` that is outside brackets."""
        start = self.at
        while self.at < self.end and not (self.next.key in stops and self.is_keyword()):
            self.at = (self.next.closer or self.at) + 1
        if self.at == start:
            raise self.stuck()
        return self.span(start)

    def is_keyword(self) -> bool:
        sequels = _UNRESERVED.get(self.next.key)
        return sequels is None or self.tokens[self.at + 1].key in sequels

    def separated(self, separator: str, item: Callable[[], _Item]) -> tuple[_Item, ...]:
        items = [item()]
        while self.accept(separator):
            items.append(item())
        return tuple(items)

    def bracketed(self, item: Callable[[], _Item]) -> tuple[_Item, ...]:
        self.expect("(")
        items = () if self.next.key == ")" else self.separated(",", item)
        self.expect(")")
        return items

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def accept(self, *keys: str) -> bool:
        for offset, key in enumerate(keys):
            if self.tokens[self.at + offset].key != key:
                return False
        self.at += len(keys)
        return True

    def expect(self, *keys: str) -> None:
        if not self.accept(*keys):
            raise self.stuck()

    def span(self, start: int) -> Span:
        """The span from the token at `start` through the last token consumed."""
        tokens = self.tokens[start : self.at]
        text = self.text[tokens[0].start : tokens[-1].end] if tokens else ""
        return Span(text, tokens, slice(self.tokens[start].markers, self.next.markers))

    def stuck(self) -> UnreadableError:
        rest = self.text[self.next.start :]
        return UnreadableError(f"it goes on unexpectedly at {rest[:20]!r}" if rest else "it stops")
