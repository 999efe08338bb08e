"""`zoolander demo`, for real but short."""

import json
import os
import signal
import subprocess

import pytest

from tests.support.local_run import ZOOLANDER, process_state, zoolander
from tests.support.waiting import wait_until
from zoolander.local.directory import StoreDirectory

pytestmark = pytest.mark.slow


def test_the_loop_grows_a_pausing_store_and_no_request_fails():
    demo = zoolander("demo", "--measure", "10s", "-o", "json")
    assert demo.returncode == 0, demo.stdout + demo.stderr
    outcome = json.loads(demo.stdout)
    assert outcome["before"]["duplicates"] == 1 < outcome["after"]["duplicates"]
    assert outcome["failed"] == 0 < outcome["after"]["accesses"]
    assert 0 < outcome["predicted"]["serviceLevel"] <= 1
    assert "pauses are injected" in demo.stderr


def test_ctrl_c_during_a_pause_leaves_no_process_and_no_file(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    command = [*ZOOLANDER, "demo"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            next(line for line in demo.stdout if line.startswith("== Measuring"))
            state = StoreDirectory(next(tmp_path.glob("*/data"))).read_status()
            pids = [state["pid"], *(process["pid"] for process in state["processes"])]
            wait_until(lambda: process_state(pids[-1]) == "T")
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 130
        finally:
            demo.kill()
    assert [pid for pid in pids if process_state(pid)] == []
    assert list(tmp_path.iterdir()) == []


def test_a_bad_duration_is_refused_before_anything_starts():
    demo = zoolander("demo", "--measure", "30")
    assert (demo.returncode, demo.stdout) == (1, "")
    assert demo.stderr.startswith("error: --measure: 30 has no unit")
