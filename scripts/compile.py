"""Lists the sidecars' hot modules, and compiles them with mypyc.

`scripts.compiled` runs this in a process of its own, since mypyc exits on an error and patches
setuptools. The sources stay beside the extension modules, which Python prefers.
"""

import contextlib
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, cast

from scripts.toolchain import digest, fingerprint

if TYPE_CHECKING:
    from setuptools import Extension
    from setuptools._distutils.ccompiler import CCompiler

PACKAGE = "zoolander_sidecar"
HOT = (
    "alarm.py",
    "meters.py",
    "pauses.py",
    "agent/agent.py",
    "net/link.py",
    "protocols/change_keys.py",
    "protocols/frames.py",
    "protocols/cassandra/framing.py",
    "protocols/cassandra/requests.py",
    "protocols/cassandra/results.py",
    "protocols/cassandra/types.py",
    "protocols/cassandra/wire.py",
    "protocols/cassandra/client/connection.py",
    "protocols/cassandra/client/preparing.py",
    "protocols/cassandra/client/store.py",
    "protocols/cassandra/cql/pinning.py",
    "protocols/zookeeper/acl.py",
    "protocols/zookeeper/operations.py",
    "protocols/zookeeper/paths.py",
    "protocols/zookeeper/shards.py",
    "protocols/zookeeper/wire.py",
    "proxy/wiring.py",
    "reads/cache.py",
    "reads/dispatch.py",
    "reads/queue.py",
    "reads/race.py",
    "reads/scheduler.py",
    "reads/policies/*.py",
    "replication/changes.py",
    "replication/clock.py",
    "replication/commit_stream.py",
    "replication/epoch_index.py",
    "replication/follower.py",
    "replication/leader.py",
    "replication/local_log.py",
    "replication/peer.py",
    "replication/progress.py",
    "replication/promise.py",
    "replication/publisher.py",
    "replication/replicator.py",
    "replication/sequencer.py",
    "replication/shipping.py",
    "replication/store_state.py",
    "replication/tail.py",
    "replication/voter.py",
    "replication/watchdog.py",
    "routing/*.py",
    "stores/cassandra/agent/machine.py",
    "stores/cassandra/agent/merging.py",
    "stores/cassandra/agent/mutation.py",
    "stores/cassandra/agent/plain.py",
    "stores/cassandra/agent/reading.py",
    "stores/cassandra/agent/rounds.py",
    "stores/cassandra/agent/writing.py",
    "stores/cassandra/proxy/call.py",
    "stores/cassandra/proxy/cluster.py",
    "stores/cassandra/proxy/connection.py",
    "stores/cassandra/proxy/fast_path.py",
    "stores/cassandra/proxy/keys.py",
    "stores/cassandra/proxy/limits.py",
    "stores/cassandra/proxy/modifications.py",
    "stores/cassandra/proxy/plans.py",
    "stores/cassandra/proxy/prepared.py",
    "stores/cassandra/proxy/reject_now.py",
    "stores/cassandra/proxy/selecting.py",
    "stores/cassandra/proxy/session.py",
    "stores/zookeeper/agent/backend.py",
    "stores/zookeeper/agent/fetching.py",
    "stores/zookeeper/agent/machine.py",
    "stores/zookeeper/agent/queries.py",
    "stores/zookeeper/agent/reading.py",
    "stores/zookeeper/agent/transaction.py",
    "stores/zookeeper/agent/tree.py",
    "stores/zookeeper/agent/writes.py",
    "stores/zookeeper/proxy/calls.py",
    "stores/zookeeper/proxy/connection.py",
    "stores/zookeeper/proxy/frontend.py",
    "stores/zookeeper/proxy/pipeline.py",
    "stores/zookeeper/proxy/state.py",
    "stores/zookeeper/proxy/traffic_stats.py",
)
"""The modules that are compiled. Each must keep to these rules:

- It defines no msgspec Struct, whose metaclass mypyc cannot follow.
- It defines no named tuple that is decoded, since mypyc erases the annotations.
- Its classes can have a subclass elsewhere only if they allow that with `mypyc_attr`.
- It does not await in an `except` or a `finally`.
- What it creates for each access is a plain class, since a dataclass's methods stay interpreted.
"""


def hot_modules(root: Path) -> list[Path]:
    """The hot modules' paths, relative to `root`, which holds the package."""
    found = (path for pattern in HOT for path in sorted((root / PACKAGE).glob(pattern)))
    return [path.relative_to(root) for path in found if path.name != "__init__.py"]


def main(directory: Path, objects: Path) -> None:
    """Adds the extension modules to the package in `directory`. `objects` caches object files."""
    from mypyc.build import mypycify
    from setuptools import setup
    from setuptools.command.build_ext import build_ext

    class Build(build_ext):
        def build_extensions(self) -> None:
            _replace_sources_with_objects(self.extensions, self.compiler, objects)
            super().build_extensions()

    # Paths are relative to the scratch directory, so that equal sources give equal C.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(directory / PACKAGE, PACKAGE)
        extensions = mypycify(
            ["--config-file=", "--ignore-missing-imports", *map(str, hot_modules(directory))],
            opt_level="2",
            debug_level="0",
            multi_file=True,
            target_dir="c",
            group_name=f"{PACKAGE}.compiled",
        )
        for extension in extensions:
            extension.include_dirs.append(f"c/{PACKAGE}")
        build = ["--quiet", "build_ext", f"--build-lib={directory}", f"--parallel={_cores()}"]
        setup(
            name=PACKAGE,
            ext_modules=cast("list[Extension]", extensions),
            packages=[],
            cmdclass={"build_ext": Build},
            script_args=build,
        )


def _replace_sources_with_objects(
    extensions: "list[Extension]", compiler: "CCompiler", objects: Path
) -> None:
    """Compiles the C files in parallel, with a cache, and leaves setuptools only the linking. By
    itself it would compile the one large library on one core."""
    toolchain = fingerprint()
    headers = [path.read_bytes() for path in sorted(Path("c").rglob("__native*.h"))]

    def object_of(source: Path, extension: "Extension") -> str:
        # Only the generated modules include the generated headers. The runtime and shims do not.
        included = headers if source.name.startswith("__native") else []
        flags = extension.extra_compile_args
        cached = objects / f"{digest(toolchain, flags, source.read_bytes(), included)}.o"
        if not cached.exists():
            [made] = compiler.compile(
                [str(source)], include_dirs=extension.include_dirs, extra_postargs=flags
            )
            Path(shutil.move(made, cached.with_suffix(".partial"))).replace(cached)
        cached.touch()
        return str(cached)

    jobs = [(Path(source), extension) for extension in extensions for source in extension.sources]
    jobs.sort(key=lambda job: job[0].stat().st_size, reverse=True)  # The cores then end together.
    with ThreadPoolExecutor(_cores()) as pool:
        results = pool.map(lambda job: object_of(*job), jobs)
        for (_, extension), result in zip(jobs, results, strict=True):
            extension.extra_objects.append(result)
            extension.sources = []


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
