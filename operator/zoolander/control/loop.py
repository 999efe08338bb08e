"""This is the control loop: it observes, decides, saves the layout, and then acts on what was
saved.

It is level-triggered. Between steps it remembers only metrics, timers and the wording of the
status, so a new loop carries on from wherever an old one was stopped.
"""

import asyncio
import contextlib
import dataclasses
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Final, Self

from msgspec.structs import replace

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION, Mode, Spec, StoreSLO
from zoolander.api.scaling import refuse_change
from zoolander.api.status import Status
from zoolander.control.admin_client import AdminClient
from zoolander.control.observe import observe
from zoolander.control.platform import LayoutConflict, Platform, Sidecar, Survey
from zoolander.control.readings import ReadingSource
from zoolander.control.report import Cycle, report
from zoolander.control.scrape import Scraper
from zoolander.control.telemetry import Telemetry
from zoolander.errors import UserError
from zoolander.reconcile.membership import first_partition, needs_witness
from zoolander.reconcile.reshaping import StoreStep, next_step
from zoolander.reconcile.store_state import StoreState
from zoolander.sizing.decision import Decision, Reason
from zoolander.sizing.pipeline import Direction, Memory, direct
from zoolander.sizing.placement import Placement
from zoolander.sizing.proxies import ProxyLoad
from zoolander_sidecar.contract.layout import WITNESS, Address, Layout, Phase, StoreKind

TIDY_AFTER_SECONDS: Final = 60.0
_ATTEMPTS: Final = 3
_READINGS_PER_WINDOW: Final = 15
_LONGEST_READING_GAP_SECONDS: Final = 10.0
_DECIDING: Final = ThreadPoolExecutor(1, "director")
"""The one thread in which the director runs, for all stores. More threads would starve the event
loop, and sidecars would then seem to be down."""


