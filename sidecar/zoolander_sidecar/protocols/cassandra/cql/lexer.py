"""Splits a statement into tokens, and enforces limits that protect the store's own parser."""

import re
from dataclasses import dataclass
from enum import StrEnum
from typing import Final

from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, malformed

MAX_DEPTH: Final = 16
"""The max nesting of brackets. Cassandra's parser can take twice as long for each further level."""
MAX_OPERATORS: Final = 64
"""The max operators in one expression. Cassandra recurses for each, and its stack might overflow on
some duplicates but not on others."""
MAX_TOKENS: Final = 50_000


class Shape(StrEnum):
    """The kind of a token. The values are also the names of the groups in `_TOKEN`."""

    STRING = "string"
    NAME = "name"
    """An identifier in double quotes."""
    UUID = "uuid"
    BLOB = "blob"
    DURATION = "duration"
    NUMBER = "number"
    WORD = "word"
    MARKER = "marker"
    """A bind marker: `?` or `:name`."""
    SIGN = "sign"


_SPACE: Final = r"(?:[ \t\r\n]++|(?:--|//)[^\r\n]*+|/\*.*?\*/)*+"
_TOKEN: Final = re.compile(
    _SPACE
    + r"(?:(?P<string>'(?:[^']++|'')*+'|\$\$.*?\$\$)"
    + r'|(?P<name>"(?:[^"]++|"")*+")'
    + r"|(?P<uuid>[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"
    + r"|(?P<blob>0x[0-9a-f]*+)"
    + r"|(?P<duration>-?(?:[0-9]++(?:mo|[muµn]s|[ywdhms]))++|-?p[0-9-]{10}t[0-9:]{8})"
    + r"|(?P<number>-?[0-9]++(?:\.(?!\.)[0-9]*+)?(?:e[+-]?[0-9]++)?)"
    + r"|(?P<word>[a-z][a-z0-9_]*+)"
    + r"|(?P<marker>\?)"
    + r"|(?P<sign>[<>!+-]=|\.\.|/(?!\*)|[-+*%=<>.,;:()\[\]{}])"
    + r"|\Z)",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)
_LITERAL_WORD: Final = re.compile(
    r"true|false|null|nan|infinity|p(?=t?[0-9])(?:[0-9]++[ymwd])*+(?:t(?:[0-9]++[hms])*+)?",
    re.IGNORECASE,
)
"""Matches the words that are literals. The last alternative is an ISO 8601 duration."""
_CLOSERS: Final = {"(": ")", "[": "]", "{": "}"}
_OPERATORS: Final = frozenset("+-*/%")
_BEFORE_A_TERM: Final = _OPERATORS | set("{,:")
_BETWEEN_TERMS: Final = frozenset({",", ";", "and", "insert", "update", "delete"})


@dataclass(slots=True)
class Token:
    """One token, with its character offsets in the statement."""

    shape: Shape
    text: str
    """A word is in lower case, and a string or a quoted name is without its quotes."""
    start: int
    end: int
    markers: int
    """How many bind markers come before this token."""
    key: str = ""
    """`text` for a word or a sign, and otherwise empty, so that quoted text matches no keyword."""
    closer: int = 0
    """For an opening bracket, the index of the token that closes it."""

    @property
    def is_name(self) -> bool:
        return self.shape in (Shape.WORD, Shape.NAME)


class UnreadableError(CqlError):
    """The text is probably not CQL. The proxy then asks the store for its own error message."""

    def __init__(self, message: str) -> None:
        super().__init__(Code.SYNTAX_ERROR, f"Zoolander cannot read this statement: {message}")


def tokenize(text: str) -> list[Token]:
    """The statement's tokens, followed by an empty token that marks the end."""
    tokens: list[Token] = []
    opened: list[Token] = []
    operators, position, markers = [0], 0, 0
    while (match := _TOKEN.match(text, position)) and match.lastgroup:
        shape, position = Shape(match.lastgroup), match.end()
        token = Token(shape, _plain(shape, match[shape]), match.start(shape), position, markers)
        if token.is_name and _opens_marker(tokens, opened):
            token.shape, token.start = Shape.MARKER, tokens.pop().start
        token.key = token.text if token.shape in (Shape.WORD, Shape.SIGN) else ""
        markers += token.shape is Shape.MARKER
        if token.key in _CLOSERS or (token.key == "<" and _opens_type(tokens)):
            opened.append(token)
            operators.append(0)
        elif opened and token.key == _CLOSERS.get(opened[-1].key, ">"):
            opened.pop().closer = len(tokens)
            operators.pop()
            # A chain of type hints nests, without a bracket to show it.
            operators[-1] += 1
        elif token.key in _BETWEEN_TERMS:
            operators[-1] = 0
        else:
            operators[-1] += token.key in _OPERATORS
        tokens.append(token)
        if len(opened) > MAX_DEPTH or operators[-1] > MAX_OPERATORS or len(tokens) > MAX_TOKENS:
            raise malformed(
                f"The statement is too complex: the limits are {MAX_DEPTH} levels of brackets, "
                f"{MAX_OPERATORS} operators in an expression and {MAX_TOKENS:,} tokens. "
                "Bind large values to markers"
            )
    if not match:
        # The store would skip the character and read on, past the limits above.
        raise CqlError(
            Code.SYNTAX_ERROR, f"Unexpected or unclosed text at {text[position:].lstrip()[:20]!r}"
        )
    if opened:
        raise UnreadableError("a bracket is not closed")
    tokens.append(Token(Shape.SIGN, "", len(text), len(text), markers))
    return tokens


def without_values(text: str, max_characters: int) -> str:
    """The start of the text, without comments and with `?` for each literal.

    It stops at the first character that cannot be tokenized.
    """
    shown, position = "", 0
    while len(shown) < max_characters and (match := _TOKEN.match(text, position)):
        if not (shape := match.lastgroup):
            return shown
        is_kept = shape in (Shape.NAME, Shape.SIGN) or (
            shape == Shape.WORD and not _LITERAL_WORD.fullmatch(match[shape])
        )
        shown += " " if shown and match.start(shape) > position else ""
        shown += match[shape] if is_kept else "?"
        position = match.end()
    return shown[:max_characters]


def _plain(shape: Shape, text: str) -> str:
    if text.startswith("$$"):
        return text[2:-2]
    if shape in (Shape.STRING, Shape.NAME):
        return text[1:-1].replace(text[0] * 2, text[0])
    return text.lower()


def _opens_marker(tokens: list[Token], opened: list[Token]) -> bool:
    """Whether the last token is the colon of `:name`, rather than of `{key: value}`."""
    if not tokens or tokens[-1].key != ":":
        return False
    return not opened or opened[-1].key != "{" or tokens[-2].key in _BEFORE_A_TERM


def _opens_type(tokens: list[Token]) -> bool:
    """Whether a `<` after these tokens opens a type's parameters, and is not a comparison.

    Most type names may also name a column, which is compared after WHERE, AND or IF.
    """
    word, before = (tokens[-i].key if len(tokens) >= i else "" for i in (1, 2))
    if word in ("list", "map", "frozen", "tuple", "vector"):
        return before not in ("where", "and", "if")
    return word == "set"
