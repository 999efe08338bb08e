"""Compiles the sidecar's hot modules with mypyc: python scripts/compile.py DIRECTORY

DIRECTORY holds the package `zoolander_sidecar`, as site-packages does. The sources stay beside the
extension modules, which Python prefers. It needs mypy, setuptools and a C compiler.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

PACKAGE = "zoolander_sidecar"
HOT = (
    "meters.py",
    "agent/agent.py",
    "net/frames.py",
    "net/link.py",
    "proxy/wiring.py",
    "reads/*.py",
    "reads/policies/*.py",
    "replication/changes.py",
    "replication/commit_stream.py",
    "replication/follower.py",
    "replication/log.py",
    "replication/peer.py",
    "replication/publisher.py",
    "replication/replicator.py",
    "replication/sequencer.py",
    "routing/*.py",
    "stores/cassandra/back/client.py",
    "stores/cassandra/back/machine.py",
    "stores/cassandra/back/mutation.py",
    "stores/cassandra/back/preparing.py",
    "stores/cassandra/back/reading.py",
    "stores/cassandra/back/rounds.py",
    "stores/cassandra/back/store.py",
    "stores/cassandra/back/writing.py",
    "stores/cassandra/front/call.py",
    "stores/cassandra/front/changing.py",
    "stores/cassandra/front/cluster.py",
    "stores/cassandra/front/connection.py",
    "stores/cassandra/front/keys.py",
    "stores/cassandra/front/limits.py",
    "stores/cassandra/front/prepared.py",
    "stores/cassandra/front/selecting.py",
    "stores/cassandra/front/session.py",
    "stores/cassandra/front/timeless.py",
    "stores/cassandra/cql/pinning.py",
    "stores/cassandra/protocol/framing.py",
    "stores/cassandra/protocol/requests.py",
    "stores/cassandra/protocol/results.py",
    "stores/cassandra/protocol/wire.py",
    "stores/zookeeper/acl.py",
    "stores/zookeeper/operations.py",
    "stores/zookeeper/paths.py",
    "stores/zookeeper/shards.py",
    "stores/zookeeper/wire.py",
    "stores/zookeeper/back/backend.py",
    "stores/zookeeper/back/fetching.py",
    "stores/zookeeper/back/machine.py",
    "stores/zookeeper/back/queries.py",
    "stores/zookeeper/back/reading.py",
    "stores/zookeeper/back/transaction.py",
    "stores/zookeeper/back/tree.py",
    "stores/zookeeper/back/writes.py",
    "stores/zookeeper/front/calls.py",
    "stores/zookeeper/front/connection.py",
    "stores/zookeeper/front/frontend.py",
    "stores/zookeeper/front/pipeline.py",
)
"""None defines a msgspec Struct, whose metaclass mypyc cannot follow, or a named tuple that is
decoded, whose annotations it erases. A class of theirs can have a subclass elsewhere only if it
says so with `mypyc_attr`, and none may await in an `except` or a `finally`. What they make for each
access is a plain class, since the methods of a dataclass would still be interpreted."""


def hot_modules(root: Path) -> list[Path]:
    """Relative to `root`, which holds the package."""
    found = (path for pattern in HOT for path in sorted((root / PACKAGE).glob(pattern)))
    return [path.relative_to(root) for path in found if path.name != "__init__.py"]


def main(directory: Path) -> None:
    from mypyc.build import mypycify
    from setuptools import setup

    # Alone in a directory, since mypy refuses one in which some libraries stand beside it.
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
        build = ["--quiet", "build_ext", f"--build-lib={directory}", "--build-temp=objects"]
        setup(name=PACKAGE, ext_modules=extensions, packages=[], script_args=build)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], PACKAGE).is_dir():
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute())
