"""Four-letter words, which arrive in place of a connection's first length."""

import platform
from dataclasses import dataclass
from typing import Final

VERSION: Final = "3.9.6-zoolander"
"""The protocol that the proxy speaks. Clients read it to choose which calls to use."""

_NOT_SERVING: Final = "This ZooKeeper instance is not currently serving requests\n"


@dataclass(frozen=True, slots=True)
class Vitals:
    serving: bool
    zxid: int
    connections: int
    outstanding: int
    watches: int


def is_word(first_bytes: bytes) -> bool:
    """As a length, any four letters would be far over the limit."""
    return len(first_bytes) == 4 and first_bytes.isalpha()


def answer(word: str, vitals: Vitals) -> str:
    if word == "ruok":
        return "imok"
    if word == "envi":
        return f"Environment:\nzookeeper.version={VERSION}\nos.name={platform.system()}\n"
    if word not in ("isro", "srvr", "stat", "mntr"):
        return f"{word} is not executed because it is not in the whitelist.\n"
    if word == "isro":
        return "rw" if vitals.serving else "null"
    if not vitals.serving:
        return _NOT_SERVING
    if word == "mntr":
        return (
            f"zk_version\t{VERSION}\n"
            "zk_server_state\tstandalone\n"
            f"zk_num_alive_connections\t{vitals.connections}\n"
            f"zk_outstanding_requests\t{vitals.outstanding}\n"
            f"zk_watch_count\t{vitals.watches}\n"
        )
    return (
        f"Zookeeper version: {VERSION}\n"
        f"Connections: {vitals.connections}\n"
        f"Outstanding: {vitals.outstanding}\n"
        f"Zxid: {vitals.zxid:#x}\n"
        "Mode: standalone\n"
    )
