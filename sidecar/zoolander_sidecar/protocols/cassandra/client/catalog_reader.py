"""Builds a Catalog of the users' tables and logins from a store's system tables."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.cassandra.catalog import (
    INTERNAL,
    SYSTEM_KEYSPACES,
    Catalog,
    CellLayout,
    Column,
    Table,
)
from zoolander_sidecar.protocols.cassandra.client.store import DEFAULT_ROLE, Store
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import elements, number

_COLLECTIONS: Final = {"list": CellLayout.LIST, "set": CellLayout.SET, "map": CellLayout.MAP}


class SchemaState(Struct, frozen=True, array_like=True):
    """The part of a Catalog that the system tables lack, and that the agent saves in `history`."""

    version: int = 0
    created_versions: tuple[tuple[Name, int], ...] = ()
    """Each table's `Table.created_version`."""
    passwords: dict[str, bytes] = msgspec.field(default_factory=lambda: {DEFAULT_ROLE: b""})
    """Each role's bcrypt hash. An empty hash stands for the default password."""


class CatalogReader:
    """Holds the catalog that was last read from one store."""

    def __init__(self, store: Store) -> None:
        self.catalog = Catalog()
        self._store = store

    async def load(self) -> None:
        """Reads the catalog of a plain store, which has no history of definitions."""
        self.catalog = await self._read_catalog(SchemaState())

    async def keyspaces(self) -> frozenset[str]:
        """The users' keyspaces, without Cassandra's and the agent's."""
        found = await self._store.select("SELECT keyspace_name FROM system_schema.keyspaces")
        return frozenset(_text(name) for (name,) in found) - SYSTEM_KEYSPACES - {INTERNAL}

    async def _read_catalog(self, state: SchemaState) -> Catalog:
        keyspaces, created_versions = await self.keyspaces(), dict(state.created_versions)
        tables = await self._in(keyspaces, "tables", "default_time_to_live, gc_grace_seconds")
        columns = await self._in(
            keyspaces, "columns", "kind, position, column_name, type, clustering_order"
        )
        types = await self._in(keyspaces, "types", "field_names, field_types", by="type_name")
        fields = {name: tuple(map(_text, elements(rows[0][0]))) for name, rows in types.items()}
        with_inet = {
            name.keyspace for name, rows in types.items() if b"inet" in (rows[0][1] or b"")
        }
        listed = []
        for name, [(default_ttl, grace)] in sorted(tables.items()):
            kinds = defaultdict(list)
            for kind, _, column, type_name, order in sorted(
                columns[name], key=lambda c: number(c[1])
            ):
                static, own = kind == b"static", _text(type_name)
                parts = fields.get(Name(name.keyspace, own.strip('"').replace('""', '"')), ())
                kinds[kind].append(
                    Column(
                        _text(column),
                        own,
                        _cell_layout_of(own, parts),
                        static,
                        parts,
                        order == b"desc",
                    )
                )
            key, clustering = tuple(kinds[b"partition_key"]), tuple(kinds[b"clustering"])
            others = (*kinds[b"static"], *kinds[b"regular"])
            seconds = number(default_ttl), number(grace)
            written = " ".join(column.type for column in (*key, *clustering, *others))
            inet = "inet" in written or (
                name.keyspace in with_inet and any(each.table in written for each in types)
            )
            listed.append(
                Table(
                    name,
                    created_versions.get(name, state.version),
                    key,
                    clustering,
                    others,
                    *seconds,
                    inet,
                )
            )
        logins = None
        if self._store.own.asks_password:
            roles = await self._roles()
            logins = {role: hashed for role, hashed in state.passwords.items() if roles.get(role)}
        return Catalog(state.version, keyspaces, tuple(listed), logins)

    async def _in(
        self, keyspaces: Iterable[str], table: str, columns: str, by: str = "table_name"
    ) -> dict[Name, list[list[bytes | None]]]:
        """The rows of `system_schema.<table>` for these keyspaces, grouped by table or type."""
        found = defaultdict(list)
        text = f"SELECT {by}, {columns} FROM system_schema.{table} WHERE keyspace_name = ?"
        for keyspace in keyspaces:
            for name, *rest in await self._store.select(Cql(text, (keyspace.encode(),))):
                found[Name(keyspace, _text(name))].append(rest)
        return found

    async def _roles(self) -> dict[str, bool]:
        """Maps each role to whether it may log in."""
        found = await self._store.select("SELECT role, can_login FROM system_auth.roles")
        return {_text(role): bool(number(allowed)) for role, allowed in found}


def _cell_layout_of(type_name: str, fields: tuple[str, ...]) -> CellLayout:
    if type_name == "counter":
        return CellLayout.COUNTER
    outer, bracket, _ = type_name.partition("<")
    return (
        CellLayout.FIELDS
        if fields
        else _COLLECTIONS.get(outer, CellLayout.ONE)
        if bracket
        else CellLayout.ONE
    )


def _text(data: bytes | None) -> str:
    return (data or b"").decode()
