"""Answers four-letter words, which arrive in place of a connection's first length prefix.

Tools parse the answers line by line, so the labels and their order are ZooKeeper's. The figures for
traffic, clients and watches are this proxy's. Those for znodes and sessions are the whole store's.
"""

import math
import os
import platform
import re
import resource
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Final

from zoolander_sidecar.contract.zookeeper import WORDS
from zoolander_sidecar.protocols.zookeeper.commands import StoreStats
from zoolander_sidecar.protocols.zookeeper.wire import Op
from zoolander_sidecar.stores.zookeeper.proxy.connection import Connection
from zoolander_sidecar.stores.zookeeper.proxy.state import ProxyState
from zoolander_sidecar.stores.zookeeper.proxy.store_stats import Dump, StatsCollector
from zoolander_sidecar.stores.zookeeper.proxy.traffic_stats import ClientStats, TrafficStats

VERSION: Final = "3.9.6-zoolander"
"""The ZooKeeper version whose protocol the proxy speaks. Clients choose their calls by it."""
MAX_ANSWER_BYTES: Final = 16 << 20

_NOT_SERVING: Final = "This ZooKeeper instance is not currently serving requests\n"
_CONTROL: Final = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_OPS_BY_LABEL: Final = {
    "ADDW": (Op.ADD_WATCH,),
    "CHKW": (Op.CHECK_WATCHES,),
    "CLOS": (Op.CLOSE_SESSION,),
    "CREA": (Op.CREATE, Op.CREATE2, Op.CREATE_CONTAINER, Op.CREATE_TTL),
    "DELE": (Op.DELETE,),
    "EXIS": (Op.EXISTS,),
    "GETA": (Op.GET_ACL,),
    "GETACN": (Op.GET_ALL_CHILDREN_NUMBER,),
    "GETC": (Op.GET_CHILDREN, Op.GET_CHILDREN2),
    "GETD": (Op.GET_DATA,),
    "GETE": (Op.GET_EPHEMERALS,),
    "HOMI": (Op.WHO_AM_I,),
    "MLTR": (Op.MULTI_READ,),
    "MULT": (Op.MULTI,),
    "PING": (Op.PING,),
    "RECO": (Op.RECONFIG,),
    "REMW": (Op.REMOVE_WATCHES,),
    "SETA": (Op.SET_ACL,),
    "SETD": (Op.SET_DATA,),
    "SETW": (Op.SET_WATCHES, Op.SET_WATCHES2),
    "SYNC": (Op.SYNC,),
}
_LABELS: Final[dict[int, str]] = {op: label for label, ops in _OPS_BY_LABEL.items() for op in ops}


