"""Compares the log's engine with SQLite. Each sync adds some entries, and drops old ones."""

import argparse
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import msgspec

from zoolander_sidecar.agent.disk_log import DiskLog, Retention
from zoolander_sidecar.replication.jobs import LogWrite
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Checkpoint, Entry, EntryType, Ticket, VoterState

SYNCS = 3000
KEPT = 8192
TURNS = 5
PAYLOAD = bytes(1024)

Write = Callable[[list[Entry], int], object]
"""Appends and syncs the entries, and drops the old ones up to the given entry number."""


@contextmanager
def segments(directory: Path) -> Iterator[Write]:
    with closing(DiskLog(directory, Limits(), Retention())) as log:
        log.create(VoterState("log"), Checkpoint(), [])
        yield lambda entries, old: log.write(LogWrite(None, None, entries, old, old, old))


@contextmanager
def sqlite(directory: Path) -> Iterator[Write]:
    def write(entries: list[Entry], old: int) -> None:
        with database:
            database.execute("DELETE FROM log WHERE first <= ?", (old,))
            row = entries[0].ticket.number, msgspec.msgpack.encode(entries)
            database.execute("INSERT INTO log VALUES (?, ?)", row)

    with closing(sqlite3.connect(directory / "log.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("CREATE TABLE log (first INTEGER PRIMARY KEY, entries BLOB)")
        yield write


def turn(
    engine: Callable[[Path], AbstractContextManager[Write]], parent: str, group: int
) -> list[float]:
    """A sync's time at three percentiles, and its mean CPU time, in microseconds."""
    seconds = []
    with tempfile.TemporaryDirectory(dir=parent) as name, engine(Path(name)) as write:
        used = time.process_time()
        for first in range(1, SYNCS * group, group):
            numbers = range(first, first + group)
            entries = [Entry(Ticket(1, n), n, EntryType.WRITE, payload=PAYLOAD) for n in numbers]
            began = time.perf_counter()
            write(entries, max(0, first - KEPT))
            seconds.append(time.perf_counter() - began)
        used = time.process_time() - used
    cuts = statistics.quantiles(seconds, n=1000)
    return [each * 1e6 for each in (cuts[499], cuts[989], cuts[998], used / len(seconds))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", default=".", help="on the disk that is to be measured")
    parent = parser.parse_args().directory
    print("engine, entries a sync: p50, p99, p99.9 and CPU time, in microseconds")
    for group in (1, 16):
        turns = [{e: turn(e, parent, group) for e in (segments, sqlite)} for _ in range(TURNS)]
        for engine in (segments, sqlite):
            figures = map(statistics.median, zip(*(t[engine] for t in turns), strict=True))
            print(f"{engine.__name__}, {group}:", ", ".join(f"{each:.0f}" for each in figures))


if __name__ == "__main__":
    main()
