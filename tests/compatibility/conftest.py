import pytest

from tests.support.rig import Rig


@pytest.fixture(scope="package")
def running_rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("compatibility"), duplicates=2) as running:
        yield running


@pytest.fixture
def rig(running_rig):
    """Two duplicates and two proxies, in good health whatever the last test did to them."""
    for proxy in running_rig.proxies:
        if proxy.process.poll() is not None:
            proxy.start()
    running_rig.wait_in_sync()
    return running_rig
