import asyncio
import math
import os
import signal
import threading
import time

import pytest
from kazoo.client import KazooClient

from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from tests.support.zookeeper import ZooKeeperServer
from zoolander.lab.load import background, libraries, timer
from zoolander.lab.load.accesses import Access, tally
from zoolander.lab.load.background import Load, Workload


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
        load.finish(timeout_seconds=0)
        failed = [access for access in load.between(0, math.inf) if access.failed]
        assert failed == unanswered()
        os.kill(server.pid, signal.SIGCONT)


class Library:
    """Stands in for a client library. It answers nothing until a test calls what is `pending`."""

    def __init__(self):
        self.pending, self.closed = [], False

    def fill(self, values):
        pass

    def send(self, key, writes, done):
        self.pending.append(libraries.from_any_thread(done))

    def close(self):
        self.closed = True


@pytest.fixture
def library(monkeypatch):
    fake = Library()
    monkeypatch.setattr(libraries, "connect", lambda *_: fake)
    return fake


def test_load_goes_on_after_a_restart_and_writes_values_of_the_given_size(tmp_path):
    workload = Workload(rate_per_second=50, write_share=1, keys=3, value_bytes=77, sessions=2)
    with (
        ZooKeeperServer(tmp_path, plain=True) as server,
        Load(hosts := f"127.0.0.1:{server.port}", workload, seed=1, limit_seconds=120) as load,
    ):
        server.kill()
        server.start()
        restarted_at = time.monotonic()

        def latest_succeeded():
            answered = [a for a in load.between(restarted_at, math.inf) if a.seconds]
            return len(answered) >= 20 and not any(a.failed for a in answered[-20:])

        wait_until(latest_succeeded)
        client = KazooClient(hosts)
        client.start(60)
        sizes = [len(client.get(f"/zoolander-load/{key}")[0]) for key in range(3)]
        client.stop()
        client.close()
    assert sizes == [77] * 3


def test_only_the_first_reply_counts_and_none_after_the_end(library):
    with Load("", Workload(rate_per_second=500), seed=1, limit_seconds=60) as load:
        wait_until(lambda: len(library.pending) >= 3)
        for index, succeeded in ((0, True), (0, False), (1, False)):
            library.pending[index](succeeded)
    library.pending[2](True)
    outcomes = [(a.seconds is not None, a.failed) for a in load.between(0, math.inf)[:3]]
    assert outcomes == [(True, False), (True, True), (False, True)]
    assert library.closed
    assert "load" not in {thread.name for thread in threading.enumerate()}


def test_past_the_limit_of_open_requests_an_access_fails_unsent(library, monkeypatch):
    monkeypatch.setattr(background, "MAX_IN_FLIGHT", 5)
    with Load("", Workload(rate_per_second=500), seed=1, limit_seconds=60) as load:
        wait_until(lambda: len(load.between(0, math.inf)) > 8)
        assert [a.failed for a in load.between(0, math.inf)[:8]] == [False] * 5 + [True] * 3
        assert len(library.pending) == 5


@pytest.mark.parametrize("libc", [timer._LIBC, object()], ids=["native", "without timerfd"])
def test_a_timer_never_wakes_early(libc, monkeypatch):
    monkeypatch.setattr(timer, "_LIBC", libc)

    async def lateness():
        clock, moment = timer.open_timer(), time.monotonic() + 0.005
        await clock.sleep_until(moment)
        clock.close()
        return time.monotonic() - moment

    assert asyncio.run(lateness()) >= 0
