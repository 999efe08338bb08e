"""Clients that read, write and compare-and-set a few registers, and retry nothing."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

from tests.faults.history import ANY_VERSION, Kind, Operation, Outcome
from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.waiting import wait_until

CLIENTS = 8
REGISTERS = 4
MOST_OPERATIONS = 40_000
"""For each client."""
_THINK_SECONDS = 0.03
_PATIENCE_SECONDS = 3
_BAD_VERSION = -103


class Clients:
    def __init__(self, endpoints, seed):
        self.operations = []
        self._endpoints = endpoints
        self._seed = seed
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(CLIENTS)

    def __enter__(self):
        with self._connect(0, patience_seconds=60) as client:
            for key in range(REGISTERS):
                client.ok(raw.CREATE, f"/{key}", b"", raw.OPEN, 0)
        self._running = [self._pool.submit(self._work, number) for number in range(CLIENTS)]
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for work in self._running:
            work.result()

    def wait_for_writes(self):
        """Until some writes that are sent from now on have been acknowledged."""
        start, now = len(self.operations), time.monotonic_ns()

        def written():
            fresh = (op for op in self.operations[start:] if op.called > now)
            return sum((op.kind, op.outcome) == (Kind.WRITE, Outcome.OK) for op in fresh) >= 10

        wait_until(written)

    def read_back(self):
        """Ends the history with a read of each register. Returns the receipts."""
        receipts = set()
        with self._connect(0, patience_seconds=60) as client:
            for key in range(REGISTERS):
                self._read(client, key)
                receipts.update(client.ok(raw.GET_CHILDREN, f"/{key}", False))
            client.ok(raw.SYNC, "/")
        return receipts

    def _connect(self, proxy, *session, patience_seconds=_PATIENCE_SECONDS):
        host, port = self._endpoints[proxy % len(self._endpoints)]
        return RawClient(port, *session, host=host, patience_seconds=patience_seconds)

    def _work(self, number):
        chance = random.Random(f"client {number} {self._seed}")
        values = (f"{number}-{serial}" for serial in count())
        left, session, versions = iter(range(MOST_OPERATIONS)), (), [0] * REGISTERS
        # Some only read, so that they are still asking a proxy that can no longer write.
        write_share = 0 if number < len(self._endpoints) else 0.6
        # Most keep to one proxy, so that neither is ever deserted. The last two move.
        for proxy in count(number, number >= CLIENTS - 2):
            with suppress(OSError), self._connect(proxy, *session) as client:
                session = (client.session, client.password) if client.session else ()
                while not self._stop.wait(chance.expovariate(1 / _THINK_SECONDS)):
                    assert next(left, None) is not None, "the run is too long for its history"
                    key = chance.randrange(REGISTERS)
                    if chance.random() < write_share:
                        expected = chance.choice([ANY_VERSION, versions[key]])
                        self._write(client, key, next(values), expected)
                    else:
                        versions[key] = self._read(client, key)
            if self._stop.wait(0.1):
                return

    def _read(self, client, key):
        called = time.monotonic_ns()
        data, stat = client.ok(raw.GET_DATA, f"/{key}", False)
        self._note(client, key, Kind.READ, called, Outcome.OK, stat.version, value=data.decode())
        return stat.version

    def _write(self, client, key, value, expected):
        steps = raw.multi(
            (raw.SET_DATA, f"/{key}", value, expected),
            (raw.CREATE, f"/{key}/{value}", b"", raw.OPEN, 0),
        )
        called, outcome, version = time.monotonic_ns(), Outcome.UNKNOWN, 0
        try:
            (_, result), _ = client.ok(raw.MULTI, *steps)
            if result == _BAD_VERSION:
                outcome = Outcome.BAD_VERSION
            else:
                outcome, version = Outcome.OK, result.version
        finally:
            self._note(
                client, key, Kind.WRITE, called, outcome, version, value=value, expected=expected
            )

    def _note(self, client, key, kind, called, outcome, version, **more):
        self.operations.append(
            Operation(
                session=client.session,
                key=key,
                kind=kind,
                outcome=outcome,
                version=version,
                called=called,
                returned=time.monotonic_ns(),
                **more,
            )
        )
