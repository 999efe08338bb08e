"""This module configures one real ZooKeeper to run as a process on this machine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Self

from zoolander.local.files import write_atomically
from zoolander.local.installation import Ports, store_heap, tuning_flags
from zoolander.local.jars import find_java, zookeeper_classpath
from zoolander.stores import zookeeper
from zoolander_sidecar.contract.launch import ZOOKEEPER_JVM_FLAGS
from zoolander_sidecar.contract.layout import StoreKind

_JVM_FLAGS: Final = (
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    "-Dzookeeper.jmx.log4j.disable=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd HH:mm:ss.SSS",
)


@dataclass(frozen=True)
class ZooKeeper:
    """An Installation: a Java, and a ZooKeeper to run on it."""

    java: str
    classpath: str
    heap: str

    @classmethod
    def find(cls, home: Path | None = None) -> Self:
        """Fetches ZooKeeper on first use, unless `home` names an installation."""
        heap = store_heap()
        return cls(find_java(), zookeeper_classpath(home), heap)

    def command(self, config_file: Path, *flags: str, duplicate: int = 0) -> list[str]:
        return [
            self.java,
            f"-Xmx{self.heap}",
            *tuning_flags(StoreKind.ZOOKEEPER, self.heap, duplicate, {}),
            *_JVM_FLAGS,
            *flags,
            "-cp",
            self.classpath,
            zookeeper.MAIN_CLASS,
            str(config_file),
        ]

    def prepare(
        self,
        directory: Path,
        members: Sequence[Ports],
        member: int,
        overrides: Mapping[str, str],
        duplicate: int = 0,
    ) -> list[str]:
        ports = [zookeeper.Ports(*map(port, ("client", "quorum", "election"))) for port in members]
        own_id = zookeeper.server_id(member if len(members) > 1 else None)
        data = directory.absolute() / "data"
        data.mkdir(parents=True, exist_ok=True)
        write_atomically(data / "myid", f"{own_id}\n".encode())
        config_file = data.with_name("zoo.cfg")
        write_atomically(config_file, zookeeper.render_config(str(data), ports, overrides).encode())
        return self.command(config_file, *ZOOKEEPER_JVM_FLAGS, duplicate=duplicate)
