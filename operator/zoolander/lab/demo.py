"""The demo measures one pausing store, lets the loop resize it, and measures it again.

The demo never chooses the number of duplicates. It only switches `mode` from recommend to auto.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Final

from zoolander.api.duration import format_duration
from zoolander.api.load import parse_resource
from zoolander.api.resource import Mode, StoreSLO
from zoolander.api.status import ConditionType, Status
from zoolander.lab.load.accesses import Tally, tally
from zoolander.lab.load.background import Load, Workload
from zoolander.lab.pauses import Pauses
from zoolander.lab.store import ScratchStore
from zoolander_sidecar.contract.layout import StoreKind

PERCENTILE: Final = 99.0
LATENCY_SECONDS: Final = 0.1
PAUSE_SECONDS: Final = 0.3
MEAN_GAP_SECONDS: Final = 1.5
WORKLOAD: Final = Workload(rate_per_second=100)

_RESIZE_LIMIT_SECONDS: Final = 180.0
_TIMEOUT_SECONDS: Final = 10.0
_FRAME_SECONDS: Final = 0.2


class Stage(StrEnum):
    BEFORE = "before"
    RESIZING = "resizing"
    AFTER = "after"


@dataclass(frozen=True)
class Frame:
    """A moment of the demo, for a view to show."""

    stage: Stage
    elapsed_seconds: float
    status: Status
    stores_paused: dict[int, bool]
    """For each duplicate, whether its store is stopped right now."""
    seconds: tuple[Tally, ...]
    """A tally for each whole second so far."""


@dataclass(frozen=True)
class DemoResult:
    """What the demo measured in each stage, and what the loop predicted and decided."""

    duplicates: dict[Stage, int]
    """How many duplicates were in sync at the end of each stage."""
    tallies: dict[Stage, Tally]
    predicted_level: float | None
    """The model's service level for the new size, in percent, predicted before it was measured."""
    decision: str
    pauses: int

    @property
    def failed(self) -> int:
        return sum(counted.failed for counted in self.tallies.values())

    @property
    def grew(self) -> bool:
        return self.duplicates[Stage.AFTER] > self.duplicates[Stage.BEFORE]

    @property
    def objective_met(self) -> bool:
        rate = self.tallies[Stage.AFTER].miss_rate
        return rate is not None and 100 * (1 - rate) >= PERCENTILE

    @property
    def improvement(self) -> float | None:
        """The miss rate before over the miss rate after. None if nothing missed after."""
        before, after = (self.tallies[stage].miss_rate for stage in (Stage.BEFORE, Stage.AFTER))
        return before / after if before is not None and after else None


def run_demo(
    kind: StoreKind,
    measure_seconds: float,
    seed: int,
    zookeeper_home: Path | None,
    show: Callable[[Frame], None],
) -> DemoResult:
    advising, acting = (_resource(kind, m, measure_seconds) for m in (Mode.RECOMMEND, Mode.AUTO))
    with ScratchStore.running(advising, zookeeper_home) as store:
        status, _ = store.observe()
        assert status.endpoint
        limit = 2 * measure_seconds + _RESIZE_LIMIT_SECONDS + _TIMEOUT_SECONDS
        with (
            Load(status.endpoint, replace(WORKLOAD, store=kind), seed, limit) as load,
            Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses,
        ):
            return _Demo(store, load, pauses, show).play(acting, measure_seconds)


class _Demo:
    """Runs the stages in turn, and shows a frame several times a second."""

    def __init__(
        self, store: ScratchStore, load: Load, pauses: Pauses, show: Callable[[Frame], None]
    ) -> None:
        self._store = store
        self._load = load
        self._pauses = pauses
        self._show = show
        self._began = time.monotonic()
        self._seconds: list[Tally] = []
        self._spans: dict[Stage, tuple[float, float]] = {}
        self._duplicates: dict[Stage, int] = {}
        self._forecasts: dict[int, float | None] = {}
        self._nodes = self._in_sync = 1

    def play(self, acting: StoreSLO, measure_seconds: float) -> DemoResult:
        self._stage(Stage.BEFORE, measure_seconds)
        self._store.apply(acting)
        self._stage(Stage.RESIZING, _RESIZE_LIMIT_SECONDS, until=_has_grown)
        status = self._stage(Stage.AFTER, measure_seconds)
        self._load.finish(_TIMEOUT_SECONDS)
        return DemoResult(
            duplicates=self._duplicates,
            tallies={stage: self._tally(*span) for stage, span in self._spans.items()},
            predicted_level=self._forecasts.get(self._duplicates[Stage.AFTER]),
            decision=status.decision,
            pauses=sum(self._pauses.counts.values()),
        )

    def _stage(
        self, stage: Stage, seconds: float, until: Callable[[Status], bool] = lambda _: False
    ) -> Status:
        start = max((end for _, end in self._spans.values()), default=self._began)
        while True:
            status = self._frame(stage)
            if until(status) or time.monotonic() >= start + seconds:
                break
            time.sleep(_FRAME_SECONDS)
        self._spans[stage] = (start, time.monotonic())
        self._duplicates[stage] = self._in_sync
        return status

    def _frame(self, stage: Stage) -> Status:
        status, stores = self._store.observe()
        self._pauses.follow(stores)
        # The forecast that counts is the last one made before the new duplicates existed.
        if (advice := status.recommendation) and advice.duplicates > self._nodes:
            self._forecasts[advice.duplicates] = advice.predicted_level
        self._nodes = status.nodes
        # The status shows 0 in sync for a step in which the sequencer was too busy to answer.
        self._in_sync = status.duplicates or self._in_sync
        elapsed = time.monotonic() - self._began
        while len(self._seconds) + 1 + LATENCY_SECONDS < elapsed:
            start = self._began + len(self._seconds)
            self._seconds.append(self._tally(start, start + 1))
        paused = {duplicate: duplicate in self._pauses.paused for duplicate in sorted(stores)}
        self._show(Frame(stage, elapsed, status, paused, tuple(self._seconds)))
        return status

    def _tally(self, start: float, end: float) -> Tally:
        return tally(self._load.between(start, end), LATENCY_SECONDS, time.monotonic())


def _has_grown(status: Status) -> bool:
    return status.duplicates > 1 and not status.holds(ConditionType.PROGRESSING)


def _resource(kind: StoreKind, mode: Mode, window_seconds: float) -> StoreSLO:
    objective = {
        "percentile": PERCENTILE,
        "latency": format_duration(LATENCY_SECONDS),
        "window": format_duration(window_seconds),
    }
    return parse_resource(
        {
            "apiVersion": "zoolander.dev/v1alpha1",
            "kind": "StoreSLO",
            "metadata": {"name": "demo"},
            "spec": {
                "objective": objective,
                "store": {"kind": kind},
                "duplicates": {"min": 1, "max": 4},
                "proxy": {"cache": "0"},  # A cache would hide most pauses by itself.
                "mode": mode,
            },
        }
    )
