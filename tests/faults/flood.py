"""A steady 1,000 writes a second to ZooKeeper, from one pipelined connection."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.waiting import wait_until

WRITES_PER_SECOND = 1000
KEYS = 1000
_VALUE_BYTES = 100
_MAX_IN_FLIGHT = 500
_MAX_WRITES = 1_500_000


class Flood:
    """Write number n overwrites key n % KEYS with n. The first broken connection ends it."""

    def __init__(self, port):
        self.acknowledged = 0
        self.sent = 0
        self._port = port
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self):
        client = RawClient(self._port)
        client.ok(raw.CREATE, "/flood", b"", raw.OPEN, 0)
        creations = ((raw.CREATE, f"/flood/{key}", b"", raw.OPEN, 0) for key in range(KEYS))
        client.ok(raw.MULTI, *raw.multi(*creations))
        self._running = self._pool.submit(self._write, client)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        if not isinstance(self._running.exception(), ConnectionError):
            self._running.result()

    def wait_for_writes(self, count):
        goal = self.acknowledged + count

        def written():
            assert not self._running.done(), self._running.result()
            return self.acknowledged >= goal

        wait_until(written, limit_seconds=90 + 2 * count / WRITES_PER_SECOND)

    def assert_applied_once(self, port):
        """The store holds the first so many writes, and those include every acknowledged one."""
        with RawClient(port) as client:
            client.ok(raw.SYNC, "/")
            found = [client.ok(raw.GET_DATA, f"/flood/{key}", False) for key in range(KEYS)]
        applied = sum(stat.version for _, stat in found)
        assert self.acknowledged <= applied <= self.sent, (self.acknowledged, applied, self.sent)
        numbers = sorted(int(data) for data, _ in found)
        assert numbers == list(range(applied - KEYS, applied)), "the last writes are not the values"

    def _write(self, client):
        began = time.monotonic()
        with client:
            while not self._stop.wait(0.005) and self.sent < _MAX_WRITES:
                due = int((time.monotonic() - began) * WRITES_PER_SECOND)
                for number in range(self.sent, min(due, self.sent + _MAX_IN_FLIGHT)):
                    self.sent += 1
                    value = str(number).ljust(_VALUE_BYTES)
                    client.send(raw.SET_DATA, f"/flood/{number % KEYS}", value, -1)
                while self.acknowledged < self.sent:
                    code, _ = client.receive(raw.SET_DATA)
                    assert code == 0, f"error {code}"
                    self.acknowledged += 1
