"""Starts the peers, the systems that a study compares, on loopback.

All stores have the same JVM, heap and configuration.
"""

import asyncio
import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final, cast

from zoolander.api.load import parse_resource
from zoolander.api.status import ConditionType
from zoolander.errors import UserError
from zoolander.lab.bench import machine
from zoolander.lab.load.connection import Target
from zoolander.lab.load.generator import offer, saturate
from zoolander.lab.load.wire.cassandra import CassandraTarget
from zoolander.lab.load.wire.zookeeper import ZooKeeperTarget
from zoolander.lab.load.workloads import MIXED, RequestMix
from zoolander.lab.store import ScratchStore
from zoolander.local.ports import free_port
from zoolander.local.processes import ProcessGroup
from zoolander.local.runner import find_store
from zoolander_sidecar.contract.admin import READY_ROUTE
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import Address, StoreKind
from zoolander_sidecar.protocols.cassandra.requests import Level

NAME: Final = "zoolander_bench"
_START_SECONDS: Final = 300
MAX_WARMING_STEPS: Final = 10
"""The limit on a warm-up's steps, for each store that the peer has."""
WARM_SHARE: Final = 0.1
"""A JVM is warm once its compilers take no more of its CPU time than this."""
_WARMING: Final = 12
_PACE: Final = 2
"""A paced warm-up runs at this multiple of the workload's default rate."""
_HAPROXY: Final = """\
global
  maxconn 2000
defaults
  mode tcp
  timeout connect 10s
  timeout client 1m
  timeout server 1m
listen store
  bind {front}
  server store {back}
"""


@dataclass(frozen=True)
class Peer:
    """One running system under comparison, such as a plain store, a native cluster or Zoolander."""

    name: str
    target: Target
    addresses: Sequence[Address]
    pids: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Process ids by role: store, proxy, agent or witness."""
    agent_metrics: Sequence[Address] = ()
    scratch: ScratchStore | None = None
    """The store under `zoolander run`, if this peer is Zoolander."""
    proxy_metrics: Sequence[Address] = ()

    @property
    def stores(self) -> dict[int, int]:
        return dict(enumerate(self.pids.get("store", ())))

    @property
    def pods(self) -> dict[int, list[int]]:
        """The processes that would share each pod, with the stores' pods first."""
        agents = self.pids.get("agent", ())
        own = [[pid, *agents[index : index + 1]] for index, pid in self.stores.items()]
        others = ([pid] for role in ("witness", "proxy") for pid in self.pids.get(role, ()))
        return dict(enumerate([*own, *others]))

    async def warm_up(
        self, keys: int, seconds: float, seed: int, paced: RequestMix | None = None
    ) -> None:
        """Loads the peer in steps of `seconds`, until its JVMs have compiled their hot code.

        A fixed time would favour the quicker peer, whose code gets hot sooner. The load is a closed
        loop. Pass `paced` for a fixed rate, if a closed loop would leave the peers with different
        amounts of data.
        """
        pids = list(self.stores.values())
        load: dict[str, Any] = {"keys": keys, "seconds": seconds, "seed": seed}
        async with self.target.connect(_WARMING) as connections:
            for _ in range(MAX_WARMING_STEPS * len(pids)):
                before = machine.cpu_seconds(pids), machine.compiling_seconds(pids)
                if paced:
                    await offer(connections, paced, rate=_PACE * paced.rate, **load)
                else:
                    await saturate(connections, MIXED, in_flight=_WARMING, **load)
                compiling = machine.compiling_seconds(pids) - before[1]
                if compiling <= WARM_SHARE * (machine.cpu_seconds(pids) - before[0]):
                    return


def target_at(kind: StoreKind, addresses: Sequence[Address], name: str = NAME) -> Target:
    if kind is StoreKind.ZOOKEEPER:
        return ZooKeeperTarget(addresses, name)
    return CassandraTarget(addresses, name)


def find_haproxy() -> str:
    if program := shutil.which("haproxy") or shutil.which("haproxy", path="/usr/sbin"):
        return program
    raise UserError(
        "HAProxy is one of the peers: on Debian or Ubuntu run `sudo apt-get install haproxy`"
    )


