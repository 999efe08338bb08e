"""Kafka goes on, and loses nothing, while its ZooKeeper is split and merged under it.

Each write of its controller is a `multi` that checks /controller_epoch, so most span partitions.
"""

import json
from contextlib import ExitStack

import pytest
from kazoo.exceptions import NoNodeError

from tests.apps.jvm import HERE, Driver, has_settled, jars, partitions_of, server
from tests.support.local_run import LocalRun
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.transfer.commands import sized

pytestmark = [pytest.mark.apps, pytest.mark.slow, pytest.mark.timeout(1200), pytest.mark.parallel]
SHARDED = {"sharding": {"shards": 12, "pathDepth": 3}}
SETTINGS = {
    "zookeeper.session.timeout.ms": 8000,
    "zookeeper.connection.timeout.ms": 60_000,
    "min.insync.replicas": 2,
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 2,
    "group.initial.rebalance.delay.ms": 0,
    "log.cleaner.enable": "false",
    "log.index.size.max.bytes": 1 << 16,
}


class Cluster:
    def __init__(self, stack, directory, run):
        self._stack, self._directory, self._jars = stack, directory, jars("kafka")
        self._endpoint = run.settled(1)["status"]["endpoint"]
        self._ports = [free_port() for _ in range(3)]
        self.brokers = [self.start(number) for number in range(3)]
        self.zookeeper = stack.enter_context(run.client())
        addresses = ",".join(f"127.0.0.1:{port}" for port in self._ports)
        self.shop = stack.enter_context(Driver(self._jars, HERE / "kafka/Shop.java", addresses))
        self.topics = []

    def start(self, number):
        own = {
            "broker.id": number,
            "listeners": f"PLAINTEXT://127.0.0.1:{self._ports[number]}",
            "log.dirs": self._directory / f"broker-{number}",
            "zookeeper.connect": self._endpoint,
        }
        file = self._directory / f"broker-{number}.properties"
        return self._stack.enter_context(server(self._jars, SETTINGS | own, file, "kafka.Kafka"))

    def controller(self):
        try:
            return json.loads(self.zookeeper.get("/controller")[0])["brokerid"]
        except NoNodeError:
            return None

    @property
    def written(self):
        return ["/controller", "/controller_epoch", *(f"/brokers/topics/{t}" for t in self.topics)]

    def add_topic(self):
        self.topics.append(f"orders-{len(self.topics)}")
        self.shop.ask("create", self.topics[-1])
        self.shop.ask("produce", self.topics[-1])

    def come_and_go(self, topic):
        self.shop.ask("create", topic)
        self.shop.ask("delete", topic)
        wait_until(lambda: topic not in self.zookeeper.get_children("/brokers/topics"))

    def goes_on(self, *, in_sync):
        wait_until(lambda: self.shop.ask("in-sync") == [in_sync], pause_seconds=0.3)
        before = len(self.shop.ask("acknowledged"))
        wait_until(lambda: len(self.shop.ask("acknowledged")) > before + 50, pause_seconds=0.3)


def resize(run, kafka, partitions):
    """The controller is kept writing to ZooKeeper throughout."""
    run.edit(**sized(partitions, **SHARDED))
    kafka.add_topic()
    turns = iter(range(10_000))

    def is_over():
        kafka.come_and_go(f"passing-{partitions}-{next(turns)}")
        return has_settled(run, partitions)

    wait_until(is_over, limit_seconds=300, pause_seconds=0.5)
    kafka.add_topic()
    kafka.goes_on(in_sync=3)


def test_kafka_outlives_a_split_its_controller_and_a_merge(tmp_path):
    with LocalRun(tmp_path, **sized(1, **SHARDED)) as run, ExitStack() as stack:
        kafka = Cluster(stack, tmp_path, run)
        shop = kafka.shop
        wait_until(lambda: shop.ask("brokers") == [0, 1, 2], pause_seconds=0.3)
        kafka.add_topic()
        kafka.goes_on(in_sync=3)
        consumed = shop.ask("consume", "steady")

        resize(run, kafka, 3)
        # Which shards move follows their load, so it may take more topics to reach every partition.
        while len(partitions_of(run, kafka.written)) < 3:
            assert len(kafka.topics) < 20
            kafka.add_topic()
        dead, epoch = kafka.controller(), int(kafka.zookeeper.get("/controller_epoch")[0])
        kafka.brokers[dead].kill()
        wait_until(lambda: kafka.controller() not in (None, dead))
        kafka.goes_on(in_sync=2)
        assert int(kafka.zookeeper.get("/controller_epoch")[0]) == epoch + 1
        consumed += shop.ask("consume", "steady")
        kafka.brokers[dead] = kafka.start(dead)
        kafka.goes_on(in_sync=3)

        resize(run, kafka, 1)
        sent = list(range(shop.ask("stop")))
        assert shop.ask("acknowledged") == sent
        assert sorted(consumed + shop.ask("consume", "steady")) == sent
        assert shop.ask("consume", "late") == sent
        assert [broker.poll() for broker in kafka.brokers] == [None] * 3
