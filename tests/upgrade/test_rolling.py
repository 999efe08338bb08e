"""Sidecars of the first release and of this one, side by side and under load."""

import os
import shutil
import signal

import pytest
from msgspec.structs import replace

from tests.sidecar.cassandra import workload as cassandra
from tests.sidecar.cassandra.rigs import CassandraRig
from tests.sidecar.zookeeper import workload as zookeeper
from tests.support.sharded_rig import ShardedRig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import Sharding, WriteAck

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

DIE_AT_A_SYNC = """
import os
left = int(os.environ["SYNCS_LEFT"])
def counted(sync):
    def call(descriptor):
        global left
        left -= 1
        os._exit(9) if left < 0 else sync(descriptor)
    return call
os.fsync, os.fdatasync = counted(os.fsync), counted(os.fdatasync)
"""


class Released:
    """Makes a rig start as the first release: no witness, and agents with no directory."""

    def __init__(self, released, directory, duplicates, partitions=1, sharding=None):
        super().__init__(directory, [duplicates] * partitions, sharding)
        self.environment = self._released = released
        self._has_witnesses = False

    def add_witness(self, partition=0):
        if self._has_witnesses:
            super().add_witness(partition)

    def command_of(self, sidecar):
        old = sidecar.environment is self._released
        return [each for each in sidecar.arguments if not (old and each.startswith("--directory"))]

    def restart(self, sidecar, environment=None):
        """As this release, unless told otherwise."""
        sidecar.stop()
        sidecar.environment = environment
        sidecar.start()

    def list_witness(self):
        self.environment, self._has_witnesses = None, True
        self.add_witness()
        self._partitions[0] = replace(self._partitions[0], witness=self.listed_witness())
        self.publish()

    def wait_for_duplicates(self):
        wait_until(lambda: all((s := a.status()) and s.in_sync for a in self.agents.values()), 240)

    def volumes(self):
        return {place: agent.status().volume for place, agent in self.agents.items()}


class ReleasedZooKeeper(Released, ShardedRig):
    workload = staticmethod(zookeeper.checked_workload)

    def contents(self):
        with self.client() as client:
            return {name: client.get(f"/{name}") for name in client.get_children("/")}


class ReleasedCassandra(Released, CassandraRig):
    workload = staticmethod(cassandra.checked_workload)

    def contents(self):
        with self.raw() as client:
            return [client.run(f"SELECT * FROM before.{table}") for table in ("totals", "trails")]


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("kind", "duplicates", "write_ack"),
    [
        (ReleasedZooKeeper, 2, WriteAck.FIRST),
        (ReleasedZooKeeper, 3, WriteAck.MAJORITY),
        (ReleasedCassandra, 2, WriteAck.FIRST),
    ],
)
def test_a_rolling_upgrade_fails_no_request_and_copies_nothing(
    kind, duplicates, write_ack, released, tmp_path
):
    with kind(released, tmp_path, duplicates) as rig:
        rig.publish(write_ack=write_ack)
        rig.wait_in_sync()
        volumes, first = rig.volumes(), rig.agents[0, 0]
        with rig.workload(rig.client_ports[1], "rolled") as workload:
            rig.list_witness()
            # Until a proxy of this release leads, an agent can be taken back.
            for agent, environment in [(first, None), (first, released)] + [
                (agent, None) for agent in rig.agents.values()
            ]:
                rig.restart(agent, environment)
                rig.wait_for_duplicates()
                workload.goes_on()

            rig.restart(rig.proxies[0])
            wait_until(lambda: (status := rig.proxies[0].status()) and status.layout_version)
            workload.goes_on()
            os.kill(rig.proxies[1].pid, signal.SIGSTOP)
            try:
                wait_until(lambda: rig.proxies[0].status().partitions[0].sequencer)
            finally:
                os.kill(rig.proxies[1].pid, signal.SIGCONT)
            # The clients are still those of a proxy of the first release, which now follows.
            rig.wait_in_sync()
            workload.goes_on()
            assert rig.volumes() == volumes

            rig.restart(first, released)
            wait_until(
                lambda: (s := first.status()) and "run the release that wrote" in (s.problem or "")
            )
            first.kill()
            rig.stores[0, 0].kill()
            shutil.rmtree(rig.stores[0, 0].directory)


def test_old_and_new_proxies_create_and_delete_tops_under_one_parent(released, tmp_path):
    """The first release reserves a top's name at home, and this one locks it in its shard."""
    with ReleasedZooKeeper(released, tmp_path, 1, 2, Sharding(6)) as rig:
        rig.move_shards([0, 1, 2, 3], 1)
        with rig.workload(rig.client_ports[1], "before"):
            pass
        # With no client, since the first release drops them when a lone duplicate restarts.
        for sidecar in (*rig.agents.values(), rig.proxies[0]):
            rig.restart(sidecar)
            rig.wait_in_sync()
        with (
            rig.workload(rig.client_ports[1], "old") as old,
            rig.workload(rig.client_ports[0], "new") as new,
        ):
            for workload in (old, new) * 3:
                workload.goes_on()
        before = rig.contents()
        rig.restart(rig.proxies[1])
        rig.wait_in_sync()
        assert rig.contents() == before


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "kind", [ReleasedZooKeeper, pytest.param(ReleasedCassandra, marks=pytest.mark.long)]
)
def test_a_lone_duplicate_opens_whole_wherever_its_migration_is_killed(kind, released, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(DIE_AT_A_SYNC)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with kind(released, tmp_path / "rig", 1) as rig:
        agent, volumes = rig.agents[0, 0], rig.volumes()
        with rig.workload(rig.client_ports[0], "before"):
            pass
        before = rig.contents()
        agent.kill()
        for proxy in rig.proxies:
            rig.restart(proxy)
        for syncs in range(100):
            agent.environment = os.environ | {"PYTHONPATH": path, "SYNCS_LEFT": str(syncs)}
            agent.start()
            wait_until(lambda: agent.process.poll() or ((s := agent.status()) and s.in_sync), 240)
            if agent.process.poll() is None:
                break
        assert 8 < syncs < 99
        rig.restart(agent)
        rig.wait_in_sync()
        assert (rig.volumes(), rig.contents()) == (volumes, before)
        with rig.workload(rig.client_ports[0], "after"):
            pass
