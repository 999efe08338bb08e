"""A *shadow table* records, for one user table, what no SELECT shows but a copy must still carry.

It holds row markers and Residues. A marker is written with its INSERT's own timestamp and TTL, so
it wins conflicts and expires just as the real marker does. A Residue is kept for as long as the
store keeps the tombstones that it describes.
"""

import hashlib
from collections.abc import AsyncIterator, Iterable, Sequence
from functools import lru_cache
from typing import Any, Final

from zoolander_sidecar.protocols.cassandra.catalog import (
    INTERNAL,
    LAST_SECOND,
    Table,
    between,
    equal,
    names,
)
from zoolander_sidecar.protocols.cassandra.client import history
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.client.tombstones import horizon
from zoolander_sidecar.protocols.cassandra.commands import AGENT, encode
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, joined
from zoolander_sidecar.protocols.cassandra.records import (
    Cell,
    Image,
    Residue,
    StoredResidue,
    Sweep,
    decode_residue,
)
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, collection, number

MAX_TTL: Final = 630_720_000
"""Cassandra's max TTL in seconds, which is 20 years."""
MAX_MARKERS_FORGOTTEN: Final = 1000
"""The max markers that a range DELETE removes itself. Any more are left to a sweep."""
_PREFIX: Final = "shadow_"
_MARKER, _RESIDUE = 0, 1
_PAGE: Final = 128

Clustering = tuple[bytes, ...]


async def keep_tables(store: Store, tables: Iterable[Table], emptied: Name | None = None) -> None:
    """Creates and drops shadow tables until there is one for each of `tables`, and no other.

    It truncates the shadow of `emptied`. A shadow's `gc_grace_seconds` is at most its table's, so
    that no expired Residue counts as a tombstone.
    """
    found = await store.select(
        "SELECT table_name, gc_grace_seconds FROM system_schema.tables "
        f"WHERE keyspace_name = '{INTERNAL}'"
    )
    listed = {f"{INTERNAL}.{(name or b'').decode()}": number(grace) for name, grace in found}
    present = {name: grace for name, grace in listed.items() if _PREFIX in name}
    wanted = {_name(table.name): table.grace_seconds for table in tables}
    for name in present.keys() - wanted.keys():
        await store.run(f"DROP TABLE {name}")
    for name, grace in wanted.items():
        if name not in present:
            await store.run(
                f"CREATE TABLE {name} (key blob, kind int, id blob, data blob, "
                "PRIMARY KEY (key, kind, id)) "
                f"WITH allow_auto_snapshot = false AND gc_grace_seconds = {grace}"
            )
        elif present[name] > grace:
            await store.run(f"ALTER TABLE {name} WITH gc_grace_seconds = {grace}")
    if emptied and _name(emptied) in wanted:
        await store.run(f"TRUNCATE {_name(emptied)}")


def identity(table: Table, clustering: Clustering) -> bytes:
    """A digest of a row's clustering values. Equal decimals of different scales digest alike."""
    parts = list(clustering)
    for at in table.decimals_at:
        if at < len(parts) and parts[at]:
            parts[at] = _decimal(parts[at])
    return _digest(encode(parts))


