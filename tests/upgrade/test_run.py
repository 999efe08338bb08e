"""`zoolander run` takes over the directory of the first release."""

import signal

import pytest

from tests.support.local_run import LocalRun


@pytest.mark.slow
@pytest.mark.parallel
def test_a_store_of_the_first_release_opens_whole_and_gains_a_witness(released, tmp_path):
    two = {"min": 2, "max": 2}
    now_refused = {"kind": "zookeeper", "config": {"enforceQuota": True}}
    run = LocalRun(tmp_path, duplicates=two, store=now_refused)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", released["PYTHONPATH"])
        run.start()
    try:
        assert "witness" not in {process["role"] for process in run.settled(2)["processes"]}
        with run.client() as client:
            paths = [client.create("/old-", b"%d" % n, sequence=True) for n in range(50)]
            before = [client.get(path) for path in paths]
        run.stop(signal.SIGKILL)
        run.start()
        run.wait_for(lambda state: "SettingRefused" in str(state["status"]["conditions"]))
        run.edit(duplicates=two)
        assert "witness" in {process["role"] for process in run.settled(2)["processes"]}
        with run.client() as client:
            assert [client.get(path) for path in paths] == before
            path, stat = client.create("/old-", sequence=True, include_data=True)
        assert (path, stat.czxid > before[-1][1].czxid) == ("/old-0000000050", True)
    finally:
        run.stop(signal.SIGKILL)
