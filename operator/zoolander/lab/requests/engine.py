"""Runs one simulation. Reads reach the clients on a Poisson schedule, and each client sends them to
the servers through its own dispatcher and policy."""

import gc
import heapq
import math
import random
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Final

import numpy as np

from zoolander.lab.requests.baselines import AtRandom, LeastOutstanding, Oracle
from zoolander.lab.requests.estimators import Estimators, Nearer
from zoolander.lab.requests.original_c3 import OriginalC3
from zoolander.lab.requests.servers import Job, Server
from zoolander.lab.requests.setting import HEAVY_CLIENTS_LOAD, Setting
from zoolander.model.distribution import Floats
from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.reads.dispatch import Dispatcher, PendingRead
from zoolander_sidecar.reads.policies import POLICIES, base
from zoolander_sidecar.reads.queue import Feedback

ORACLE: Final = "oracle"
ORIGINAL_C3: Final = "c3-original"
LOAD_POLICIES: Final = (*(reads.value for reads in Reads), "random", "least-outstanding", ORACLE)
POLICY_NAMES: Final = (*LOAD_POLICIES, ORIGINAL_C3)


@dataclass(frozen=True, eq=False)
class RunResult:
    seconds: Floats
    """Each read's latency, from its arrival at a client to its first answer."""
    services_per_read: float
    """How many times the servers served a read, on average."""
    nearer: Counter[Nearer]
    """How often each estimator was nearer. It is empty unless the setting compares them."""


class _Read(PendingRead):
    def __init__(self, holders: Sequence[int], arrived_at: float | None) -> None:
        """A read with no `arrived_at` only refreshes a server's feedback. Nobody waits for it."""
        super().__init__()
        self.holders, self.arrived_at = holders, arrived_at
        self.to_all = arrived_at is None


def run(setting: Setting, policy: str, seed: int) -> RunResult:
    collecting = gc.isenabled()
    gc.disable()  # A third of the time would go to looking for cycles that are not there.
    try:
        return _World(setting, policy, seed).run()
    finally:
        if collecting:
            gc.enable()


class _World:
    """The event queue, the clock, and the servers and clients of one run."""

    def __init__(self, setting: Setting, policy: str, seed: int) -> None:
        self.setting, self.seed = setting, seed
        self.now = 0.0
        self.events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self.order = count()
        self.seconds: list[float] = []
        self.services = 0
        self.nearer: Counter[Nearer] = Counter()
        self.refreshes = random.Random(f"refreshes {seed}")
        self.servers = [Server(setting, seed, index) for index in range(setting.servers)]
        self.clients = [_Client(self, i, self._policy(policy, i)) for i in range(setting.clients)]

    def run(self) -> RunResult:
        events, pop = self.events, heapq.heappop
        for arrived_at, client, holders in self._arrivals():
            while events and events[0][0] <= arrived_at:
                self.now, _, action, arguments = pop(events)
                action(*arguments)
            self.now = arrived_at
            client.submit(_Read(holders, arrived_at))
        while len(self.seconds) < self.setting.reads:
            self.now, _, action, arguments = pop(events)
            action(*arguments)
        return RunResult(np.array(self.seconds), self.services / self.setting.reads, self.nearer)

    def at(self, moment: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self.events, (moment, next(self.order), action, arguments))

    def arrive(self, server: Server, job: Job, spare: bool) -> None:
        server.unanswered += 1
        if server.free:
            server.free -= 1
            self.at(server.serve(self.now), self._finish, server, job, self.now)
        else:
            server.queue.add(job, job, spare)

    def cancel(self, server: Server, job: Job) -> None:
        if server.queue.cancel(job):
            server.unanswered -= 1
            back = self.now + self.setting.network_seconds
            self.at(back, self.clients[job[0]].refused, server.index, job[1])

    def _finish(self, server: Server, job: Job, started_at: float) -> None:
        now = self.now
        self.services += 1
        server.unanswered -= 1
        server.free += 1
        feedback = server.queue.feedback(server.reported, now - started_at, now)
        answered = self.clients[job[0]].answered
        self.at(now + self.setting.network_seconds, answered, server.index, job[1], feedback)
        if following := server.queue.pop(True):
            server.free -= 1
            self.at(server.serve(now), self._finish, server, following, now)

    def _arrivals(self) -> Iterable[tuple[float, "_Client", Sequence[int]]]:
        setting, source = self.setting, np.random.default_rng(self.seed)
        weights = np.ones(setting.clients)
        if setting.heavy_clients:
            heavy = round(setting.heavy_clients * setting.clients)
            weights[:heavy] = HEAVY_CLIENTS_LOAD / heavy
            weights[heavy:] = (1 - HEAVY_CLIENTS_LOAD) / (setting.clients - heavy)
        groups = [
            tuple((first + place) % setting.servers for place in range(setting.replicas))
            for first in range(setting.servers)
        ]
        times = np.cumsum(source.exponential(1 / setting.rate, setting.reads))
        clients = source.choice(setting.clients, setting.reads, p=weights / weights.sum())
        firsts = source.integers(setting.servers, size=setting.reads)
        return zip(
            times.tolist(),
            map(self.clients.__getitem__, clients.tolist()),
            map(groups.__getitem__, firsts.tolist()),
            strict=True,
        )

    def _policy(self, name: str, client: int) -> base.Policy:
        own = base.Setting(self.setting.latency_seconds, self.setting.clients)
        if name == ORACLE:
            return Oracle(own, self.servers, self.setting.concurrency)
        if name == ORIGINAL_C3:
            return OriginalC3(own)
        if baseline := {"random": AtRandom, "least-outstanding": LeastOutstanding}.get(name):
            return baseline(own, random.Random(f"choices {self.seed} {client}"))
        return POLICIES[Reads(name)](own)