class Shadow:
    """Reads and writes the shadow table of one user table."""

    def __init__(self, store: Store, table: Table) -> None:
        self._store = store
        self._table = table
        self._name = _name(table.name)

    async def markers(self, key: bytes, rows: Sequence[Clustering], now: int) -> list[Cell | None]:
        if not rows or self._table.is_counter or self._table.is_own:
            return [None] * len(rows)
        ids = [identity(self._table, row) for row in rows]
        text = (
            f"SELECT id, WRITETIME(data), TTL(data) FROM {self._name} "
            f"WHERE key = ? AND kind = {_MARKER} AND id IN ?"
        )
        found = await self._store.select(Cql(text, (key, collection(ids))), now=now)
        cells = {each: Cell(b"", b"", number(at), number(ttl)) for each, at, ttl in found}
        return [cells.get(each) for each in ids]

    async def mark(self, key: bytes, row: Clustering, timestamp: int, ttl: int, now: int) -> None:
        await self._put(key, _MARKER, identity(self._table, row), b"", timestamp, ttl, now)

    async def unmark(self, key: bytes, rows: Sequence[Clustering] | None, timestamp: int) -> None:
        """Deletes the markers of `rows`, or with None those of every row of the partition key."""
        statement = Cql(f"DELETE FROM {self._name} WHERE key = ? AND kind = {_MARKER}", (key,))
        if rows is not None:
            ids = collection(identity(self._table, row) for row in rows)
            statement = cql(statement, "AND id IN", bound(ids))
        if (rows is None or rows) and not self._table.is_own:
            await self._store.run(statement, timestamp=timestamp)

    async def unmark_range(
        self, key: bytes, where: Cql, rows: Sequence[Clustering] | None, timestamp: int
    ) -> None:
        """Deletes the markers of a deleted range, and records a Sweep if there may be more.

        `rows` is what `rows_where` returned before the range was deleted.
        """
        await self.unmark(key, rows, timestamp)
        if rows is not None and len(rows) >= MAX_MARKERS_FORGOTTEN:
            table = self._table
            await history.begin_sweep(
                self._store, Sweep(table.name, table.created_version, key, where, timestamp)
            )

    async def rows_where(self, key: bytes, where: Cql, now: int) -> list[Clustering] | None:
        """The live rows that `where` selects, up to MAX_MARKERS_FORGOTTEN.

        Returns None, which stands for all rows, if `where` is empty.
        """
        if not where.text:
            return None
        table = self._table
        statement = cql(
            f"SELECT {names(table.clustering)} FROM {table.text} WHERE",
            joined(" AND ", (table.where_key(key), where)),
            f"LIMIT {MAX_MARKERS_FORGOTTEN}",
        )
        reply = await self._store.attempt(statement, now=now)
        found = () if reply.failed else reply.rows().cells()
        return [tuple(part or b"" for part in row) for row in found]

    async def remember(self, record: StoredResidue) -> None:
        """Stores the residue, with a TTL that ends when its tombstones may be purged."""
        residue = record.residue
        if record.until and record.until <= residue.now:
            return
        ttl = min(record.until - residue.now, MAX_TTL) if record.until else 0
        # A repeat of the same statement takes the place of the last.
        same = (residue.where, residue.traces, residue.deletes_rows, residue.ttl, residue.due > 0)
        data, at = encode(residue), record.timestamp
        await self._put(record.key, _RESIDUE, _digest(encode(same)), data, at, ttl, residue.now)

    async def remember_ttls(self, image: Image) -> None:
        """Stores a residue for the TTLs of a row that is loaded from an image."""
        cells = [cell for row in image.rows for each in row.cells.values() for cell in each]
        cells += [row.marker for row in image.rows if row.marker]
        if ttl := max((cell.ttl for cell in cells), default=0):
            table, selection, due = self._table, image.selection, image.now + ttl
            where = Cql() if selection.static else equal(table.clustering, image.rows[0].clustering)
            residue, at = Residue(where, image.now, 0, due=due), max(c.timestamp for c in cells)
            until = due + table.grace_seconds
            await self.remember(
                StoredResidue(table.name, table.created_version, selection.key, residue, at, until)
            )

    async def repeat(self, record: StoredResidue, now: int) -> None:
        """Recreates the residue's tombstones in the table, and stores it for later copies."""
        table, key, residue = self._table, record.key, record.residue
        await self.remember(record)
        if residue.due > now:
            return
        whole_key = table.where_key(key)
        rows = joined(" AND ", (whole_key, residue.where))
        using = f"USING TTL {residue.ttl}"  # Even if 0, or the table's default would apply.
        statements = [
            cql("DELETE", trace.what, f"FROM {table.text}", "WHERE", where)
            if trace.deleted
            else cql(f"UPDATE {table.text}", using, "SET", trace.what, "WHERE", where)
            for trace in residue.traces
            for where in [whole_key if trace.static else rows]
        ]
        if residue.inserted is not None:
            statements.append(cql(insertion(table, key, residue.inserted), using))
        if residue.deletes_rows:
            statements.append(cql(f"DELETE FROM {table.text} WHERE", rows))
            doomed = await self.rows_where(key, residue.where, horizon(table, now))
            await self.unmark_range(key, residue.where, doomed, record.timestamp)
        # Errors are ignored: a column that has been dropped since has no cells left to hide.
        options: dict[str, Any] = {"timestamp": record.timestamp, "now": residue.now}
        await together(self._store.attempt(each, "", **options) for each in statements)

    async def residues(self, first: int, last: int, now: int) -> AsyncIterator[list[StoredResidue]]:
        """Yields the residues in a range of tokens, a page at a time. Some pages may be empty.

        The markers and their tombstones are not read.
        """
        if (table := self._table).is_own:
            return
        statement = cql(
            f"SELECT key, data, WRITETIME(data), TTL(data) FROM {self._name} WHERE",
            between("key", first, last),
            f"AND kind = {_RESIDUE} ALLOW FILTERING",
        )
        async for page in self._store.pages(statement, _PAGE, now):
            yield [
                StoredResidue(
                    table.name,
                    table.created_version,
                    key or b"",
                    decode_residue(data),
                    number(at),
                    now + number(ttl) if ttl else 0,
                )
                for key, data, at, ttl in page
                if data
            ]

    async def lasting_markers(
        self, key: bytes, until: int
    ) -> AsyncIterator[list[tuple[bytes, int]]]:
        """Yields the ids and timestamps of the markers with no TTL, up to the timestamp `until`."""
        text = f"SELECT id, WRITETIME(data) FROM {self._name} WHERE key = ? AND kind = {_MARKER}"
        async for page in self._store.pages(Cql(text, (key,)), 4 * _PAGE, LAST_SECOND):
            yield [(name or b"", number(at)) for name, at in page if number(at) <= until]

    async def forget_markers(self, key: bytes, markers: Sequence[tuple[bytes, int]]) -> None:
        """Deletes each marker at its own timestamp, so that no later marker is hidden."""
        text = f"DELETE FROM {self._name} USING TIMESTAMP ? WHERE key = ? AND kind = ? AND id = ?"
        each = [Cql(text, (LONG.pack(at), key, INT.pack(_MARKER), name)) for name, at in markers]
        if each:
            (await self._store.attempt_batch(BatchKind.UNLOGGED, each, AGENT)).checked()

    async def _put(
        self, key: bytes, kind: int, name: bytes, data: bytes, timestamp: int, ttl: int, now: int
    ) -> None:
        if self._table.is_own:
            return
        text = f"UPDATE {self._name} USING TTL ? SET data = ? WHERE key = ? AND kind = ? AND id = ?"
        values = INT.pack(ttl), data, key, INT.pack(kind), name
        await self._store.run(Cql(text, values), timestamp=timestamp, now=now)


