"""A connection's deadline, with no partition behind it."""

import asyncio
import math
from types import SimpleNamespace

import pytest

from tests.sidecar.cassandra.raw import STARTUP, RawClient
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.routing.traffic import Traffic
from zoolander_sidecar.stores.cassandra.proxy.frontend import CassandraFrontend
from zoolander_sidecar.stores.cassandra.proxy.limits import ClientLimits


def silent_router(clock):
    """It is serving, by a partition that has no agent."""
    listener = SimpleNamespace(awaited=lambda: None)
    router, commits = Router(), CommitStream(1, listener, clock, Limits(lease_seconds=math.inf))
    commits.readable = 1
    router.routes[0] = Route(0, commits, {}, Traffic(1.0))
    return router


def test_a_request_that_no_partition_answers_is_timed_out():
    async def connect():
        clock = system_clock()
        frontend = CassandraFrontend(
            silent_router(clock), clock, ClientLimits(request_seconds=0.01)
        )
        ticking = asyncio.create_task(keep_ticking(clock, frontend.tick))
        async with await asyncio.get_running_loop().create_server(
            frontend.accept, "127.0.0.1", 0
        ) as server:
            port = server.sockets[0].getsockname()[1]
            with RawClient(port, start=False) as client, pytest.raises(CqlError) as raised:
                await asyncio.to_thread(client.call, Opcode.STARTUP, STARTUP)
        ticking.cancel()
        return raised.value

    assert asyncio.run(connect()).code == Code.WRITE_TIMEOUT
