"""One observation: the relay, the probes and a running count, for a given time."""

import asyncio
import contextlib
import gc
import resource
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander.observe.probe import DIALECTS, Probe
from zoolander.observe.recording import Recorder, Recording
from zoolander.observe.relay import MAX_CONNECTIONS, Relay
from zoolander.transfer.external import ExternalStore
from zoolander_sidecar.contract.layout import Address, StoreKind

_TICK_SECONDS: Final = 0.005
_MIN_OWN_STALL_SECONDS: Final = 0.003
"""Timers are late by up to a millisecond even on an idle machine."""
_ENDING_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass(frozen=True, kw_only=True)
class Settings:
    kind: StoreKind
    nodes: Sequence[ExternalStore]
    listen: Address | None
    """Where clients connect, if any are to."""
    probe_rate: float
    """Reads a second for each node, or 0 for no probe."""
    percentile: float
    latency_seconds: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Observation:
    recording: Recording
    refused_connections: int = 0
    untimed_share: float = 0.0
    """Of the bytes relayed, those of connections that could not be timed."""
    is_cut_short: bool = False
    """The recorder filled before the end."""


async def watch(
    settings: Settings, started: Callable[[], None], show: Callable[[Recorder], None]
) -> Observation:
    """Ends when the time is up, or on a signal. `show` is called once a second."""
    _allow_open_files(2 * MAX_CONNECTIONS + 1000)
    recorder = Recorder(len(settings.nodes), settings.latency_seconds, time.perf_counter())
    ended, loop = asyncio.Event(), asyncio.get_running_loop()
    probes = [
        Probe(settings.kind, node, index, recorder)
        for index, node in enumerate(settings.nodes if settings.probe_rate else ())
    ]
    with contextlib.ExitStack() as closing:
        for probe in probes:
            await probe.open()
            closing.callback(probe.close)
        for number in _ENDING_SIGNALS:
            loop.add_signal_handler(number, ended.set)
        # Collecting the libraries' objects would be a pause that the store did not have.
        gc.freeze()
        jobs = []
        if settings.listen:
            addresses = [node.address for node in settings.nodes]
            new_tracker = DIALECTS[settings.kind].new_tracker
            jobs.append(Relay(addresses, settings.listen, recorder, new_tracker).serve())
        jobs += [probe.run(settings.probe_rate) for probe in probes]
        jobs += [_note_own_stalls(recorder), _show_every_second(recorder, show)]
        recorder.began = time.perf_counter()
        tasks = [*map(asyncio.create_task, jobs), asyncio.create_task(ended.wait())]
        started()
        done, _ = await asyncio.wait(
            tasks, timeout=settings.seconds, return_when=asyncio.FIRST_COMPLETED
        )
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for task in done:
            task.result()
    return Observation(
        recording=recorder.recording(time.perf_counter()),
        refused_connections=recorder.refused_connections,
        untimed_share=recorder.untimed_bytes / max(1, recorder.relayed_bytes),
        is_cut_short=recorder.is_full,
    )


async def _note_own_stalls(recorder: Recorder) -> None:
    least = max(_MIN_OWN_STALL_SECONDS, recorder.latency_seconds / 8)
    while True:
        due = time.perf_counter() + _TICK_SECONDS
        await asyncio.sleep(_TICK_SECONDS)
        if (now := time.perf_counter()) - due > least:
            recorder.record_own_stall(due, now)


async def _show_every_second(recorder: Recorder, show: Callable[[Recorder], None]) -> None:
    while True:
        await asyncio.sleep(1)
        show(recorder)


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
