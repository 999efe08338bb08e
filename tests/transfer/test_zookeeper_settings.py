"""Transfers between servers that are not configured as by default."""

import base64
import hashlib
import json
import random

import pytest

from tests.sidecar.zookeeper import raw
from tests.support.local_run import LocalRun, zoolander
from tests.support.zookeeper import ZooKeeperServer
from tests.transfer.commands import at, refused, settle, sized, transfer
from tests.transfer.test_zookeeper import ALICE, client, create, create_many, ok, portable, tree

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

MAX_BUFFER = 3 << 20
LARGE = random.Random(2).randbytes(MAX_BUFFER - 100)
AUTH = "org.apache.zookeeper.server.auth"
UNUSUAL = (
    f"-Djute.maxbuffer={2 * MAX_BUFFER}",
    "-Dzookeeper.DigestAuthenticationProvider.digestAlg=SHA-256",
    f"-Dzookeeper.authProvider.1={AUTH}.SASLAuthenticationProvider",
    f"-Dzookeeper.authProvider.2={AUTH}.X509AuthenticationProvider",
)
MINE = [(31, "auth", "")]
EVERYONES = (31, "world", "anyone")


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    config = {"kind": "zookeeper", "config": {"jute.maxbuffer": MAX_BUFFER}}
    with (
        LocalRun(tmp_path_factory.mktemp("store"), **sized(1, store=config)) as store,
        ZooKeeperServer(tmp_path_factory.mktemp("unusual"), plain=True, flags=UNUSUAL) as unusual,
    ):
        settle(store, 1)
        yield store, unusual


def empty(server):
    with client(server) as opened:
        for path in sorted(tree(server), reverse=True)[:-1]:
            ok(opened, raw.DELETE, path, -1)


@pytest.fixture
def store(servers):
    empty(servers[0])
    return servers[0]


@pytest.fixture
def unusual(servers):
    empty(servers[1])
    return servers[1]


def test_large_values_long_paths_and_every_scheme_go_there_and_back(
    store, unusual, tmp_path, monkeypatch
):
    monkeypatch.setenv("ZOOLANDER_CREDENTIALS", ALICE)
    long, where = "/all/" + "p" * 300_000, ("--dir", store.directory)
    with client(unusual) as opened:
        create(opened, "/all")
        create(opened, "/all/large", LARGE)
        create_many(opened, ["/all" + "/d" * depth for depth in range(1, 260)])
        create_many(opened, [long, f"{long}/gone"])
        ok(opened, raw.DELETE, f"{long}/gone", -1)
        create(opened, "/all/hers", b"x", MINE)
        create(opened, "/all/hers/too", b"y", MINE)
        create(opened, "/all/bobs", acl=[(31, "sasl", "bob"), (3, "x509", "CN=bob"), EVERYONES])
    original = portable(tree(unusual, "/all"))

    notes = " ".join(transfer("import", "--from", at(unusual), *where)["notes"])
    for said in ("1 znodes have sasl", "1 znodes have x509", "2 znodes have digests that are not"):
        assert said in notes
    assert portable(tree(store, "/all")) == original  # As Alice, who is thus not locked out.
    transfer("backup", "--to", tmp_path / "backup", *where)
    empty(store)
    transfer("restore", "--from", tmp_path / "backup", *where)
    empty(unusual)
    monkeypatch.delenv("ZOOLANDER_CREDENTIALS")
    assert "Restart each client" in " ".join(
        transfer("export", "--to", at(unusual), *where)["notes"]
    )
    assert portable(tree(unusual, "/all")) == original


def test_an_import_that_would_pass_a_limit_or_lock_a_user_out_changes_nothing(store, unusual):
    command = ("import", "--from", at(unusual), "--dir", store.directory)
    md5 = base64.b64encode(hashlib.md5(b"bob:his").digest()).decode()
    with client(unusual) as opened:
        create(opened, "/larger", bytes(MAX_BUFFER + 1))
        assert "/larger: it needs 3,145,729 bytes: raise jute.maxbuffer" in refused(*command)
        ok(opened, raw.DELETE, "/larger", -1)
        create(opened, "/bobs", acl=[(31, "digest", f"bob:{md5}"), EVERYONES])
        assert "/bobs" in (said := refused(*command))
        assert "would be locked out" in said
    assert list(tree(store)) == ["/"]


def test_an_export_that_locks_a_user_out_is_not_verified(store, unusual):
    with client(store) as opened:
        create(opened, "/by-sha1", acl=[*MINE, EVERYONES])
    done = zoolander("export", "--to", at(unusual), "--dir", store.directory, "-o", "json")
    [difference] = json.loads(done.stdout)["differences"]
    assert (done.returncode, difference.startswith("/by-sha1 locks a user out")) == (1, True)


def test_an_export_names_the_setting_that_the_server_lacks(store, tmp_path):
    with ZooKeeperServer(tmp_path, plain=True) as usual, client(store) as opened:
        command = ("export", "--to", at(usual), "--dir", store.directory)
        create(opened, "/bobs", acl=[(31, "sasl", "bob"), EVERYONES])
        assert "authProvider" in refused(*command)
        ok(opened, raw.DELETE, "/bobs", -1)
        create(opened, "/large", LARGE)
        assert "its jute.maxbuffer" in refused(*command)
