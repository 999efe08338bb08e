"""A backup that the first release wrote is restored by this one."""

import contextlib

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.support.local_run import LocalRun
from tests.transfer.commands import settle, sized, transfer

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.parallel]


def fill_zookeeper(run):
    with run.client() as client:
        client.create("/old/deep/leaf", b"\0\xff", makepath=True)
        client.set("/old", b"changed")
        for number in range(20):
            client.create("/old/queue-", b"%d" % number, sequence=True)


def read_zookeeper(run):
    with run.client() as client:
        paths = ["/old", "/old/deep/leaf", *(f"/old/{n}" for n in client.get_children("/old"))]
        return {path: (client.get(path), client.get_acls(path)[0]) for path in paths}


def fill_cassandra(run):
    with RawClient(run.port) as client:
        for statement in (
            "CREATE KEYSPACE old WITH replication = "
            "{'class': 'SimpleStrategy', 'replication_factor': 1}",
            "CREATE TABLE old.t (k int, c int, s int STATIC, v text, l list<int>, "
            "PRIMARY KEY (k, c))",
            *(
                f"INSERT INTO old.t (k, c, s, v, l) VALUES (1, {n}, 7, 'é', [{n}, 0])"
                for n in range(20)
            ),
        ):
            client.run(statement)


def read_cassandra(run):
    with RawClient(run.port) as client:
        return client.run("SELECT k, c, s, v, WRITETIME(v), l FROM old.t")


@contextlib.contextmanager
def store(directory, kind):
    directory.mkdir()
    with LocalRun(directory, **sized(1, store={"kind": kind})) as run:
        settle(run, 1)
        yield run


@pytest.mark.parametrize(
    ("kind", "fill", "read"),
    [("zookeeper", fill_zookeeper, read_zookeeper), ("cassandra", fill_cassandra, read_cassandra)],
)
def test_a_backup_of_the_first_release_restores_whole(kind, fill, read, released, tmp_path):
    backup = tmp_path / "backup"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", released["PYTHONPATH"])
        with store(tmp_path / "old", kind) as old:
            fill(old)
            before = read(old)
            transfer("backup", "--to", backup, "--dir", old.directory)
    with store(tmp_path / "new", kind) as new:
        transfer("restore", "--from", backup, "--dir", new.directory)
        assert read(new) == before
    assert len(before) >= 20
