import uuid
from collections.abc import Generator, Iterator

import pytest

from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.cluster.pods import manifest


@pytest.fixture
def cluster() -> Iterator[Cluster]:
    """The cluster, within a new namespace that admits only `restricted` pods."""
    name = f"e2e-{uuid.uuid4().hex[:8]}"
    cluster = Cluster.from_environment().within(name)
    cluster.apply(manifest("Namespace", name, {"pod-security.kubernetes.io/enforce": "restricted"}))
    try:
        wait_for("the namespace's service account", lambda: cluster.get("sa", "default"))
        yield cluster
    finally:
        cluster.kubectl("delete", "namespace", name, "--wait=false")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """A failure's report shows the namespace, which is gone by the time anyone reads it."""
    report = yield
    cluster = getattr(item, "funcargs", {}).get("cluster")
    if cluster and report.failed and report.when == "call":
        for command in (
            "get pods,pvc --output=wide",
            "events",
            "logs --selector=!no-such-label --all-containers --prefix --tail=40 --ignore-errors",
        ):
            try:
                text = cluster.kubectl(*command.split())
            except ClusterError as error:
                text = str(error)
            report.sections.append((f"kubectl {command}", text))
    return report
