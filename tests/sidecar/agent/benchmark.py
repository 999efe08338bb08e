"""The log's engine beside SQLite, at one sync for each group of entries."""

import argparse
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from zoolander_sidecar.agent.disk_log import DiskLog, Retention
from zoolander_sidecar.replication.jobs import LogWrite
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Checkpoint, Entry, EntryType, Ticket, VoterState

SYNCS = 1000
TURNS = 5
PAYLOAD = bytes(1024)


@contextmanager
def segments(directory):
    with closing(DiskLog(directory, Limits(), Retention())) as log:
        log.create(VoterState("log"), Checkpoint(), [])
        yield lambda entries: log.write(LogWrite(None, None, entries, 0, 0, 0))


@contextmanager
def sqlite(directory):
    def write(entries):
        with database:
            row = entries[0].ticket.number, msgspec.msgpack.encode(entries)
            database.execute("INSERT INTO log VALUES (?, ?)", row)

    with closing(sqlite3.connect(directory / "log.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("CREATE TABLE log (first INTEGER PRIMARY KEY, entries BLOB)")
        yield write


def turn(engine, parent, group):
    """The median and the 99th percentile of a sync, and its mean CPU time, in microseconds."""
    seconds = []
    with tempfile.TemporaryDirectory(dir=parent) as name, engine(Path(name)) as write:
        used = time.process_time()
        for first in range(1, SYNCS * group, group):
            numbers = range(first, first + group)
            entries = [Entry(Ticket(1, n), n, EntryType.WRITE, payload=PAYLOAD) for n in numbers]
            began = time.perf_counter()
            write(entries)
            seconds.append(time.perf_counter() - began)
        used = time.process_time() - used
    percentiles = statistics.quantiles(seconds, n=100)
    return percentiles[49] * 1e6, percentiles[98] * 1e6, used / len(seconds) * 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", default=".", help="on the disk that is to be measured")
    parent = parser.parse_args().directory
    for group in (1, 16):
        turns = [{e: turn(e, parent, group) for e in (segments, sqlite)} for _ in range(TURNS)]
        for engine in (segments, sqlite):
            p50, p99, cpu = map(statistics.median, zip(*(t[engine] for t in turns), strict=True))
            print(f"{engine.__name__}, {group} a sync: {p50:.0f}, p99 {p99:.0f}, CPU {cpu:.0f} us")


if __name__ == "__main__":
    main()
