"""Which entries of a store's own configuration a user may set."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.launch import CASSANDRA_SETTINGS, ZOOKEEPER_SETTINGS
from zoolander_sidecar.contract.layout import StoreKind

MAX_ENTRIES: Final = 100
MAX_VALUE_CHARACTERS: Final = 4096
MAX_TOTAL_CHARACTERS: Final = 16_384
"""Of all values. Escaped, they have to fit in a pod's annotations."""
KEY_PATTERN: Final = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$"


@dataclass(frozen=True)
class Rules:
    """The patterns match whole keys, alike in Python and in CEL."""

    file: str
    fixed: Mapping[str, str]
    placement: str
    """Ports, addresses and directories."""
    peers: str
    """What would join a duplicate to others."""

    @property
    def reserved(self) -> str:
        fixed = (key.replace(".", "[.]") for key in self.fixed)
        return f"^({'|'.join([*fixed, self.placement, self.peers])})$"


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
    ),
}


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
    if len(value) > MAX_VALUE_CHARACTERS:
        raise ValueError(f"the value of {key} is over the limit, {MAX_VALUE_CHARACTERS} characters")
