"""This module configures one real Cassandra to run as a process on this machine."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Self

from zoolander.errors import UserError
from zoolander.local.files import write_atomically
from zoolander.local.installation import Ports, is_quick_start, store_heap, tuning_flags
from zoolander.local.jars import find_java, store_jars
from zoolander.stores import cassandra
from zoolander_sidecar.contract.layout import StoreKind

_JAVA_RELEASES: Final = ("11", "17")
_LOW_PRIORITY: Final = ("nice", "-n", "10")
"""Cassandra's idle workers poll for tasks, and Linux shares the CPU by thread. At equal priority
they crowd out the single-threaded sidecars, which stalls every duplicate at once. A pod needs no
such setting, since each container has a share of its own."""


@dataclass(frozen=True)
class Cassandra:
    """An Installation: a Java, and a Cassandra to run on it."""

    java: str
    jars: tuple[Path, ...]
    heap: str

    @classmethod
    def find(cls) -> Self:
        """Finds Java and Cassandra's jars, which it fetches on first use."""
        java, heap = find_java(), store_heap()
        said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
        release = re.search(r'version "([0-9]+)', said.stderr)
        if release and release[1] not in _JAVA_RELEASES:
            raise UserError(
                f"Cassandra 5.0 needs Java 11 or 17, and {java} is Java {release[1]}: install "
                "one of those, and set JAVA_HOME to it"
            )
        return cls(java, tuple(store_jars(StoreKind.CASSANDRA)), heap)

    def prepare(
        self,
        directory: Path,
        members: Sequence[Ports],
        member: int,
        overrides: Mapping[str, str],
        duplicate: int = 0,
    ) -> list[str]:
        directory = directory.absolute()
        directory.mkdir(parents=True, exist_ok=True)
        ports = [cassandra.Ports(port("client"), port("storage")) for port in members]
        for name, text in cassandra.render_files(str(directory / "data"), ports, overrides).items():
            write_atomically(directory / name, text.encode())
        classpath = os.pathsep.join(map(str, self.jars))
        meter = str(self.jars[0].with_name(cassandra.MEMORY_METER_JAR))
        own = ports[member]
        flags = cassandra.member_flags(member, own.client, own.storage) if len(ports) > 1 else []
        arguments = cassandra.java_arguments(directory.as_uri(), classpath, meter, self.heap, flags)
        tuning = tuning_flags(StoreKind.CASSANDRA, self.heap, duplicate, overrides)
        java = [self.java] if is_quick_start() else [*_LOW_PRIORITY, self.java]
        # The pinned jars are the same on every platform, so Netty has no native transport.
        return [*java, *tuning, "-Dcassandra.native.epoll.enabled=false", *arguments]
