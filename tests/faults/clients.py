"""Clients that read, write and compare-and-set a few registers, and record what they are told."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count

from msgspec.structs import asdict

from tests.faults.connections import CONNECTIONS, PINNED_CONNECTIONS, REGISTERS
from tests.faults.history import ANY_VERSION, Access, Kind, Operation, Outcome
from tests.support.waiting import wait_until

CLIENTS = 8
MAX_OPERATIONS = 40_000
"""For each client."""
_THINK_SECONDS = 0.03
_TIMEOUT_SECONDS = 3
_WRITE_SHARE = 0.6
_ADD_SHARE = 0.15


class Clients:
    def __init__(self, store, endpoints, seed, name="registers", several_share=0.0, pinned=False):
        """`several_share` of the operations are on two or three registers at once."""
        self.operations = []
        self._several_share = several_share
        self._connection = (PINNED_CONNECTIONS if pinned else CONNECTIONS)[store]
        self._endpoints = endpoints
        self._seed = seed
        self._name = name
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(CLIENTS)

    def __enter__(self):
        with self._connect(0, timeout_seconds=60) as connection:
            connection.create_registers()
        # Under read-my-writes, the other proxies may not show the registers yet.
        for proxy in range(1, len(self._endpoints)):
            with self._connect(proxy, timeout_seconds=60) as connection:
                connection.receipts()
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
            for work in self._running:
                assert not work.done(), work.result()
            fresh = (op for op in self.operations[start:] if op.called > now)
            return sum((op.kind, op.outcome) == (Kind.WRITE, Outcome.OK) for op in fresh) >= 10

        wait_until(written)

    def read_back(self, proxy=0):
        """Ends the history with a read of each register. Returns the receipts."""
        with self._connect(proxy, timeout_seconds=60) as connection:
            receipts = connection.receipts()
            for key in range(REGISTERS):
                self._read(connection, key)
        return receipts

    def _connect(self, proxy, previous=None, timeout_seconds=_TIMEOUT_SECONDS):
        endpoint = self._endpoints[proxy % len(self._endpoints)]
        return closing(self._connection(endpoint, self._name, timeout_seconds, previous))

    def _work(self, number):
        chance = random.Random(f"client {number} {self._seed}")
        values = (f"{number}-{serial}" for serial in count())
        left, connection, versions = iter(range(MAX_OPERATIONS)), None, [0] * REGISTERS
        # Some only read, so that they are still asking a proxy that can no longer write.
        only_reads = number < len(self._endpoints)
        # Most keep to one proxy, so that neither is ever deserted. The last two move.
        for proxy in count(number, number >= CLIENTS - 2):
            with suppress(OSError), self._connect(proxy, connection) as connection:
                while not self._stop.wait(chance.expovariate(1 / _THINK_SECONDS)):
                    assert next(left, None) is not None, "the run is too long for its history"
                    key, draw = chance.randrange(REGISTERS), chance.random()
                    if self._several_share and chance.random() < self._several_share:
                        keys = chance.sample(range(REGISTERS), chance.randint(2, 3))
                        if only_reads or draw >= _WRITE_SHARE:
                            self._read_several(connection, keys, versions)
                        else:
                            expected = dict.fromkeys(keys, ANY_VERSION)
                            expected[keys[0]] = chance.choice([ANY_VERSION, versions[keys[0]]])
                            self._write_several(connection, next(values), expected)
                    elif only_reads or draw >= _WRITE_SHARE + _ADD_SHARE:
                        versions[key] = self._read(connection, key)
                    elif draw >= _WRITE_SHARE:
                        self._add(connection, key, next(values))
                    elif chance.random() < 0.5:
                        self._write(connection, key, next(values), versions[key])
                    elif connection.writes_any_version:
                        self._write(connection, key, next(values), ANY_VERSION)
                    else:
                        self._write(connection, key, next(values), self._read(connection, key))
            if self._stop.wait(0.1):
                return

    def _read(self, connection, key):
        called = time.monotonic_ns()
        value, version = connection.read(key)
        self._note(connection, key, Kind.READ, called, Outcome.OK, version=version, value=value)
        return version

    def _write(self, connection, key, value, expected):
        called, outcome, version = time.monotonic_ns(), Outcome.UNKNOWN, 0
        try:
            outcome, version = connection.write(key, value, expected)
        finally:
            fields = {"version": version, "value": value, "expected": expected}
            self._note(connection, key, Kind.WRITE, called, outcome, **fields)

    def _read_several(self, connection, keys, versions):
        called = time.monotonic_ns()
        seen = zip(keys, connection.read_several(keys), strict=True)
        accesses = [Access(key, value, ANY_VERSION, version) for key, (value, version) in seen]
        self._note_several(connection, Kind.READ, called, Outcome.OK, accesses)
        for access in accesses:
            versions[access.key] = access.version

    def _write_several(self, connection, value, expected):
        called, outcome, versions = time.monotonic_ns(), Outcome.UNKNOWN, [0] * len(expected)
        try:
            outcome, versions = connection.write_several(value, expected)
        finally:
            written = zip(expected.items(), versions, strict=True)
            accesses = [Access(key, value, wanted, version) for (key, wanted), version in written]
            self._note_several(connection, Kind.WRITE, called, outcome, accesses)

    def _note_several(self, connection, kind, called, outcome, accesses):
        fields = asdict(accesses[0]) | {"others": tuple(accesses[1:])}
        self._note(connection, fields.pop("key"), kind, called, outcome, **fields)

    def _add(self, connection, key, value):
        called, outcome = time.monotonic_ns(), Outcome.UNKNOWN
        try:
            connection.add(key, value)
            outcome = Outcome.OK
        finally:
            self._note(connection, key, Kind.ADD, called, outcome, value=value)

    def _note(self, connection, key, kind, called, outcome, **fields):
        self.operations.append(
            Operation(
                session=connection.session,
                key=key,
                kind=kind,
                outcome=outcome,
                called=called,
                returned=time.monotonic_ns(),
                **fields,
            )
        )
