"""The log's bound covers all that it keeps."""

import msgspec
import pytest

from zoolander_sidecar.contract.layout import MAX_SHARDS
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.log import Log
from zoolander_sidecar.replication.records import NO_TICKET, Entry, EntryType, Outcome, Ticket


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
    limits = Limits(log_bytes=1 << 20)
    log = Log(NO_TICKET, limits)
    for number in range(1, 200):
        log.resolve(log.append(Entry(Ticket(1, number), number, EntryType.AUDIT)), outcome)
        log.trim(number)
    kept = log.last.number - log.base.number
    assert 0 < kept * len(msgspec.msgpack.encode(outcome)) < 1.1 * limits.log_bytes
