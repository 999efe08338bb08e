"""Decides which entries of a store's own configuration a user may set."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.launch import CASSANDRA_SETTINGS, ZOOKEEPER_SETTINGS
from zoolander_sidecar.contract.layout import StoreKind

MAX_ENTRIES: Final = 100
MAX_VALUE_CHARACTERS: Final = 4096
MAX_TOTAL_CHARACTERS: Final = 16_384
"""The limit on all values together. Once escaped, they have to fit in a pod's annotations."""
_AUTHENTICATORS: Final = r"(org\.apache\.cassandra\.auth\.)?(Password|AllowAll)Authenticator"
KEY_PATTERN: Final = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$"

Tolerance = Callable[[str], bool]
"""Takes the reason that an entry is declined, and says whether to accept the resource anyway. A
store that exists already runs without such an entry, and is Degraded, so an upgrade stops none."""


def tolerate_none(_problem: str) -> bool:
    return False


def tolerate_all(_problem: str) -> bool:
    return True


@dataclass(frozen=True)
class Rules:
    """The keys of one store's file that a user may not set. Each pattern matches whole keys, and
    means the same in Python and in CEL."""

    file: str
    fixed: Mapping[str, str]
    """The keys that Zoolander always sets, with their values."""
    placement: str
    """Keys that set ports, addresses and directories."""
    peers: str
    """Keys that would join a duplicate to other nodes."""
    of_clients: str | None = None
    """Keys that act on the store's own connections, or on what the proxy never forwards."""
    of_agent: str | None = None
    """Keys that would count or refuse the agent's own tables and statements."""

    @property
    def reserved(self) -> str:
        fixed = (key.replace(".", "[.]") for key in self.fixed)
        others = filter(None, (self.placement, self.peers, self.of_clients, self.of_agent))
        return f"^({'|'.join([*fixed, *others])})$"


RULES: Final = {
    StoreKind.ZOOKEEPER: Rules(
        "zoo.cfg",
        ZOOKEEPER_SETTINGS,
        placement="clientPort|dataDir|dataLogDir|secureClientPort|secureClientPortAddress",
        peers="(server[.]|group|weight).*|dynamicConfigFile|observerMasterPort|oraclePath"
        "|peerType|quorumListenOnAllIPs|reconfigEnabled",
    ),
    StoreKind.CASSANDRA: Rules(
        "cassandra.yaml",
        CASSANDRA_SETTINGS,
        placement=".*_(port|port_ssl|address|interface|directory|directories)",
        peers="seed_provider.*|auto_bootstrap|allocate_tokens_.*",
        of_clients="native_transport_(max_(frame|message|concurrent|request).*|idle_timeout.*"
        "|allow_older_protocols|rate_limiting_enabled)|rpc_keepalive|client_encryption_options.*"
        "|(network|cidr)_authorizer.*|(audit|full_query)_logging_options.*"
        "|(read|write)_consistency_levels_.*|(minimum|maximum)_(replication_factor|timestamp)_.*"
        "|simplestrategy_enabled|trace_type_query_ttl|use_statements_enabled|default_keyspace_rf",
        of_agent="(keyspace|table)(s|_count)_(warn|fail)_threshold|.*_read_size_fail_threshold"
        "|data_disk_usage_.*|user_timestamps_enabled",
    ),
}
NEEDS_WHOLE_READS: Final = (
    "^(page_size|partition_keys_in_select|in_select_cartesian_product)_(warn|fail)_threshold$"
)
"""Cassandra's guardrails on the size of a read. With `sharding`, a store sees only part of one."""


def check_entry(kind: StoreKind, key: str, value: str) -> None:
    """Raises ValueError, with the fix, for an entry that cannot go into the store's file."""
    rules = RULES[kind]
    if not re.fullmatch(KEY_PATTERN, key):
        raise ValueError(
            f"{key!r} is not a {rules.file} key: use up to 128 letters, digits, dots, dashes "
            "and underscores"
        )
    if key in rules.fixed:
        raise ValueError(f"{key} is always {rules.fixed[key]} under Zoolander: remove it")
    if re.fullmatch(rules.placement, key):
        raise ValueError(f"Zoolander chooses each store's ports and directories: remove {key}")
    if re.fullmatch(rules.peers, key):
        raise ValueError(f"Zoolander chooses the members of each duplicate: remove {key}")
    if rules.of_clients and re.fullmatch(rules.of_clients, key):
        raise ValueError(
            f"{key} would not act on clients, whose requests reach a store only through its "
            "agent: remove it"
        )
    if rules.of_agent and re.fullmatch(rules.of_agent, key):
        raise ValueError(
            f"{key} would also judge the tables and statements that Zoolander adds: remove it"
        )
    if key.startswith("authenticator") and not re.fullmatch(_AUTHENTICATORS, value):
        raise ValueError("the proxies serve only PasswordAuthenticator or AllowAllAuthenticator")
    if len(value) > MAX_VALUE_CHARACTERS:
        raise ValueError(f"the value of {key} is over the limit, {MAX_VALUE_CHARACTERS} characters")


def check_with_sharding(config: Mapping[str, str]) -> None:
    for key in config:
        if re.fullmatch(NEEDS_WHOLE_READS, key):
            raise ValueError(
                f"with sharding a store sees only parts of a read, so {key} would misjudge it: "
                "remove it from store.config"
            )
