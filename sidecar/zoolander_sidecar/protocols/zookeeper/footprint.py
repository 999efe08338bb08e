"""Computes a write's footprint: the znodes that it touches.

These are the znodes that it names, and the parents of those that it creates or deletes. No other
znode affects its result.
"""

from collections.abc import Callable, Iterable
from typing import Final, NamedTuple

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.shard_sets import all_bits, bit
from zoolander_sidecar.protocols.zookeeper.operations import CREATES, Operation
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, split
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root, shard_of
from zoolander_sidecar.protocols.zookeeper.wire import Op, int32

_ANY_NUMBER: Final = b"0" * 10

CreatesOf = Callable[[bytes], int]
"""Gives the number of a znode's next sequential child."""


class Step(NamedTuple):
    """An operation without its data."""

    op: int
    path: bytes
    sequential: bool = False


def steps_of(operations: Iterable[Operation]) -> list[Step]:
    return [Step(each.op, each.path, each.sequential) for each in operations]


def final_paths(steps: Iterable[Step], creates_of: CreatesOf) -> list[bytes]:
    """Returns each step's path, with its sequence number if any, assuming that all steps
    succeed."""
    paths, counters = [], dict[bytes, int]()
    for op, path, sequential in steps:
        if op in CREATES:
            parent = split(path)[0]
            number = counters[parent] if parent in counters else creates_of(parent)
            path += b"%010d" % number * sequential
            counters[parent], counters[path] = int32(number + 1), 0
        paths.append(path)
    return paths


def footprint(steps: list[Step], creates_of: CreatesOf) -> dict[bytes, bool]:
    """Maps each path that the steps touch to whether its znode may change."""
    touched: dict[bytes, bool] = {}
    for step, path in zip(steps, final_paths(steps, creates_of), strict=True):
        touched[path] = step.op != Op.CHECK or touched.get(path, False)
        if changes_parent(step):
            touched[split(path)[0]] = True
    # A path without a leading slash names no znode, and could pass for another record's name.
    return {path: changes for path, changes in touched.items() if path.startswith(ROOT)}


def unnumbered_path(step: Step) -> bytes:
    """Returns the step's path, with zeros in place of any sequence number.

    This is enough to find its shard, unless the sequential znode is itself a shard root.
    """
    return step.path + _ANY_NUMBER * step.sequential


def is_sequential_shard_root(step: Step, sharding: Sharding | None) -> bool:
    """Whether the step's shard depends on a sequence number, which only the root shard knows."""
    return step.sequential and is_shard_root(unnumbered_path(step), sharding)


def shards_touched(steps: Iterable[Step], sharding: Sharding | None) -> int:
    """Returns the bit set of the shards that the steps may touch."""
    shards = 0
    for step in steps:
        if is_sequential_shard_root(step, sharding):
            return all_bits(sharding)
        path = unnumbered_path(step)
        shards |= bit(shard_of(path, sharding))
        if changes_parent(step):
            shards |= bit(shard_of(split(path)[0], sharding))
    return shards


def changes_parent(step: Step) -> bool:
    return step.op in CREATES or step.op == Op.DELETE
