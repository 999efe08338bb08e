import subprocess
import sys
from importlib.metadata import version

from tests.support.interpreted import interpreted_environment
from tests.support.local_run import ZOOLANDER, zoolander
from zoolander_sidecar import meters


def test_the_command_table_loads_no_slow_library():
    script = "import sys, zoolander.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"aiohttp", "kazoo", "numpy", "pydantic", "scipy"}.isdisjoint(loaded)


def test_an_error_is_one_message_with_the_users_text_intact(tmp_path):
    status = zoolander("status", "--dir", tmp_path / "[bold]x")
    assert (status.returncode, status.stdout) == (1, "")
    [line] = status.stderr.splitlines()
    assert line.startswith(f"error: nothing is running in {tmp_path}/[bold]x")


def test_the_version_says_whether_the_sidecars_are_compiled():
    line = f"zoolander {version('zoolander-operator')} (sidecars %s)\n"
    in_this_run = "interpreted" if meters.__file__.endswith(".py") else "compiled"
    assert zoolander("--version").stdout == line % in_this_run
    command, environment = [*ZOOLANDER, "--version"], interpreted_environment()
    assert subprocess.check_output(command, env=environment, text=True) == line % "interpreted"