class FourLetterWords:
    def __init__(self, proxy: ProxyState[Connection]) -> None:
        self._proxy = proxy
        self._stats = StatsCollector(proxy.router, proxy.spawn)
        self._started_at = time.monotonic()
        # Solr objects to a second `standalone`, to a leader without all its followers, and to an
        # even number of those. It ignores a mode that it does not know.
        self._mode = "secondary" if proxy.options.is_secondary else "standalone"

    async def answer(self, word: str, over_tls: bool) -> bytes:
        proxy = self._proxy
        if word not in WORDS or word not in proxy.limits.settings.words:
            text = f"{word} is not executed because it is not in the whitelist.\n"
        elif word == "ruok":
            text = "imok"
        elif word == "isro":
            text = "rw" if proxy.router.serving else "null"
        elif word == "envi":
            text = f"Environment:\nzookeeper.version={VERSION}\nos.name={platform.system()}\n"
        elif proxy.router.serving and (lines := await self._lines(word, over_tls)):
            return _joined(lines)
        else:
            text = _NOT_SERVING
        return text.encode()

    async def _lines(self, word: str, over_tls: bool) -> Iterable[str] | None:
        """None if the partitions do not answer."""
        if word == "dump":
            dump = await self._stats.dump()
            return dump and self._dump(dump)
        if word in ("mntr", "srvr", "stat"):
            stats = await self._stats.count()
            return stats and (self._mntr(stats) if word == "mntr" else self._stat(stats, word))
        if word == "conf":
            return self._conf(over_tls)
        return {
            "cons": self._cons,
            "crst": self._crst,
            "srst": self._srst,
            "wchc": self._wchc,
            "wchp": self._wchp,
            "wchs": self._wchs,
        }[word]()

    def _conf(self, over_tls: bool) -> Iterator[str]:
        settings, port = self._proxy.limits.settings, self._proxy.options.port
        yield f"clientPort={port}"
        yield f"secureClientPort={port if over_tls else -1}"
        yield f"tickTime={settings.tick_ms}"
        yield f"maxClientCnxns={settings.max_connections_per_address}"
        yield f"minSessionTimeout={settings.min_session_ms}"
        yield f"maxSessionTimeout={settings.max_session_ms}"
        yield "serverId=0"

    def _stat(self, stats: StoreStats, word: str) -> Iterator[str]:
        proxy = self._proxy
        traffic, clients = proxy.traffic, proxy.clients
        yield f"Zookeeper version: {VERSION}"
        if word == "stat":
            yield "Clients:"
            yield from (f"{_connection_summary(client)})" for client in clients)
            yield ""
        yield "Latency min/avg/max: " + "/".join(map(str, _latencies_ms(traffic)))
        yield f"Received: {traffic.received}"
        yield f"Sent: {traffic.sent}"
        yield f"Connections: {len(clients)}"
        yield f"Outstanding: {proxy.outstanding}"
        yield f"Zxid: {proxy.router.watermark:#x}"
        yield f"Mode: {self._mode}"
        yield f"Node count: {stats.znodes}"

    def _mntr(self, stats: StoreStats) -> Iterator[str]:
        proxy = self._proxy
        shortest, mean, longest = _latencies_ms(proxy.traffic)
        values = {
            "version": VERSION,
            "server_state": self._mode,
            "avg_latency": mean,
            "max_latency": longest,
            "min_latency": shortest,
            "packets_received": proxy.traffic.received,
            "packets_sent": proxy.traffic.sent,
            "num_alive_connections": len(proxy.clients),
            "outstanding_requests": proxy.outstanding,
            "znode_count": stats.znodes,
            "watch_count": len(proxy.watches),
            "ephemerals_count": stats.ephemerals,
            "approximate_data_size": stats.data_bytes,
            "open_file_descriptor_count": _open_files(),
            "max_file_descriptor_count": resource.getrlimit(resource.RLIMIT_NOFILE)[0],
            "uptime": _ms(time.monotonic() - self._started_at),
            "auth_failed_count": proxy.failed_logins,
            "connection_rejected": proxy.refused_connections,
        }
        return (f"zk_{key}\t{value}" for key, value in values.items())

    def _cons(self) -> Iterator[str]:
        for client in self._proxy.clients:
            yield f"{_connection_summary(client)}{_details(client) if client.session else ''})"
        yield ""

    def _crst(self) -> Iterator[str]:
        for client in self._proxy.clients:
            client.traffic = ClientStats()
        yield "Connection stats reset."

    def _srst(self) -> Iterator[str]:
        self._proxy.traffic = TrafficStats()
        yield "Server stats reset."

    def _wchs(self) -> Iterator[str]:
        watches = self._proxy.watches
        watchers = sum(map(bool, watches.by_watcher.values()))
        yield f"{watchers} connections watching {len(watches.by_path)} paths"
        yield f"Total watches:{len(watches)}"

    def _wchc(self) -> Iterator[str]:
        for client, paths in self._proxy.watches.by_watcher.items():
            if paths:
                yield f"{client.session:#x}"
                yield from (f"\t{_text(path)}" for path in paths)
        yield ""

    def _wchp(self) -> Iterator[str]:
        for path, clients in self._proxy.watches.by_path.items():
            yield _text(path)
            yield from (f"\t{client.session:#x}" for client in clients)
        yield ""

    def _dump(self, dump: Dump) -> Iterator[str]:
        yield "SessionTracker dump:"
        yield f"Global Sessions({len(dump.leases)}):"
        yield from (f"{lease.session:#x}\t{lease.timeout_ms}ms" for lease in dump.leases)
        owned = defaultdict(list)
        for session, path in dump.owned:
            owned[session].append(path)
        yield "ephemeral nodes dump:"
        yield f"Sessions with Ephemerals ({len(owned)}):"
        for session, paths in owned.items():
            yield f"{session:#x}:"
            yield from (f"\t{_text(path)}" for path in paths)
        yield "Connections dump:"
        yield from self._cons()


def _connection_summary(client: Connection) -> str:
    host, traffic = f"[{client.host}]" if ":" in client.host else client.host, client.traffic
    return (
        f" /{host}:{client.port}[{client.is_reading:d}]"
        f"(queued={client.outstanding},recved={traffic.received},sent={traffic.sent}"
    )


def _details(client: Connection) -> str:
    traffic = client.traffic
    xid = f",lcxid={traffic.last_xid:#x}" if traffic.last_xid >= 0 else ""
    return (
        f",sid={client.session:#x},lop={_LABELS.get(traffic.last_op, 'NA')}"
        f",est={_ms(client.opened_time)},to={client.timeout_ms}{xid},lzxid={traffic.last_zxid:#x}"
        f",lresp={_ms(traffic.last_time)},llat={_ms(traffic.last_seconds)}"
        f",minlat={_ms(traffic.min_seconds)},avglat={_ms(traffic.mean_seconds)}"
        f",maxlat={_ms(traffic.max_seconds)}"
    )


def _latencies_ms(traffic: TrafficStats) -> tuple[int, float, int]:
    """Returns the min, mean and max. The min is rounded down and the max up, to whole numbers."""
    mean = round(traffic.mean_seconds * 1000, 4)
    return _ms(traffic.min_seconds), mean, math.ceil(traffic.max_seconds * 1000)


def _ms(seconds: float) -> int:
    return int(seconds * 1000)


def _text(path: bytes) -> str:
    """Escapes a path. A watched path may hold any bytes, and must not forge a line of the
    answer."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], path.decode(errors="backslashreplace"))


def _joined(lines: Iterable[str]) -> bytes:
    answer = bytearray()
    for line in lines:
        encoded = line.encode()
        if len(answer) + len(encoded) >= MAX_ANSWER_BYTES:
            answer += b"The rest is left out: an answer may have %d bytes.\n" % MAX_ANSWER_BYTES
            break
        answer += encoded + b"\n"
    return bytes(answer)


def _open_files() -> int:
    with os.scandir("/dev/fd") as entries:
        return sum(1 for _ in entries) - 1  # The listing takes one itself.
