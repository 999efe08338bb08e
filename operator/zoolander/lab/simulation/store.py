"""A simulated store, which boots nodes, copies shards, misses, reports and obeys a policy."""

from collections import deque
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from zoolander.lab.simulation.scenario import Scenario
from zoolander.model.distribution import Distribution, Floats
from zoolander.sizing.measurements import KINDS, Measurements, Traffic
from zoolander.sizing.placement import Actions, Indexes, Placement, Size
from zoolander_sidecar.contract.layout import Move, Reads

_MOVE_SET_UP_SECONDS: Final = 2.0
_COPY_BYTES_PER_WRITE: Final = 64 << 10
_REBUILD_BYTES_PER_SECOND: Final = 4 << 20
_LONGEST_QUEUE_SECONDS: Final = 10.0


@dataclass
class _Partition:
    in_sync_at: list[float]
    """For each duplicate, the time from which it is in sync."""
    backlog: Floats = field(default_factory=lambda: np.zeros(len(KINDS)))
    """Seconds of work that overload has left queued."""

    def size(self, now: float) -> Size:
        in_sync = sum(at <= now for at in self.in_sync_at)
        return Size(len(self.in_sync_at), in_sync, ready=in_sync > 0)


@dataclass(frozen=True)
class _Step:
    """The counts of one step. `arrivals` is indexed by shard first, and the others by partition."""

    arrivals: Floats
    accesses: Floats
    served: Floats
    """The accesses that each duplicate served."""
    misses: Floats
    services: tuple[Floats, ...]
    """For each kind, a histogram of the service times of all the partition's duplicates."""


