"""The four commands, as a user runs them."""

import json
import subprocess
from contextlib import contextmanager

from tests.support.local_run import ZOOLANDER, conditions, zoolander


def transfer(*arguments):
    """The report of a command that succeeds."""
    done = zoolander(*arguments, "-o", "json")
    assert done.returncode == 0, done.stderr + done.stdout
    report = json.loads(done.stdout)
    assert report["verified"]
    return report


def refused(*arguments):
    """The message of a command that fails."""
    done = zoolander(*arguments)
    assert (done.returncode, done.stdout) == (1, ""), done.stderr + done.stdout
    assert "Traceback" not in done.stderr
    return done.stderr[done.stderr.index("error: ") :]


@contextmanager
def running(*arguments):
    """A command that is killed on leaving, unless it has ended."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*ZOOLANDER, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, start):
    assert any(line.startswith(start) for line in process.stderr), f"it never said {start!r}"


def sized(partitions, duplicates=1, **spec):
    return {
        "partitions": {"min": partitions, "max": partitions},
        "duplicates": {"min": duplicates, "max": duplicates},
        **spec,
    }


def settle(run, nodes):
    steady = {"Ready": "True", "Progressing": "False", "Degraded": "False"}
    run.wait_for(
        lambda state: (
            state["status"].get("nodes") == nodes and steady.items() <= conditions(state).items()
        ),
        limit_seconds=300,
    )


def at(server):
    return f"127.0.0.1:{server.port}"