class _Client:
    """A simulated proxy. It is its dispatcher's transport to the servers."""

    def __init__(self, world: _World, index: int, policy: base.Policy) -> None:
        self.dispatcher: Dispatcher[_Read] = Dispatcher(policy, self)
        self._world, self._index = world, index
        self._network_seconds = world.setting.network_seconds
        self._wake_at = math.inf
        self._limited = policy if isinstance(policy, OriginalC3) else None
        self._held: defaultdict[int, deque[_Read]] = defaultdict(deque)
        """The reads that a rate limit holds back. As in C3, each replica group has a queue."""
        self._estimators: defaultdict[int, Estimators] = defaultdict(Estimators)

    def submit(self, read: _Read) -> None:
        world, held = self._world, self._held[read.holders[0]]
        for index in read.holders if world.setting.compares_estimators else ():
            self._estimators[index].compare(world.servers[index].reported, world.now, world.nearer)
        held.append(read)
        if len(held) == 1:
            self._release(held)

    def candidates(self, read: _Read) -> Sequence[int]:
        return read.holders

    def send(self, read: _Read, duplicate: int, copy_id: int, spare: bool) -> None:
        world = self._world
        server, job = world.servers[duplicate], (self._index, copy_id)
        world.at(world.now + self._network_seconds, world.arrive, server, job, spare)

    def cancel(self, duplicate: int, copy_id: int) -> None:
        world = self._world
        server, job = world.servers[duplicate], (self._index, copy_id)
        world.at(world.now + self._network_seconds, world.cancel, server, job)

    def wake_at(self, moment: float) -> None:
        self._wake_at = moment
        self._world.at(moment, self._wake, moment)

    def answered(self, duplicate: int, copy_id: int, feedback: Feedback) -> None:
        now, dispatcher = self._world.now, self.dispatcher
        if self._world.setting.compares_estimators:
            self._estimators[duplicate].heard(feedback, now)
        if (pending := dispatcher.answered(copy_id, feedback, now)) and not pending[0].settled:
            dispatcher.settle(pending[0])
            if (arrived_at := pending[0].arrived_at) is not None:
                self._world.seconds.append(now - arrived_at)
        dispatcher.refill(duplicate, now)

    def refused(self, duplicate: int, copy_id: int) -> None:
        self.dispatcher.refused(copy_id, self._world.now)
        self.dispatcher.refill(duplicate, self._world.now)

    def _release(self, held: deque[_Read]) -> None:
        world, now = self._world, self._world.now
        while held:
            if self._limited and (wait := self._limited.wait_seconds(held[0].holders, now)):
                world.at(now + wait, self._release, held)
                return
            self.dispatcher.start(read := held.popleft(), now)
            if world.refreshes.random() < world.setting.refresh_share:
                asked = {copy.view.index for copy in read.copies.values()}
                for index in sorted({*read.holders} - asked):
                    self.dispatcher.start(_Read((index,), None), now)

    def _wake(self, moment: float) -> None:
        if moment == self._wake_at:
            self.dispatcher.wake(moment)
