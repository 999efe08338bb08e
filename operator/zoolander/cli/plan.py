"""`zoolander plan`."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from zoolander.cli import what_if
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.model.objective import format_level, miss_budget
from zoolander.samples.format import Hints
from zoolander.sizing.plan import Plan, cheapest_layout
from zoolander.sizing.shapes import Shape

if TYPE_CHECKING:
    from zoolander.api.resource import Objective
    from zoolander.model.cost import Prices

_PLOT_POINTS: Final = 24


def plan(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A StoreSLO.")],
    samples: Annotated[Path, typer.Option(metavar="FILE", help=what_if.SAMPLES_HELP)],
    rate: what_if.RateOption,
    max_partitions: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=what_if.MAX_PARTITIONS,
            help="Look at up to this many partitions, in place of the resource's partitions.max.",
        ),
    ] = None,
    model: what_if.ModelOption = what_if.Model.QUEUE,
    network_delay: what_if.NetworkOption = "0",
    multicast_delay: what_if.MulticastOption = "0",
    concurrency: what_if.ConcurrencyOption = 1,
    mean_batch: what_if.BatchOption = 1.0,
    common_share: what_if.CommonShareOption = 0.0,
    write_share: what_if.WriteShareOption = what_if.WRITE_SHARE,
    unit: what_if.UnitOption = None,
    column: what_if.ColumnOption = None,
    decimal: what_if.DecimalOption = None,
    metric: what_if.MetricOption = None,
    service_times: what_if.ServiceTimesOption = False,
    plot: what_if.PlotOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Find the cheapest layout that meets a resource's objective: by nodes, or by its `cost`."""
    from zoolander.api.load import load_resource
    from zoolander.lab.plots import check_can_plot
    from zoolander.model.cost import Prices
    from zoolander.model.workload import Workload
    from zoolander.samples.load import read_samples

    if plot:
        check_can_plot(plot)
    spec = load_resource(file).spec
    hints = Hints(
        unit=unit, column=column, decimal=decimal, metric=metric, service_times=service_times
    )
    read = read_samples(samples, hints)
    case = what_if.WhatIf(
        model=model,
        services=[read.service],
        latency_seconds=spec.objective.latency_seconds,
        workload=Workload(
            rate=rate,
            mean_batch=mean_batch,
            concurrency=concurrency,
            network_seconds=what_if.seconds("--network-delay", network_delay),
            multicast_seconds=what_if.seconds("--multicast-delay", multicast_delay),
        ),
        common_share=common_share,
        members=spec.store.nodes_per_duplicate,
        write_share=write_share,
    )
    budget = miss_budget(spec.objective)
    most = max_partitions or spec.partitions.max
    search = partial(
        cheapest_layout,
        cache(case.miss_rates),
        budget,
        partitions=range(min(spec.partitions.min, most), most + 1),
        duplicates=range(spec.duplicates.min, spec.duplicates.max + 1),
        max_total_duplicates=spec.max_total_duplicates,
    )
    result = search()
    why = _explain(result, case, spec.objective, budget)
    prices, smallest = Prices.of(spec) if spec.cost else None, result.chosen
    if prices and result.feasible:
        priced = search(
            duplicate_hour=prices.duplicate_hour, all_missed_hour=prices.hourly(0.0, rate)
        )
        chosen = priced.chosen
        result = replace(result, chosen=chosen, runners_up=priced.runners_up)
        if chosen.total_duplicates > smallest.total_duplicates:
            ours, theirs = (_hourly(each, case, prices)["total"] for each in (chosen, smallest))
            why = (
                f"{_describe(chosen)} costs the least, {ours:,.4g} an hour with its misses; "
                f"{_describe(smallest)} meets the objective with fewer nodes, for {theirs:,.4g}."
            )
            result = replace(result, smaller=())
    rows = [("chosen", result.chosen), *(("runner-up", each) for each in result.runners_up)]
    rows += [("too small", each) for each in result.smaller]
    if result.chosen.total_duplicates > smallest.total_duplicates:
        rows = [row for row in rows if row[1].total_duplicates != smallest.total_duplicates] + [
            ("smallest", smallest)
        ]
    if plot:
        _plot(plot, [each for _, each in rows], case, budget)
    warnings = [*read.warnings, *case.warnings(result.chosen.partitions, budget)]
    if (needed := result.chosen.partitions) > spec.partitions.max:
        sharding = "" if spec.sharding else "sharding, and "
        warnings.append(f"For this layout the resource needs {sharding}partitions.max: {needed}.")
    if spec.write_ack != "first":
        warnings.append(
            f"These figures are for the first reply. With writeAck {spec.write_ack}, "
            "writes miss more often."
        )
    # With no proxy, and so none of its delays.
    direct = replace(case.workload, network_seconds=0.0, multicast_seconds=0.0)
    alone = replace(case, members=1, workload=direct)
    [plain] = alone.miss_rates(1, 1)
    if output is Output.JSON:
        print_json(
            {
                **_document(result.chosen, case, prices),
                "feasible": result.feasible,
                "requiredLevel": 1 - budget,
                "model": model,
                "why": why,
                "runnersUp": [_document(each, case, prices) for each in result.runners_up],
                "plainStoreLevel": 1 - plain,
                "samples": case.samples,
                "read": [read.to_document(str(samples))],
                "warnings": warnings,
            }
        )
        return
    print(why, end="\n\n")
    money = "  nodes an hour  misses an hour      total" if prices else ""
    print(f"{'':10}  partitions  duplicates  nodes  utilisation    service level{money}")
    for label, each in rows:
        if prices:
            money = "  {nodes:13,.3f}  {misses:14,.3f}  {total:9,.3f}".format(
                **_hourly(each, case, prices)
            )
        print(
            f"{label:10}  {each.partitions:10}  {each.duplicates:10}  "
            f"{each.total_duplicates * case.members:5}  "
            f"{case.utilisation(each.partitions):11.2f}  {format_level(each.miss_rate):>15}{money}"
        )
    print(
        f"\nOne plain store, at a utilisation of {alone.utilisation(1):.2f}, would finish "
        f"{format_level(plain)} of accesses within {spec.objective.latency}."
    )
    print("", read.describe(str(samples)), sep="\n")
    if warnings:
        print("", *warnings, sep="\n")


