"""A clock that is a day ahead for a second is noticed, and harms nothing once it is right again."""

import os
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.faults.rigs import killed
from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import Long, RawClient
from tests.support.rig import Rig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

DAY_SECONDS = 86_400
BLIP_SECONDS = 1
SEQUENTIAL, TTL = 2, 5
_TOLERANCE_SECONDS = 5


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    directory = tmp_path_factory.mktemp("clocks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).with_name("wrong_clock")), os.pathsep)
        patch.setenv("WRONG_CLOCKS", str(directory))
        with Rig(directory, duplicates=2, zookeeper=ZooKeeperSettings(sweep_ms=1000)) as rig:
            yield rig


def the_sequencer(rig):
    return [rig.proxies[wait_until(rig.sequencer)[0]]]


def the_other_proxy(rig):
    return [rig.proxies[1 - wait_until(rig.sequencer)[0]]]


def both_proxies(rig):
    return rig.proxies


def every_sidecar(rig):
    return [*rig.proxies, *rig.agents.values(), rig.witness]


@contextmanager
def a_day_ahead(rig, sidecars):
    flags = [rig.directory / str(sidecar.pid) for sidecar in sidecars]
    for flag in flags:
        flag.touch()
    try:
        wait_until(lambda: all(flag.read_text() for flag in flags))
        time.sleep(BLIP_SECONDS)
        yield
    finally:
        for flag in flags:
            flag.unlink()


def create(rig):
    """The stats of a new znode through each proxy."""
    stats = []
    for port in rig.client_ports:
        with RawClient(port) as client:
            stats.append(client.ok(raw.CREATE2, "/timed-", b"", raw.OPEN, SEQUENTIAL)[1])
            client.ok(raw.CLOSE)
    return stats


def create_on_time(rig):
    """As `create`, or None if a ctime is wrong."""
    earliest = time.time() - _TOLERANCE_SECONDS
    stats = create(rig)
    latest = time.time() + _TOLERANCE_SECONDS
    return stats if all(earliest < stat.ctime / 1000 < latest for stat in stats) else None


@pytest.mark.parametrize("whose", [the_sequencer, both_proxies, every_sidecar])
def test_after_a_blip_ctime_is_right_and_zxids_rise_even_across_a_restart(rig, whose):
    stats = create(rig)
    with a_day_ahead(rig, whose(rig)):
        stats += create(rig)
    stats += wait_until(lambda: create_on_time(rig))
    with killed(*every_sidecar(rig)):
        pass
    rig.wait_in_sync()
    after_restart = create_on_time(rig)
    assert after_restart
    zxids = [stat.czxid for stat in stats + after_restart]
    assert zxids == sorted(set(zxids))


@pytest.mark.parametrize("whose", [the_sequencer, the_other_proxy])
def test_one_proxys_wrong_clock_shows_in_its_status_and_in_no_ctime(rig, whose):
    [wrong] = whose(rig)
    [right] = (proxy for proxy in rig.proxies if proxy is not wrong)

    def offset(proxy):
        return wait_until(proxy.status).clock_offset_seconds

    wait_until(lambda: offset(wrong) == offset(right) == 0)
    with a_day_ahead(rig, [wrong]):
        assert wait_until(lambda: offset(wrong)) == pytest.approx(DAY_SECONDS, abs=60)
        assert offset(right) == 0
        assert create_on_time(rig)
    wait_until(lambda: offset(wrong) == 0)


def test_ttl_nodes_are_reaped_on_time_after_blips(rig):
    with rig.client() as watcher:
        for whose in (the_sequencer, both_proxies, every_sidecar):
            with a_day_ahead(rig, whose(rig)):
                create(rig)
            wait_until(lambda: create_on_time(rig))
        with RawClient(rig.client_ports[0]) as client:
            client.ok(raw.CREATE_TTL, "/lasting", b"", raw.OPEN, TTL, Long(3_600_000))
            client.ok(raw.CREATE_TTL, "/lapsing", b"", raw.OPEN, TTL, Long(2000))
        watcher.sync("/")
        wait_until(lambda: not watcher.exists("/lapsing"), 150, pause_seconds=0.5)
        assert watcher.exists("/lasting")
