"""A real Cassandra for tests, and the Python driver's way to it."""

import functools
import os
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile
from cassandra.query import tuple_factory

from tests.support.ports import free_port
from tests.support.waiting import wait_until
from zoolander.local.cassandra import Cassandra

_installation = functools.cache(Cassandra.find)


class CassandraServer:
    """It can be started again after `kill`, on the same port and data."""

    def __init__(self, directory: Path, config=None, duplicate=0):
        self.directory = directory
        self.port = free_port()
        self.config = config or {}
        self._ports = {"client": self.port, "storage": free_port()}
        self._duplicate = duplicate
        self._process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def pid(self):
        return self._process.pid

    def start(self):
        """Returns at once, so that several can start side by side."""
        command = _installation().prepare(
            self.directory, [self._ports.get], 0, self.config, self._duplicate
        )
        with (self.directory / "cassandra.log").open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self

    def wait_until_up(self):
        def listening():
            assert self._process.poll() is None, (self.directory / "cassandra.log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(listening, limit_seconds=240)
        return self

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextmanager
    def paused(self):
        os.kill(self.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pid, signal.SIGCONT)


@contextmanager
def session(port, host="127.0.0.1", **options):
    """With the driver's defaults, but for rows as tuples and timeouts for a slow machine."""
    profile = ExecutionProfile(request_timeout=120, row_factory=tuple_factory)
    timeout = {"connect_timeout": 60, "control_connection_timeout": 60}
    profiles = {EXEC_PROFILE_DEFAULT: profile}
    with Cluster([host], port=port, execution_profiles=profiles, **timeout, **options) as cluster:
        yield cluster.connect(wait_for_all_pools=True)