class PeerSet:
    """Starts peers, each filled with `keys` values, and stops them when the set is closed."""

    def __init__(
        self, kind: StoreKind, keys: int, rows_per_write: int, stack: contextlib.ExitStack
    ) -> None:
        self._kind, self._keys, self._stack = kind, keys, stack
        self._rows_per_write = rows_per_write
        self._root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="zoolander-")))
        self._children: list[subprocess.Popen[bytes]] = []
        stack.callback(self._reap)
        self._group = stack.enter_context(ProcessGroup())

    @classmethod
    @contextlib.asynccontextmanager
    async def open(
        cls, kind: StoreKind, keys: int, rows_per_write: int = 1
    ) -> AsyncIterator["PeerSet"]:
        with contextlib.ExitStack() as stack:
            yield cls(kind, keys, rows_per_write, stack)

    async def plain(self) -> Peer:
        addresses, pids = await self._start_nodes("plain", 1)
        peer = Peer("plain", self._target(addresses), addresses, {"store": pids})
        return await self._filled(peer)

    async def haproxy(self, plain: Peer) -> Peer:
        front, config = Address(LOOPBACK, free_port()), self._root / "haproxy.cfg"
        config.write_text(_HAPROXY.format(front=front, back=plain.addresses[0]))
        pid = self._spawn("haproxy", [find_haproxy(), "-db", "-f", str(config)])
        await self._until(lambda: _answers(front, b"", b""))
        pids = {**plain.pids, "proxy": [pid]}
        return Peer("HAProxy", self._target([front]), [front], pids)

    async def native(self) -> list[Peer]:
        """Starts three nodes that replicate natively. Returns a peer for each client setting."""
        addresses, pids = await self._start_nodes("native", 3)
        peer = Peer("native ensemble", self._target(addresses), addresses, {"store": pids})
        if self._kind is StoreKind.ZOOKEEPER:
            return [await self._filled(peer)]
        ring = CassandraTarget(addresses, NAME, replicas=3, rows_per_write=self._rows_per_write)
        await self._until(lambda: self._has_filled(replace(ring, level=Level.ALL)))
        settings = {
            "native QUORUM": ring,
            "native QUORUM, driver speculates": replace(ring, speculates=True),
            "native ONE, driver speculates": replace(ring, level=Level.ONE, speculates=True),
        }
        return [replace(peer, name=name, target=target) for name, target in settings.items()]

    async def zoolander(
        self, duplicates: int, latency: str, *, cached: bool = False, **spec: Any
    ) -> Peer:
        """Starts Zoolander, then suspends its loop, which on a cluster would have its own CPU."""
        spec |= {
            "proxy": {} if cached else {"cache": "0"},
            "objective": {"percentile": 99.9, "latency": latency},
            "store": {"kind": self._kind},
            "duplicates": {"min": duplicates, "max": duplicates},
        }
        head = {"apiVersion": "zoolander.dev/v1alpha1", "kind": "StoreSLO"}
        resource = parse_resource(head | {"metadata": {"name": "bench"}, "spec": spec})
        store = self._stack.enter_context(ScratchStore.running(resource, None))
        name = f"Zoolander x{duplicates}{', cached' if cached else ''}"
        return await self._filled(await self._steady(name, store))

    async def restarted(self, peer: Peer) -> Peer:
        """Kills a single-store peer's store and any agent, and returns once they serve again."""
        [pid] = peer.pids["store"]
        doomed = [pid, *peer.pids.get("agent", ())]
        for each in doomed:
            os.kill(each, signal.SIGKILL)
        if peer.scratch:
            return await self._steady(peer.name, peer.scratch, doomed)
        [child] = [child for child in self._children if child.pid == pid]
        self._children.remove(child)
        child.wait()
        pid = self._spawn(peer.name, cast(Sequence[str], child.args))
        await self._until(lambda: _answers(peer.addresses[0], b"srvr", b"Mode: "))
        return replace(peer, pids={"store": [pid]})

    async def with_duplicates(
        self, peer: Peer, duplicates: int, latency: str | None = None
    ) -> Peer:
        assert peer.scratch
        document = peer.scratch.resource.to_document()
        document["spec"]["objective"] |= {"latency": latency} if latency else {}
        document["spec"]["duplicates"] = {"min": duplicates, "max": duplicates}
        peer.scratch.apply(parse_resource(document))
        return await self._steady(peer.name, peer.scratch)

    async def _steady(self, name: str, store: ScratchStore, ended: Sequence[int] = ()) -> Peer:
        """Runs the loop until the store matches its resource and the `ended` pids are replaced."""
        spec = store.resource.spec

        async def is_steady() -> bool:
            status, _ = store.observe()
            busy = status.holds(ConditionType.PROGRESSING) or status.holds(ConditionType.DEGRADED)
            if busy or status.nodes != spec.duplicates.min * spec.partitions.min:
                return False
            if store.layout().latency_seconds != spec.objective.latency_seconds:
                return False
            if any(each["pid"] in (*ended, None) for each in store.processes()):
                return False
            agents = (each for each in store.processes() if each["role"] == "agent")
            ports = [Address(LOOPBACK, each["metricsPort"]) for each in agents]
            return all([await is_ready(port) for port in ports])

        store.continue_loop()
        await self._until(is_steady)
        addresses = list(map(Address.parse, (store.observe()[0].endpoint or "").split(",")))
        processes = store.processes()
        store.stop_loop()
        return Peer(
            name,
            self._target(addresses),
            addresses,
            {
                r: [p["pid"] for p in processes if p["role"] == r]
                for r in ("store", "proxy", "agent", "witness")
            },
            [Address(LOOPBACK, p["metricsPort"]) for p in processes if p["role"] == "agent"],
            store,
            [Address(LOOPBACK, p["metricsPort"]) for p in processes if p["role"] == "proxy"],
        )

    async def with_app_proxy(self, peer: Peer) -> Peer:
        """Starts an application's own proxy. Returns the peer as reached through it."""
        assert peer.scratch
        front, files = Address(LOOPBACK, free_port()), peer.scratch.directory
        command = [sys.executable, "-P", "-m", "zoolander_sidecar", "app-proxy"]
        command += [f"--kind={self._kind}", f"--client-port={front.port}"]
        command += [f"--layout-file={files.layout_file}", f"--secret-file={files.secret_file}"]
        command += [f"--admin-port={free_port()}", f"--metrics-port={free_port()}"]
        self._spawn("app-proxy", command)
        greeting = (b"isro", b"rw") if self._kind is StoreKind.ZOOKEEPER else (b"", b"")
        await self._until(functools.partial(_answers, front, *greeting))
        name, target = f"{peer.name}, app-proxy", self._target([front])
        return replace(peer, name=name, target=target, addresses=[front])

    def _target(self, addresses: Sequence[Address]) -> Target:
        if self._kind is StoreKind.CASSANDRA:
            return CassandraTarget(addresses, NAME, rows_per_write=self._rows_per_write)
        return target_at(self._kind, addresses)

    async def _start_nodes(self, name: str, count: int) -> tuple[list[Address], list[int]]:
        installation = find_store(self._kind, None)
        members = [functools.cache(lambda _: free_port()) for _ in range(count)]
        usual = {"maxResponseCacheSize": "400"} if self._kind is StoreKind.ZOOKEEPER else {}
        pids = [
            self._spawn(node, installation.prepare(self._root / node, members, member, usual))
            for member, node in enumerate(f"{name}-{member}" for member in range(count))
        ]
        addresses = [Address(LOOPBACK, port("client")) for port in members]
        greeting = (b"srvr", b"Mode: ") if self._kind is StoreKind.ZOOKEEPER else (b"", b"")
        for address in addresses:
            await self._until(functools.partial(_answers, address, *greeting))
        return addresses, pids

    async def _filled(self, peer: Peer) -> Peer:
        await peer.target.create(self._keys)
        return peer

    async def _has_filled(self, target: Target) -> bool:
        """Tries to fill the target. That may fail until all the nodes know each other."""
        with contextlib.suppress(UserError):
            await target.remove(self._keys)
            await target.create(self._keys)
            return True
        return False

    def _spawn(self, name: str, command: Sequence[str]) -> int:
        with (self._root / f"{name}.log").open("wb") as log:
            self._children.append(self._group.spawn(command, log))
        return self._children[-1].pid

    async def _until(self, condition: Callable[[], Awaitable[bool]]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not await condition():
            if time.monotonic() > deadline or any(c.poll() is not None for c in self._children):
                logs = (log.read_text(errors="replace")[-600:] for log in self._root.glob("*.log"))
                raise UserError(os.linesep.join(["a peer did not start", *filter(None, logs)]))
            await asyncio.sleep(0.2)

    def _reap(self) -> None:
        for child in self._children:
            child.wait()


async def is_ready(metrics: Address) -> bool:
    """Whether the sidecar with this metrics port says that it is ready."""
    return await _answers(metrics, f"GET {READY_ROUTE} HTTP/1.0\r\n\r\n".encode(), b" 200 ")


async def _answers(address: Address, question: bytes, answer: bytes) -> bool:
    """Whether the reply to `question` contains `answer`. With no `answer`, it only connects."""
    try:
        async with asyncio.timeout(2):
            reader, writer = await asyncio.open_connection(address.host, address.port)
            with contextlib.closing(writer):
                writer.write(question)
                return not answer or answer in await reader.read()
    except OSError:
        return False
