import pytest

from tests.support.rig import Rig


@pytest.fixture(scope="package")
def rig(tmp_path_factory):
    """Three duplicates and two proxies, shared by the tests that break nothing."""
    with Rig(tmp_path_factory.mktemp("rig")) as running:
        yield running
