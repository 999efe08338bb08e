"""How the demo looks: live on a terminal, as lines elsewhere, and as JSON."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from zoolander.api.duration import format_duration
from zoolander.lab import demo
from zoolander.lab.demo import DemoResult, Frame, Stage
from zoolander.lab.load.accesses import Tally
from zoolander_sidecar.contract.layout import StoreKind

_OBJECTIVE: Final = f"{demo.PERCENTILE:g}% within {format_duration(demo.LATENCY_SECONDS)}"
_INTRODUCTION: Final = (
    f"A real {{}} gets {demo.WORKLOAD.rate_per_second:g} accesses a second "
    f"({demo.WORKLOAD.write_share:.0%} writes) from {{}}. The objective is {_OBJECTIVE}.\n"
    f"The pauses are injected: each store is stopped for {format_duration(demo.PAUSE_SECONDS)} "
    f"at random, after running {format_duration(demo.MEAN_GAP_SECONDS)} on average.\n"
)
_NAMES: Final = {
    StoreKind.ZOOKEEPER: ("ZooKeeper", "kazoo"),
    StoreKind.CASSANDRA: ("Cassandra", "the Python driver"),
}
_STAGES: Final = {
    Stage.BEFORE: "Measuring one duplicate; the loop may only recommend",
    Stage.RESIZING: "The loop may now act",
    Stage.AFTER: "Measuring again, under the same pauses",
}
_LINE_SECONDS: Final = 5
_CHART_ROWS: Final = 5
_CHART_TOP: Final = 0.5
_EIGHTHS: Final = " ▁▂▃▄▅▆▇█"


@contextlib.contextmanager
def watching(console: Console, store: StoreKind) -> Iterator[Callable[[Frame], None]]:
    console.print(_INTRODUCTION.format(*_NAMES[store]), soft_wrap=not console.is_terminal)
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(Text("Starting the store"), console=console, auto_refresh=False) as live:
            live.refresh()
            yield lambda frame: live.update(_panel(frame, console.width), refresh=True)
    else:
        yield _Lines(console).show


class _Lines:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._stage: Stage | None = None
        self._reported_seconds = 0

    def show(self, frame: Frame) -> None:
        if frame.stage is not self._stage:
            self._stage = frame.stage
            self._console.print(f"== {_STAGES[frame.stage]}", soft_wrap=True)
        if len(fresh := frame.seconds[self._reported_seconds :]) >= _LINE_SECONDS:
            self._reported_seconds = len(frame.seconds)
            self._console.print(
                f"{len(frame.seconds):4d} s  {frame.status.duplicates} in sync  "
                f"{_missed(fresh):>20}  {frame.status.decision}",
                soft_wrap=True,
            )


def _panel(frame: Frame, width: int) -> RenderableType:
    stores = Text()
    for duplicate, paused in frame.stores_paused.items():
        label, style = ("paused ", "black on yellow") if paused else ("running", "green")
        stores.append(f" {duplicate} {label} ", style).append(" ")
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim", no_wrap=True)
    facts.add_row("Stores", stores)
    facts.add_row("In sync", Text(str(frame.status.duplicates)))
    facts.add_row(f"Last {_LINE_SECONDS} s", Text(_missed(frame.seconds[-_LINE_SECONDS:])))
    facts.add_row("Decision", Text(frame.status.decision, "bold"))
    return Panel(
        Group(*_chart(frame.seconds, columns=max(10, width - 10)), Text(), facts),
        title=Text(f"{frame.elapsed_seconds:.0f} s: {_STAGES[frame.stage]}"),
        title_align="left",
    )


def _chart(seconds: Sequence[Tally], columns: int) -> list[Text]:
    """A bar for each second's share of misses. Any miss at all shows."""
    rates = [second.miss_rate or 0.0 for second in seconds[-columns:]]
    heights = [max(1, round(8 * _CHART_ROWS * r / _CHART_TOP)) if r else 0 for r in rates]
    rows = [Text("Accesses that missed, second by second", "dim")]
    for row in reversed(range(_CHART_ROWS)):
        line = Text().append(f"{_CHART_TOP * (row + 1) / _CHART_ROWS:4.0%} ", "dim")
        for height in heights:
            if row == 0 and height == 0:
                line.append("·", "green")
            else:
                line.append(_EIGHTHS[min(8, max(0, height - 8 * row))], "red")
        rows.append(line)
    return rows


def _missed(seconds: Sequence[Tally]) -> str:
    return f"{sum(s.misses for s in seconds)} of {sum(s.accesses for s in seconds)} missed"


def print_outcome(console: Console, outcome: DemoResult) -> None:
    table = Table("", box=box.SIMPLE_HEAD)
    for heading in ("duplicates", "in time", "accesses", "missed", "failed", "p99"):
        table.add_column(heading, justify="right")
    for stage, counted in outcome.tallies.items():
        duplicates = str(outcome.duplicates[stage])
        if stage is Stage.AFTER:
            table.add_row("predicted", duplicates, _percent(outcome.predicted_level))
        table.add_row(
            stage.value,
            "" if stage is Stage.RESIZING else duplicates,
            _percent(_level(counted)),
            *map(str, (counted.accesses, counted.misses, counted.failed)),
            "-" if counted.p99_seconds is None else f"{counted.p99_seconds * 1e3:.1f} ms",
        )
    console.print(table)
    if not outcome.grew:
        change = f"The store did not grow. {outcome.decision}"
    elif outcome.improvement is None:
        change = "Nothing missed after the resize."
    else:
        change = f"The miss rate before was {outcome.improvement:.1f} times that after."
    console.print(
        f"{change} The objective, {_OBJECTIVE}, is {'met' if outcome.objective_met else 'NOT met'}."
        f"\n{outcome.failed} requests failed, through {outcome.pauses} injected pauses.",
        soft_wrap=not console.is_terminal,
    )


def as_document(outcome: DemoResult, seed: int) -> dict[str, Any]:
    """Service levels run from 0 to 1, as in the JSON of `predict` and `plan`."""
    stages = {
        stage.value: {
            "duplicates": outcome.duplicates[stage],
            "serviceLevel": None if counted.miss_rate is None else 1 - counted.miss_rate,
            "accesses": counted.accesses,
            "misses": counted.misses,
            "failed": counted.failed,
            "p50Seconds": counted.p50_seconds,
            "p99Seconds": counted.p99_seconds,
        }
        for stage, counted in outcome.tallies.items()
    }
    predicted = outcome.predicted_level
    return {
        "objective": {"percentile": demo.PERCENTILE, "latencySeconds": demo.LATENCY_SECONDS},
        "injectedPauses": {"count": outcome.pauses, "seconds": demo.PAUSE_SECONDS, "seed": seed},
        **stages,
        "predicted": {
            "duplicates": outcome.duplicates[Stage.AFTER],
            "serviceLevel": None if predicted is None else predicted / 100,
        },
        "improvement": outcome.improvement,
        "failed": outcome.failed,
        "objectiveMet": outcome.objective_met,
        "decision": outcome.decision,
    }


def _level(counted: Tally) -> float | None:
    return None if counted.miss_rate is None else 100 * (1 - counted.miss_rate)


def _percent(level: float | None) -> str:
    if level is None:
        return "-"
    return ">99.99%" if 99.99 < level < 100 else f"{level:.2f}%"
