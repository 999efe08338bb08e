"""This module renders the configuration of one duplicate: a ZooKeeper ensemble of one or three, on
loopback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Final

from zoolander_sidecar.contract.launch import ZOOKEEPER_SETTINGS

MAIN_CLASS: Final = "org.apache.zookeeper.server.quorum.QuorumPeerMain"

DEFAULTS: Final = MappingProxyType(
    {
        "tickTime": "2000",
        "initLimit": "10",
        "syncLimit": "5",
        # Disk use: three snapshots, their logs, and whatever the last hour added.
        "autopurge.snapRetainCount": "3",
        "autopurge.purgeInterval": "1",
        "snapSizeLimitInKb": str(256 << 10),
        "preAllocSize": str(4 << 10),
        # Otherwise the heap holds a second copy of the last 400 values read, deleted ones included.
        "maxResponseCacheSize": "0",
    }
)
"""zoo.cfg entries that `store.config` may override."""

_FOR_THE_AGENT: Final = MappingProxyType(
    {
        # By default these follow tickTime, and with a short tick each pause would end the agent's
        # session.
        "minSessionTimeout": "4000",
        "maxSessionTimeout": "40000",
        "4lw.commands.whitelist": "srvr,ruok,mntr,conf",
    }
)
"""Entries that are fixed because the agent depends on them. In `store.config`, the same keys
configure the proxies instead."""


@dataclass(frozen=True)
class Ports:
    client: int
    quorum: int
    election: int


def render_config(
    data_directory: str, members: Sequence[Ports], overrides: Mapping[str, str]
) -> str:
    """The text of zoo.cfg, with `overrides` being the resource's `server_config`."""
    entries = {**DEFAULTS, **overrides, **_FOR_THE_AGENT, **ZOOKEEPER_SETTINGS}
    entries["dataDir"] = data_directory
    if len(members) == 1:
        [ports] = members
        entries["clientPort"] = str(ports.client)
        entries[f"server.{server_id(None)}"] = f"127.0.0.1:{ports.quorum}:{ports.election}"
        return render_properties(entries)
    del entries["clientPortAddress"]  # All members have the one file, and find their port below.
    for member, ports in enumerate(members):
        entries[f"server.{server_id(member)}"] = (
            f"127.0.0.1:{ports.quorum}:{ports.election};127.0.0.1:{ports.client}"
        )
    return render_properties(entries)


def server_id(member: int | str | None) -> str:
    """The content of the file `myid`. `member` is None for a single server.

    A member's id is its index with "1" in front, because ids begin at 1, and a pod's manifest can
    append its index to a digit but cannot add to it.
    """
    return "1" if member is None else f"1{member}"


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
