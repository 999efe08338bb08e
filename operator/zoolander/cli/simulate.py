"""`zoolander simulate`."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.api.duration import format_duration
from zoolander.cli import simulate_requests, what_if
from zoolander.cli.output import Output, OutputOption, console, print_json
from zoolander.errors import UserError
from zoolander.model.objective import format_level
from zoolander.samples.format import Decimal

if TYPE_CHECKING:
    from zoolander.lab.simulation.runs import Progress, Run
    from zoolander.lab.simulation.trace_series import TraceReading


def simulate(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A StoreSLO. If absent, a built-in one."),
    ] = None,
    trace: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="diurnal, hot-spot, hot-key, night, steady; a CSV file of "
            "seconds,reads,writes[,shard] or from Grafana; or Prometheus's JSON. With "
            "--prometheus-url, a PromQL query.",
        ),
    ] = "diurnal",
    prometheus_url: Annotated[
        str | None, typer.Option(help="Ask this Prometheus for the query in --trace.")
    ] = None,
    prometheus_token_file: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file with a bearer token for it."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="How far back to ask it.  [default: 24h]"),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            min=1, max=1e7, help="A built-in trace's peak, or its load before a hot spot."
        ),
    ] = None,
    write_share: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Replaces the trace's share of writes, usually 0.1."),
    ] = None,
    decimal: Annotated[
        Decimal | None, typer.Option(help="The trace file's decimal mark, if it is in doubt.")
    ] = None,
    noise: Annotated[
        float, typer.Option(min=0, max=0.2, help="The load's deviation from the trace, as a share.")
    ] = 0.02,
    data_mib: Annotated[int, typer.Option(min=0, max=1 << 24, help="The store's data.")] = 1024,
    read_time: Annotated[str, typer.Option(help="A read's mean service time.")] = "0.5ms",
    write_time: Annotated[str, typer.Option(help="A write's mean service time.")] = "2ms",
    pause: Annotated[str, typer.Option(help="The mean length of a duplicate's pauses.")] = "50ms",
    pause_every: Annotated[str, typer.Option(help="The mean time between them.")] = "5s",
    boot_time: Annotated[str, typer.Option(help="How long a node takes to start.")] = "30s",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the shards and the noise.")] = 0,
    baselines: Annotated[bool, typer.Option(help="Run the other policies too.")] = True,
    requests: Annotated[
        simulate_requests.StudyName | None,
        typer.Option(help="Simulate single reads under each read policy, in place of a trace."),
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(help="With --requests: only this policy. May be repeated.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=100, max=5_000_000, help="With --requests: reads in a run.")
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=100, help="With --requests: runs of each, from --seed on.")
    ] = 5,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=256, help="With --requests: processes. One a core.")
    ] = None,
    plot: what_if.PlotOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Run the director against a simulated store, or the read policies against single reads."""
    from zoolander.api.load import load_resource
    from zoolander.lab import plots
    from zoolander.lab.requests.studies import run_study
    from zoolander.lab.simulation.built_in import BUILT_IN, usual_spec
    from zoolander.lab.simulation.reference_store import Machine
    from zoolander.lab.simulation.runs import run_baselines, run_director, run_ideal
    from zoolander.lab.simulation.scenario import Scenario

    if plot:
        plots.check_can_plot(plot)
    built_in = BUILT_IN.get(trace)
    if not prometheus_url and (prometheus_token_file or since):
        raise UserError("--since and --prometheus-token-file need --prometheus-url")
    if prometheus_url and built_in:
        raise UserError(
            "--prometheus-url needs a query, as in --trace 'sum(rate(packets_received[5m]))'"
        )
    if rate is not None and not built_in:
        raise UserError("--rate is for the built-in traces: drop it, or scale the file's rates")
    spec = load_resource(file).spec if file else built_in.spec if built_in else usual_spec()
    machine = Machine(
        read_seconds=_within("--read-time", read_time, 1e-5, 1),
        write_seconds=_within("--write-time", write_time, 1e-5, 1),
        pause_seconds=_within("--pause", pause, 0, 10),
        pause_every_seconds=_within("--pause-every", pause_every, 0.1, 60),
        boot_seconds=_within("--boot-time", boot_time, 0, 3600),
    )
    if requests:
        latency, used = spec.objective.latency_seconds, range(seed, seed + seeds)
        study = simulate_requests.choose_study(requests, machine, latency, policy or (), count)
        with _progress_bar() as progress:
            figures = run_study(study, used, jobs or os.cpu_count() or 1, progress)
        if output is Output.JSON:
            simulate_requests.print_study_json(requests, study, used, figures)
        else:
            simulate_requests.print_study(study, used, figures)
        if plot:
            plots.plot_study(plot, study, figures)
        return
    if policy or count or jobs:
        raise UserError("--policy, --count and --jobs are for --requests: add it, or drop them")
    read = None
    if built_in:
        usual = built_in.rate_for(spec, machine) if file else built_in.rate
        load = built_in.trace(what_if.finite(rate or usual))
    else:
        read = _read(trace, decimal, prometheus_url, prometheus_token_file, since)
        load = read.trace
    if write_share is not None:
        load = load.with_write_share(what_if.finite(write_share))
    scenario = Scenario(
        spec=spec,
        trace=load,
        machine=machine,
        data_bytes=data_mib * 2**20,
        noise=what_if.finite(noise),
        seed=seed,
    )
    with _progress_bar() as progress:
        runs = [run_director(scenario, progress), run_ideal(scenario)]
        runs += run_baselines(scenario, progress) if baselines else ()
    peak = max(runs[1].accesses) / scenario.step_seconds
    goal = f"{spec.objective.percentile:.12g}% within {spec.objective.latency}"
    if output is Output.JSON:
        about = {"trace": trace, "seconds": load.seconds, "peakRate": peak, "seed": seed}
        sources = [read.to_document(trace)] if read else []
        print_json({**about, "read": sources, "policies": [_document(run) for run in runs]})
    else:
        length = format_duration(load.seconds)
        print(f"{trace}: {length} of up to {peak:,.0f} accesses a second, for {goal}\n")
        _print_table(runs)
        if read:
            print("", read.describe(trace), sep="\n")
    if plot:
        plots.plot_runs(plot, f"{Path(trace).name}: {goal}", runs)


