"""The tail's bound covers all that it keeps."""

import msgspec
import pytest

from zoolander_sidecar.contract.layout import MAX_SHARDS
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Checkpoint, Entry, EntryType, Outcome, Ticket
from zoolander_sidecar.replication.tail import Tail


@pytest.mark.parametrize(
    "outcome",
    [
        Outcome(result=bytes(50_000)),
        Outcome(keys=tuple(range(10_000))),
        Outcome(digests=tuple((shard, 1 << 60) for shard in range(MAX_SHARDS))),
    ],
    ids=["result", "keys", "digests"],
)
def test_outcomes_count_towards_the_bound(outcome):
    limits = Limits(tail_bytes=1 << 20)
    tail = Tail(Checkpoint(), limits)
    for number in range(1, 200):
        tail.append(Entry(Ticket(1, number), number, EntryType.AUDIT))
        tail.resolve(tail[number], outcome)
        tail.trim(number)
    kept = tail.last - tail.base
    assert 0 < kept * len(msgspec.msgpack.encode(outcome)) < 1.1 * limits.tail_bytes
