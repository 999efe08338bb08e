"""Virtual time, machines, processes that crash and pause, and links that delay, stall and break."""

import heapq
from collections import deque
from functools import partial
from itertools import count

from zoolander_sidecar.replication.clock import Clock

TICK = 0.1
START_SECONDS = 1_000_000
"""What a right wall clock shows at time 0."""


class World:
    def __init__(self, random):
        self.random = random
        self.now = 0.0
        self.cuts = set()
        """Pairs of process names between which nothing passes."""
        self._events = []
        self._order = count()

    def after(self, seconds, action):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action))

    def run(self, seconds, until=lambda: False):
        """Returns whether `until` came true."""
        end = self.now + seconds - 1e-9
        while not until():
            if self.now >= end:
                return False
            step_end = self.now + TICK
            while self._events and self._events[0][0] <= step_end:
                self.now, _, action = heapq.heappop(self._events)
                action()
            self.now = step_end
        return True

    def delay(self):
        roll = self.random.random()
        return roll * 0.02 if roll < 0.99 else self.random.random() * 0.4

    def is_cut(self, one, other):
        return bool(self.cuts) and frozenset((one.name, other.name)) in self.cuts


class Machine:
    """Its processes share a wall clock, and fail together."""

    def __init__(self, skew):
        self.skew = skew


class Process:
    """One life of a sidecar. A restart makes a new one."""

    def __init__(self, world, name, machine):
        self.world, self.name, self.machine = world, name, machine
        booted = world.random.uniform(-1000, 0)
        self.clock = Clock(
            lambda: int((START_SECONDS + world.now + machine.skew) * 1e6),
            lambda: int((world.now - booted) * 1e6),
        )
        self.alive, self.paused = True, False
        self.ends = []
        self._deferred = []
        self.after(world.random.random() * TICK, self._tick)

    def after(self, seconds, action):
        self.world.after(seconds, partial(self.do, action))

    def do(self, action):
        if self.paused:
            self._deferred.append(action)
        elif self.alive:
            action()

    def resume(self):
        self.paused, deferred, self._deferred = False, self._deferred, []
        for action in deferred:
            self.do(action)

    def crash(self):
        self.alive = False
        for end in list(self.ends):
            end.sever()

    def _tick(self):
        self.clock.now += TICK
        self.tick()
        self.after(TICK, self._tick)


class Alarm:
    def __init__(self, process, wake):
        self._process, self._wake, self._moment = process, wake, None

    def now(self):
        return self._process.world.now

    def wake_at(self, moment):
        self._moment = moment
        seconds = max(moment - self.now(), 0.001)
        self._process.after(seconds, lambda: moment == self._moment and self._wake())


class End:
    """One end of a link: ordered, and lossless until it breaks."""

    def __init__(self, process, received, closed):
        self.process, self._received, self._closed = process, received, closed
        self.other = None
        self.open = True
        self._inbox = deque()
        process.ends.append(self)

    def send(self, message):
        if self.open:
            self.other._post(message)

    def sever(self):
        """Part of what is on its way still arrives, and each end finds out in its own time."""
        for end in (self, self.other):
            if end.open:
                end.open = False
                keep = end.process.world.random.randint(0, len(end._inbox))
                while len(end._inbox) > keep:
                    end._inbox.pop()
                end._post(None)

    def _post(self, message):
        self._inbox.append(message)
        if len(self._inbox) == 1:
            self.process.after(self.process.world.delay(), self._deliver)

    def _deliver(self):
        world = self.process.world
        if world.is_cut(self.process, self.other.process):
            self.process.after(TICK, self._deliver)
            return
        inbox = self._inbox
        for _ in range(1 + int(world.random.random() ** 0.5 * len(inbox)) if inbox else 0):
            if (message := inbox.popleft()) is not None:
                self._received(self, message)
            elif self in self.process.ends:
                self.process.ends.remove(self)
                self._closed(self)
            if not inbox:
                return
        if inbox:
            self.process.after(world.delay() / 4, self._deliver)


def connect(caller, callee, received, closed):
    """A link, or None if the callee cannot be reached."""
    if callee is None or not callee.alive or callee.paused or caller.world.is_cut(caller, callee):
        return None
    near, far = End(caller, received, closed), End(callee, callee.received, callee.closed)
    near.other, far.other = far, near
    callee.opened(far)
    return near
