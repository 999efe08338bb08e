"""`zoolander bench`."""

import json
import logging
import sys
from collections.abc import Callable, Coroutine
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.cli import what_if
from zoolander.cli.interrupts import interrupt_once
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.errors import UserError
from zoolander.lab.load.workloads import WORKLOADS
from zoolander_sidecar.contract.layout import Address, StoreKind

if TYPE_CHECKING:
    from zoolander.lab.bench.report import Report


class Study(StrEnum):
    OVERHEAD = "overhead"
    QUIET = "quiet"
    PAUSES = "pauses"
    PODS = "pods"
    GC = "gc"
    LARGE = "large"
    MODEL = "model"
    FORECAST = "forecast"
    SCALE = "scale"
    SOAK = "soak"


def bench(
    study: Annotated[
        list[Study] | None, typer.Option(help="May be repeated.  [default: overhead and pauses]")
    ] = None,
    store: Annotated[StoreKind, typer.Option(help="The kind of store.")] = StoreKind.ZOOKEEPER,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT,...", help="Load this store instead, with no faults."),
    ] = None,
    workload: Annotated[
        list[str] | None, typer.Option(help=f"{', '.join(WORKLOADS)}; may be repeated.")
    ] = None,
    rate: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="Requests a second, in place of the workload's."),
    ] = None,
    latency: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The bound.  [default: the study's]")
    ] = None,
    turn: Annotated[str, typer.Option(metavar="DURATION", help="From 1s to 5m.")] = "10s",
    turns: Annotated[int, typer.Option(min=1, max=100, help="For each peer and workload.")] = 3,
    soak: Annotated[str, typer.Option(metavar="DURATION", help="From 10s to 1h.")] = "10m",
    znodes: Annotated[
        int, typer.Option(min=3000, max=3_000_000, help="For the study large.")
    ] = 300_000,
    seed: Annotated[int, typer.Option(help="Seeds the load and the pauses.")] = 1,
    report: Annotated[
        Path, typer.Option(metavar="STEM", help="Writes STEM.json and STEM.html, replacing them.")
    ] = Path("zoolander-bench"),
    output: OutputOption = Output.TEXT,
) -> None:
    """Measure Zoolander beside its peers, or load a store of yours.

    Without --endpoint it starts stores of its own on loopback, and deletes them afterwards. With
    it, it writes 1,000 values under a new name there, and removes them.
    """
    if sys.platform != "linux":
        raise UserError("bench reads /proc, and so needs Linux")
    if unknown := set(workload or ()) - WORKLOADS.keys():
        raise typer.BadParameter(
            f"no workload {min(unknown)!r}: choose from {', '.join(WORKLOADS)}"
        )
    if endpoint is not None and study:
        raise typer.BadParameter("a study starts its own stores: give --study or --endpoint")
    try:
        addresses = [] if endpoint is None else list(map(Address.parse, endpoint.split(",")))
    except ValueError as error:
        raise typer.BadParameter(f"--endpoint: {error}") from None
    if not report.name or not report.parent.is_dir():
        raise UserError(f"--report: give a name in a directory that exists, not {report}")

    from zoolander.lab.bench import machine
    from zoolander.lab.bench.report import Report
    from zoolander.lab.bench.results import Settings

    settings = Settings(
        kind=store,
        seconds=_within("--turn", turn, "1s", "5m"),
        turns=turns,
        seed=seed,
        workloads=list(dict.fromkeys(workload or ())),
        rate=rate,
        latency_seconds=_within("--latency", latency, "50us", "10s") if latency else None,
        soak_seconds=_within("--soak", soak, "10s", "1h"),
        znodes=znodes,
        tell=lambda what: print(f"  {what}", file=sys.stderr, flush=True),
    )
    result = Report(settings, machine.describe())
    interrupt_once()
    logging.getLogger("cassandra").setLevel(logging.CRITICAL)
    try:
        _run(result, study or [Study.OVERHEAD, Study.PAUSES], addresses, report)
    except KeyboardInterrupt:
        print("Interrupted. What it started is stopped and deleted.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(f"Wrote {report}.json and {report}.html", file=sys.stderr)
    if output is Output.JSON:
        print_json(result.document())
    else:
        print(result.text())


def _run(result: "Report", studies: list[Study], addresses: list[Address], stem: Path) -> None:
    """The files are written after each study, so that an interruption loses only the last."""
    import uvloop

    from zoolander.lab.bench.machine import StolenTime, busy_share
    from zoolander.lab.bench.results import Findings, Settings
    from zoolander.lab.bench.studies import forecast, growth, large, overhead, tails, validation
    from zoolander.lab.bench.targets import Noise

    known: dict[str, Callable[[Settings], Coroutine[None, None, Findings]]] = {
        "endpoint": partial(tails.of_endpoint, addresses=addresses),
        Study.OVERHEAD: overhead.run,
        Study.QUIET: tails.without_faults,
        Study.PAUSES: tails.under_pauses,
        Study.PODS: tails.under_pod_pauses,
        Study.GC: tails.under_collection,
        Study.LARGE: large.run,
        Study.MODEL: validation.run,
        Study.FORECAST: forecast.run,
        Study.SCALE: growth.with_size,
        Study.SOAK: growth.with_time,
    }
    for name in ["endpoint"] if addresses else dict.fromkeys(studies):
        print(name, file=sys.stderr, flush=True)
        others, stolen = busy_share(), StolenTime()
        findings = uvloop.run(known[name](result.settings))
        result.studies[name] = findings, Noise(stolen.share(), max(others, busy_share()))
        try:
            Path(f"{stem}.json").write_text(json.dumps(result.document(), indent=1) + "\n")
            Path(f"{stem}.html").write_text(result.html(), encoding="utf-8")
        except OSError as error:
            print(result.text())
            raise UserError(f"cannot write {error.filename}: {error.strerror}") from error


def _within(option: str, text: str, minimum: str, maximum: str) -> float:
    low, value, high = (what_if.seconds(option, each) for each in (minimum, text, maximum))
    if not low <= value <= high:
        raise UserError(f"{option}: choose from {minimum} to {maximum}")
    return value
