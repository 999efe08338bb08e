"""Which zoo.cfg entries a user may set."""

import re
from typing import Final

from zoolander_sidecar.contract.launch import ZOOKEEPER_SETTINGS

MAX_ENTRIES: Final = 100
MAX_VALUE_CHARACTERS: Final = 4096
MAX_TOTAL_CHARACTERS: Final = 16_384
"""Of all values. Escaped, they have to fit in a pod's annotations."""
KEY_PATTERN: Final = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$"

_PLACEMENT: Final = {
    "clientPort",
    "dataDir",
    "dataLogDir",
    "secureClientPort",
    "secureClientPortAddress",
}
_ENSEMBLE: Final = {
    "dynamicConfigFile",
    "observerMasterPort",
    "oraclePath",
    "peerType",
    "quorumListenOnAllIPs",
    "reconfigEnabled",
}
ENSEMBLE_PREFIXES: Final = ("server.", "group", "weight")
RESERVED_KEYS: Final = frozenset({*ZOOKEEPER_SETTINGS, *_PLACEMENT, *_ENSEMBLE})


def check_entry(key: str, value: str) -> None:
    """Raises ValueError, with the fix, for an entry that cannot go into zoo.cfg."""
    if not re.fullmatch(KEY_PATTERN, key):
        raise ValueError(
            f"{key!r} is not a zoo.cfg key: use up to 128 letters, digits, dots, dashes "
            "and underscores"
        )
    if key in ZOOKEEPER_SETTINGS:
        raise ValueError(f"{key} is always {ZOOKEEPER_SETTINGS[key]} under Zoolander: remove it")
    if key in _PLACEMENT:
        raise ValueError(f"Zoolander chooses each store's ports and directories: remove {key}")
    if key in _ENSEMBLE or key.startswith(ENSEMBLE_PREFIXES):
        raise ValueError(f"each duplicate is an ensemble of one: remove {key}")
    if len(value) > MAX_VALUE_CHARACTERS:
        raise ValueError(f"the value of {key} is over the limit, {MAX_VALUE_CHARACTERS} characters")
