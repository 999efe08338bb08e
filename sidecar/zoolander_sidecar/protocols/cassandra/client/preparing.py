"""Prepares frequent statements automatically, so that Cassandra need not parse them each time.

Each duplicate decides for itself what to prepare, so a reply must be the same whether its statement
was sent prepared or as text.
"""

import itertools
import re
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Sequence
from typing import Final

from zoolander_sidecar.protocols.cassandra import requests, results
from zoolander_sidecar.protocols.cassandra.commands import Reply
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Value

MAX_STATEMENTS: Final = 512
MAX_CHARACTERS: Final = 4096
USES_TO_PREPARE: Final = 8
_NOW: Final = re.compile(r"""['"$]now\b""", re.IGNORECASE)

Call = Callable[[str, Opcode, bytes], Awaitable[Reply]]
"""Sends a request as that role."""


class _Usage:
    """How often one role has used one statement, and its handle once it is prepared."""

    def __init__(self, serial: int) -> None:
        self.serial = serial
        self.count = 0
        self.handle: bytes | None = None


class Preparing:
    """Sends statements, and prepares the frequent ones among the MAX_STATEMENTS last used."""

    def __init__(self, call: Call, signature: str) -> None:
        self._call = call
        self._signature = signature
        self._serials = itertools.count()
        self._usages: OrderedDict[tuple[str, str], _Usage] = OrderedDict()

    def forget(self) -> None:
        """Forgets every prepared statement. Call it after a change of schema."""
        self._usages.clear()

    def handle(self, role: str, text: str) -> bytes | None:
        """The statement's handle, if it is already prepared."""
        if (usage := self._usages.get((role, text))) is None:
            return None
        self._usages.move_to_end((role, text))
        return usage.handle

    async def query(self, role: str, text: str, options: Options) -> Reply:
        if options.values and len(text) <= MAX_CHARACTERS:
            usage = self._used(role, text)
            if usage.handle is None and usage.count % USES_TO_PREPARE == 0:
                usage.handle = await self._prepare(role, text, usage.serial)
            if usage.handle is not None:
                body = requests.execute(usage.handle, options)
                if matches_text_reply(reply := await self._call(role, Opcode.EXECUTE, body)):
                    return reply
                usage.handle = None
        return await self._call(role, Opcode.QUERY, requests.query(text, options))

    async def batch(
        self, role: str, kind: BatchKind, statements: Sequence[Cql], options: Options
    ) -> Reply:
        prepared: list[_Usage] = []
        children: list[tuple[str | bytes, Sequence[Value]]] = []
        last_text = ""
        for text, values in statements:
            if text == last_text and prepared and children[-1][0] is prepared[-1].handle:
                children.append((children[-1][0], values))
                continue
            last_text = text
            usage = self._used(role, text) if values and len(text) <= MAX_CHARACTERS else None
            if usage and usage.handle is None and usage.count % USES_TO_PREPARE == 0:
                usage.handle = await self._prepare(role, text, usage.serial)
            if usage and usage.handle is not None:
                prepared.append(usage)
                children.append((usage.handle, values))
            else:
                children.append((text, values))
        reply = await self._call(role, Opcode.BATCH, requests.batch(kind, children, options))
        if not prepared or matches_text_reply(reply):
            return reply
        for usage in prepared:
            usage.handle = None
        return await self._call(role, Opcode.BATCH, requests.batch(kind, statements, options))

    def _used(self, role: str, text: str) -> _Usage:
        if (usage := self._usages.get((role, text))) is None:
            usage = self._usages[role, text] = _Usage(next(self._serials))
            if len(self._usages) > MAX_STATEMENTS:
                self._usages.popitem(last=False)
        usage.count += 1
        self._usages.move_to_end((role, text))
        return usage

    async def _prepare(self, role: str, text: str, serial: int) -> bytes | None:
        if _NOW.search(text):
            return None  # As a timestamp, 'now' would be evaluated only once, at PREPARE.
        # Cassandra caches by text, and might reuse an entry of another role or an earlier schema.
        unique = f"/* {self._signature} {serial} */ {text}"
        reply = await self._call(role, Opcode.PREPARE, requests.prepare(unique, None))
        return None if reply.failed else results.handle_of(reply.body)


def matches_text_reply(reply: Reply) -> bool:
    """Whether the reply to a prepared statement is the one that its text would have got.

    If not, the statement changed nothing, and can be sent again as text.
    """
    if reply.failed:
        return CqlError.of(reply.body).code not in (Code.UNPREPARED, Code.INVALID)
    return not results.has_new_columns(reply.body)
