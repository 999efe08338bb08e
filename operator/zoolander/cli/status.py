"""`zoolander status`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.cli.run import DEFAULT_DIRECTORY


def status(
    name: Annotated[str | None, typer.Argument(help="A StoreSLO in a cluster.")] = None,
    namespace: Annotated[
        str | None, typer.Option("--namespace", "-n", help="NAME's, if not the context's.")
    ] = None,
    context: Annotated[
        str | None, typer.Option(help="The kubeconfig's context, if not the current one.")
    ] = None,
    directory: Annotated[
        Path | None,
        typer.Option("--dir", help=f"That of a `zoolander run`.  [default: {DEFAULT_DIRECTORY}]"),
    ] = None,
    output: OutputOption = Output.TEXT,
) -> None:
    """Show the state of a store: NAME in a cluster, or else one that `zoolander run` is running."""
    if name is None:
        if namespace or context:
            raise typer.BadParameter("--namespace and --context need the NAME of a StoreSLO")
        from zoolander.local.directory import StoreDirectory

        document = StoreDirectory(directory or DEFAULT_DIRECTORY).read_status()
    else:
        if directory:
            raise typer.BadParameter("give NAME for a cluster or --dir for this machine, not both")
        from zoolander.kube.lookup import read_store

        document = read_store(name, namespace, context)
    if output is Output.JSON:
        print_json(document)
    else:
        print(_describe(document))


def _describe(document: dict[str, Any]) -> str:
    if "status" not in document:
        return (
            f"{document['metadata']['name']} has no status yet. If that lasts, check that the "
            "operator is running and serves this namespace."
        )
    objective, state = document["spec"]["objective"], document["status"]
    goal = f"{objective['percentile']:g}% within {objective['latency']}"
    if objective["fanOut"] > 1:
        goal += f", for requests of {objective['fanOut']} accesses"
    facts = [
        ("Store", document["metadata"]["name"]),
        ("Endpoint", state.get("endpoint", "none yet")),
        ("Objective", goal),
        ("Observed", _level(state.get("observedLevel"), f" in the last {objective['window']}")),
        ("Predicted", _level(state.get("predictedLevel"))),
        ("Partitions", str(state["partitions"])),
        ("Duplicates", f"{state['duplicates']} in sync, on {state['nodes']} node(s)"),
        ("Decision", state["decision"]),
    ]
    conditions = [(c["type"], c["status"], c["message"]) for c in state["conditions"]]
    columns = ("role", "partition", "duplicate", "pid", "port")
    processes = [
        tuple("-" if process[column] is None else str(process[column]) for column in columns)
        for process in document.get("processes", ())
    ]
    sections = [_align(facts), _align(conditions)]
    if processes:
        sections.append(_align([tuple(column.upper() for column in columns), *processes]))
    if problem := document.get("fileProblem"):
        sections.append(f"The file's last edit is not in use. {problem}")
    return "\n\n".join(filter(None, sections))


def _level(percent: float | None, suffix: str = "") -> str:
    return "unknown" if percent is None else f"{percent:.7g}%{suffix}"


def _align(rows: list[Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
