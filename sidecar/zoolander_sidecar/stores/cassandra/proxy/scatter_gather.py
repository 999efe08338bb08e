"""Gathers one page of a SELECT from any number of partitions.

Shards are ranges of tokens, so a scan reads one partition's rows after another's. Where a page ends
depends on the data alone, and its paging state names a token or a key, never a partition. So a
paging state stays valid across moves.
"""

import asyncio
import struct
from collections.abc import Callable
from functools import partial
from typing import Final

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import Query, Reply
from zoolander_sidecar.protocols.cassandra.cql.statements import Select
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql, joined
from zoolander_sidecar.protocols.cassandra.errors import invalid, malformed
from zoolander_sidecar.protocols.cassandra.results import Rows, paging_key
from zoolander_sidecar.protocols.cassandra.wire import LONG, UNSET, Opcode, Value, number
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.keys import is_on_key

MAX_RESULT_BYTES: Final = 32 << 20
_KEYS_AT_ONCE: Final = 16
_ROWS_AT_ONCE: Final = 5000
_NO_LIMIT: Final = (1 << 63) - 1
_FORMAT: Final = b"\xffZ\x01"
_STATE: Final = struct.Struct(">3sqq")
"""The start of the proxy's paging state: the format, a token or the index of a key, and the rows
that LIMIT still allows. The store's own paging state follows."""


class ScatterGather:
    """Builds one page, by either `scan` or `look_up`."""

    def __init__(
        self,
        call: Call,
        table: Table,
        form: Select,
        values: tuple[Value, ...],
        selection: Cql | None = None,
        per_key: int = 0,
    ) -> None:
        """`selection` takes the place of the statement's. `per_key` limits each key's rows."""
        self._selection = selection or form.selection.bind(values)
        self._per_key = per_key
        assert call.cluster.sharding
        self._call, self._table, self._form, self._values = call, table, form, values
        self._sharding = call.cluster.sharding
        self._counting = form.only_counts and not form.grouping
        self._pages: list[Rows] = []
        self._warnings = b""
        self._position: int | None = None
        self._state: bytes | None = None
        self._allowed = limit_of(form, values)
        """How many more rows the statement's LIMIT allows, over all pages."""
        if given := call.options.paging_state:
            if len(given) < _STATE.size or not given.startswith(_FORMAT):
                raise malformed("Invalid value for the paging state: start the query again")
            _, self._position, self._allowed = _STATE.unpack_from(given)
            self._state = given[_STATE.size :] or None
        whole = self._counting or not call.options.page_size
        self._room = max(1, self._allowed if whole else min(self._allowed, call.options.page_size))
        """How many more rows fit in this page."""

    async def scan(self, first: int, last: int) -> Reply:
        """Reads the page from the tokens `first` to `last`, both included."""
        token = first if self._position is None else max(first, self._position)
        rest = [r.whole.bind(self._values) for r in self._form.relations if not r.of_token]
        end = last

        def query_for(shard: int, held: int) -> Query:
            nonlocal end
            end = min(last, tokens.run_end(shard, held, self._sharding))
            return self._query(self._table.where_tokens(token, end), rest, self._state)

        while True:
            shard = tokens.shard_at(min(token, tokens.LAST_TOKEN), self._sharding)
            self._take(await self._read(shard, b"", partial(query_for, shard)))
            if not self._state:
                token = max(token, end + 1)
            elif key := paging_key(self._state):
                token = tokens.token_of(key)
            if token > last or not self._room:
                return self._reply(token if token <= last else None)

    async def look_up(self, keys: list[bytes]) -> Reply:
        """Reads the page from these partition keys, in their order."""
        index = min(max(self._position or 0, 0), len(keys) - 1)
        relations = self._form.relations
        rest = [r.whole.bind(self._values) for r in relations if not is_on_key(self._table, r)]

        async def read(key: bytes, state: bytes | None) -> Rows:
            query = self._query(self._table.where_key(key), rest, state)
            return await self._read(tokens.shard_of(key, self._sharding), key, lambda _: query)

        while index < len(keys) and self._room:
            following = keys[index + 1 : index + min(_KEYS_AT_ONCE, self._room)]
            reads = [read(keys[index], self._state), *(read(key, None) for key in following)]
            for page in await asyncio.gather(*reads):
                if not self._room or (page.count > self._room and not self._counting):
                    break  # It is read again, for as many rows as then fit.
                self._take(page)
                if self._state:
                    break
                index += 1
        return self._reply(index if index < len(keys) else None)

    def _query(self, where: Cql, rest: list[Cql], state: bytes | None) -> Query:
        call, form, values = self._call, self._form, self._values
        statement = cql(
            self._selection,
            f"FROM {self._table.text} WHERE",
            joined(" AND ", (where, *rest)),
            form.grouping.bind(values) if form.grouping else "",
            form.ordering.bind(values) if form.ordering else "",
            cql("PER PARTITION LIMIT", form.per_partition.bind(values))
            if form.per_partition
            else "",
            f"LIMIT {self._per_key}" if 0 < self._per_key < _NO_LIMIT else "",
            "ALLOW FILTERING" if form.filtering else "",
        )
        size = _ROWS_AT_ONCE if self._counting else min(self._room, _ROWS_AT_ONCE)
        return Query(call.catalog.version, call.role, None, statement, size, state, call.now)

    async def _read(self, shard: int, key: bytes, query_for: Callable[[int], Query]) -> Rows:
        call, changes = self._call, self._table.change_key(key)
        call.count(shard, Kind.READ)
        reply = await call.cluster.read(shard, changes, query_for, strong=call.options.serial)
        self._warnings = self._warnings or reply.warnings
        return reply.rows()

    def _take(self, page: Rows) -> None:
        self._state = page.paging_state
        if page.count > self._allowed and not self._counting:  # DISTINCT groups ignore page size.
            page = Rows.of(page.columns, page.cells()[: self._allowed])
        self._pages.append(page)
        if not self._counting:
            self._room = max(0, self._room - page.count)
            self._allowed -= page.count
        if sum(len(each.data) for each in self._pages) > MAX_RESULT_BYTES:
            raise invalid(f"The result is over {MAX_RESULT_BYTES >> 20} MiB: ask for smaller pages")

    def _reply(self, position: int | None) -> Reply:
        pages, columns = self._pages, self._pages[0].columns
        if self._counting:
            counts = zip(*(row for page in pages for row in page.cells()), strict=True)
            rows = Rows.of(columns, [[LONG.pack(sum(map(number, each))) for each in counts]])
        else:
            rows = Rows(columns, sum(p.count for p in pages), b"".join(p.data for p in pages))
        if position is not None and self._allowed > 0:
            rows.paging_state = _STATE.pack(_FORMAT, position, self._allowed) + (self._state or b"")
        return Reply(Opcode.RESULT, rows.encode(), warnings=self._warnings)


def limit_of(form: Select, values: tuple[Value, ...]) -> int:
    given = form.limit.integer(values) if form.limit else UNSET
    if given is UNSET:
        return _NO_LIMIT
    if given is None:
        raise invalid("Invalid null value of limit")
    limit = given if isinstance(given, int) else number(given)
    if not 0 < limit < 1 << 31:
        raise invalid("LIMIT must be strictly positive")
    return limit
