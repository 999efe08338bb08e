import subprocess
import sys

from tests.support.local_run import zoolander


def test_the_command_table_loads_no_slow_library():
    script = "import sys, zoolander.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"aiohttp", "kazoo", "numpy", "pydantic", "scipy"}.isdisjoint(loaded)


def test_an_error_is_one_message_with_the_users_text_intact(tmp_path):
    status = zoolander("status", "--dir", tmp_path / "[bold]x")
    assert (status.returncode, status.stdout) == (1, "")
    [line] = status.stderr.splitlines()
    assert line.startswith(f"error: nothing is running in {tmp_path}/[bold]x")