class ControlLoop:
    """One store's loop. Call `step` every second or so, and `close` at the end."""

    def __init__(
        self,
        platform: Platform,
        readings: ReadingSource | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._platform = platform
        self._director = _Director(Telemetry(readings or Scraper()), clock)
        self._admin = AdminClient()
        self._one_at_a_time = asyncio.Lock()
        self._status: Status | None = None
        self._told: dict[Sidecar, int] = {}
        self._changing = False
        self._resize: Decision | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._admin.close()

    @property
    def direction(self) -> Direction | None:
        """The director's latest decision."""
        return self._director.direction

    async def step(self, resource: StoreSLO) -> Status:
        """Moves the store one safe step towards `resource`. Overlapping calls take turns.

        The platform's errors pass through, and the next step starts afresh.
        """
        async with self._one_at_a_time:
            for _ in range(_ATTEMPTS - 1):
                with contextlib.suppress(LayoutConflict):
                    return await self._step(resource)
            return await self._step(resource)

    async def _step(self, resource: StoreSLO) -> Status:
        spec, platform = resource.spec, self._platform
        layout = await platform.load_layout()
        survey = await platform.survey(spec)
        if layout is None:
            layout = await self._first_layout(spec, survey)
            await platform.save_layout(layout, replacing=None)

        proxies, seen = await observe(self._admin, layout, survey)
        _check_fit(spec, seen)
        settings = _with_settings(layout, spec, survey)
        placement = dataclasses.replace(
            seen.placement, shards=settings.shards, machines=survey.machines
        )
        direction = await self._director.direct(spec, placement, survey, seen)
        actions = None if spec.mode is Mode.PAUSED else direction.actions
        listed = Counter({each.index: len(each.duplicates) for each in layout.partitions})
        witnessed = {each.index for each in layout.partitions if each.witness}
        step = next_step(
            seen,
            settings,
            actions,
            await self._addresses(listed | Counter(direction.actions.partitions), witnessed),
            resource.metadata.annotations.get(ACCEPT_LOSS_ANNOTATION, ""),
        )

        if step.layout != layout:
            await platform.save_layout(step.layout, replacing=layout)
        await asyncio.gather(
            *(
                self._admin.put_layout(proxy, survey.keys, step.layout)
                for proxy, status in proxies.items()
                if status.layout_version < step.layout.version
            )
        )
        await self._send_layout_to_injected(survey, step.layout)
        await platform.provide(spec, step.running, step.witnessed, direction.memory.proxies.wanted)
        for place in step.delete_volumes:
            await platform.delete_volume(*place)
        for place in step.replace_volumes:
            await platform.replace_volume(*place)
        for place in step.restarts:
            await platform.restart(spec, *place)

        self._follow_change(spec, seen, direction, step)
        cycle = Cycle(survey, proxies, seen, direction, step, self._changing, self._resize)
        now = datetime.now(UTC).replace(microsecond=0)
        self._status = report(resource, cycle, self._status or resource.status, now)
        return self._status

    async def _send_layout_to_injected(self, survey: Survey, layout: Layout) -> None:
        """Sends the layout to each proxy in an application's pod, once for each version.

        The result is ignored and a failure is not retried, since the layout that such a proxy has
        mounted catches up anyway.
        """
        untold = [
            proxy for proxy in survey.injected_proxies if self._told.get(proxy) != layout.version
        ]
        self._told = dict.fromkeys(survey.injected_proxies, layout.version)
        await asyncio.gather(
            *(self._admin.put_layout(proxy, survey.keys.for_guests, layout) for proxy in untold)
        )

    async def _first_layout(self, spec: Spec, survey: Survey) -> Layout:
        # Volumes that outlived their layout are listed too, so that they are asked what they hold.
        counts = {0: spec.duplicates.min}
        for node in survey.nodes:
            counts[node.partition] = max(counts.get(node.partition, 1), node.duplicate + 1)
        witnessed = {node.partition for node in survey.nodes if node.duplicate == WITNESS}
        addresses = await self._addresses(counts, witnessed)
        layout = Layout(
            version=1,
            store=spec.store.kind,
            nodes_per_duplicate=spec.store.nodes_per_duplicate,
            latency_seconds=spec.objective.latency_seconds,
            partitions=tuple(first_partition(index, addresses[index]) for index in sorted(counts)),
        )
        return _with_settings(layout, spec, survey)

    async def _addresses(
        self, counts: Mapping[int, int], witnessed: Collection[int]
    ) -> dict[int, dict[int, Address]]:
        """By partition, the addresses of its first `counts` duplicates, and of any witness that it
        has or needs."""
        addresses = {}
        for partition, count in counts.items():
            witness = [WITNESS] if partition in witnessed or needs_witness(count) else []
            addresses[partition] = {
                index: await self._platform.agent_address(partition, index)
                for index in (*range(count), *witness)
            }
        return addresses

    def _follow_change(
        self, spec: Spec, seen: StoreState, direction: Direction, step: StoreStep
    ) -> None:
        """Tracks, for the status, whether a change is under way and which decision caused it."""
        goal, placement = direction.memory.goal, seen.placement
        sizes = {index: size.duplicates for index, size in placement.partitions.items()}
        if step.halted:
            self._changing, self._resize = False, None
        elif spec.mode is not Mode.PAUSED and (
            (step.activities and direction.actions.partitions != sizes)
            or (goal and not goal.is_reached(placement))
        ):
            # In another mode the decision may be advice, and not the reason for what is done.
            acted_on = spec.mode is Mode.AUTO or direction.decision.reason is Reason.BOUNDS
            self._changing, self._resize = True, direction.decision if acted_on else None
        elif not step.activities:
            self._changing, self._resize = False, None
        elif (
            step.layout.partitions != seen.layout.partitions
            or step.restarts
            or step.replace_volumes
            or seen.layout.moves
            or any(
                each.outdated
                or each.partition.seed is None
                or each.in_phase(Phase.LEAVING, Phase.RETIRED)
                or each.witness_in(Phase.LEAVING, Phase.RETIRED)
                for each in seen.partitions.values()
            )
        ):
            self._changing = True


class _Director:
    """Collects the metrics, and runs the director only if the spec or the placement has changed or
    a new reading is due."""

    def __init__(self, telemetry: Telemetry, clock: Callable[[], float]) -> None:
        self._telemetry = telemetry
        self._clock = clock
        self.direction: Direction | None = None
        self._decided_at = -math.inf
        self._decided_for: tuple[Spec, Placement] | None = None

    async def direct(
        self, spec: Spec, placement: Placement, survey: Survey, seen: StoreState
    ) -> Direction:
        now, window = self._clock(), spec.objective.window_seconds
        gap = min(window / _READINGS_PER_WINDOW, _LONGEST_READING_GAP_SECONDS)
        situation = spec, placement
        if self.direction and situation == self._decided_for and now - self._decided_at < gap:
            return self.direction

        await self._telemetry.poll(_measured(survey, seen), now, window)
        measured = {
            index: dataclasses.replace(each, fullness=seen.fullness.get(index, 0.0))
            for index, each in self._telemetry.observe(now, window, placement.partitions).items()
        }
        memory = self.direction.memory if self.direction else Memory()
        own = [proxy.metrics for proxy in survey.proxies]
        proxies = ProxyLoad(len(own), self._telemetry.cpu_shares(own, now, window))
        self.direction = await asyncio.get_running_loop().run_in_executor(
            _DECIDING, direct, spec, placement, measured, memory, now, proxies
        )
        self._decided_at, self._decided_for = now, situation
        return self.direction


def _measured(survey: Survey, seen: StoreState) -> list[Address]:
    """The metrics addresses of the proxies, and of the duplicates that are to stay."""
    staying = {(i, d) for i, each in seen.active.items() for d in each.in_phase(Phase.SERVING)}
    agents = [n.agent for n in survey.nodes if n.agent and (n.partition, n.duplicate) in staying]
    return [sidecar.metrics for sidecar in (*survey.proxies, *survey.injected_proxies, *agents)]


def _check_fit(spec: Spec, seen: StoreState) -> None:
    """Raises UserError if the spec does not match the existing data.

    That can happen because data may outlive its resource, and volumes may outlive their layout.
    """
    if spec.store.kind is not seen.layout.store:
        raise UserError(
            f"the data of this name is {seen.layout.store}'s: set spec.store.kind back, or choose "
            "another name"
        )
    if spec.store.nodes_per_duplicate != (members := seen.layout.nodes_per_duplicate):
        raise UserError(
            f"the data of this name is laid out for nodesPerDuplicate: {members}: set that back, "
            "or restore a backup under another name"
        )
    declared = seen.layout.sharding if seen.layout.founded else None
    for sharding in {declared, *(agent.sharding for agent in seen.agents)}:
        if problem := refuse_change(sharding, spec.layout_sharding):
            raise UserError(problem)


def _with_settings(layout: Layout, spec: Spec, survey: Survey) -> Layout:
    """The layout, updated with the settings that come from the spec."""
    sharding, shards = spec.layout_sharding, layout.shards
    if sharding != layout.sharding:
        shards = (0,) * (sharding.shards if sharding else 1)
    zookeeper = replace(spec.store.client_config.settings, heap_bytes=_heap(layout, survey))
    return replace(
        layout,
        latency_seconds=spec.objective.latency_seconds,
        consistency=spec.consistency,
        write_ack=spec.write_ack,
        reads=spec.reads,
        cache_bytes=spec.proxy.cache_bytes,
        tidy_after_seconds=TIDY_AFTER_SECONDS,
        sharding=sharding,
        shards=shards,
        zookeeper=replace(zookeeper, request_bytes=zookeeper.safe_request_bytes),
    )


def _heap(layout: Layout, survey: Survey) -> int:
    """The ZooKeeper heap to record in the layout. A larger heap counts only once every store has
    it."""
    if layout.store is not StoreKind.ZOOKEEPER:
        return 0
    before = layout.zookeeper.heap_bytes
    rolling = before and any(node.outdated for node in survey.nodes)
    return min(before, survey.heap_bytes) if rolling else survey.heap_bytes
