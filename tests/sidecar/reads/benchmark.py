"""`auto` against `race` on three real ZooKeepers. docs/benchmarks.md has the method."""

import asyncio
import random
import struct
import tempfile
import time
from collections import deque
from pathlib import Path

import uvloop

from tests.support.rig import HOST, Rig
from zoolander.lab.pauses import Pauses
from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.net.frames import FrameBuffer, Outbox
from zoolander_sidecar.stores.zookeeper import wire

LATENCY_SECONDS, BUDGET = 0.1, 0.01
PAUSE_SECONDS, MEAN_GAP_SECONDS = 0.3, 1.5
KEYS, SESSIONS = 100, 8
LIGHT_RATE, LIGHT_SECONDS, TURNS = 200, 20, 3
FIRST_RATE, STEP, HIGHEST_RATE, TRIAL_SECONDS = 1500, 1.15, 100_000, 5


class Session(asyncio.Protocol):
    """getData alone, with no future for each call: kazoo would be the bottleneck."""

    def __init__(self, times):
        self.greeted, self.due, self._times = asyncio.Event(), deque(), times
        self._frames = FrameBuffer(1 << 20)

    def connection_made(self, transport):
        self.transport, self._outbox = transport, Outbox(transport)
        self._outbox.send(struct.pack(">iqiq", 0, 0, 30_000, 0) + wire.buffer(bytes(16)))

    def read(self, request, due):
        self.due.append(due)
        self._outbox.send(request)

    def data_received(self, data):
        now = time.monotonic()
        self._frames.feed(data)
        while (frame := self._frames.next()) is not None:
            if not self.greeted.is_set():
                self.greeted.set()
            elif wire.REPLY_HEADER.unpack_from(frame)[2] == 0:
                self._times.append(now - self.due.popleft())
            else:
                self.due.popleft()


async def offer(ports, rate, seconds, seed):
    """Poisson reads, timed from when each was due. Returns how many, and how many missed."""
    loop, source, times = asyncio.get_running_loop(), random.Random(seed), []
    header = wire.REQUEST_HEADER.pack(1, wire.Op.GET_DATA)
    requests = [header + wire.buffer(b"/%d" % key) + b"\0" for key in range(KEYS)]
    sessions = []
    for index in range(SESSIONS):
        port = ports[index % len(ports)]
        sessions.append((await loop.create_connection(lambda: Session(times), HOST, port))[1])
        await sessions[-1].greeted.wait()
    due, sent = time.monotonic(), 0
    end = due + seconds
    while due < end:
        while due <= min(time.monotonic(), end):
            sessions[sent % SESSIONS].read(requests[sent % KEYS], due)
            due, sent = due + source.expovariate(rate), sent + 1
        await asyncio.sleep(max(0.001, due - time.monotonic()))
    while any(session.due for session in sessions) and time.monotonic() < end + 20:
        await asyncio.sleep(0.05)
    for session in sessions:
        session.transport.abort()
    return sent, sent - sum(seconds <= LATENCY_SECONDS for seconds in times)


def trial(rig, reads, rate, seconds, seed, paused=False):
    rig.publish(reads=reads)
    rig.wait_in_sync()
    with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses:
        if paused:
            pauses.follow({index: store.pid for index, store in rig.stores.items()})
        return uvloop.run(offer(rig.client_ports, rate, seconds, seed))


def share_missed(results):
    return sum(missed for _, missed in results) / sum(sent for sent, _ in results)


def highest_rate(rig, reads):
    """Up in steps, until a rate fails twice: the host's own hiccups must not end the climb."""
    rate, held = FIRST_RATE, 0
    while rate < HIGHEST_RATE and any(
        share_missed([trial(rig, reads, rate, TRIAL_SECONDS, seed)]) <= BUDGET for seed in (1, 2)
    ):
        held, rate = rate, round(rate * STEP)
    if not held:
        raise SystemExit(f"{reads} does not hold even {FIRST_RATE} a second: is the machine idle?")
    return held


def compare(rig, rate, seconds, paused):
    results = {Reads.RACE: [], Reads.AUTO: [], Reads.C3: []}
    for seed in range(TURNS):
        for reads, each in results.items():
            each.append(trial(rig, reads, rate, seconds, seed, paused))
    return "; ".join(
        f"{reads} missed {share_missed(each):.3%} of {sum(sent for sent, _ in each):,}"
        for reads, each in results.items()
    )


def main():
    with (
        tempfile.TemporaryDirectory() as name,
        Rig(Path(name), latency_seconds=LATENCY_SECONDS) as rig,
    ):
        with rig.client() as client:
            for key in range(KEYS):
                client.create(f"/{key}", bytes(1024))
        trial(rig, Reads.RACE, 2 * FIRST_RATE, 10, 0)
        race = highest_rate(rig, Reads.RACE)
        print(f"highest rate held: race {race:,}, auto {highest_rate(rig, Reads.AUTO):,}")
        beyond = round(STEP * race)
        print(f"at {beyond:,} a second: {compare(rig, beyond, TRIAL_SECONDS, False)}")
        print(f"at {LIGHT_RATE} a second, paused: {compare(rig, LIGHT_RATE, LIGHT_SECONDS, True)}")


if __name__ == "__main__":
    main()
