"""`zoolander demo`."""

import logging
from typing import Annotated, Final

import typer

from zoolander.api.duration import parse_duration
from zoolander.cli.interrupts import interrupt_once
from zoolander.cli.output import Output, OutputOption, console, print_json
from zoolander.cli.run import ZooKeeperHomeOption
from zoolander.errors import UserError

_SHORTEST_SECONDS: Final = 5
_LONGEST_SECONDS: Final = 600


def demo(
    measure: Annotated[
        str, typer.Option(help="How long to measure before the resize, and again after it.")
    ] = "45s",
    seed: Annotated[int, typer.Option(help="Seeds the load and the pauses.")] = 1,
    zookeeper_home: ZooKeeperHomeOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Watch a pausing ZooKeeper grow until it meets its objective.

    Takes about two minutes, uses only loopback, and leaves nothing behind but the cached jars.
    """
    try:
        seconds = parse_duration(measure)
    except ValueError as error:
        raise UserError(f"--measure: {error}") from None
    if not _SHORTEST_SECONDS <= seconds <= _LONGEST_SECONDS:
        raise UserError(f"--measure: choose from {_SHORTEST_SECONDS}s to {_LONGEST_SECONDS}s")

    from zoolander.cli import demo_view
    from zoolander.lab.demo import run_demo
    from zoolander.local.zookeeper import Installation

    interrupt_once()
    logging.getLogger("kazoo").setLevel(logging.ERROR)
    Installation.find(zookeeper_home)  # Here, where a first run's download can be seen.
    screen = console(stderr=output is Output.JSON)
    try:
        with demo_view.watching(screen) as show:
            outcome = run_demo(seconds, seed, zookeeper_home, show)
    except KeyboardInterrupt:
        screen.print("Interrupted. Everything that the demo started is stopped and deleted.")
        raise typer.Exit(130) from None
    if output is Output.JSON:
        print_json(demo_view.as_document(outcome, seed))
    else:
        demo_view.print_outcome(screen, outcome)
    if outcome.failed or not outcome.grew:
        raise typer.Exit(1)
