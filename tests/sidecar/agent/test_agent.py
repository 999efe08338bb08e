"""The agent's wiring, over a store that fails at a chosen moment."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from zoolander_sidecar.agent.agent import Agent
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net.web import Ports
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Append, CopyPart, CopyRequest, Grant, Lead
from zoolander_sidecar.replication.records import DurableState, Entry, EntryType, Position, Ticket


class Store:
    """Like a real backend, it changes its memory first, and then waits for the server."""

    damage = None
    members_down = ()
    heap_bytes = 0
    reads_under_way = 0

    def __init__(self):
        self.memory = b""
        self.write_fails, self.watch_fails = asyncio.Event(), asyncio.Event()

    async def connect(self):
        pass

    async def load(self):
        return DurableState("volume")

    async def watch(self):
        async def keep_alive():
            await self.watch_fails.wait()
            raise StoreError("the connection was lost")

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keep_alive())

    async def apply(self, batch):
        if not batch.entries:
            return []
        self.memory += b"".join(entry.payload for entry in batch.entries)
        await self.write_fails.wait()
        raise StoreError("the disk is full")

    def release_reads(self):
        pass

    def export(self, shards):
        return self

    async def next_part(self, between_batches, closing):
        async with between_batches() as durable:
            return CopyPart(self.memory, durable, at=durable.ticket)

    def close(self):
        pass


class Link:
    def __init__(self):
        self.messages, self.closed = [], False

    def send(self, message):
        if not self.closed:
            self.messages.append(message)

    def close(self, reason):
        self.closed = True

    def all(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.001)


@asynccontextmanager
async def running(store, directory):
    agent = Agent(0, 0, Keys(b"secret"), lambda _: store, directory, Limits())
    task = asyncio.create_task(agent.run(Ports("127.0.0.1", 0, 0), 0))
    try:
        await until(lambda: agent.status().volume)
        yield agent
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.mark.interpreted  # Compiled code takes no stand-in for a link.
@pytest.mark.parametrize("failure", ["write_fails", "watch_fails"])
def test_a_copy_never_carries_a_write_that_its_position_lacks(failure, tmp_path):
    async def copy():
        store, sequencer, receiver = Store(), Link(), Link()
        async with running(store, tmp_path) as agent:
            lead = Lead(0, 1, 0, Address("proxy", 1), Standing.IN_SYNC)
            await until(lambda: agent.received(sequencer, lead) or sequencer.all(Grant))
            entry = Entry(Ticket(1, 1), 1, EntryType.WRITE, payload=b"unsaved")
            agent.received(
                sequencer, Append(sequencer.all(Grant)[0].stream, Position(0, 0, 0), [entry], 1)
            )
            await until(lambda: store.memory)
            agent.received(receiver, CopyRequest())
            await asyncio.sleep(0)
            getattr(store, failure).set()
            await until(lambda: receiver.closed)
        return receiver.all(CopyPart)

    assert asyncio.run(copy()) == []


def test_the_status_names_the_cause_when_the_store_goes_away(tmp_path):
    async def problem():
        store = Store()
        async with running(store, tmp_path) as agent:
            store.watch_fails.set()
            await until(lambda: agent.status().problem)
            return agent.status().problem

    assert asyncio.run(problem()) == "the connection was lost"
