"""`zoolander status`."""

from typing import Any

from zoolander.cli.output import Output, OutputOption, print_json
from zoolander.cli.run import DEFAULT_DIRECTORY, DirectoryOption


def status(
    directory: DirectoryOption = DEFAULT_DIRECTORY, output: OutputOption = Output.TEXT
) -> None:
    """Show the state of a store that `zoolander run` is running."""
    from zoolander.local.directory import StoreDirectory

    document = StoreDirectory(directory).read_status()
    if output is Output.JSON:
        print_json(document)
    else:
        print(_describe(document))


def _describe(document: dict[str, Any]) -> str:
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
        ("Duplicates", f"{state['duplicates']} in sync, on {state['nodes']} node(s)"),
        ("Decision", state["decision"]),
    ]
    conditions = [(c["type"], c["status"], c["message"]) for c in state["conditions"]]
    columns = ("role", "partition", "duplicate", "pid", "port")
    processes = [
        tuple("-" if process[column] is None else str(process[column]) for column in columns)
        for process in document["processes"]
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
