"""`zoolander run` resizes a real Cassandra, and its clients cannot tell."""

import time

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.sidecar.cassandra.workload import checked_workload
from tests.support.local_run import LocalRun, conditions
from zoolander_sidecar.protocols.cassandra.wire import INT

STILL = "SELECT k, c, v, z, WRITETIME(v), WRITETIME(z), TTL(v) FROM resized.still"


def sized(partitions, duplicates):
    return {
        "store": {"kind": "cassandra"},
        "sharding": {"shards": 8},
        "partitions": {"min": partitions, "max": partitions},
        "duplicates": {"min": duplicates, "max": duplicates},
    }


def settle(run, partitions, duplicates):
    run.edit(**sized(partitions, duplicates))
    run.wait_for(
        lambda state: (
            state["status"]["nodes"] == partitions * duplicates
            and conditions(state)["Progressing"] == conditions(state)["Degraded"] == "False"
        ),
        limit_seconds=300,
    )


@pytest.mark.timeout(900)
@pytest.mark.slow
def test_growing_splitting_and_merging_count_each_write_once_and_change_no_row(tmp_path):
    with LocalRun(tmp_path, **sized(1, 1)) as run:
        run.wait_for(lambda state: conditions(state).get("Ready") == "True", limit_seconds=300)
        with checked_workload(run.port, "resized") as workload, RawClient(run.port) as client:
            client.run(
                "CREATE TABLE resized.still (k int, c int, v int, z set<int>, PRIMARY KEY (k, c))"
            )
            for number in range(120):
                text = "INSERT INTO resized.still (k, c, v, z) VALUES (?, ?, 1, {2}) USING TTL ?"
                client.run(text, *map(INT.pack, (number % 30, number, number % 2 * 9999)))
            now = int(time.time())
            before = client.run(STILL, now=now)
            assert len(before) == 120
            for layout in ((1, 2), (2, 2), (1, 2)):
                settle(run, *layout)
                workload.goes_on()
                assert client.run(STILL, now=now) == before
