"""*Pinning* rewrites a statement so that it means the same on any connection and at any time.

Otherwise each duplicate would read its own clock and draw its own UUIDs.
"""

import datetime
import secrets
import uuid
from collections.abc import Callable, Iterable
from typing import Final

from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import quoted

_TICKS_BEFORE_1970: Final = 0x01B21DD213814000
_DAY_MICROSECONDS: Final = 86_400_000_000

Replacement = tuple[int, int, str]
"""Where the text to replace starts and ends, and its replacement."""


class Pinner:
    """Pins statements by the proxy's clock. The timeuuids that it generates strictly increase."""

    def __init__(self, wall_microseconds: Callable[[], int]) -> None:
        self._wall_microseconds = wall_microseconds
        self._last_ticks = 0
        # The variant, a random clock sequence, and a node id marked as no real address.
        self._suffix = 1 << 63 | secrets.randbits(62) | 1 << 40
        self._functions: dict[str, Callable[[int], str]] = {
            "uuid": lambda _: f"(uuid){uuid.uuid4()}",
            "now": self._timeuuid,
            "currenttimeuuid": self._timeuuid,
            "currenttimestamp": lambda now: f"(timestamp){now // 1000}",
            "currentdate": lambda now: f"(date)'{_date(now)}'",
            "currenttime": lambda now: f"(time){now % _DAY_MICROSECONDS // 1000 * 1_000_000}",
        }

    def pin(self, statement: Statement, keyspace: str | None) -> Statement:
        """Names the table's keyspace, and puts values in place of `now()`, `uuid()` and the like.

        Calls among a SELECT's selectors are left alone, since only one duplicate's answer is used.
        """
        form, tokens = statement.form, statement.tokens
        assert isinstance(form, Change | Select)
        edits: list[Replacement] = []
        if keyspace and not form.name.keyspace:
            edits.append((form.name_at, form.name_at, f"{quoted(keyspace)}."))
        after, now = form.name_at if isinstance(form, Select) else 0, self._wall_microseconds()
        for index, token in enumerate(tokens if statement.is_volatile else ()):
            if token.key != "(" or token.closer != index + 1 or token.start < after:
                continue
            called = tokens[index - 1]
            if function := self._functions.get(called.text.replace("current_", "current")):
                first = tokens[index - 3] if tokens[index - 2].key == "." else called
                edits.append((first.start, tokens[index + 1].end, f" {function(now)} "))
        return parse(edited(statement.text, edits)) if edits else statement

    def _timeuuid(self, now: int) -> str:
        ticks = self._last_ticks = max(self._last_ticks + 1, now * 10 + _TICKS_BEFORE_1970)
        high = (ticks & 0xFFFFFFFF) << 32 | (ticks >> 32 & 0xFFFF) << 16 | 0x1000 | ticks >> 48
        return f"(timeuuid){uuid.UUID(int=high << 64 | self._suffix)}"


def edited(text: str, edits: Iterable[Replacement]) -> str:
    parts: list[str] = []
    position = 0
    for start, end, replacement in sorted(edits):
        parts += (text[position:start], replacement)
        position = end
    return "".join(parts) + text[position:]


def _date(microseconds: int) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(microseconds // _DAY_MICROSECONDS)
