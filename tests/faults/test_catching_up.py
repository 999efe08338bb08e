"""A duplicate that has been away is brought up to date from the logs, and never copied whole."""

import signal
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.faults import rigs
from tests.faults.flood import KEYS, WRITES_PER_SECOND, Flood
from tests.faults.rigs import killed, paused, processes_of
from tests.support.rig import Rig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.admin import Standing

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

_MORE_THAN_MEMORY_HOLDS = 20_000
"""Entries. Before the agents had logs on disk, a lag of 16,384 cost a copy."""


@contextmanager
def flooded_without_a_copy(rig):
    """On leaving, the stores are alike and hold every write, and none of them was rebuilt."""

    def copies():
        return sum(log.count("Copying the data from") for log in rigs.rig_logs(rig).values())

    def volumes():
        return [wait_until(agent.status).volume for agent in rig.agents.values()]

    before = copies(), volumes()
    with Flood(rig.client_ports[0]) as flood:
        flood.wait_for_writes(KEYS)
        yield flood
    rig.wait_in_sync()
    assert (copies(), volumes()) == before
    flood.assert_applied_once(rig.client_ports[1])
    assert rigs.lasting_differences(lambda: rigs.rig_contents(rig)) == []
    assert rigs.logged_differences(rigs.rig_logs(rig)) == []


def wait_until_caught_up(rig, duplicate, limit_seconds=90):
    """While the writes go on."""
    _, partition = wait_until(rig.sequencer)

    def caught_up():
        status = rig.agents[duplicate].status()
        return status and status.in_sync and status.applied >= partition.committed

    wait_until(caught_up, limit_seconds, pause_seconds=0.2)
    rig.wait_in_sync()


def test_a_long_pause_of_a_store_under_writes_is_caught_up_with_no_copy(tmp_path):
    with Rig(tmp_path, duplicates=2) as rig, flooded_without_a_copy(rig) as flood:
        with rig.stores[1].paused():
            flood.wait_for_writes(_MORE_THAN_MEMORY_HOLDS)
        wait_until_caught_up(rig, 1)


def test_killing_everything_under_writes_loses_nothing_and_copies_nothing(tmp_path):
    with Rig(tmp_path, duplicates=3) as rig, flooded_without_a_copy(rig) as flood:
        everything = (*rig.proxies, rig.witness, *rig.agents.values(), *rig.stores.values())
        rigs.send(signal.SIGSTOP, rig.stores[2].pid)  # So that the stores cannot die level.
        flood.wait_for_writes(100)
        with killed(*everything):
            pass


def test_two_stores_that_return_as_the_third_goes_dark_serve(tmp_path):
    def both_are_out_of_sync():
        standings = rig.standings()
        return standings and Standing.IN_SYNC not in (standings[1], standings[2])

    with (
        Rig(tmp_path, duplicates=3) as rig,
        flooded_without_a_copy(rig) as flood,
        ExitStack() as darkness,
    ):
        with rig.stores[1].paused(), rig.stores[2].paused():
            wait_until(both_are_out_of_sync)
            flood.wait_for_writes(100)
            darkness.enter_context(paused(*(process.pid for process in processes_of(rig, 0))))
        flood.wait_for_writes(KEYS)
        with rig.client() as newcomer:
            assert newcomer.get("/flood/0")[1].version > 0


@pytest.mark.long
@pytest.mark.timeout(2400)
def test_ten_minutes_away_at_a_thousand_writes_a_second_is_caught_up_with_no_copy(tmp_path):
    with Rig(tmp_path, duplicates=2) as rig, flooded_without_a_copy(rig) as flood:
        left_at = time.monotonic()
        with killed(*processes_of(rig, 1)):
            flood.wait_for_writes(600 * WRITES_PER_SECOND)
        back_at = time.monotonic()
        wait_until_caught_up(rig, 1, limit_seconds=900)
        print(f"away {back_at - left_at:.0f} s, caught up in {time.monotonic() - back_at:.0f} s")