def _document(shape: Shape, case: what_if.WhatIf, prices: "Prices | None") -> dict[str, object]:
    return {
        "partitions": shape.partitions,
        "duplicates": shape.duplicates,
        "nodes": shape.total_duplicates * case.members,
        "serviceLevel": 1 - shape.miss_rate,
        "utilisation": case.utilisation(shape.partitions),
        "costPerHour": _hourly(shape, case, prices) if prices else None,
    }


def _hourly(shape: Shape, case: what_if.WhatIf, prices: "Prices") -> dict[str, float]:
    nodes = prices.hourly(float(shape.total_duplicates), 0.0)
    misses = prices.hourly(0.0, shape.miss_rate * case.workload.rate)
    return {"nodes": nodes, "misses": misses, "total": nodes + misses}


def _plot(path: Path, layouts: list[Shape], case: what_if.WhatIf, budget: float) -> None:
    """Up to the rate that saturates the chosen layout, or twice the one given."""
    import numpy as np

    from zoolander.lab.plots import plot_layouts

    def at(rate: float) -> what_if.WhatIf:
        return replace(case, workload=replace(case.workload, rate=rate))

    saturation = 1 / max(at(1.0).utilisation(layouts[0].partitions), 1e-9)
    rates = np.linspace(0, max(saturation, 2 * case.workload.rate), _PLOT_POINTS + 1)[1:]
    curves = {
        what_if.describe_layout(each.partitions, each.duplicates): np.array(
            [at(rate).miss_rates(each.partitions, each.duplicates)[-1] for rate in rates]
        )
        for each in layouts
    }
    plot_layouts(path, rates, curves, rate=case.workload.rate, budget=budget)


def _explain(result: Plan, case: what_if.WhatIf, objective: "Objective", budget: float) -> str:
    goal = f"{objective.percentile:.12g}% within {objective.latency}"
    if objective.fan_out > 1:
        goal += f" ({format_level(budget)} of accesses, at {objective.fan_out} a request)"
    chosen = _describe(result.chosen)
    if result.best is None:
        short = " and ".join(map(_describe, result.smaller))
        rest = f"; {short} would fall short" if short else ", and the smallest allowed"
        return f"{chosen} is the cheapest layout that meets {goal}{rest}."
    return (
        f"No allowed layout meets {goal}: {_obstacle(result.best, case, budget)}. "
        f"The best useful one is {chosen}."
    )


def _obstacle(best: Shape, case: what_if.WhatIf, budget: float) -> str:
    more_partitions = "allow more partitions (--max-partitions, maxNodes)"
    if case.utilisation(best.partitions) >= 1:
        return f"the store is overloaded and duplicates add no capacity, so {more_partitions}"
    if case.miss_rates(best.partitions, 1)[0] * case.common_share > budget:
        return "misses with a common cause are over the budget, and no duplicate hides those"
    if case.miss_rates(10**9, best.duplicates)[-1] <= budget:
        return f"accesses queue for too long, so {more_partitions}"
    if case.miss_rates(10**9, 16)[-1] <= budget:
        return "slow services need more duplicates to hide, so raise duplicates.max or maxNodes"
    return "even an idle store is too slow for the bound, so loosen the objective"


def _describe(shape: Shape) -> str:
    layout = what_if.describe_layout(shape.partitions, shape.duplicates)
    return f"{layout} ({format_level(shape.miss_rate)})"
