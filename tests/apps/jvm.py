"""Applications of ZooKeeper, as JVMs, and the store that they run on."""

import json
import os
import socket
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

from tests.compatibility.java import JavaClient
from tests.support.local_run import conditions
from zoolander.local.directory import StoreDirectory
from zoolander.local.jars import find_java, pinned_jars
from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.protocols.zookeeper.shards import shard_of

HERE = Path(__file__).parent
_SMALL = ("-Xmx192m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")


def jars(application):
    pins = tomllib.loads((HERE / application / "jars.toml").read_text())
    return pinned_jars(f"{application}-{pins['version']}", pins["sha256"])


@contextmanager
def server(classpath, settings, file, *arguments):
    """A JVM whose last argument is a file of these settings. A failure shows the end of its log."""
    file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    command = [find_java(), *_SMALL, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    # It looks up names, which are not to leave this machine.
    (hosts := file.with_name("hosts")).write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
    command.append(f"-Djdk.net.hosts.file={hosts}")
    command += ["-cp", os.pathsep.join(map(str, classpath)), *arguments, file]
    with (log := file.with_suffix(".log")).open("ab") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    except Exception as error:
        error.add_note(f"--- {log.name}\n{log.read_text()[-3000:]}")
        raise
    finally:
        process.kill()
        process.wait()


class Driver(JavaClient):
    """It answers each command with a line of "= " and JSON."""

    def ask(self, *words):
        self.tell(" ".join(map(str, words)))
        while not (line := self.expect("= ")).startswith("= "):
            pass
        return json.loads(line[2:])


def has_settled(run, partitions):
    state = run.wait_for(lambda state: True)
    steady = {"Ready": "True", "Progressing": "False", "Degraded": "False"}
    return state["status"]["partitions"] == partitions and (
        steady.items() <= conditions(state).items()
    )


def partitions_of(run, paths):
    layout = StoreDirectory(run.directory).load_layout()
    shards = {shard_of(path.encode(), layout.sharding) for path in paths}
    return {0 if shard == ROOT_SHARD else layout.shards[shard] for shard in shards}
