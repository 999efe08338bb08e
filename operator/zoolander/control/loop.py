"""The control loop: observe, decide, save the layout, then act on what was saved.

It is level-triggered. All that it remembers between steps is metrics, timers and wording, so a new
loop carries on from wherever an old one was stopped.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Final, Self

from msgspec.structs import replace

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION, Mode, Spec, StoreSLO
from zoolander.api.status import Status
from zoolander.control.admin_client import AdminClient
from zoolander.control.platform import LayoutConflict, Platform, Sidecar, Survey
from zoolander.control.readings import ReadingSource
from zoolander.control.report import Cycle, report
from zoolander.control.scrape import Scraper
from zoolander.control.telemetry import Telemetry
from zoolander.director import sizing
from zoolander.director.partition_state import PartitionState
from zoolander.director.steps import Step, first_partition, next_step, running_count
from zoolander_sidecar.contract.admin import AgentStatus, ProxyStatus
from zoolander_sidecar.contract.layout import Address, Layout, Partition, Phase

_PARTITION: Final = 0
_ATTEMPTS: Final = 3
_READINGS_PER_WINDOW: Final = 15
_LONGEST_READING_GAP_SECONDS: Final = 10.0


class ControlLoop:
    """One store's loop. Call `step` every second or so, and `close` at the end."""

    def __init__(
        self,
        platform: Platform,
        readings: ReadingSource | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._platform = platform
        self._sizer = _Sizer(Telemetry(readings or Scraper()), clock)
        self._admin = AdminClient()
        self._one_at_a_time = asyncio.Lock()
        self._status: Status | None = None
        self._changing = False
        self._resize: sizing.Decision | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._admin.close()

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
        spec = resource.spec
        layout = await self._platform.load_layout()
        survey = await self._platform.survey(spec)
        if layout is None:
            layout = await self._first_layout(spec, survey)
            await self._platform.save_layout(layout, replacing=None)

        proxies, state = await self._observe(layout, survey)
        decision = await self._sizer.decide(spec, survey, state)
        wanted = _wanted(spec, state, decision)
        step = next_step(
            state,
            wanted=wanted,
            addresses=await self._addresses(max(len(state.partition.duplicates), wanted or 0)),
            accept_loss=resource.metadata.annotations.get(ACCEPT_LOSS_ANNOTATION),
        )

        layout = await self._save(layout, _layout(spec, step.partition, layout.version), state)
        await asyncio.gather(
            *(
                self._admin.put_layout(proxy, survey.secret, layout)
                for proxy, status in proxies.items()
                if status.layout_version < layout.version
            )
        )
        await self._platform.provide(spec, {_PARTITION: running_count(step.partition)})
        if step.delete_volume is not None:
            await self._platform.delete_volume(_PARTITION, step.delete_volume)
        if step.restart is not None:
            await self._platform.restart(spec, _PARTITION, step.restart)

        self._follow_change(state, decision, wanted, step)
        cycle = Cycle(survey, state, decision, step, self._changing, self._resize)
        now = datetime.now(UTC).replace(microsecond=0)
        self._status = report(resource, cycle, self._status or resource.status, now)
        return self._status

    async def _first_layout(self, spec: Spec, survey: Survey) -> Layout:
        # Volumes that outlived their layout are listed too, so that they are asked what they hold.
        found = [node.duplicate + 1 for node in survey.nodes if node.partition == _PARTITION]
        addresses = await self._addresses(max([spec.duplicates.min, *found]))
        return _layout(spec, first_partition(_PARTITION, addresses), version=1)

    async def _addresses(self, count: int) -> dict[int, Address]:
        return {i: await self._platform.agent_address(_PARTITION, i) for i in range(count)}

    async def _observe(
        self, layout: Layout, survey: Survey
    ) -> tuple[dict[Sidecar, ProxyStatus], PartitionState]:
        nodes = [node for node in survey.nodes if node.partition == _PARTITION]
        agents = {node.duplicate: node.agent for node in nodes if node.agent}
        ask, secret = self._admin.status, survey.secret
        proxy_answers, agent_answers = await asyncio.gather(
            asyncio.gather(*(ask(proxy, secret, ProxyStatus) for proxy in survey.proxies)),
            asyncio.gather(*(ask(agent, secret, AgentStatus) for agent in agents.values())),
        )
        proxies = {
            p: answer for p, answer in zip(survey.proxies, proxy_answers, strict=True) if answer
        }
        [partition] = layout.partitions
        return proxies, PartitionState(
            partition=partition,
            layout_version=layout.version,
            proxies=tuple(proxies.values()),
            agents={
                index: answer
                for index, answer in zip(agents, agent_answers, strict=True)
                # An address is not an identity: another agent may have been given this one.
                if answer and (answer.partition, answer.duplicate) == (_PARTITION, index)
            },
            existing=frozenset(node.duplicate for node in nodes),
            outdated=frozenset(node.duplicate for node in nodes if node.outdated),
            problems={node.duplicate: node.problem for node in nodes if node.problem},
        )

    async def _save(self, stored: Layout, wanted: Layout, state: PartitionState) -> Layout:
        # Proxies are ahead only if the stored layout was lost or put back. It has to overtake
        # them to be heard, but one without a seed must not displace one that they serve from.
        version = stored.version
        if wanted.partitions[0].seed:
            version = max([version, *(proxy.layout_version for proxy in state.proxies)])
        if wanted == stored and version == stored.version:
            return stored
        layout = replace(wanted, version=version + 1)
        await self._platform.save_layout(layout, replacing=stored)
        return layout

    def _follow_change(
        self, state: PartitionState, decision: sizing.Decision, wanted: int | None, step: Step
    ) -> None:
        serving = len(state.in_phase(Phase.SERVING))
        if step.doing is None:
            self._changing, self._resize = False, None
        elif wanted not in (None, serving):
            self._changing = True
            self._resize = decision if decision.duplicates == wanted else None
        elif (
            step.partition != state.partition
            or step.partition.seed is None
            or step.restart is not None
            or state.outdated
            or serving < len(state.partition.duplicates)
        ):
            self._changing = True


class _Sizer:
    """Keeps the metrics, and runs the model only when it has something new to go on."""

    def __init__(self, telemetry: Telemetry, clock: Callable[[], float]) -> None:
        self._telemetry = telemetry
        self._clock = clock
        self._decision: sizing.Decision | None = None
        self._decided_at = -math.inf
        self._decided_for: tuple[Spec, int, int] | None = None

    async def decide(self, spec: Spec, survey: Survey, state: PartitionState) -> sizing.Decision:
        now, window = self._clock(), spec.objective.window_seconds
        serving = state.in_phase(Phase.SERVING)
        in_sync = len(serving) - len(state.behind)
        gap = min(window / _READINGS_PER_WINDOW, _LONGEST_READING_GAP_SECONDS)
        situation = (spec, len(serving), in_sync)
        if self._decision and situation == self._decided_for and now - self._decided_at < gap:
            return self._decision

        agents = [n.agent for n in survey.nodes if n.agent and n.duplicate in serving]
        await self._telemetry.poll([s.metrics for s in (*survey.proxies, *agents)], now, window)
        self._decision = await asyncio.to_thread(
            sizing.decide,
            spec,
            self._telemetry.observe(now, window, _PARTITION),
            self._decision.memory if self._decision else sizing.Memory(),
            duplicates=len(serving),
            in_sync=in_sync,
            now=now,
        )
        self._decided_at, self._decided_for = now, situation
        return self._decision


def _wanted(spec: Spec, state: PartitionState, decision: sizing.Decision) -> int | None:
    match spec.mode:
        case Mode.AUTO:
            return decision.duplicates
        case Mode.RECOMMEND:
            serving = len(state.in_phase(Phase.SERVING))
            return min(max(serving, spec.duplicates.min), spec.most_duplicates)
        case Mode.PAUSED:
            return None


def _layout(spec: Spec, partition: Partition, version: int) -> Layout:
    return Layout(
        version=version,
        store=spec.store.kind,
        latency_seconds=spec.objective.latency_seconds,
        consistency=spec.consistency,
        write_ack=spec.write_ack,
        partitions=(partition,),
    )
