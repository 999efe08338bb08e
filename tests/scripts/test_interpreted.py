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
NOTED = """
import pytest

@pytest.mark.interpreted
def test_noted():
    with open("notes", "a") as notes: print(__name__, file=notes)
"""


def run_compiled(directory, files, *options):
    (directory / "build").mkdir()
    (directory / "build/zoolander_sidecar.py").write_text("def is_compiled(): return True")
    (directory / "pytest.ini").write_text(
        "[pytest]\naddopts = -p tests.support.interpreted\nmarkers = interpreted"
    )
    for name, text in files.items():
        (directory / f"{name}.py").write_text(text)
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options],
        cwd=directory,
        env=os.environ | {"PYTHONPATH": f"{directory / 'build'}:{CHECKOUT}"},
        capture_output=True,
        text=True,
        check=False,
    )


def test_marked_tests_run_on_the_source_and_their_failures_and_deaths_are_reported(tmp_path):
    files = {"test_one": TESTS, "test_two": "def test_after(): pass"}
    run = run_compiled(tmp_path, files, "--verbose")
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


def test_a_marked_test_runs_once_when_workers_share_the_files(tmp_path):
    files = {"test_one": NOTED, "test_two": NOTED}
    run = run_compiled(tmp_path, files, "-n", "2", "--dist", "loadfile")
    assert "2 passed" in run.stdout
    assert sorted((tmp_path / "notes").read_text().split()) == list(files)
