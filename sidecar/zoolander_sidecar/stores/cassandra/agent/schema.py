"""Applies changes of schema and of roles, and keeps their numbered history.

Other partitions and new duplicates get the schema by replaying that history.
"""

import hashlib
from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra.catalog import (
    BATCHES,
    INTERNAL,
    LAST_SECOND,
)
from zoolander_sidecar.protocols.cassandra.client import history, shadow
from zoolander_sidecar.protocols.cassandra.client.catalog_reader import (
    CatalogReader,
    SchemaState,
)
from zoolander_sidecar.protocols.cassandra.client.store import DEFAULT_ROLE, Store, role_statement
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Definition, Replay, Reply, encode
from zoolander_sidecar.protocols.cassandra.cql.text import quoted
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.stores.cassandra.agent.plain import PlainWrites

_RIGHTS: Final = (
    "role, can_login, is_superuser, member_of FROM system_auth.roles",
    "* FROM system_auth.role_permissions",
    "* FROM system_auth.network_permissions",
)


class Schema(CatalogReader):
    """The store's current catalog, and the operations that change it."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._state = SchemaState()
        self._plain_writes = PlainWrites(self.catalog)

    @property
    def plain_writes(self) -> PlainWrites:
        if self._plain_writes.catalog is not self.catalog:
            self._plain_writes = PlainWrites(self.catalog)
        return self._plain_writes

    async def load(self) -> None:
        found = await history.state(self._store)
        self._state = msgspec.msgpack.decode(found, type=SchemaState) if found else SchemaState()
        self.catalog = await self._read_catalog(self._state)

    async def fingerprint(self) -> bytes:
        """A digest of the users' schema, roles and permissions."""
        described = await self._store.select("DESCRIBE SCHEMA")
        parts = [[row for row in described if row[0] != INTERNAL.encode()]]
        for rights in _RIGHTS if self._store.own.asks_password else ():
            parts.append(await self._store.select(f"SELECT {rights}"))
        return hashlib.sha256(encode(parts)).digest()

    async def define(self, command: Definition | Replay, fingerprint: bytes) -> Reply:
        """Runs a definition, and records it under a new version if it had an effect.

        It may be repeated after a crash, with the `fingerprint` from before the first attempt.
        """
        definition = command.definition if isinstance(command, Replay) else command
        text, login = self._store.replicated(definition.text), definition.login
        keyspace = definition.keyspace if definition.keyspace in self.catalog.keyspaces else None
        reply = await self._store.attempt(text, definition.role, keyspace)
        if isinstance(command, Replay) and _violates_guardrail(reply):
            reply = await self._define_past_guardrails(text, definition.role, keyspace)
        self._store.forget_roles()
        unseen = isinstance(command, Replay) or definition.truncates or (login and login.replaces)
        if (unseen and not reply.failed) or await self.fingerprint() != fingerprint:
            await self._record(definition, command.version if isinstance(command, Replay) else None)
        return reply

    async def wipe(self) -> None:
        """Drops the users' keyspaces and roles and the history, which leaves the store as new."""
        store = self._store
        keyspaces = await self.keyspaces()
        for name in await self._in(keyspaces, "tables", "id"):  # A snapshot would keep the space.
            text = f"{quoted(name.keyspace)}.{quoted(name.table)}"
            await store.run(f"ALTER TABLE {text} WITH allow_auto_snapshot = false")
        for keyspace in keyspaces:
            await store.run(f"DROP KEYSPACE {quoted(keyspace)}")
        if store.own.asks_password:
            for role in (await self._roles()).keys() - {INTERNAL}:
                await store.run(f"DROP ROLE {quoted(role)}")
            await store.run(role_statement(DEFAULT_ROLE))
            store.forget_roles()
        await shadow.keep_tables(store, ())
        if await store.select(f"SELECT kind FROM {INTERNAL}.history LIMIT 1", now=LAST_SECOND):
            await store.run(f"TRUNCATE {BATCHES.text}")
            await store.run(f"TRUNCATE {INTERNAL}.history")
        await self.load()

    async def _define_past_guardrails(self, text: str, role: str, keyspace: str | None) -> Reply:
        """Replays a definition as the agent, whom no guardrail binds.

        The definition was accepted before the guardrail was set. The permissions on a new table
        then go to `role`, as if that role had created it.
        """
        store = self._store
        reply = await store.attempt(text, AGENT, keyspace)
        tables = await self._in(await self.keyspaces(), "tables", "id")
        for name in tables.keys() - dict(self._state.created_versions).keys():
            rights = f"ALL PERMISSIONS ON TABLE {quoted(name.keyspace)}.{quoted(name.table)}"
            # A store with no authorizer refuses both, and has no rights to keep.
            await store.attempt(f"GRANT {rights} TO {quoted(role)}")
            await store.attempt(f"REVOKE {rights} FROM {INTERNAL}")
        return reply

    async def _record(self, definition: Definition, version: int | None) -> None:
        """Adds the definition to the history, and updates the shadow tables and the catalog.

        The state is saved last, so that after an earlier crash a repeat does all of this again.
        """
        version, passwords = version or self._state.version + 1, dict(self._state.passwords)
        await history.save_definition(self._store, version, definition)
        if definition.truncates and definition.revision >= 2:
            earlier = dict(self._state.created_versions).get(definition.truncates, 0)
            await history.forget_truncation(self._store, earlier)
        if definition.login:
            passwords[definition.login.role] = definition.login.hashed
        roles = await self._roles() if self._store.own.asks_password else passwords
        passwords = {role: hashed for role, hashed in passwords.items() if role in roles}
        kept = tuple(
            pair for pair in self._state.created_versions if pair[0] != definition.truncates
        )
        catalog = await self._read_catalog(SchemaState(version, kept, passwords))
        await shadow.keep_tables(self._store, catalog.listed, emptied=definition.truncates)
        created_versions = tuple((table.name, table.created_version) for table in catalog.listed)
        state = SchemaState(version, created_versions, passwords)
        await history.save_state(self._store, version, encode(state))
        self._state, self.catalog = state, catalog


def _violates_guardrail(reply: Reply) -> bool:
    return reply.failed and str(CqlError.of(reply.body)).startswith("Guardrail ")
