"""A store in a cluster is backed up and restored by its name."""

from pathlib import Path

import pytest
from kazoo.client import KazooClient

from tests.e2e.release import Release
from tests.e2e.store import Store, document

pytestmark = [pytest.mark.timeout(600), pytest.mark.parallel]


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
                store.transfer("backup", "--to", tmp_path / "backup")
                client.delete("/carts", recursive=True)
                assert store.transfer("restore", "--from", tmp_path / "backup")["written"] == 2
                assert client.get("/carts/alice") == before
            finally:
                client.stop()
                client.close()
    finally:
        store.delete()
