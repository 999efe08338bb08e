"""The commands of docs/tutorial/kubernetes.md print what the page shows.

Its `sh` blocks are not run: the cluster has its own image, and `release` installs the chart.
"""

from pathlib import Path

import pytest

from tests.e2e.release import Release
from tests.e2e.store import Store, document
from tests.tutorial.page import PAGES, read_steps
from tests.tutorial.shell import Shell

pytestmark = pytest.mark.timeout(600)

# Another test leaves the volumes of a store named `carts` in the served namespace.
_NAME = "trolleys"


def test_the_tutorial_prints_what_it_shows(release: Release, tmp_path: Path) -> None:
    cluster = release.served
    kubeconfig = tmp_path / "kubeconfig"  # A copy, whose context has the served namespace.
    kubeconfig.touch(0o600)
    kubeconfig.write_text(cluster.kubectl("config", "view", "--minify", "--flatten"))
    substitutions = {
        "REGISTRY/zoolander:0.1.0": cluster.image,
        "default": cluster.namespace,
        "carts": _NAME,
    }
    steps = read_steps((PAGES / "kubernetes.md").read_text(), substitutions)
    assert steps
    use_namespace = f"kubectl config set-context --current --namespace {cluster.namespace}"
    try:
        with Shell(tmp_path, cluster.environment() | {"KUBECONFIG": str(kubeconfig)}) as shell:
            status, output = shell.run(use_namespace)
            assert status == 0, output
            for step in steps:
                shell.follow(step)
    finally:
        cluster.kubectl("delete", "pod", "client", "--ignore-not-found")
        Store(cluster, document(_NAME)).delete()
