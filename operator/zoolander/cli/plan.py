"""`zoolander plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.cli import what_if
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.director.plan import Candidate, Plan, cheapest_layout
from zoolander.model.objective import format_level, miss_budget
from zoolander.samples.format import Hints

if TYPE_CHECKING:
    from zoolander.api.resource import Objective


def plan(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A StoreSLO.")],
    samples: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Service times, one a row, or a saved Prometheus histogram."
        ),
    ],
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
    unit: what_if.UnitOption = None,
    column: what_if.ColumnOption = None,
    decimal: what_if.DecimalOption = None,
    metric: what_if.MetricOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Find the layout with the fewest nodes that meets a resource's objective."""
    from zoolander.api.load import load_resource
    from zoolander.model.workload import Workload
    from zoolander.samples.load import load_samples

    spec = load_resource(file).spec
    hints = Hints(unit=unit, column=column, decimal=decimal, metric=metric)
    case = what_if.WhatIf(
        model=model,
        services=[load_samples(samples, hints)],
        latency_seconds=spec.objective.latency_seconds,
        workload=Workload(
            rate=rate,
            mean_batch=mean_batch,
            concurrency=concurrency,
            network_seconds=what_if.seconds("--network-delay", network_delay),
            multicast_seconds=what_if.seconds("--multicast-delay", multicast_delay),
        ),
        common_share=common_share,
    )
    budget = miss_budget(spec.objective.percentile, spec.objective.fan_out)
    most = max_partitions or spec.partitions.max
    result = cheapest_layout(
        case.miss_rates,
        budget,
        partitions=range(min(spec.partitions.min, most), most + 1),
        duplicates=range(spec.duplicates.min, spec.duplicates.max + 1),
        max_nodes=spec.max_nodes,
    )
    why = _explain(result, case, spec.objective, budget)
    warnings = case.warnings(result.chosen.partitions, budget)
    if spec.write_ack != "first":
        warnings.append(
            f"These figures are for the first reply. With writeAck {spec.write_ack}, "
            "writes miss more often."
        )
    if output is Output.JSON:
        print_json(
            {
                **_document(result.chosen, case),
                "feasible": result.feasible,
                "requiredLevel": 1 - budget,
                "model": model,
                "why": why,
                "runnersUp": [_document(each, case) for each in result.runners_up],
                "samples": case.samples,
                "warnings": warnings,
            }
        )
        return
    print(why, end="\n\n")
    print(f"{'':10}  partitions  duplicates  nodes  utilisation  service level")
    for label, candidates in (
        ("chosen", (result.chosen,)),
        ("runner-up", result.runners_up),
        ("too small", result.smaller),
    ):
        for each in candidates:
            print(
                f"{label:10}  {each.partitions:10}  {each.duplicates:10}  {each.nodes:5}  "
                f"{case.utilisation(each.partitions):11.2f}  {format_level(each.miss_rate):>13}"
            )
    if warnings:
        print("", *warnings, sep="\n")


def _document(candidate: Candidate, case: what_if.WhatIf) -> dict[str, float]:
    return {
        "partitions": candidate.partitions,
        "duplicates": candidate.duplicates,
        "nodes": candidate.nodes,
        "serviceLevel": 1 - candidate.miss_rate,
        "utilisation": case.utilisation(candidate.partitions),
    }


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


def _obstacle(best: Candidate, case: what_if.WhatIf, budget: float) -> str:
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


def _describe(candidate: Candidate) -> str:
    layout = what_if.describe_layout(candidate.partitions, candidate.duplicates)
    return f"{layout} ({format_level(candidate.miss_rate)})"
