"""The command table.

A command's module imports what is slow (numpy, scipy, aiohttp) inside the command, so that
`--help` and `status` do not pay for it.
"""

import sys
from typing import Annotated

import typer

from zoolander.cli.bench import bench
from zoolander.cli.bucket import bucket
from zoolander.cli.calibrate import calibrate
from zoolander.cli.demo import demo
from zoolander.cli.observe import observe
from zoolander.cli.operator import operator
from zoolander.cli.output import print_error
from zoolander.cli.plan import plan
from zoolander.cli.predict import predict
from zoolander.cli.run import run
from zoolander.cli.simulate import simulate
from zoolander.cli.status import status
from zoolander.cli.transfer import backup, export, import_, restore
from zoolander.errors import UserError
from zoolander_sidecar import is_compiled

app = typer.Typer(
    name="zoolander",
    no_args_is_help=True,
    add_completion=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(observe)
app.command()(run)
app.command()(status)
app.command("import")(import_)
app.command()(export)
app.command()(backup)
app.command()(restore)
app.command()(predict)
app.command()(plan)
app.command()(simulate)
app.command()(calibrate)
app.command()(bench)
app.command()(demo)
app.command()(operator)
app.command(hidden=True)(bucket)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import distribution

        installed = distribution("zoolander-operator")
        sidecars = "compiled" if is_compiled() else "interpreted"
        reason = installed.read_text("extra_metadata/interpreted.txt")  # From the build hook.
        because = f": {reason}" if reason and not is_compiled() else ""
        print(f"zoolander {installed.version} (sidecars {sidecars}{because})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Show the version, and whether the sidecars are compiled.",
        ),
    ] = False,
) -> None:
    """Make ZooKeeper or Cassandra meet a tail-latency objective by racing duplicates of it."""


def main() -> None:
    try:
        app(prog_name="zoolander")
    except UserError as error:
        print_error(str(error))
        sys.exit(1)
