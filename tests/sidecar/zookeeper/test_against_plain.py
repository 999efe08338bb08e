"""Random calls get the same replies and events through the proxies as from a plain ZooKeeper."""

from itertools import count

import pytest
from hypothesis import given, settings

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.random_calls import NEVER_MS, scripts, seeded, transcript
from tests.sidecar.zookeeper.raw import Long, RawClient
from tests.support.sharded_rig import ShardedRig
from tests.support.zookeeper import ZooKeeperServer
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

examples = count()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    flags = (f"-Dznode.container.checkIntervalMs={NEVER_MS}",)
    with ZooKeeperServer(tmp_path_factory.mktemp("plain"), plain=True, flags=flags) as server:
        yield server


@pytest.fixture(scope="module")
def partitioned(tmp_path_factory):
    """An example's own znode lives at ROOT_SHARD, and its children are the tops of shards."""
    with ShardedRig(tmp_path_factory.mktemp("partitioned"), [1, 1, 1], Sharding(6, 3)) as rig:
        rig.publish(zookeeper=ZooKeeperSettings(sweep_ms=NEVER_MS))
        rig.move_shards([0, 1, 2], 1)
        rig.move_shards([3, 4], 2)
        rig.move_shards([0], 0)
        yield rig


def assert_same(ports, plain, script):
    base = f"/example-{next(examples)}/base"
    expected = transcript([plain.port] * 2, base, script)
    for got, wanted in zip(transcript(ports, base, script), expected, strict=True):
        assert got == wanted


@settings(seeded, max_examples=60)
@given(scripts)
def test_three_duplicates_agree_with_a_plain_server(rig, plain, script):
    assert_same(rig.client_ports, plain, script)


@settings(seeded, max_examples=40)
@given(scripts)
def test_three_partitions_agree_with_a_plain_server(partitioned, plain, script):
    assert_same(partitioned.client_ports, plain, script)


@pytest.mark.parametrize("last_zxid", [0, 1 << 62])
def test_set_watches_tells_nothing_of_a_znode_that_may_not_be_read(rig, plain, last_zxid):
    base = f"/example-{next(examples)}"
    paths = [base, f"{base}/open", f"{base}/gone"]

    def told(port):
        with RawClient(port) as client:
            client.ok(raw.CREATE, base, b"", [(30, "world", "anyone")], 0)
            client.ok(raw.CREATE, f"{base}/open", b"", raw.OPEN, 0)
            client.ok(raw.SET_WATCHES, Long(last_zxid), paths, paths, paths)
            return client.take_events(), [client.call(raw.CHECK_WATCHES, p, 3) for p in paths]

    assert told(rig.client_ports[0]) == told(plain.port)
