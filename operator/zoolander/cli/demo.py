"""`zoolander demo`."""

import logging
from typing import Annotated, Final

import typer

from zoolander.api.duration import parse_duration
from zoolander.cli.interrupts import interrupt_once
from zoolander.cli.output import Output, OutputOption, console, print_json
from zoolander.cli.run import ZooKeeperHomeOption
from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import StoreKind

_SHORTEST_SECONDS: Final = 5
_LONGEST_SECONDS: Final = 600


def demo(
    store: Annotated[StoreKind, typer.Option(help="Which store to run.")] = StoreKind.ZOOKEEPER,
    measure: Annotated[
        str, typer.Option(help="How long to measure before the resize, and again after it.")
    ] = "45s",
    seed: Annotated[int, typer.Option(help="Seeds the load and the pauses.")] = 1,
    zookeeper_home: ZooKeeperHomeOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Watch a pausing store grow until it meets its objective.

    Takes about two minutes, or four with Cassandra. It uses only loopback, and leaves nothing
    behind but the cached jars.
    """
    try:
        seconds = parse_duration(measure)
    except ValueError as error:
        raise UserError(f"--measure: {error}") from None
    if not _SHORTEST_SECONDS <= seconds <= _LONGEST_SECONDS:
        raise UserError(f"--measure: choose from {_SHORTEST_SECONDS}s to {_LONGEST_SECONDS}s")

    from zoolander.cli import demo_view
    from zoolander.lab.demo import run_demo
    from zoolander.local.runner import find_store

    interrupt_once()
    for client in ("kazoo", "cassandra"):
        logging.getLogger(client).setLevel(logging.ERROR)
    find_store(store, zookeeper_home)  # Here, where a first run's download can be seen.
    screen = console(stderr=output is Output.JSON)
    try:
        with demo_view.watching(screen, store) as show:
            outcome = run_demo(store, seconds, seed, zookeeper_home, show)
    except KeyboardInterrupt:
        screen.print("Interrupted. Everything that the demo started is stopped and deleted.")
        raise typer.Exit(130) from None
    if output is Output.JSON:
        print_json(demo_view.as_document(outcome, seed))
    else:
        demo_view.print_outcome(screen, outcome)
    if outcome.failed or not outcome.grew:
        raise typer.Exit(1)
