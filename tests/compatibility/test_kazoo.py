"""kazoo's own tests, from the installed package. kazoo_plugin.py lists those left aside."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import kazoo.tests
import pytest

from tests.support.zookeeper import ZooKeeperServer

MODULES = (
    *("client", "connection", "interrupt"),
    *("barrier", "cache", "counter", "election", "lease", "lock"),
    *("partitioner", "party", "queue", "watchers"),
)
"""All that talk to a server, but for SASL's and those of the gevent and eventlet handlers."""
TESTS = 234
SHARES = 3
"""The tests mostly sleep, so several pytests share them."""


def assert_all_pass(ports, directory):
    installed = Path(kazoo.tests.__file__).parent
    command = [sys.executable, "-m", "pytest", "-p", "tests.compatibility.kazoo_plugin"]
    command += ["-p", "no:cacheprovider", "-c", "/dev/null", f"--rootdir={installed}"]
    command += ["--timeout=60", "--servers=" + ",".join(f"127.0.0.1:{port}" for port in ports)]
    command += [installed / f"test_{module}.py" for module in MODULES]
    reports = [directory / f"{share}.xml" for share in range(SHARES)]
    runs = [
        subprocess.Popen(
            [*command, "--quiet", f"--share={share}/{SHARES}", f"--junitxml={report}"],
            cwd=Path(__file__).parents[2],
        )
        for share, report in enumerate(reports)
    ]
    try:
        for run in runs:
            run.wait()
    finally:
        for run in runs:
            run.kill()
    cases = [case for report in reports for case in ElementTree.parse(report).iter("testcase")]
    not_passed = [
        f"{case.get('classname')}.{case.get('name')}: {outcome.tag}"
        for case in cases
        for outcome in case
        if outcome.tag in ("failure", "error", "skipped")
    ]
    assert not_passed == []
    assert len(cases) == TESTS


def test_kazoos_tests_pass_through_the_proxies(rig, tmp_path):
    assert_all_pass(rig.client_ports, tmp_path)


@pytest.mark.long
def test_the_same_tests_pass_on_a_plain_server(tmp_path):
    with ZooKeeperServer(tmp_path / "plain", plain=True) as plain:
        assert_all_pass([plain.port], tmp_path)