def _read(
    trace: str, decimal: Decimal | None, url: str | None, token_file: Path | None, since: str | None
) -> "TraceReading":
    from zoolander.lab.simulation.trace_file import read_trace
    from zoolander.lab.simulation.trace_series import MAX_TRACE_SECONDS

    if not url:
        return read_trace(Path(trace), decimal)
    from zoolander.control.prometheus import PrometheusServer
    from zoolander.lab.simulation.trace_prometheus import query_trace

    span_seconds = _within("--since", since or "24h", 2, MAX_TRACE_SECONDS)
    return query_trace(PrometheusServer(url, token_file=token_file), trace, span_seconds)


@contextlib.contextmanager
def _progress_bar() -> Iterator["Progress"]:
    import rich.progress

    errors = console(stderr=True)
    hidden = not errors.is_terminal
    with rich.progress.Progress(console=errors, transient=True, disable=hidden) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda policy, share: bar.update(task, description=policy, completed=share)


def _within(option: str, text: str, least: float, most: float) -> float:
    seconds = what_if.seconds(option, text)
    if not least <= seconds <= most:
        raise UserError(
            f"{option}: choose from {format_duration(least)} to {format_duration(most)}"
        )
    return seconds


def _document(run: "Run") -> dict[str, object]:
    return {
        "policy": run.policy,
        "nodeHours": run.node_hours,
        "standbyNodeHours": run.standby_node_hours,
        "serviceLevel": 1 - run.miss_rate,
        "windowsMet": run.windows_met,
        "moves": run.moves,
        "movedBytes": round(run.moved_bytes),
        "cost": run.cost if run.scenario.spec.cost else None,
        "isolatedAfterSeconds": run.isolated_after_seconds,
    }


def _print_table(runs: list["Run"]) -> None:
    director, ideal = runs[:2]
    priced = director.scenario.spec.cost is not None
    heading = "node-hours  over ideal    service level  5-minute windows met  moves  MiB moved"
    print(f"{'':17}  {heading}{'        cost' if priced else ''}")
    for run in runs:
        print(
            f"{run.policy:17}  {run.node_hours:10,.1f}  "
            f"{run.node_hours / ideal.node_hours - 1:+10.1%}  {format_level(run.miss_rate):>15}  "
            f"{run.windows_met:20.1%}  {run.moves:5}  {run.moved_bytes / 2**20:9,.0f}"
            + (f"  {run.cost:10,.2f}" if priced else "")
        )
    if director.standby_node_hours:
        print(f"\nThe director's standbys took {director.standby_node_hours:,.1f} node-hours more.")
    if hot_spot := director.scenario.trace.hot_spot:
        after = director.isolated_after_seconds
        if after is None:
            print(f"\nShard {hot_spot[0]} never had a partition to itself.")
        else:
            print(
                f"\nShard {hot_spot[0]} had its own partition {after:.0f}s after its load began, "
                f"with up to {director.hot_duplicates} duplicates against "
                f"{director.other_duplicates} elsewhere."
            )
