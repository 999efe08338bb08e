"""Real JVMs take the settings that keep duplicates from stalling together."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.support.blueprints import blueprint
from tests.support.cassandra import CassandraServer
from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from zoolander.kube.manifests.stores import store_parts
from zoolander.local.installation import QUICK_START_VARIABLE
from zoolander.local.jars import find_java


def flags_in_pod(duplicate, **environment):
    shell = store_parts(blueprint()).container["args"][:4]
    printed = subprocess.check_output(
        [*shell, find_java(), "-Xmx512m", "-XX:+PrintFlagsFinal", "-version"],
        env={**os.environ, "DUPLICATE": str(duplicate), **environment},
        stderr=subprocess.DEVNULL,
        text=True,
    )
    return dict(re.findall(r"(\w+) += (\S+)", printed))


def test_pods_of_one_template_get_young_generations_of_their_own():
    flags = [flags_in_pod(duplicate) for duplicate in (0, 1, 2, 8)]
    assert {each["UseG1GC"] for each in flags} == {"true"}
    sizes = [int(each["MaxNewSize"]) for each in flags]
    assert sizes[3] == sizes[0] > sizes[1] > sizes[2]


def test_an_images_own_options_come_last_and_so_prevail():
    assert flags_in_pod(1, JDK_JAVA_OPTIONS="-XX:MaxNewSize=64m")["MaxNewSize"] == str(64 << 20)


@pytest.mark.long
def test_a_cassandra_flushes_at_a_size_of_its_own(tmp_path, monkeypatch):
    monkeypatch.delenv(QUICK_START_VARIABLE)
    text = "SELECT value FROM system_views.settings WHERE name = 'memtable_heap_space'"
    with (
        CassandraServer(tmp_path, duplicate=2) as server,
        RawClient(server.wait_until_up().port) as client,
    ):
        assert client.run(text) == [[b"79MiB"]]


@pytest.mark.slow
def test_every_thread_of_a_local_cassandra_yields_to_the_sidecars(tmp_path, monkeypatch):
    monkeypatch.delenv(QUICK_START_VARIABLE)
    with CassandraServer(tmp_path) as server, server.wait_until_up().paused():
        wait_until(lambda: process_state(server.pid) == "T")
        stats = (path.read_text() for path in Path(f"/proc/{server.pid}/task").glob("*/stat"))
        niceness = {int(stat.rpartition(")")[2].split()[16]) for stat in stats}
    assert niceness == {min(19, os.nice(0) + 10)}
