"""The log on a real disk: what it keeps, and what it makes of crashes and damage."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from random import Random
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from tests.faults.sandbox import UNSHARE
from zoolander_sidecar.agent import disk_log, manifest
from zoolander_sidecar.agent.disk_log import DiskLog, Retention
from zoolander_sidecar.agent.manifest import LogError, LostLogError
from zoolander_sidecar.replication.jobs import LogRead, LogWrite, Rewind
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import (
    NO_TICKET,
    Checkpoint,
    Entry,
    EntryType,
    Ticket,
    VoterState,
)

STATE = VoterState("log", promised=1)
SMALL = Retention(max_bytes=128 << 10)
"""Its segments have 16 KiB, or about 12 of these entries."""


def entry(number, epoch=1, stamp=None):
    payload = b"<%d in %d>" % (number, epoch)
    return Entry(
        Ticket(epoch, number), stamp or number, EntryType.WRITE, payload=payload.ljust(1000)
    )


def write(log, entries=(), committed=0, trimmable=0, acknowledged=0, state=None, rewind=None):
    return log.write(LogWrite(state, rewind, list(entries), committed, trimmable, acknowledged))


def read(log, after, through):
    found = []
    while after + len(found) < through:
        found += log.read(LogRead(after + len(found), through))
    return found


def everything(log, contents):
    return read(
        log, contents.starts[0].number, contents.tail_base.after(contents.tail).ticket.number
    )


def flip(directory, marker):
    [path] = [path for path in directory.glob("*.segment") if marker in path.read_bytes()]
    path.write_bytes(path.read_bytes().replace(marker, marker[:-1] + b"?"))


@pytest.fixture
def directory(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def log(directory):
    """With 50 entries, one to a record."""
    with closing(DiskLog(directory, Limits(), SMALL)) as log:
        assert log.open() is None
        log.create(STATE, Checkpoint(), [])
        for number in range(1, 51):
            write(log, [entry(number)], committed=number - 1)
        yield log


def test_it_reopens_with_its_promise_its_entries_and_what_was_committed(log):
    write(log, [entry(51, epoch=3)], committed=50, state=VoterState("log", promised=3))
    contents = log.open()
    assert (contents.state.promised, contents.committed) == (3, 50)
    assert contents.starts == [(0, 0, 0), (0, 1, 1), (0, 3, 51)]
    assert 0 < contents.tail_base.ticket.number < 50
    assert everything(log, contents) == [*map(entry, range(1, 51)), entry(51, epoch=3)]


def test_a_torn_last_record_is_cut_and_costs_no_vote(log, directory, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(disk_log, "_sync_data", Mock(side_effect=KilledError))
        with pytest.raises(KilledError):
            write(log, [entry(51)])
    flip(directory, b"<51 in 1>")
    contents = log.open()
    assert (contents.tail[-1], contents.state.floor) == (entry(50), NO_TICKET)
    write(log, [entry(51, epoch=2)])
    assert log.open().tail[-2:] == [entry(50), entry(51, epoch=2)]


@pytest.mark.parametrize("damaged", [1, 20, 49, 50])
def test_damage_to_a_synced_record_cuts_the_log_and_leaves_its_end_as_a_floor(
    log, directory, damaged
):
    flip(directory, b"<%d in 1>" % damaged)
    for _ in range(2):
        contents = log.open()
        assert everything(log, contents) == [*map(entry, range(1, damaged))]
        assert contents.state.floor == Ticket(1, 50)


def test_damage_that_a_read_meets_is_an_error_and_never_an_entry(log, directory):
    flip(directory, b"<20 in 1>")
    with pytest.raises(LogError, match=r"entry 20 in .* is damaged"):
        read(log, 10, 30)


def test_a_missing_segment_is_damage_too(log, directory):
    sorted(directory.glob("*.segment"))[1].unlink()
    contents = log.open()
    assert (contents.tail[-1].ticket.number < 30, contents.state.floor) == (True, Ticket(1, 50))


@pytest.mark.parametrize("loss", ["manifest", "last segment", "end"])
def test_a_log_that_cannot_tell_its_promise_or_its_end_is_lost(log, directory, loss):
    if loss == "manifest":
        path = directory / "manifest"
        path.write_bytes(path.read_bytes()[:-1])
    elif loss == "end":
        max(directory.glob("*.segment")).write_bytes(b"")
    else:
        max(directory.glob("*.segment")).unlink()
    with pytest.raises(LostLogError, match=loss):
        log.open()
    assert log.create(VoterState("new"), Checkpoint(), []).state.id == "new"


def test_a_later_format_is_refused_and_left_as_it_is(log, directory, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(manifest, "LOG_FORMAT", 2)
        write(log, state=STATE)
    before = {path: path.read_bytes() for path in directory.iterdir()}
    with pytest.raises(LogError, match="has format 2") as refusal:
        log.open()
    assert not isinstance(refusal.value, LostLogError)
    assert {path: path.read_bytes() for path in directory.iterdir()} == before


def test_two_processes_cannot_share_it(log, directory):
    with (
        closing(DiskLog(directory, Limits(), SMALL)) as other,
        pytest.raises(LogError, match="using"),
    ):
        other.open()


def test_a_write_to_deleted_files_is_not_taken_for_synced(log, directory):
    shutil.rmtree(directory)
    with pytest.raises(LogError, match="deleted"):
        write(log, [entry(51)])


def test_it_is_trimmed_as_far_as_everyone_has_it_and_no_further(log):
    assert write(log, committed=50, acknowledged=50) == 0
    assert 8 < write(log, committed=50, trimmable=20, acknowledged=50) <= 20


def test_over_its_bound_it_drops_only_what_a_store_has(log):
    for number in range(51, 400):
        base = write(log, [entry(number)], committed=number, acknowledged=min(number, 100))
    assert 80 < base <= 100
    base = write(log, committed=399, acknowledged=399)
    assert 100_000 < log.size <= SMALL.max_bytes
    assert read(log, base, 399) == [*map(entry, range(base + 1, 400))]


def test_entries_are_dropped_by_age_too(log, monkeypatch):
    assert write(log, [entry(51, stamp=1 << 60)], committed=50, acknowledged=50) == 0
    later = time.monotonic() + SMALL.max_seconds + 1
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert write(log, committed=50, acknowledged=50) > 0


def test_restarts_leave_no_room_allocated_in_old_segments(log, directory):
    for number in range(51, 70):
        log.open()
        write(log, [entry(number)])
    assert sum(path.stat().st_size for path in directory.glob("*.segment")) < log.size + 20_000


def test_on_a_full_volume_it_reopens_and_makes_room(tmp_path):
    script = f"from {__name__} import fill_a_volume; fill_a_volume({str(tmp_path)!r})"
    subprocess.run([*UNSHARE, sys.executable, "-c", script], check=True)


def fill_a_volume(path):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "small", path], check=True)
    with closing(DiskLog(Path(path, "log"), Limits(), Retention())) as log:
        log.create(STATE, Checkpoint(), [])
        for number in range(1, 1500):
            write(log, [entry(number)], committed=number)
        with suppress(OSError):
            Path(path, "store").write_bytes(bytes(8 << 20))
        with pytest.raises(OSError, match="No space"):
            any(write(log, [entry(number)], committed=number) for number in range(1500, 3000))
        last = log.open().tail[-1].ticket.number
        for number in range(last + 1, last + 2000):
            write(log, [entry(number)], committed=number, acknowledged=number - 1)


@pytest.mark.parametrize(("total", "free"), [(256 << 10, 256 << 10), (1 << 40, 64 << 10)])
def test_the_bound_follows_the_volumes_size_and_its_room(directory, monkeypatch, total, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=total, free=free))
    with closing(DiskLog(directory, Limits(), Retention())) as log:
        log.create(STATE, Checkpoint(), [])
        for number in range(1, 300):
            write(log, [entry(number)], committed=number, acknowledged=number)
        assert 32 << 10 < log.size <= 66 << 10


class KilledError(Exception):
    pass


@pytest.mark.parametrize("seed", range(5))
def test_a_crash_at_any_call_keeps_all_that_was_synced(directory, monkeypatch, seed):
    random, calls_left, pwrite = Random(seed), [-1], os.pwrite

    def mortal(call):
        def called(*arguments):
            calls_left[0] -= 1
            if calls_left[0] == 0:
                if call is pwrite:
                    file, data, offset = arguments
                    pwrite(file, data[: random.randrange(len(data))], offset)
                raise KilledError
            return call(*arguments)

        return called

    for module, name in ((os, "pwrite"), (os, "fsync"), (disk_log, "_sync_data")):
        monkeypatch.setattr(module, name, mortal(getattr(module, name)))
    history, epoch, committed, crashes = [], 1, 0, 0
    with closing(DiskLog(directory, Limits(), SMALL)) as log:
        log.create(STATE, Checkpoint(), [])
        for _ in range(150):
            kept, rewind = len(history), None
            if random.random() < 0.2:
                epoch, kept = epoch + 1, random.randint(committed, len(history))
                rewind = Rewind(Checkpoint().after(history[:kept]), keeps_earlier=True)
            new = [entry(kept + each, epoch) for each in range(1, random.randint(2, 9))]
            calls_left[0] = random.randint(1, 12)
            try:
                write(log, new, committed, committed, committed, VoterState("log", epoch), rewind)
            except KilledError:
                crashes, possible = crashes + 1, [history, history[:kept], history[:kept] + new]
            else:
                possible = [history[:kept] + new]
            calls_left[0] = -1
            if len(possible) > 1 or random.random() < 0.2:
                contents = log.open()
                base, found = contents.starts[0].number, everything(log, contents)
                assert (base <= committed, contents.state.floor) == (True, NO_TICKET)
                possible = [each for each in possible if each[base:] == found]
                assert possible
                assert not found or contents.state.promised >= found[-1].ticket.epoch
            history = possible[0]
            committed = random.randint(committed, len(history))
    assert crashes > 20
