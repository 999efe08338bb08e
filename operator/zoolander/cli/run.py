"""`zoolander run`."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from zoolander.cli.logs import LogFormatOption
from zoolander_sidecar.contract.logs import LOG_FORMAT_VARIABLE, LogFormat, configure_logs

ZooKeeperHomeOption = Annotated[
    Path | None,
    typer.Option(
        help="An unpacked ZooKeeper 3.9 to use in place of the pinned one that Maven fetches.",
        envvar="ZOOLANDER_ZOOKEEPER_HOME",
    ),
]
DEFAULT_DIRECTORY = Path("zoolander-data")


def run(
    file: Annotated[Path, typer.Argument(help="A StoreSLO, in YAML or JSON.")],
    directory: Annotated[
        Path, typer.Option("--dir", help="The directory that holds the store's data and logs.")
    ] = DEFAULT_DIRECTORY,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The first proxy's port, on 127.0.0.1.")
    ] = 2181,
    zookeeper_home: ZooKeeperHomeOption = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="Serve the control loop's /metrics, on 127.0.0.1."),
    ] = None,
    log_format: LogFormatOption = LogFormat.TEXT,
) -> None:
    """Run a store on this machine and keep it at its objective.

    Follows edits of FILE and restarts what dies. Ctrl-C stops everything; running it again with
    the same --dir resumes with all the data.
    """
    # Until the store runs there is only a download to stop.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    configure_logs(log_format, {"role": "operator"}, brief=True)
    os.environ[LOG_FORMAT_VARIABLE] = log_format  # The sidecars inherit it.

    from zoolander.local import runner

    runner.run(file, directory, port, zookeeper_home, metrics_port)
