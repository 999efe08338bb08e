import asyncio
import re
import signal
import subprocess
import sys

import pytest

from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from zoolander.local.processes import MAX_LOG_BYTES, Child, ProcessGroup


@pytest.fixture
def group():
    with ProcessGroup() as group:
        yield group


def tended(child, condition):
    return wait_until(lambda: child.tend() or condition())


def test_a_child_that_keeps_dying_is_restarted_after_growing_delays(group, tmp_path, caplog):
    child = Child("flaky", ["sh", "-c", "exit 3"], tmp_path / "flaky.log", group)
    tended(child, lambda: len(caplog.messages) == 3)
    assert re.findall(r"again in (\S+) s", caplog.text) == ["0.25", "0.5", "1"]
    assert child.problem.startswith("flaky exited with status 3; see ")


def test_a_missing_program_is_a_problem_and_not_a_crash(group, tmp_path):
    child = Child("absent", [str(tmp_path / "absent")], tmp_path / "absent.log", group)
    assert "could not start" in child.problem


def test_a_paused_child_can_be_stopped_and_stays_stopped(group, tmp_path):
    child = Child("paused", ["sh", "-c", "kill -s STOP $$"], tmp_path / "paused.log", group)
    pid = child.pid
    wait_until(lambda: process_state(pid) == "T")
    asyncio.run(child.stop())
    child.tend()
    assert (process_state(pid), child.pid) == ("", None)


def test_a_log_is_bounded_and_keeps_its_end(group, tmp_path):
    log = tmp_path / "loud.log"
    log.write_bytes(bytes(2 * MAX_LOG_BYTES) + b"last words")
    Child("loud", ["sleep", "60"], log, group)
    older = log.with_name("loud.log.1").read_bytes()
    assert (log.stat().st_size, len(older)) == (0, MAX_LOG_BYTES)
    assert older.endswith(b"last words")


def test_even_a_paused_member_dies_with_an_owner_that_is_killed():
    script = (
        "import sys, time; from zoolander.local.processes import ProcessGroup\n"
        "group = ProcessGroup()\n"
        "group.spawn(['sh', '-c', sys.argv[1]], sys.stdout)\n"
        "time.sleep(200)"
    )
    command = [sys.executable, "-c", script, "trap '' HUP; echo $$; kill -s STOP $$; sleep 200"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as owner:
        try:
            member = int(owner.stdout.readline())
            wait_until(lambda: process_state(member) == "T")
        finally:
            owner.send_signal(signal.SIGKILL)
    assert wait_until(lambda: not process_state(member))


def test_the_files_that_a_child_needs_are_put_back_before_each_restart(group, tmp_path):
    config, seen = tmp_path / "config", tmp_path / "seen"
    config.write_text("first\n")
    command = ["sh", "-c", 'cat "$0" >> "$1"; rm "$0"', str(config), str(seen)]
    child = Child("eraser", command, tmp_path / "log", group, lambda: config.write_text("again\n"))
    tended(child, lambda: seen.exists() and seen.read_text() == "first\nagain\n")
