"""A store in a cluster is backed up and restored by its name."""

import json
import subprocess
from pathlib import Path
from typing import Any

import pytest
from kazoo.client import KazooClient

from tests.e2e.release import Release
from tests.e2e.store import Store, document
from tests.support.local_run import ZOOLANDER

pytestmark = pytest.mark.timeout(600)


def _transfer(store: Store, *arguments: str | Path) -> Any:
    named = [store.name, "--namespace", store.cluster.namespace, "--output", "json"]
    command = [*ZOOLANDER, *arguments, *named]
    done = subprocess.run(command, capture_output=True, text=True, env=store.cluster.environment())
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_backup_brings_back_what_was_deleted(release: Release, tmp_path: Path) -> None:
    store = Store(release.served, document("saved", duplicates={"min": 1, "max": 1}))
    store.apply()
    try:
        store.settled(1)
        with store.cluster.reach("saved-client", 2181) as address:
            client = KazooClient(address, timeout=30)
            client.start(60)
            try:
                client.create("/carts/alice", b"socks", makepath=True)
                before = client.get("/carts/alice")
                _transfer(store, "backup", "--to", tmp_path / "backup")
                client.delete("/carts", recursive=True)
                assert _transfer(store, "restore", "--from", tmp_path / "backup")["written"] == 2
                assert client.get("/carts/alice") == before
            finally:
                client.stop()
                client.close()
    finally:
        store.delete()
