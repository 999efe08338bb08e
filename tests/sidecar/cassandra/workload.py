"""Writes that cannot be repeated or lost without showing it."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from cassandra import Timeout
from cassandra.cluster import NoHostAvailable
from tests.support.cassandra import session
from tests.support.waiting import wait_until

KEYS = 12
_WRITERS = 3
_MAX_ROUNDS = 3000
_PAUSE_SECONDS = 0.05
_UNANSWERED = (NoHostAvailable, Timeout)
"""A write times out if its outcome was lost, or if its store is away for a minute."""


class Workload:
    def __init__(self, cql, keyspace, may_fail):
        self._may_fail = may_fail
        self.rounds = Counter(dict.fromkeys(range(KEYS), 0))
        self._cql, self._stop = cql, threading.Event()
        cql.execute(f"CREATE KEYSPACE {keyspace} WITH replication = {{'class': 'SimpleStrategy'}}")
        cql.set_keyspace(keyspace)
        cql.execute("CREATE TABLE totals (k int PRIMARY KEY, n counter)")
        cql.execute("CREATE TABLE trails (k int, part int, l list<int>, PRIMARY KEY (k, part))")
        self._count = cql.prepare("UPDATE totals SET n = n + 1 WHERE k = ?")
        self._append = cql.prepare("UPDATE trails SET l = l + ? WHERE k = ? AND part = ?")
        self._writers = []

    def start(self, pool):
        self._writers = [pool.submit(self._write, writer) for writer in range(_WRITERS)]

    def stop(self):
        self._stop.set()

    def goes_on(self):
        goal = self.rounds.total() + KEYS
        wait_until(lambda: any(w.done() for w in self._writers) or self.rounds.total() >= goal, 240)
        for writer in self._writers:
            assert not writer.done(), writer.result()

    def check(self):
        for writer in self._writers:
            writer.result()
        assert dict(self._cql.execute("SELECT k, n FROM totals")) == self.rounds
        trails = {}
        for key, elements in self._cql.execute("SELECT k, l FROM trails"):
            trails.setdefault(key, []).extend(elements)
        assert trails == {key: list(range(count)) for key, count in self.rounds.items()}

    def _write(self, writer):
        for _ in range(_MAX_ROUNDS):
            for key in range(writer, KEYS, _WRITERS):
                if self._stop.wait(_PAUSE_SECONDS):
                    return
                number = self.rounds[key]
                part, written = divmod(number, 20)
                counted = f"SELECT n FROM totals WHERE k = {key}"
                self._once(self._count.bind([key]), key, counted, number)
                length = f"SELECT collection_count(l) FROM trails WHERE k = {key} AND part = {part}"
                self._once(self._append.bind([[number], key, part]), key, length, written)
                self.rounds[key] += 1

    def _once(self, write, key, measure, before):
        """A write whose reply was lost is sent again only if it turns out not to have landed."""

        def measured():
            with suppress(*_UNANSWERED):
                # This is ordered after any write to the key that is still on its way.
                self._cql.execute(f"DELETE FROM trails WHERE k = {key} AND part = -1")
                return [sum(value or 0 for (value,) in self._cql.execute(measure))]
            return None

        while True:
            try:
                self._cql.execute(write)
                return
            except _UNANSWERED:
                if not self._may_fail:
                    raise
            [found] = wait_until(measured, 240)
            assert found in (before, before + 1), f"{measure} went from {before} to {found}"
            if found > before:
                return


@contextmanager
def checked_workload(port, keyspace, host="127.0.0.1", may_fail=False):
    """On leaving: each write was applied once and, unless `may_fail`, no request failed."""
    with session(port, host) as cql, ThreadPoolExecutor(_WRITERS) as pool:
        workload = Workload(cql, keyspace, may_fail)
        workload.start(pool)
        try:
            workload.goes_on()
            yield workload
            workload.goes_on()
        finally:
            workload.stop()
        workload.check()
