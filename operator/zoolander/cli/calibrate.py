"""`zoolander calibrate`."""

import logging
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.cli import what_if
from zoolander.cli.interrupts import interrupt_once
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.cli.run import ZooKeeperHomeOption
from zoolander.errors import UserError

if TYPE_CHECKING:
    from zoolander.lab.calibration.fit import CopyTrial, Trial


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A StoreSLO.")],
    trial: Annotated[str, typer.Option(help="How long to hold each load, from 1s to 1m.")] = "5s",
    max_rate: Annotated[
        int, typer.Option(min=50, max=50_000, help="The most accesses a second to try.")
    ] = 20_000,
    value_bytes: Annotated[
        int, typer.Option(min=0, max=65_536, help="The size of the values read and written.")
    ] = 1024,
    copies: Annotated[bool, typer.Option(help="Time moves between partitions too.")] = True,
    seed: Annotated[int, typer.Option(help="Seeds the load.")] = 1,
    zookeeper_home: ZooKeeperHomeOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Measure what one partition carries and how fast it copies, for `spec.calibration`.

    Starts a store of its own on this machine's loopback, and deletes it afterwards.
    """
    import yaml
    from pydantic.alias_generators import to_camel

    from zoolander.api.load import load_resource
    from zoolander.lab.calibration import measure
    from zoolander.local.runner import find_store

    seconds = what_if.seconds("--trial", trial)
    if not 1 <= seconds <= 60:
        raise UserError("--trial: choose from 1s to 1m")
    resource = load_resource(file)
    settings = measure.CalibrationSettings(
        trial_seconds=seconds, max_rate=max_rate, value_bytes=value_bytes, copies=copies, seed=seed
    )
    interrupt_once()
    for client in ("kazoo", "cassandra"):
        logging.getLogger(client).setLevel(logging.ERROR)
    try:
        # Here, where a first run's download can be seen.
        find_store(resource.spec.store.kind, zookeeper_home)
        outcome = measure.calibrate(resource, settings, zookeeper_home, _show)
    except KeyboardInterrupt:
        print("Interrupted. The store is stopped and deleted.", file=sys.stderr)
        raise typer.Exit(130) from None
    block = outcome.calibration.model_dump(mode="json", by_alias=True, exclude_none=True)
    if output is Output.JSON:
        trials, timed = (
            [{to_camel(name): value for name, value in asdict(row).items()} for row in rows]
            for rows in (outcome.trials, outcome.copies)
        )
        print_json({"calibration": block, "trials": trials, "copies": timed})
    else:
        print("# Put this under the resource's spec.")
        print(yaml.dump({"calibration": block}, default_flow_style=None, sort_keys=False), end="")


def _show(result: "Trial | CopyTrial") -> None:
    from zoolander.lab.calibration.fit import Trial

    if isinstance(result, Trial):
        what = f"{result.service_level:.3%} in time, {'met' if result.met else 'missed'}"
    else:
        what = (
            f"{result.bytes / 2**20:.1f} MiB moved in {result.seconds:.1f}s, {result.factor:.0%} "
            f"of the {result.allowed_bytes_per_second / 2**20:.3g} MiB a second allowed"
        )
    load = f"{result.reads:6,.0f} reads and {result.writes:5,.0f} writes a second"
    print(f"{load}: {what}", file=sys.stderr)
