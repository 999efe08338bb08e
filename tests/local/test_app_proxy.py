"""`zoolander-sidecar app-proxy` beside a real store."""

import subprocess
import sys
from contextlib import contextmanager

import pytest
from kazoo.exceptions import NoNodeError

from tests.support.ports import free_port
from tests.support.rig import Rig, kazoo
from tests.support.waiting import wait_until
from tests.support.zookeeper import four_letter_word

pytestmark = [pytest.mark.slow, pytest.mark.parallel]


@contextmanager
def app_proxy(rig):
    mounted = rig.directory / "mounted"
    (mounted / "..data").mkdir(parents=True)
    (mounted / "0123abcd").write_bytes(rig.secret)
    port = free_port()
    process = subprocess.Popen(
        [
            *(sys.executable, "-m", "zoolander_sidecar", "app-proxy", "--kind=zookeeper"),
            *(f"--layout-file={rig.directory / 'layout.json'}", f"--secret-file={mounted}"),
            *(f"--client-port={port}", f"--admin-port={free_port()}"),
            f"--metrics-port={free_port()}",
        ]
    )
    try:
        wait_until(lambda: four_letter_word(port, "isro") == "rw")
        yield process, port
    finally:
        process.kill()
        process.wait()


def test_it_serves_like_any_proxy_but_never_takes_over_and_its_sessions_end_with_it(tmp_path):
    with Rig(tmp_path, duplicates=1, proxies=1) as rig, app_proxy(rig) as (process, port):
        with kazoo(port) as inside, rig.client() as outside:
            inside.create("/a", b"inside")
            outside.sync("/")
            assert outside.get("/a")[0] == b"inside"

        epoch = rig.agents[0].status().epoch
        rig.proxies[0].kill()
        wait_until(lambda: four_letter_word(port, "isro") == "null")
        assert rig.agents[0].status().epoch == epoch
        rig.proxies[0].start()
        rig.wait_in_sync()

        with kazoo(port, timeout=4) as inside, rig.client() as outside:
            inside.create("/lock", ephemeral=True)
            process.kill()
            outside.sync("/")
            wait_until(lambda: not outside.exists("/lock"))
            with pytest.raises(NoNodeError):
                outside.get("/lock")
