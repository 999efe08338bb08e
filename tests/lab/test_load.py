import math
import os
import signal

from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from tests.support.zookeeper import ZooKeeperServer
from zoolander.lab.load import Access, Load, Workload, tally


def test_late_failed_and_overdue_accesses_are_misses_and_a_young_one_is_not_counted():
    accesses = [Access(0, 0.01), Access(0, 0.2), Access(0, 0.01, True), Access(0), Access(0.95)]
    counted = tally(accesses, bound_seconds=0.1, now=1)
    assert (counted.accesses, counted.misses, counted.failed) == (4, 3, 1)


def test_load_goes_on_through_a_pause_and_what_is_never_answered_fails(tmp_path):
    workload = Workload(rate_per_second=200, keys=3, sessions=1)
    with (
        ZooKeeperServer(tmp_path, plain=True) as server,
        Load(f"127.0.0.1:{server.port}", workload, seed=1, limit_seconds=60) as load,
    ):

        def unanswered():
            return [access for access in load.between(0, math.inf) if access.seconds is None]

        wait_until(lambda: any(access.seconds for access in load.between(0, math.inf)))
        os.kill(server.pid, signal.SIGSTOP)
        wait_until(lambda: process_state(server.pid) == "T" and len(unanswered()) > 50)
        load.finish(patience_seconds=0)
        failed = [access for access in load.between(0, math.inf) if access.failed]
        assert failed == unanswered()
        os.kill(server.pid, signal.SIGCONT)
