"""This module implements the control loop's `Platform` with processes that listen on loopback."""

import asyncio
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Final

from zoolander.api.resource import Spec
from zoolander.control.platform import LayoutConflict, Node, Sidecar, Survey
from zoolander.errors import UserError
from zoolander.local.certificates import LocalTls
from zoolander.local.directory import StoreDirectory
from zoolander.local.installation import Installation, heap_mebibytes
from zoolander.local.ports import free_port, is_free, reserve
from zoolander.local.processes import Child, ProcessGroup
from zoolander_sidecar.contract.launch import (
    LOOPBACK,
    Listening,
    agent_arguments,
    proxy_arguments,
    witness_arguments,
)
from zoolander_sidecar.contract.layout import WITNESS, Address, Layout, Place
from zoolander_sidecar.protocols.trust import Keys

# -P: a directory that happens to be called like a package must not be imported in its place.
_SIDECAR: Final = (sys.executable, "-P", "-m", "zoolander_sidecar")


@dataclass(frozen=True)
class _Duplicate:
    """The processes of one duplicate, or of a witness, which is an agent with no store."""

    stores: Mapping[str, Child]
    """The store processes by name, in the order of the members."""
    agent: Child
    config: Mapping[str, str]
    """The configuration with which the stores were started."""


class LocalPlatform:
    """Runs one store's proxies, duplicates and witnesses as child processes. `port` is the first
    proxy's client port."""

    def __init__(
        self,
        directory: StoreDirectory,
        group: ProcessGroup,
        store: Installation,
        port: int,
        tls: LocalTls,
        users: Path | None = None,
    ) -> None:
        if not is_free(port):
            raise UserError(
                f"cannot listen on {LOOPBACK}:{port}: stop the program that uses it, or choose "
                "another --port"
            )
        self._directory = directory
        self._group = group
        self._store = store
        self._secret = directory.load_secret()
        self._tls = tls
        self._users = users
        self._proxies: dict[int, Child] = {}
        self._duplicates: dict[Place, _Duplicate] = {}
        recorded = directory.load_record().ports
        self._ports = {use: old for use, old in recorded.items() if old != port and is_free(old)}
        self._ports["proxy-0.client"] = port
        for number in self._ports.values():
            reserve(number)

    async def load_layout(self) -> Layout | None:
        return self._directory.load_layout()

    async def save_layout(self, layout: Layout, *, replacing: Layout | None) -> None:
        if self._directory.load_layout() != replacing:
            raise LayoutConflict
        self._directory.save_layout(layout)

    async def agent_address(self, partition: int, duplicate: int) -> Address:
        return self._address(_agent_name((partition, duplicate)), "peer")

    async def survey(self, spec: Spec) -> Survey:
        keys = sorted(self._directory.volumes() | self._duplicates.keys())
        proxies = min(max(len(self._proxies), spec.proxy.replicas), spec.proxy.max)
        client_addresses = (self._address(f"proxy-{i}", "client") for i in range(proxies))
        return Survey(
            endpoint=",".join(map(str, client_addresses)),
            keys=Keys(self._secret, self._tls.trust()),
            proxies=tuple(self._sidecar(f"proxy-{i}") for i, p in self._proxies.items() if p.pid),
            nodes=tuple(self._node(key, spec) for key in keys),
            heap_bytes=heap_mebibytes(self._store.heap) << 20,
        )

    async def provide(
        self, spec: Spec, duplicates: Mapping[int, int], witnessed: Collection[int], proxies: int
    ) -> None:
        wanted = {(p, d) for p, count in duplicates.items() for d in range(count)}
        wanted |= {(partition, WITNESS) for partition in witnessed}
        for key in sorted(self._duplicates.keys() - wanted):
            await self._stop_duplicate(key)
        for key in sorted(wanted - self._duplicates.keys()):
            self._start(key, spec)
        if (last := max(self._proxies, default=0)) >= proxies:
            await self._proxies[last].stop()  # Only one in each step: it may be a sequencer.
            del self._proxies[last]
        for index in range(proxies):
            if index not in self._proxies:
                self._start_proxy(index, spec)

    async def restart(self, spec: Spec, partition: int, duplicate: int) -> None:
        await self._stop_duplicate((partition, duplicate))
        self._start((partition, duplicate), spec)

    async def delete_volume(self, partition: int, duplicate: int) -> None:
        await self._stop_duplicate((partition, duplicate))
        await asyncio.to_thread(self._directory.delete_volume, partition, duplicate)

    async def replace_volume(self, partition: int, duplicate: int) -> None:
        raise AssertionError("on one machine nothing is misplaced")

    def tend(self) -> None:
        """Restarts what has died. To be called often."""
        for proxy in self._proxies.values():
            proxy.tend()
        for duplicate in self._duplicates.values():
            for child in (*duplicate.stores.values(), duplicate.agent):
                child.tend()

    async def stop(self) -> None:
        """Stops the proxies, then the agents, then the stores, so that no process sees one that it
        depends on fail."""
        await _stop_all(self._proxies.values())
        await _stop_all(duplicate.agent for duplicate in self._duplicates.values())
        await _stop_all(
            s for duplicate in self._duplicates.values() for s in duplicate.stores.values()
        )

    def processes(self) -> list[dict[str, Any]]:
        """The running processes, as `zoolander status` lists them."""

        def row(
            role: str, name: str, child: Child, key: Place | None = None, member: int | None = None
        ) -> dict[str, Any]:
            partition, duplicate = key or (None, None)
            return {
                "role": role,
                "partition": partition,
                "duplicate": None if duplicate == WITNESS else duplicate,
                "member": member,
                "pid": child.pid,
                "port": self._port(name, "client" if role in ("proxy", "store") else "peer"),
                "metricsPort": None if role == "store" else self._port(name, "metrics"),
            }

        rows = [row("proxy", f"proxy-{index}", proxy) for index, proxy in self._proxies.items()]
        for key, duplicate in sorted(self._duplicates.items()):
            role = "witness" if key[1] == WITNESS else "agent"
            rows.append(row(role, _agent_name(key), duplicate.agent, key))
            for member, (name, store) in enumerate(duplicate.stores.items()):
                rows.append(row("store", name, store, key, member))
        return [entry for entry in rows if entry["pid"]]

    def _node(self, key: Place, spec: Spec) -> Node:
        duplicate = self._duplicates.get(key)
        if duplicate is None:
            return Node(*key, agent=None)
        faults = [store.problem for store in duplicate.stores.values() if store.problem]
        lost = faults[0] if len(faults) > len(duplicate.stores) / 2 else None
        return Node(
            *key,
            agent=self._sidecar(_agent_name(key)),
            outdated=bool(duplicate.stores) and duplicate.config != spec.store.server_config,
            problem=lost or duplicate.agent.problem,
            machine=_agent_name(key),  # Each stands in for a machine of its own.
        )

    def _start(self, key: Place, spec: Spec) -> None:
        if key[1] == WITNESS:
            self._start_witness(key)
        else:
            self._start_duplicate(key, spec)

    def _start_witness(self, key: Place) -> None:
        name = _agent_name(key)
        self._directory.create_volume(*key)
        directory = str(self._directory.agent_directory(*key))
        arguments = witness_arguments(self._listening(name), partition=key[0], directory=directory)
        self._duplicates[key] = _Duplicate({}, self._child(name, [*_SIDECAR, *arguments]), {})

    def _start_duplicate(self, key: Place, spec: Spec) -> None:
        store, agent = f"store-{key[0]}-{key[1]}", _agent_name(key)
        places = self._directory.create_volume(*key, members=spec.store.nodes_per_duplicate)
        names = [f"{store}-{m}" for m in range(len(places))] if len(places) > 1 else [store]
        members = [partial(self._port, name) for name in names]
        preparations = [
            partial(self._store.prepare, place, members, member, spec.store.server_config, key[1])
            for member, place in enumerate(places)
        ]
        arguments = agent_arguments(
            self._listening(agent),
            kind=spec.store.kind,
            partition=key[0],
            duplicate=key[1],
            store=[self._address(name, "client") for name in names],
            directory=str(self._directory.agent_directory(*key)),
        )
        self._duplicates[key] = _Duplicate(
            {
                name: self._child(name, prepare(), prepare)
                for name, prepare in zip(names, preparations, strict=True)
            },
            self._child(agent, [*_SIDECAR, *arguments]),
            spec.store.server_config,
        )

    async def _stop_duplicate(self, key: Place) -> None:
        if duplicate := self._duplicates.get(key):
            await duplicate.agent.stop()
            await _stop_all(duplicate.stores.values())
            del self._duplicates[key]

    def _start_proxy(self, index: int, spec: Spec) -> None:
        name = f"proxy-{index}"
        arguments = proxy_arguments(
            self._listening(name),
            kind=spec.store.kind,
            layout_file=str(self._directory.layout_file),
            client_port=self._port(name, "client"),
            advertise=LOOPBACK,
            tls=self._tls.for_clients,
            users=str(self._users) if self._users else None,
            secondary=index > 0,
        )
        self._proxies[index] = self._child(name, [*_SIDECAR, *arguments])

    def _child(
        self, name: str, command: list[str], prepare: Callable[[], object] | None = None
    ) -> Child:
        return Child(name, command, self._directory.logs / f"{name}.log", self._group, prepare)

    def _listening(self, name: str) -> Listening:
        return Listening(
            host=LOOPBACK,
            peer_port=self._port(name, "peer"),
            admin_port=self._port(name, "admin"),
            metrics_port=self._port(name, "metrics"),
            secret_file=str(self._directory.secret_file),
            tls=self._tls.for_peers,
        )

    def _sidecar(self, name: str) -> Sidecar:
        return Sidecar(name, self._address(name, "admin"), self._address(name, "metrics"))

    def _address(self, name: str, use: str) -> Address:
        return Address(LOOPBACK, self._port(name, use))

    def _port(self, name: str, use: str) -> int:
        key = f"{name}.{use}"
        if key not in self._ports:
            record = self._directory.load_record()
            record.ports = {**self._ports, key: free_port()}
            self._directory.save_record(record)
            self._ports = record.ports
        return self._ports[key]


def _agent_name(key: Place) -> str:
    return f"witness-{key[0]}" if key[1] == WITNESS else f"agent-{key[0]}-{key[1]}"


async def _stop_all(children: Iterable[Child]) -> None:
    await asyncio.gather(*(child.stop() for child in children))
