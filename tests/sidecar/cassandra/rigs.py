"""Partitions of real Cassandras."""

import shutil

from tests.sidecar.cassandra.raw import RawClient
from tests.support.cassandra import CassandraServer
from tests.support.sharded_rig import ShardedRig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.protocols.cassandra.tokens import shard_of
from zoolander_sidecar.protocols.cassandra.wire import INT


class CassandraRig(ShardedRig):
    kind = StoreKind.CASSANDRA

    def __init__(self, directory, duplicates, sharding=None, config=None):
        super().__init__(directory, duplicates, sharding)
        self._config = config

    def new_store(self, directory, place):
        return CassandraServer(directory, self._config)

    def raw(self, proxy=0, **options):
        return RawClient(self.client_ports[proxy], **options)

    def direct(self, partition, duplicate):
        return RawClient(self.stores[partition, duplicate].port)

    def keys_in(self, partition, count=1):
        keys = (INT.pack(number) for number in range(10_000))
        held = (key for key in keys if self.shards[shard_of(key, self.sharding)] == partition)
        return [next(held) for _ in range(count)]

    def replace_volume(self, partition, duplicate):
        """Returns once the loss has been noticed."""
        store, agent = self.stores[partition, duplicate], self.agents[partition, duplicate]
        old = agent.status().volume
        store.kill()
        shutil.rmtree(store.directory)
        store.start()
        wait_until(lambda: (status := agent.status()) and status.volume != old)

    def wait_until_applied(self, partition):
        """Until its duplicates hold all that has been acknowledged.

        One that is in sync may still lag, which a proxy's reads wait out and `direct` does not.
        """
        reports = (p for s in wait_until(self.statuses).values() for p in s.partitions)
        committed = max(report.committed for report in reports if report.index == partition)
        agents = [agent for (index, _), agent in self.agents.items() if index == partition]
        wait_until(lambda: all(agent.status().applied >= committed for agent in agents))
