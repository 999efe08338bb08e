"""What every command's output has in common."""

import json
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console


class Output(StrEnum):
    TEXT = "text"
    JSON = "json"


OutputOption = Annotated[
    Output, typer.Option("--output", "-o", help="text for people, json for programs.")
]
"""Declare it as `output: OutputOption = Output.TEXT`."""


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def console(*, stderr: bool = False) -> "Console":
    """A console that prints strings as they are, so a user's brackets never become markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)
