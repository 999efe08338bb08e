"""Runs on the sidecars' source what cannot run on their compiled modules.

This is the plugin behind `@pytest.mark.interpreted`. In a compiled run, each stretch of marked
tests in a file goes to one child pytest, fixtures and all, whose reports become this run's own.
"""

import json
import subprocess
import sys
import tempfile
from itertools import takewhile
from pathlib import Path

import pytest

from scripts.compiled import SOURCE, environment_for
from zoolander_sidecar import is_compiled

_REPORTS = pytest.StashKey[list[pytest.TestReport]]()


def interpreted_environment():
    """For a child Python that is to import the checkout's source, even in a compiled run."""
    return environment_for(SOURCE)


def pytest_addoption(parser):
    parser.addoption("--reports-to", type=Path, help="for the child that runs interpreted tests")


def pytest_configure(config):
    if config.getoption("reports_to", None):
        if is_compiled():
            raise pytest.UsageError(f"remove the extension modules from {SOURCE}")
        config.pluginmanager.register(_Recorder(config))


def pytest_collection_modifyitems(items):
    for item in filter(_is_for_the_child, items):
        item.add_marker(pytest.mark.timeout(0), append=False)  # The child times each.


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    if not _is_for_the_child(item):
        return None
    if _REPORTS not in item.stash:
        items = item.session.items
        # Another file may go to another of xdist's workers.
        rest = (each for each in items[items.index(item) :] if each.path == item.path)
        _run_in_child(list(takewhile(_is_for_the_child, rest)), item.config)
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for report in item.stash[_REPORTS]:
        item.ihook.pytest_runtest_logreport(report=report)
    # The last test that ran here left the fixtures of this one's module standing.
    teardown = pytest.CallInfo.from_call(
        lambda: item.session._setupstate.teardown_exact(nextitem), "teardown"
    )
    if teardown.excinfo:
        item.ihook.pytest_runtest_logreport(
            report=pytest.TestReport.from_item_and_call(item, teardown)
        )
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def _is_for_the_child(item):
    return item.get_closest_marker("interpreted") is not None and is_compiled()


def _run_in_child(items, config):
    with tempfile.NamedTemporaryFile("r") as file:
        options = (f"--reports-to={file.name}", "-m", "", "-p", "no:cacheprovider")
        child = subprocess.run(
            [sys.executable, "-m", "pytest", *options, *(item.nodeid for item in items)],
            cwd=config.rootpath,
            env=interpreted_environment(),
            capture_output=True,
            text=True,
            check=False,
        )
        reports = [
            config.hook.pytest_report_from_serializable(config=config, data=json.loads(line))
            for line in file
        ]
    ending = f"the child exited with {child.returncode}:\n{(child.stdout + child.stderr)[-4000:]}"
    for item in items:
        own = item.stash[_REPORTS] = [each for each in reports if each.nodeid == item.nodeid]
        for report in own:
            if isinstance(report.longrepr, list):  # JSON has no tuples, and a skip's reason is one.
                report.longrepr = tuple(report.longrepr)
        if not any(each.when == "teardown" for each in own):
            own.append(pytest.TestReport(item.nodeid, item.location, {}, "failed", ending, "call"))


class _Recorder:
    def __init__(self, config):
        self._config = config

    def pytest_runtest_logreport(self, report):
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        with self._config.getoption("reports_to").open("a") as file:
            print(json.dumps(data), file=file)
