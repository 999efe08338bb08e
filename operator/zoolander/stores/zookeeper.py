"""The configuration of one duplicate: a ZooKeeper ensemble of one, on loopback."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Final

from zoolander_sidecar.contract.launch import ZOOKEEPER_SETTINGS

MAIN_CLASS: Final = "org.apache.zookeeper.server.quorum.QuorumPeerMain"
SERVER_ID: Final = 1
"""What the file `myid` in the data directory must hold."""

DEFAULTS: Final = MappingProxyType(
    {
        "tickTime": "2000",
        "initLimit": "10",
        "syncLimit": "5",
        "4lw.commands.whitelist": "srvr,ruok,mntr,conf",
        # Disk use: three snapshots, their logs, and whatever the last hour added.
        "autopurge.snapRetainCount": "3",
        "autopurge.purgeInterval": "1",
        "snapSizeLimitInKb": str(256 << 10),
        "preAllocSize": str(4 << 10),
    }
)
"""zoo.cfg entries that `store.config` may override."""


@dataclass(frozen=True)
class Ports:
    client: int
    quorum: int
    election: int


def render_config(data_directory: str, ports: Ports, overrides: Mapping[str, str]) -> str:
    """The text of zoo.cfg, with `overrides` being the resource's `store.config`."""
    return render_properties(
        {
            **DEFAULTS,
            **overrides,
            **ZOOKEEPER_SETTINGS,
            "dataDir": data_directory,
            "clientPort": str(ports.client),
            f"server.{SERVER_ID}": f"127.0.0.1:{ports.quorum}:{ports.election}",
        }
    )


def render_properties(entries: Mapping[str, str]) -> str:
    """A Java properties file, in ASCII, in which no value can start another entry."""
    return "".join(f"{_escape(key)}={_escape(value)}\n" for key, value in sorted(entries.items()))


def _escape(text: str) -> str:
    data = text.encode("utf-16-be", "surrogatepass")
    units = (int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2))
    return "".join(
        chr(unit) if 0x20 < unit < 0x7F and chr(unit) not in "\\=#!" else f"\\u{unit:04x}"
        for unit in units
    )
