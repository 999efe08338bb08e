"""A store that does as the director says, a step behind, and checks that it safely can."""

from collections import Counter

from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.sizing.pipeline import Memory, direct
from zoolander.sizing.placement import Placement, Size
from zoolander_sidecar.contract.layout import Move

WINDOW = 20


def spec(minimum=1, maximum=8, shards=64, standby=0, **fields):
    usual = {
        "objective": {"percentile": 99, "latency": "20ms", "window": f"{WINDOW}s"},
        "partitions": {"min": minimum, "max": maximum, "standby": standby},
        "sharding": {"shards": shards},
        "reads": "race",
    }
    return parse_resource(document(**usual | fields)).spec


class Directed:
    """A new partition or duplicate takes one step to be ready, and a move one to finish."""

    def __init__(self, resource, partitions=1, duplicates=2):
        self.spec = resource
        self.shards = [shard % partitions for shard in range(resource.sharding.shards)]
        self.sizes = dict.fromkeys(range(partitions), Size(duplicates, duplicates))
        self.moves, self.started = [], []
        self.memory, self.now = Memory(), 0.0
        self.stalled = False
        self.machines = None
        """If set, the duplicates past that many, in the order of their partitions, get none."""

    @property
    def placement(self):
        return Placement(
            shards=tuple(self.shards), partitions=dict(self.sizes), moves=tuple(self.moves)
        )

    @property
    def duplicates(self):
        return {index: size.duplicates for index, size in self.sizes.items()}

    @property
    def held(self):
        return Counter(self.shards)

    def step(self, measure=lambda store: {}, seconds=WINDOW / 4):
        self.now += seconds
        direction = direct(self.spec, self.placement, measure(self), self.memory, self.now)
        self.memory = direction.memory
        self._check(direction.actions)
        self._act(direction.actions)
        return direction

    def run(self, windows, measure=lambda store: {}):
        return [self.step(measure) for _ in range(int(4 * windows))][-1]

    def _check(self, actions):
        moves = (*self.moves, *actions.start)
        moving = [index for move in moves for index in (move.source, move.target)]
        assert len(moving) == len(set(moving))
        assert {0, *self.shards, *moving} <= actions.partitions.keys()
        for move in actions.start:
            assert {self.shards[shard] for shard in move.shards} == {move.source}
            assert self.sizes[move.source].ready
            assert self.sizes[move.target].ready
        for index in moving:
            assert actions.partitions[index] <= self.sizes[index].duplicates
        if self.spec.max_nodes:
            before = sum(self.duplicates.values())
            assert sum(actions.partitions.values()) <= max(before, self.spec.max_nodes)

    def _act(self, actions):
        self.moves = [move for move in self.moves if move.id not in actions.cancel]
        while self.moves and not self.stalled:
            move = self.moves.pop()
            for shard in move.shards:
                self.shards[shard] = move.target
        for transfer in actions.start:
            self.started.append(transfer)
            self.moves.append(Move(id=len(self.started), **vars(transfer)))
        before = self.duplicates
        self.sizes = {
            index: Size(wanted, min(wanted, before.get(index, 0)), index in before)
            for index, wanted in actions.partitions.items()
        }
        left = self.machines
        for index, size in self.sizes.items() if self.machines else ():
            placed = min(size.duplicates, left)
            left -= placed
            if unplaced := size.duplicates - placed:
                self.sizes[index] = Size(size.duplicates, placed, placed > 0, unplaced, "no room")
