"""`zoolander import`, `export`, `backup` and `restore`."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zoolander.cli.interrupts import interrupt_once
from zoolander.cli.naming import (
    ContextOption,
    DirectoryOption,
    InCluster,
    NameArgument,
    NamespaceOption,
    named_store,
)
from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.cli.plain_store import (
    AuthorityOption,
    CertificateOption,
    CredentialsOption,
    KeyOption,
)
from zoolander.errors import UserError

if TYPE_CHECKING:
    from zoolander.transfer.access import Access
    from zoolander.transfer.jobs import Job
    from zoolander.transfer.report import Report

_Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite",
        help="Replace what differs in the target: single znodes, but whole Cassandra tables.",
    ),
]


def import_(
    source: Annotated[str, typer.Option("--from", metavar="HOST:PORT", help="The plain store.")],
    name: NameArgument = None,
    namespace: NamespaceOption = None,
    context: ContextOption = None,
    directory: DirectoryOption = None,
    overwrite: _Overwrite = False,
    credentials: CredentialsOption = None,
    authority: AuthorityOption = None,
    certificate: CertificateOption = None,
    key: KeyOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Copy a plain ZooKeeper's or Cassandra's data in, and verify it. Run it again to resume."""
    from zoolander.transfer.external import ExternalStore

    store = named_store(name, namespace, context, directory)
    plain = ExternalStore.of(source, credentials, authority, certificate, key)
    _run(store, output, lambda job: job.import_from(plain, overwrite=overwrite))


def export(
    target: Annotated[str, typer.Option("--to", metavar="HOST:PORT", help="The plain store.")],
    name: NameArgument = None,
    namespace: NamespaceOption = None,
    context: ContextOption = None,
    directory: DirectoryOption = None,
    overwrite: _Overwrite = False,
    credentials: CredentialsOption = None,
    authority: AuthorityOption = None,
    certificate: CertificateOption = None,
    key: KeyOption = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Copy the data out to a plain store, and verify it. Run it again to resume."""
    from zoolander.transfer.external import ExternalStore

    store = named_store(name, namespace, context, directory)
    plain = ExternalStore.of(target, credentials, authority, certificate, key)
    _run(store, output, lambda job: job.export_to(plain, overwrite=overwrite))


def backup(
    file: Annotated[Path, typer.Option("--to", metavar="FILE", help="The backup to write.")],
    name: NameArgument = None,
    namespace: NamespaceOption = None,
    context: ContextOption = None,
    directory: DirectoryOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
    output: OutputOption = Output.TEXT,
) -> None:
    """Write the data to a file, each partition as of one moment, while the store serves."""
    store = named_store(name, namespace, context, directory)
    _run(store, output, lambda job: job.back_up(file, overwrite=overwrite))


def restore(
    file: Annotated[Path, typer.Option("--from", metavar="FILE", help="The backup to read.")],
    name: NameArgument = None,
    namespace: NamespaceOption = None,
    context: ContextOption = None,
    directory: DirectoryOption = None,
    overwrite: _Overwrite = False,
    output: OutputOption = Output.TEXT,
) -> None:
    """Load a backup into a store of any layout, and verify it. Run it again to resume."""
    store = named_store(name, namespace, context, directory)
    _run(store, output, lambda job: job.restore(file, overwrite=overwrite))


def _run(
    store: InCluster | Path, output: Output, work: "Callable[[Job], Awaitable[Report]]"
) -> None:
    from zoolander.transfer import access

    interrupt_once()
    reach = access.in_cluster(*store) if isinstance(store, InCluster) else access.local(store)
    try:
        with reach as way:
            carry_out(way, output, work)
    except KeyboardInterrupt:
        raise UserError("interrupted: run the same command again to finish") from None


def carry_out(way: "Access", output: Output, work: "Callable[[Job], Awaitable[Report]]") -> None:
    import asyncio

    from zoolander.transfer.jobs import open_job

    async def with_job() -> "Report":
        async with open_job(way) as job:
            return await work(job)

    report = asyncio.run(with_job())
    if output is Output.JSON:
        print_json(report.document())
    else:
        print(report.text())
    if not report.verified:
        raise UserError(f"the verification failed. The first: {report.differences.names[0]}")
