from collections.abc import Generator, Iterator

import pytest

from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import ClusterError
from tests.e2e.cluster.namespaces import new_namespace
from tests.e2e.release import Release, shared_crd


@pytest.fixture
def cluster() -> Iterator[Cluster]:
    """The cluster, within a new namespace that admits only `restricted` pods."""
    with new_namespace() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def release() -> Iterator[Release]:
    """The chart, installed in one new namespace to serve another."""
    with new_namespace() as home, new_namespace() as served, Release(home, served) as release:
        yield release


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """The first release's chart has to install the CRD, so its test runs before any other can."""
    items.sort(key=lambda item: item.path.name != "test_upgrade.py")


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session: pytest.Session) -> Generator[None, object, object]:
    """Each of xdist's workers has a release of its own, and their controller supplies the CRD."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        return (yield)
    with shared_crd(Cluster.from_environment()):
        return (yield)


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
