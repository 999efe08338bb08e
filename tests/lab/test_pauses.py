import subprocess

from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from zoolander.lab.pauses import Pauses


def test_a_store_is_really_stopped_and_is_running_again_on_exit():
    with subprocess.Popen(["sleep", "200"]) as store:
        try:
            with Pauses(pause_seconds=200, mean_gap_seconds=0.01, seed=1) as pauses:
                pauses.follow({0: store.pid})
                wait_until(lambda: process_state(store.pid) == "T")
            assert process_state(store.pid) in ("R", "S")
            assert (pauses.counts, pauses.paused) == ({0: 1}, set())
        finally:
            store.kill()
