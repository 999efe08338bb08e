"""`zoolander predict`."""

from pathlib import Path
from typing import Annotated

import typer

from zoolander.api.duration import format_duration
from zoolander.cli import what_if
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.errors import UserError
from zoolander.model.objective import format_level, least_miss_rate_shown
from zoolander.samples.format import Hints
from zoolander_sidecar.contract.layout import Reads


def predict(
    samples: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE",
            help=f"{what_if.SAMPLES_HELP} For unlike duplicates, give it once for each.",
        ),
    ],
    latency: Annotated[str, typer.Option(metavar="DURATION", help="The bound, such as 15ms.")],
    rate: what_if.RateOption,
    partitions: Annotated[
        int, typer.Option(min=1, max=what_if.MAX_PARTITIONS, help="They share the rate evenly.")
    ] = 1,
    duplicates: Annotated[
        int | None,
        typer.Option(min=1, max=16, help="Of each partition. By default, one per samples file."),
    ] = None,
    model: what_if.ModelOption = what_if.Model.QUEUE,
    reads: Annotated[
        Reads, typer.Option(help="The read policy. Under any but race, every access is a read.")
    ] = Reads.RACE,
    network_delay: what_if.NetworkOption = "0",
    multicast_delay: what_if.MulticastOption = "0",
    concurrency: what_if.ConcurrencyOption = 1,
    mean_batch: what_if.BatchOption = 1.0,
    common_share: what_if.CommonShareOption = 0.0,
    nodes_per_duplicate: Annotated[
        int, typer.Option(help="1, or 3 for ensembles; the samples are of one node either way.")
    ] = 1,
    write_share: what_if.WriteShareOption = what_if.WRITE_SHARE,
    unit: what_if.UnitOption = None,
    column: what_if.ColumnOption = None,
    decimal: what_if.DecimalOption = None,
    metric: what_if.MetricOption = None,
    service_times: what_if.ServiceTimesOption = False,
    output: OutputOption = Output.TEXT,
) -> None:
    """Predict the share of accesses that a layout serves within a bound."""
    from zoolander.model.workload import Workload
    from zoolander.samples.load import read_samples

    duplicates = duplicates or min(len(samples), 16)
    if len(samples) not in (1, duplicates):
        raise UserError(
            f"{len(samples)} samples files for {duplicates} duplicates: "
            "give one file, or one for each duplicate"
        )
    if nodes_per_duplicate not in (1, 3):
        raise UserError("--nodes-per-duplicate: choose 1 or 3")
    latency_seconds = what_if.seconds("--latency", latency)
    if latency_seconds < 1e-6:
        raise UserError("--latency: choose a bound of at least 1us, such as 15ms")
    hints = Hints(
        unit=unit, column=column, decimal=decimal, metric=metric, service_times=service_times
    )
    loaded = {path: read_samples(path, hints) for path in dict.fromkeys(samples)}
    case = what_if.WhatIf(
        model=model,
        services=[loaded[path].service for path in samples],
        latency_seconds=latency_seconds,
        workload=Workload(
            rate=rate,
            mean_batch=mean_batch,
            concurrency=concurrency,
            network_seconds=what_if.seconds("--network-delay", network_delay),
            multicast_seconds=what_if.seconds("--multicast-delay", multicast_delay),
        ),
        common_share=common_share,
        reads=reads,
        members=nodes_per_duplicate,
        write_share=write_share,
    )
    miss_rate = case.miss_rates(partitions, duplicates)[-1]
    warnings = [
        f"{path}: {warning}" if len(loaded) > 1 else warning
        for path, read in loaded.items()
        for warning in read.warnings
    ]
    warnings += case.warnings(partitions, miss_rate, duplicates)
    utilisation = case.utilisation(partitions, duplicates)
    if output is Output.JSON:
        print_json(
            {
                "serviceLevel": 1 - miss_rate,
                "missRate": miss_rate,
                "model": model,
                "partitions": partitions,
                "duplicates": duplicates,
                "latencySeconds": latency_seconds,
                "utilisation": utilisation,
                "samples": case.samples,
                "supportedLevel": 1 - least_miss_rate_shown(max(case.samples, 1)),
                "read": [read.to_document(str(path)) for path, read in loaded.items()],
                "warnings": warnings,
            }
        )
        return
    print(
        f"{what_if.describe_layout(partitions, duplicates)}: {format_level(miss_rate)} of "
        f"accesses within {format_duration(latency_seconds)}"
    )
    print(f"{model} model, utilisation {utilisation:.3g}, {case.samples:,} samples")
    for path, read in loaded.items():
        print(read.describe(str(path)))
    for warning in warnings:
        print(warning)
