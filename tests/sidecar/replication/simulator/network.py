"""Virtual time, processes that crash and pause, and links that delay, stall and break."""

import heapq
from collections import deque
from itertools import count

from zoolander_sidecar.replication.clock import Clock

TICK = 0.1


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
        end = self.now + seconds
        while self.now < end and not until():
            step_end = self.now + TICK
            while self._events and self._events[0][0] <= step_end:
                self.now, _, action = heapq.heappop(self._events)
                action()
            self.now = step_end

    def delay(self):
        roll = self.random.random()
        return roll * 0.02 if roll < 0.98 else self.random.random() * 0.4

    def is_cut(self, one, other):
        return frozenset((one.name, other.name)) in self.cuts


class Process:
    """One life of a sidecar. A restart makes a new one."""

    def __init__(self, world, name):
        self.world, self.name = world, name
        skew = world.random.uniform(-5, 5)
        self.clock = Clock(lambda: int((world.now + 100 + skew) * 1e6))
        self.alive, self.paused = True, False
        self.ends = []
        self._deferred = []
        self.after(world.random.random() * TICK, self._tick)

    def after(self, seconds, action):
        self.world.after(seconds, lambda: self.do(action))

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
        for _ in range(world.random.randint(1, len(inbox)) if inbox else 0):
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
