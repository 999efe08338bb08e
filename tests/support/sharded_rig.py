"""Several partitions of real processes, with no control loop: the test orders the moves."""

from pathlib import Path

from msgspec.structs import replace

from tests.support.place import Loopback
from tests.support.rig import HOST, Rig, Sidecar
from tests.support.waiting import wait_until
from zoolander_sidecar.contract import launch
from zoolander_sidecar.contract.admin import AgentStatus, MoveStage, Standing
from zoolander_sidecar.contract.layout import (
    Address,
    Duplicate,
    Layout,
    Move,
    Partition,
    Seed,
    Sharding,
    encode_layout,
)


class ShardedRig(Rig):
    """`stores` and `agents` are keyed by (partition, duplicate). Partition 0 starts with all."""

    def __init__(self, directory: Path, duplicates: list[int], sharding: Sharding | None):
        super().__init__(directory)
        self.sharding = sharding
        self.shards = [0] * (sharding.shards if sharding else 1)
        self.move = None
        self._partitions = {}
        self._duplicates = duplicates

    def __enter__(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / "secret").write_bytes(self.secret)
        try:
            for _ in range(2):
                self._add_proxy()
            for index, count in enumerate(self._duplicates):
                self._start_partition(index, count)
            for index, count in enumerate(self._duplicates):
                self._found_partition(index, count)
            self.wait_in_sync()
        except BaseException:
            self.__exit__()
            raise
        return self

    def add_partition(self, index, count):
        self._start_partition(index, count)
        self._found_partition(index, count)

    def _start_partition(self, index, count):
        for duplicate in range(count):
            key, name = (index, duplicate), f"{index}-{duplicate}"
            store = self.stores[key] = self.new_store(self.directory / f"store-{name}", Loopback())
            self.agents[key] = Sidecar(
                self,
                f"agent-{name}",
                Loopback(),
                AgentStatus,
                launch.agent_arguments,
                partition=index,
                duplicate=duplicate,
                store=[Address(HOST, store.port)],
                directory=str(store.directory / "agent"),
            )
            store.start()
        if count > 1:
            self.add_witness(index)

    def _found_partition(self, index, count):
        volume = wait_until(lambda: (s := self.agents[index, 0].status()) and s.volume, 240)
        duplicates = (Duplicate(d, self.agents[index, d].peer_address) for d in range(count))
        self._partitions[index] = Partition(
            index, tuple(duplicates), Seed(1, 0, volume), witness=self.listed_witness(index)
        )
        self.publish()

    def remove_partition(self, index):
        del self._partitions[index]
        self.publish()

    def shard(self, sharding):
        self.sharding, self.shards = sharding, [0] * sharding.shards
        self.publish()

    def publish(self, **settings):
        self._settings.update(settings)
        self._version += 1
        layout = Layout(
            version=self._version,
            store=self.kind,
            sharding=self.sharding,
            shards=tuple(self.shards),
            partitions=tuple(self._partitions.values()),
            moves=(self.move,) if self.move else (),
            **self._settings,
        )
        (self.directory / "next").write_bytes(encode_layout(layout))
        (self.directory / "next").replace(self.directory / "layout.json")

    def statuses(self):
        """Of the proxies that answer and have the latest layout."""
        found = {index: proxy.status() for index, proxy in enumerate(self.proxies)}
        return {i: s for i, s in found.items() if s and s.layout_version == self._version}

    def sequencer_of(self, partition):
        def find():
            return [
                index
                for index, status in self.statuses().items()
                for p in status.partitions
                if p.index == partition and p.sequencer and p.serving
            ]

        return wait_until(find)[0]

    def wait_in_sync(self):
        def settled():
            statuses = self.statuses().values()
            reports = [p for status in statuses for p in status.partitions]
            members = [m for p in reports for m in (*p.duplicates, p.witness) if m]
            in_sync = [member for member in members if member.standing is Standing.IN_SYNC]
            return (
                len(statuses) == len(self.proxies)
                and all(p.serving for p in reports)
                and len(in_sync) == sum(len(p.members) for p in self._partitions.values())
            )

        wait_until(settled, 240)

    def start_move(self, shards, target, **options):
        source = self.shards[shards[0]]
        self.move = Move(
            id=self._version + 1, source=source, target=target, shards=tuple(shards), **options
        )
        self.publish()

    def cancel_move(self):
        self.move = replace(self.move, cancel=True)
        self.publish()

    def move_stages(self):
        return {m.stage for s in self.statuses().values() for m in s.moves if m.id == self.move.id}

    def finish_move(self):
        """Waits for its end, and returns whether that was DONE."""
        ended = wait_until(lambda: self.move_stages() & {MoveStage.DONE, MoveStage.CANCELLED})
        done = ended == {MoveStage.DONE}
        for shard in self.move.shards if done else ():
            self.shards[shard] = self.move.target
        self.move = None
        self.publish()
        return done

    def move_shards(self, shards, target):
        self.start_move(shards, target)
        assert self.finish_move()
