"""The option of the commands that run until they are stopped."""

from typing import Annotated

import typer

from zoolander_sidecar.contract.logs import LOG_FORMAT_VARIABLE, LogFormat

LogFormatOption = Annotated[
    LogFormat,
    typer.Option(
        envvar=LOG_FORMAT_VARIABLE, help="json is one object a line. The sidecars follow it."
    ),
]
"""Declare it as `log_format: LogFormatOption = LogFormat.TEXT`."""
