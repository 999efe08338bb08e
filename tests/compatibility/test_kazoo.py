"""kazoo's own tests, from the installed package. kazoo_plugin.py lists those left aside."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import kazoo.tests
import pytest

from tests.support.sharded_rig import ShardedRig
from tests.support.zookeeper import ZooKeeperServer
from zoolander_sidecar.contract.layout import Sharding

pytestmark = pytest.mark.slow

MODULES = (
    *("client", "connection", "interrupt"),
    *("barrier", "cache", "counter", "election", "lease", "lock"),
    *("partitioner", "party", "queue", "watchers"),
)
"""All that talk to a server, but for SASL's and those of the gevent and eventlet handlers."""
TESTS, SASL_TESTS = 234, 4
SHARES = 3
"""The tests mostly sleep, so several pytests share them."""


class RigWithUsers(ShardedRig):
    def command_of(self, sidecar):
        (self.directory / "users").write_text(
            "jaasuser:jaas_password\n"
        )  # As kazoo's tests expect.
        is_proxy = sidecar.arguments[0] == "proxy"
        return [*sidecar.arguments, *[f"--users={self.directory}"] * is_proxy]


def assert_all_pass(ports, directory, *, sasl=False):
    installed = Path(kazoo.tests.__file__).parent
    command = [sys.executable, "-m", "pytest", "-p", "tests.compatibility.kazoo_plugin"]
    command += ["-p", "no:cacheprovider", "-c", "/dev/null", f"--rootdir={installed}"]
    command += ["--timeout=60", "--servers=" + ",".join(f"127.0.0.1:{port}" for port in ports)]
    command += [installed / f"test_{module}.py" for module in (*MODULES, *["sasl"] * sasl)]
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
    assert len(cases) == TESTS + SASL_TESTS * sasl


@pytest.mark.timeout(600)
def test_kazoos_tests_pass_at_two_partitions(tmp_path):
    """Each test has a chroot, so at this depth its own znodes lie in both."""
    with RigWithUsers(tmp_path / "rig", [2, 1], Sharding(8, path_depth=2)) as rig:
        rig.move_shards([1, 3, 5, 7], 1)
        assert_all_pass(rig.client_ports, tmp_path, sasl=True)


@pytest.mark.long
def test_they_pass_without_sharding(rig, tmp_path):
    assert_all_pass(rig.client_ports, tmp_path)


@pytest.mark.long
def test_the_same_tests_pass_on_a_plain_server(tmp_path):
    with ZooKeeperServer(tmp_path / "plain", plain=True) as plain:
        assert_all_pass([plain.port], tmp_path)
