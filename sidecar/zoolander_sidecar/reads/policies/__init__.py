"""The read policies. The proxy and the request-level simulator run these same classes.

`base` defines the interface. `race`, `hedge`, `auto`, `c3` and `tap` each hold the policy of that
name, and `cubic` holds the ranking that the last two share.
"""

from collections.abc import Callable, Mapping
from typing import Final

from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.reads.policies.auto import Auto
from zoolander_sidecar.reads.policies.base import Policy, Setting
from zoolander_sidecar.reads.policies.c3 import C3
from zoolander_sidecar.reads.policies.hedge import Hedge
from zoolander_sidecar.reads.policies.race import RaceAll
from zoolander_sidecar.reads.policies.tap import Tap

POLICIES: Final[Mapping[Reads, Callable[[Setting], Policy]]] = {
    Reads.AUTO: Auto,
    Reads.RACE: RaceAll,
    Reads.HEDGE: Hedge,
    Reads.C3: C3,
    Reads.TAP: Tap,
}
