"""Describes the store's roles and permissions as the statements that would recreate them."""

from collections.abc import Iterator, Mapping
from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Query
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, quoted, string_literal
from zoolander_sidecar.protocols.cassandra.transfer import (
    HAS_PERMISSIONS,
    HAS_ROLES,
    LOGIN,
    MEMBERSHIP,
    PERMISSION,
    ROLE,
)
from zoolander_sidecar.protocols.cassandra.wire import elements
from zoolander_sidecar.stores.cassandra.proxy.cluster import Cluster

_DEFAULT_ROLE: Final = "cassandra"
_TRUE: Final = b"\x01"


async def describe_access(
    cluster: Cluster, logins: Mapping[str, bytes]
) -> list[tuple[str, str, str]]:
    """Returns a kind, a name and a statement for each role, login, membership and permission.

    The password of a role that may not log in is left out.
    """

    async def ask(text: str) -> list[list[bytes | None]]:
        return (await cluster.ask_root_shard(Query(None, AGENT, None, Cql(text)))).rows().cells()

    found = [(HAS_ROLES, "", "")]
    rows = await ask("SELECT role, can_login, is_superuser, member_of FROM system_auth.roles")
    for name, may_log_in, is_superuser, parents in rows:
        if (role := (name or b"").decode()) != INTERNAL:
            found += _role(role, may_log_in == _TRUE, is_superuser == _TRUE, logins.get(role))
            for parent in elements(parents):
                statement = f"GRANT {quoted((parent or b'').decode())} TO {quoted(role)}"
                found.append((MEMBERSHIP, statement, statement))
    listing = Query(None, AGENT, None, Cql(f"LIST ALL PERMISSIONS OF {INTERNAL} NORECURSIVE"))
    if not (await cluster.ask_root_shard(listing)).failed:
        found.append((HAS_PERMISSIONS, "", ""))
        for row in await ask(
            "SELECT role, resource, permissions FROM system_auth.role_permissions"
        ):
            role, resource = ((cell or b"").decode() for cell in row[:2])
            if role != INTERNAL and (target := _resource(resource)):
                for permission in elements(row[2]):
                    statement = (
                        f"GRANT {(permission or b'').decode()} ON {target} TO {quoted(role)}"
                    )
                    found.append((PERMISSION, statement, statement))
    return sorted(found, key=lambda each: each[0] != ROLE)


def _role(
    role: str, may_log_in: bool, is_superuser: bool, hashed: bytes | None
) -> Iterator[tuple[str, str, str]]:
    """Yields a CREATE with no options and then an ALTER, each only if it is needed.

    The options go in an ALTER so that the same statement serves for the default role, which exists
    already.
    """
    is_default = role == _DEFAULT_ROLE
    if not is_default:
        yield ROLE, role, f"CREATE ROLE IF NOT EXISTS {quoted(role)}"
    if hashed or (may_log_in, is_superuser) != (is_default, is_default):
        options = f"LOGIN = {may_log_in} AND SUPERUSER = {is_superuser}"
        password = f" AND HASHED PASSWORD = {string_literal(hashed.decode())}" if hashed else ""
        yield LOGIN, role, f"ALTER ROLE {quoted(role)} WITH {options}{password}"


def _resource(name: str) -> str | None:
    """Converts Cassandra's internal name of a resource to CQL.

    Returns None for a single function, since user-defined functions are refused.
    """
    root, _, rest = name.partition("/")
    keyspace, _, table = rest.partition("/")
    if root == "roles":
        return f"ROLE {quoted(rest)}" if rest else "ALL ROLES"
    if root == "mbean":
        return f"MBEAN {string_literal(rest)}" if rest else "ALL MBEANS"
    if root == "functions":
        within = f" IN KEYSPACE {quoted(keyspace)}" if keyspace else ""
        return None if table else f"ALL FUNCTIONS{within}"
    if not table:
        return f"KEYSPACE {quoted(keyspace)}" if keyspace else "ALL KEYSPACES"
    if table == "*":
        return f"ALL TABLES IN KEYSPACE {quoted(keyspace)}"
    return f"TABLE {quoted(keyspace)}.{quoted(table)}"
