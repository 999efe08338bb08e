"""A client that keeps writing across many shard keys, and one that checks all that it is told."""

import threading
from collections import Counter
from contextlib import contextmanager

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.waiting import wait_until

CREATED, DELETED, CHANGED = 1, 2, 3
_MAX_ROUNDS = 20_000


class Workload:
    def __init__(self, writer, keys):
        self.rounds = 0
        self.failure = None
        self.expected = {}
        """By path: the events, in order."""
        self.stats = {}
        self._writer, self._keys = writer, keys
        self._creates = Counter()

    def goes_on(self):
        target = self.rounds + 2
        wait_until(lambda: self.failure or self.rounds >= target)
        assert self.failure is None, repr(self.failure)

    def run(self, stop):
        try:
            for key in self._keys:
                self._create(key, 0)
            while not stop.is_set() and self.rounds < _MAX_ROUNDS:
                self._round()
                self.rounds += 1
        except Exception as error:
            self.failure = error

    def _round(self):
        writer, number = self._writer, self.rounds
        # Pipelined, so that a switch between partitions could reorder them.
        for key in self._keys:
            for version in (2 * number, 2 * number + 1):
                writer.send(raw.SET_DATA, key, b"%d" % version, version)
        for key in self._keys:
            for _ in range(2):
                code, stat = writer.receive(raw.SET_DATA)
                assert code == 0, f"error {code} on {key}"
                assert stat.mzxid > self.stats[key].mzxid
                self.stats[key] = stat
                self.expected[key].append(CHANGED)
        key = self._keys[number % len(self._keys)]
        assert writer.ok(raw.GET_DATA, key, False) == (b"%d" % (2 * number + 1), self.stats[key])
        assert self._create(f"{key}/e-", 3) == f"{key}/e-{self._creates[key]:010}"
        self._creates[key] += 1
        top = self._create(f"{self._keys[0]}-top-", 3)
        assert top[1:] in writer.ok(raw.GET_CHILDREN, "/", False)
        if number % 2:
            writer.ok(raw.DELETE, top, 0)
            self.expected[top].append(DELETED)
            del self.stats[top]
        self.stats[key] = writer.ok(raw.EXISTS, key, False)

    def _create(self, path, flags):
        acl = [(31, "world", "anyone"), (1, "ip", "127.0.0.1")]
        path, self.stats[path] = self._writer.ok(raw.CREATE2, path, b"new", acl, flags)
        self.expected[path] = [CREATED]
        return path


@contextmanager
def checked_workload(port, name, keys=8, host="127.0.0.1"):
    """On leaving: no request failed, no Stat changed, and no event was lost or invented."""
    with RawClient(port, host=host) as writer, RawClient(port, host=host) as watcher:
        watcher.ok(raw.ADD_WATCH, "/", 1)
        workload = Workload(writer, [f"/{name}-{number}" for number in range(keys)])
        stop = threading.Event()

        def keep_alive():
            while not stop.wait(1):
                watcher.ok(raw.PING)

        threads = [
            threading.Thread(target=workload.run, args=(stop,)),
            threading.Thread(target=keep_alive),
        ]
        for thread in threads:
            thread.start()
        try:
            workload.goes_on()
            yield workload
            workload.goes_on()
        finally:
            stop.set()
            for thread in threads:
                thread.join()
        assert workload.failure is None

        def own_events():
            return [each for each in watcher.take_events() if each[1].startswith(f"/{name}-")]

        seen = {}
        for event, path in own_events():
            seen.setdefault(path, []).append(event)
        assert seen == workload.expected
        for path, stat in workload.stats.items():
            acl, now = watcher.ok(raw.GET_ACL, path)
            assert (len(acl), now) == (2, stat)
        ephemerals = sorted(path for path, stat in workload.stats.items() if stat.owner)
        assert writer.ok(raw.GET_EPHEMERALS, "/") == ephemerals
        writer.ok(raw.CLOSE)
        assert sorted(own_events()) == [(DELETED, path) for path in ephemerals]
        tops = [top for top in watcher.ok(raw.GET_CHILDREN, "/", False) if top.startswith(name)]
        assert len(tops) == keys
        watcher.ok(raw.CLOSE)
