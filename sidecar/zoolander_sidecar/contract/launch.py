"""How a platform starts the sidecars, and what they need of the store beside them."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Final

from zoolander_sidecar.contract.layout import Address, StoreKind

LOOPBACK: Final = "127.0.0.1"
PEER_PORT: Final = 7400
ADMIN_PORT: Final = 7401
METRICS_PORT: Final = 7402
CLIENT_PORTS: Final = MappingProxyType({StoreKind.ZOOKEEPER: 2181, StoreKind.CASSANDRA: 9042})
"""All of the ports above are those used in a pod."""

ZOOKEEPER_SETTINGS: Final = MappingProxyType(
    {
        # A standalone server holds reads behind any session's fsync; an ensemble of one does not.
        "standaloneEnabled": "false",
        "clientPortAddress": LOOPBACK,
        "admin.enableServer": "false",
        "forceSync": "yes",
    }
)
"""The zoo.cfg entries that the agent's guarantees depend on. Users cannot override them."""

ZOOKEEPER_MAX_TRANSACTION_BYTES: Final = 512 << 20
ZOOKEEPER_JVM_FLAGS: Final = (f"-Djute.maxbuffer={ZOOKEEPER_MAX_TRANSACTION_BYTES}", "-Xss8m")
"""The buffer is large because many writes, and the agent's records of them, share one transaction.
The stack is large because a snapshot takes a frame for each level of the tree."""

CASSANDRA_SETTINGS: Final = MappingProxyType(
    {
        "cluster_name": "Zoolander",
        "listen_address": LOOPBACK,
        "rpc_address": LOOPBACK,
        "start_native_transport": "true",
        "partitioner": "org.apache.cassandra.dht.Murmur3Partitioner",
        "endpoint_snitch": "SimpleSnitch",
        "num_tokens": "1",
        "initial_token": "0",
        "storage_compatibility_mode": "NONE",
        # The default acknowledges a write seconds before it is on disk.
        "commitlog_sync": "batch",
        "commit_failure_policy": "die",
        "disk_failure_policy": "die",
        # A cache would let a revoked right linger longer on one duplicate than on another.
        "role_manager": "CassandraRoleManager",
        "roles_validity": "0ms",
        "permissions_validity": "0ms",
        "credentials_validity": "0ms",
        # What these write or compute could differ from one duplicate to the next.
        "paxos_variant": "v1",  # v2 ignores the time that a statement is given.
        "counter_cache_size": "0MiB",  # A deleted counter would go on from its cached count.
        "materialized_views_enabled": "false",
        "user_defined_functions_enabled": "false",
    }
)
"""The cassandra.yaml entries that the agent's guarantees depend on. Users cannot override them."""

CASSANDRA_JVM_FLAGS: Final = (
    "-Duser.timezone=UTC",
    "-Dcassandra.superuser_setup_delay_ms=0",
    "-Dcassandra.role_password_update_min_interval_in_ms=0",
    # The store holds no real password: the proxies check those.
    "-Dcassandra.auth_bcrypt_gensalt_log2_rounds=4",
)


@dataclass(frozen=True, kw_only=True)
class TlsPolicy:
    """The rules under which a port uses TLS."""

    mutual: bool = False
    """Whether a caller needs a certificate from ca.crt."""
    name: str | None = None
    """The DNS name that both ends' certificates must list, since one CA may serve many stores."""
    optional: bool = False
    """Whether plain connections are also made and accepted."""


@dataclass(frozen=True)
class TlsFiles:
    directory: str
    policy: TlsPolicy


@dataclass(frozen=True, kw_only=True)
class Listening:
    """The ports and credentials that every sidecar is started with."""

    host: str
    peer_port: int = PEER_PORT
    admin_port: int = ADMIN_PORT
    metrics_port: int = METRICS_PORT
    secret_file: str
    tls: TlsFiles | None = None

    @property
    def arguments(self) -> list[str]:
        arguments = [
            f"--host={self.host}",
            f"--peer-port={self.peer_port}",
            f"--admin-port={self.admin_port}",
            f"--metrics-port={self.metrics_port}",
            f"--secret-file={self.secret_file}",
        ]
        return arguments + peer_tls_arguments(self.tls)


def peer_tls_arguments(tls: TlsFiles | None) -> list[str]:
    if tls is None:
        return []
    arguments = [f"--peer-tls={tls.directory}", f"--peer-name={tls.policy.name}"]
    return arguments + ["--peer-tls-optional"] * tls.policy.optional


def member_port(first: int, member: int) -> int:
    """In pods, each of a member's ports is member 0's plus its number."""
    return first + member


def agent_arguments(
    listening: Listening,
    *,
    kind: StoreKind,
    partition: int,
    duplicate: int | str,
    store: Sequence[Address],
    directory: str,
    relays: Sequence[Address] = (),
) -> list[str]:
    """Arguments of `zoolander-sidecar` for an agent, which keeps its log in `directory`.

    `duplicate` is an index, or a StatefulSet pod's name that ends in one. `store` has each member's
    address. With `relays`, one for each, the agent itself makes those addresses lead there.
    """
    return [
        "agent",
        f"--kind={kind}",
        f"--partition={partition}",
        f"--duplicate={duplicate}",
        f"--store={_listed(store)}",
        f"--directory={directory}",
        *([f"--relays={_listed(relays)}"] if relays else []),
        *listening.arguments,
    ]


def witness_arguments(listening: Listening, *, partition: int, directory: str) -> list[str]:
    """Arguments of `zoolander-sidecar` for a witness, which keeps its log in `directory`."""
    return ["witness", f"--partition={partition}", f"--directory={directory}", *listening.arguments]


def member_arguments(
    listening: Listening,
    *,
    kind: StoreKind,
    partition: int,
    duplicate: int,
    member: int | str,
    first_ports: Sequence[int],
    relays: Sequence[Address],
) -> list[str]:
    """Arguments of `zoolander-sidecar` for the relay beside one member of an ensemble."""
    return [
        "member",
        f"--kind={kind}",
        f"--partition={partition}",
        f"--duplicate={duplicate}",
        f"--member={member}",
        *(f"--first-port={port}" for port in first_ports),
        f"--relays={_listed(relays)}",
        *listening.arguments,
    ]


def proxy_arguments(
    listening: Listening,
    *,
    kind: StoreKind,
    layout_file: str,
    client_port: int,
    advertise: str,
    tls: TlsFiles | None = None,
    users: str | None = None,
    secondary: bool = False,
) -> list[str]:
    """Arguments of `zoolander-sidecar` for a proxy, which keeps no state and has no fixed name.

    It follows `layout_file`, which need not exist yet. `advertise` is the host at which the other
    proxies reach this one. `tls` is for clients, and `users` is the directory of the SASL users.
    """
    arguments = [
        "proxy",
        f"--kind={kind}",
        f"--layout-file={layout_file}",
        f"--client-port={client_port}",
        f"--advertise={advertise}",
        *([f"--users={users}"] if users else []),
        *["--secondary"] * secondary,
        *listening.arguments,
    ]
    if tls:
        arguments.append(f"--client-tls={tls.directory}")
        arguments += ["--client-tls-mutual"] * tls.policy.mutual
        arguments += ["--client-tls-optional"] * tls.policy.optional
    return arguments


def _listed(addresses: Sequence[Address]) -> str:
    return ",".join(map(str, addresses))