class SimulatedStore:
    def __init__(self, scenario: Scenario, shards: Indexes, duplicates: int) -> None:
        self._scenario, self.shards = scenario, shards.copy()
        self._partitions = {
            index: _Partition([-np.inf] * duplicates) for index in {0, *shards.tolist()}
        }
        self._moves: dict[Move, float] = {}
        """The moves in progress, each with the bytes that it has yet to copy."""
        self._random = np.random.default_rng([scenario.seed, 3])
        self._recent: deque[_Step] = deque(maxlen=scenario.steps_per_window)
        self._now = -np.inf
        self._moves_begun = 0

    @property
    def placement(self) -> Placement:
        return Placement(
            shards=tuple(self.shards.tolist()),
            partitions={i: self._partitions[i].size(self._now) for i in sorted(self._partitions)},
            moves=tuple(self._moves),
        )

    def serve(self, start: float, rates: Floats) -> tuple[float, float]:
        """Runs for one step. Returns its accesses and its misses."""
        scenario, reference = self._scenario, self._scenario.reference
        seconds, slots = scenario.step_seconds, max(self._partitions) + 1
        self._now = start + seconds
        arrivals = self._random.poisson(rates * seconds).astype(np.float64)
        load = np.stack([np.bincount(self.shards, k, slots) for k in arrivals.T], 1) / seconds
        racing = np.ones(slots, dtype=np.intp)
        for index, partition in self._partitions.items():
            racing[index] = max(1, partition.size(start).in_sync)

        shares = reference.miss_rates(load, racing)
        needed, served = reference.needed(load, racing), reference.served(load, racing)
        if (copying := self._copy(needed)) is not None:
            part, read, written = copying
            shares += part[:, None] * (self._while_copying(load, racing, read, written) - shares)
        shares += (1 - shares) * self._backlogged(needed)

        # Misses come in bursts, one for each pause.
        accesses = load.sum(axis=1) * seconds
        clump = np.maximum(1.0, load.sum(axis=1) * scenario.machine.pause_seconds / 2)
        expected = (shares * load).sum(axis=1) * seconds
        misses = np.minimum(accesses, clump * self._random.poisson(expected / clump))
        services = tuple(
            self._random.poisson(reference.services(served, k) * seconds * racing[:, None]).astype(
                np.float64
            )
            for k in range(len(KINDS))
        )
        self._recent.append(_Step(arrivals, load * seconds, served * seconds, misses, services))
        self._finish_moves()
        return float(accesses.sum()), float(misses.sum())

    def measure(self) -> dict[int, Measurements]:
        """The last window, as the telemetry would give it."""
        recent, slots = self._recent, max(self._partitions) + 1
        span = len(recent) * self._scenario.step_seconds
        shard_rates = (np.sum([step.arrivals for step in recent], axis=0) / span).T.tolist()
        accesses = _total([step.accesses for step in recent], slots).tolist()
        served = _total([step.served for step in recent], slots).tolist()
        misses = _total([step.misses for step in recent], slots).tolist()
        services = [_total([s.services[k] for s in recent], slots) for k in range(len(KINDS))]
        sizes = self._scenario.sizes.tolist()
        measured = {}
        for index in self._partitions:
            held = np.flatnonzero(self.shards == index).tolist()
            measured[index] = Measurements(
                span_seconds=span,
                accesses=sum(accesses[index]),
                misses=misses[index],
                traffic={
                    kind: Traffic(
                        rate=accesses[index][k] / span,
                        service={0: service},
                        served_share=served[index][k] / accesses[index][k],
                    )
                    for k, kind in enumerate(KINDS)
                    if accesses[index][k] and (service := self._service(k, services[k][index]))
                },
                shard_rates={
                    (shard, kind): rates[shard]
                    for kind, rates in zip(KINDS, shard_rates, strict=True)
                    for shard in held
                },
                shard_bytes={shard: sizes[shard] for shard in held},
                complete=len(recent) == recent.maxlen,
            )
        return measured

    def obey(self, actions: Actions) -> None:
        self._moves = {m: left for m, left in self._moves.items() if m.id not in actions.cancel}
        for index in self._partitions.keys() - actions.partitions.keys():
            if index == 0 or index in self.shards:
                raise RuntimeError(f"partition {index} was removed with data in it")
            del self._partitions[index]
        for index, wanted in actions.partitions.items():
            duplicates = self._partitions.setdefault(index, _Partition([])).in_sync_at
            if len(duplicates) < wanted:
                copy = self._scenario.sizes[self.shards == index].sum() / _REBUILD_BYTES_PER_SECOND
                ready = self._now + self._scenario.machine.boot_seconds + copy
                duplicates += [ready] * (wanted - len(duplicates))
            del duplicates[wanted:]
        for transfer in actions.start:
            self._moves_begun += 1
            move = Move(id=self._moves_begun, **vars(transfer))
            size = float(self._scenario.sizes[list(move.shards)].sum())
            self._moves[move] = size + _MOVE_SET_UP_SECONDS * move.bytes_per_second

    def _copy(self, load: Floats) -> tuple[Floats, Indexes, Floats] | None:
        """Advances the moves. Returns None if nothing is copied. Otherwise it returns, by
        partition: the share of the step spent copying, whether it was read from, and the bytes a
        second written to it."""
        seconds, machine = self._scenario.step_seconds, self._scenario.machine
        part, written = np.zeros((2, len(load)))
        read = np.zeros(len(load), dtype=np.intp)
        for index, partition in self._partitions.items():
            first, last = partition.in_sync_at[0], partition.in_sync_at[-1]
            if first < last and last > self._now - seconds:
                rebuilding = min(last, self._now) - (self._now - seconds)
                copy = self._scenario.sizes[self.shards == index].sum() / _REBUILD_BYTES_PER_SECOND
                if last - copy < self._now:
                    part[index], read[index] = min(rebuilding, copy) / seconds, 1
        for move, left in self._moves.items():
            pair = [move.source, move.target]
            busiest = min(1.0, float((load[pair] / machine.saturation).max()))
            rate = move.bytes_per_second * (1 - busiest**2 / 2)
            self._moves[move] = left - rate * seconds
            part[pair] = min(1.0, left / rate / seconds)
            read[move.source], written[move.target] = 1, rate
        return (part, read, written) if part.any() else None

    def _while_copying(
        self, load: Floats, racing: Indexes, read: Indexes, written: Floats
    ) -> Floats:
        """The miss rates of partitions that are `read` from or `written` to."""
        reference, others = self._scenario.reference, np.maximum(1, racing - read)
        # A duplicate that a copy reads from wins no race. Alone, it has a tenth more to do.
        busier = load * np.where(read & (racing == 1), 1.1, 1.0)[:, None]
        busier[:, 1] += written / _COPY_BYTES_PER_WRITE
        disturbed = reference.miss_rates(busier, others)
        if self._scenario.spec.reads is not Reads.RACE:
            # If the other duplicates cannot carry the reads, the copy's source takes its share.
            kept = reference.miss_rates(load * (1 + 0.1 * read / racing)[:, None], racing)
            without = np.minimum(disturbed, reference.miss_rates(0 * load, others))
            disturbed[:, 0] = np.minimum(disturbed, kept + without)[:, 0]
        return disturbed

    def _backlogged(self, load: Floats) -> Floats:
        """The part of the step spent working off an earlier overload."""
        seconds = self._scenario.step_seconds
        idle = (1 - load / self._scenario.machine.saturation) * seconds
        parts = np.zeros_like(load)
        for index, partition in self._partitions.items():
            if idle[index].min() < 0 or partition.backlog.any():
                parts[index] = np.minimum(1.0, partition.backlog / np.maximum(idle[index], 1e-9))
                partition.backlog = (partition.backlog - idle[index]).clip(
                    0, _LONGEST_QUEUE_SECONDS
                )
        return parts

    def _finish_moves(self) -> None:
        for move in [move for move, left in self._moves.items() if left <= 0]:
            self.shards[list(move.shards)] = move.target
            del self._moves[move]

    def _service(self, kind: int, counts: Floats) -> Distribution | None:
        seen, total = counts > 0, float(counts.sum())
        seconds = self._scenario.reference.bucket_seconds(kind)
        return Distribution(seconds[seen], counts[seen] / total, total) if total else None


def _total(steps: list[Floats], slots: int) -> Floats:
    total = np.zeros((slots, *steps[0].shape[1:]))
    for step in steps:
        total[: len(step)] += step[:slots]
    return total
