"""The marker `interpreted`, in a run whose sidecar claims to be compiled."""

import os
import subprocess
import sys

from scripts.compiled import CHECKOUT

TESTS = """
import os, pytest
from zoolander_sidecar import is_compiled

@pytest.fixture(scope="module")
def shared(): pass

def test_before(shared): assert is_compiled()

@pytest.mark.interpreted
@pytest.mark.parametrize("expected", [False, True])
def test_marked(expected): assert is_compiled() == expected

def test_between(shared): assert is_compiled()

@pytest.mark.interpreted
def test_dying(): os._exit(7)
"""


def test_marked_tests_run_on_the_source_and_their_failures_and_deaths_are_reported(tmp_path):
    (tmp_path / "build").mkdir()
    (tmp_path / "build/zoolander_sidecar.py").write_text("def is_compiled(): return True")
    (tmp_path / "pytest.ini").write_text(
        "[pytest]\naddopts = -p tests.support.interpreted\nmarkers = interpreted"
    )
    (tmp_path / "test_one.py").write_text(TESTS)
    (tmp_path / "test_two.py").write_text("def test_after(): pass")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--verbose"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": f"{tmp_path / 'build'}:{CHECKOUT}"},
        capture_output=True,
        text=True,
        check=False,
    )
    lines = (line.split() for line in run.stdout.splitlines() if line.endswith("%]"))
    assert {name.partition("::")[2]: outcome for name, outcome, *_ in lines} == {
        "test_before": "PASSED",
        "test_marked[False]": "PASSED",
        "test_marked[True]": "FAILED",
        "test_between": "PASSED",
        "test_dying": "FAILED",
        "test_after": "PASSED",
    }
    assert run.returncode == 1
    assert "assert False == True" in run.stdout
    assert "the child exited with 7" in run.stdout
