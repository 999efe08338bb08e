"""`zoolander observe`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.cli import what_if
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.cli.plain_store import (
    AuthorityOption,
    CertificateOption,
    CredentialsOption,
    KeyOption,
)
from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import Address, StoreKind

if TYPE_CHECKING:
    from zoolander.observe.watch import Settings


def observe(
    kind: Annotated[StoreKind, typer.Option(help="The kind of store.")],
    store: Annotated[str, typer.Option(metavar="HOST:PORT,...", help="Its nodes.")],
    percentile: Annotated[float, typer.Option(help="The share to finish in time, as in 99.9.")],
    latency: Annotated[str, typer.Option(metavar="DURATION", help="The bound, as in 15ms.")],
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Where clients are to connect.")
    ] = None,
    listen: Annotated[str, typer.Option(metavar="HOST", help="The address of --port.")] = LOOPBACK,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="From 1s to 24h. Ctrl-C ends it early.")
    ] = "10m",
    probe: Annotated[
        bool, typer.Option("--probe", help="Send each node a light load of reads.")
    ] = False,
    probe_rate: Annotated[
        int, typer.Option(min=1, max=2000, help="The probe's reads a second, for each node.")
    ] = 200,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write service times for predict and plan.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page.")] = None,
    credentials: CredentialsOption = None,
    authority: AuthorityOption = None,
    certificate: CertificateOption = None,
    key: KeyOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Tell whether Zoolander would help a ZooKeeper or Cassandra that you run today.

    It passes your clients' bytes on unchanged and times them, or with --probe sends reads of its
    own. It keeps no key and no value.
    """
    import uvloop

    from zoolander.observe.live import LiveLine
    from zoolander.observe.page import page
    from zoolander.observe.recording import MAX_NODES
    from zoolander.observe.report import Report
    from zoolander.observe.verdict import examine
    from zoolander.observe.watch import Settings, watch
    from zoolander.transfer.external import ExternalStore

    if port is None and not probe:
        raise typer.BadParameter("give --port for your clients, or --probe, or both")
    if not probe and any((credentials, authority, certificate, key)):
        raise typer.BadParameter("--credentials and --tls-* are for --probe: clients use their own")
    addresses = [each.strip() for each in store.split(",")]
    if len(set(addresses)) != len(addresses) or len(addresses) > MAX_NODES:
        raise UserError(f"--store: name each node once, and at most {MAX_NODES}")
    for option, file in (("--save", save), ("--report", report)):
        _check_writable(option, file)
    if not 1 <= (seconds := what_if.seconds("--for", duration)) <= 86_400:
        raise UserError("--for: choose from 1s to 24h")
    settings = Settings(
        kind=kind,
        nodes=[
            ExternalStore.of(each, credentials, authority, certificate, key) for each in addresses
        ],
        listen=Address(listen.strip("[]"), port) if port else None,
        probe_rate=probe_rate if probe else 0,
        percentile=percentile,
        latency_seconds=_bound_of(percentile, latency),
        seconds=seconds,
    )
    _refuse_loop(settings)
    clients = f" Point clients at {settings.listen}." if settings.listen else ""
    start = f"Observing for {duration}; Ctrl-C ends it early.{clients}"
    with LiveLine() as line:
        observation = uvloop.run(watch(settings, lambda: line.say(start), line.show))
    result = Report.of(examine(settings, observation))
    if output is Output.JSON:
        print_json(result.document())
    else:
        print(result.text())
    if report:
        _write(report, page(result))
    if save:
        _write(save, result.samples())


def _bound_of(percentile: float, latency: str) -> float:
    """Checked as a StoreSLO's objective is, since it becomes one."""
    from pydantic import ValidationError

    from zoolander.api.resource import Objective

    try:
        return Objective(percentile=percentile, latency=latency).latency_seconds
    except ValidationError as error:
        details = error.errors()[0]
        why = details["msg"].removeprefix("Value error, ")
        raise UserError(f"--{details['loc'][0]}: {why}") from None


def _refuse_loop(settings: "Settings") -> None:
    if listen := settings.listen:
        here = (listen.host, LOOPBACK, "localhost", "::1")
        if any(n.address.port == listen.port and n.address.host in here for n in settings.nodes):
            raise UserError(f"--port {listen.port} is the store's own: choose another")


def _check_writable(option: str, file: Path | None) -> None:
    """Before the observation, which a mistake found afterwards would waste."""
    if file and (file.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK)):
        raise UserError(f"{option}: cannot write {file}: name a file in a directory that exists")


def _write(file: Path, text: str) -> None:
    try:
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from error