def marking(table: Table, key: bytes, rows: Sequence[Clustering], timestamp: int) -> Cql:
    """The statement that records those rows' markers, with no TTL."""
    text = (
        f"UPDATE {_name(table.name)} USING TIMESTAMP ? SET data = 0x "
        f"WHERE key = ? AND kind = {_MARKER} AND id IN ?"
    )
    ids = collection([identity(table, row) for row in rows])
    return Cql(text, (LONG.pack(timestamp), key, ids))


def insertion(table: Table, key: bytes, clustering: Iterable[Cql]) -> Cql:
    """An INSERT of the primary key alone, which writes the row's marker and nothing else."""
    terms = joined(", ", (*map(bound, table.where_key(key).values), *clustering))
    columns = names((*table.key, *table.clustering))
    return cql(f"INSERT INTO {table.text} ({columns}) VALUES (", terms, ")")


@lru_cache(maxsize=512)
def _name(table: Name) -> str:
    return f"{INTERNAL}.{_PREFIX}{_digest(encode(table)).hex()}"


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def _decimal(data: bytes) -> bytes:
    scale, digits = number(data[:4]), number(data[4:])
    for _ in range(100):
        if digits % 10:
            break
        scale, digits = scale - 1, digits // 10
    return f"{digits:x} {scale if digits else 0}".encode()
