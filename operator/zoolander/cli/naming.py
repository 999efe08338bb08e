"""How a command is told which running store is meant."""

from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from zoolander.cli.run import DEFAULT_DIRECTORY

NameArgument = Annotated[str | None, typer.Argument(help="A StoreSLO in a cluster.")]
NamespaceOption = Annotated[
    str | None, typer.Option("--namespace", "-n", help="NAME's, if not the context's.")
]
ContextOption = Annotated[
    str | None, typer.Option(help="The kubeconfig's context, if not the current one.")
]
DirectoryOption = Annotated[
    Path | None,
    typer.Option("--dir", help=f"That of a `zoolander run`.  [default: {DEFAULT_DIRECTORY}]"),
]


class InCluster(NamedTuple):
    name: str
    namespace: str | None
    context: str | None


def named_store(
    name: str | None, namespace: str | None, context: str | None, directory: Path | None
) -> InCluster | Path:
    if name is None:
        if namespace or context:
            raise typer.BadParameter("--namespace and --context need the NAME of a StoreSLO")
        return directory or DEFAULT_DIRECTORY
    if directory:
        raise typer.BadParameter("give NAME for a cluster or --dir for this machine, not both")
    return InCluster(name, namespace, context)
