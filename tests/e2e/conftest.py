import uuid
from collections.abc import Generator, Iterator
from contextlib import contextmanager

import pytest

from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.cluster.pods import manifest
from tests.e2e.release import Release


@pytest.fixture
def cluster() -> Iterator[Cluster]:
    """The cluster, within a new namespace that admits only `restricted` pods."""
    with _new_namespace() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def release() -> Iterator[Release]:
    """The chart, installed in one new namespace to serve another."""
    with _new_namespace() as home, _new_namespace() as served, Release(home, served) as release:
        yield release


@contextmanager
def _new_namespace() -> Iterator[Cluster]:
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
    if not report.failed or report.when == "teardown":
        return report
    fixtures = getattr(item, "funcargs", {})
    release = fixtures.get("release")
    clusters = [release.home, release.served] if release else [fixtures.get("cluster")]
    for cluster in filter(None, clusters):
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
