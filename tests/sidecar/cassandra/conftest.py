"""Cassandra is slow to start, so these tests share their stores."""

import pytest

from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.cassandra import CassandraServer
from zoolander_sidecar.contract.layout import Sharding


@pytest.fixture(scope="package")
def plain(tmp_path_factory):
    with CassandraServer(tmp_path_factory.mktemp("plain")) as server:
        yield server.wait_until_up()


@pytest.fixture(scope="package")
def shared_rig(tmp_path_factory):
    """Partition 0 has two duplicates, and partition 1 has one."""
    with CassandraRig(tmp_path_factory.mktemp("rig"), [2, 1], Sharding(8)) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    """With the shards dealt out in turn, unless a test has moved them."""
    shared_rig.wait_in_sync()
    if not any(shared_rig.shards):
        shared_rig.move_shards([1, 2, 5, 7], 1)
    return shared_rig


@pytest.fixture(scope="package")
def _shop(shared_rig):
    with shared_rig.raw() as client:
        # No duplicate could satisfy this replication, were it taken at its word.
        client.run(
            "CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'dc': 3}"
        )
        client.run("CREATE TABLE shop.items (id int PRIMARY KEY, name text, span duration)")


@pytest.fixture
def client(rig, _shop):
    """In the keyspace `shop`, which has the table `items`."""
    with rig.raw() as client:
        client.run("USE shop")
        yield client
