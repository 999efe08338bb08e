"""Real ZooKeepers, plain and managed, read by a client that shares no code with the transfers."""

import asyncio
import os
import random
import signal
import stat
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count, takewhile

import pytest
from kazoo.security import make_digest_acl_credential

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import OPEN, Long, RawClient
from tests.support.local_run import LocalRun, zoolander
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.zookeeper import ZooKeeperServer
from tests.transfer.commands import at, read_until, refused, running, settle, sized, transfer
from tests.transfer.terminator import behind_tls
from zoolander.transfer import access
from zoolander.transfer.archive import Archive
from zoolander.transfer.progress import Progress
from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper.dialect import ZOOKEEPER
from zoolander_sidecar.contract.admin import admin_token
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.contract.transfer import LOAD_ROUTE
from zoolander_sidecar.protocols.zookeeper import acl as acls
from zoolander_sidecar.protocols.zookeeper.commands import Arrival, Znode, encode
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime

ALICE = "alice:s3cr3t pass"
ALICES = [(31, "digest", make_digest_acl_credential(*ALICE.split(":")))]
LARGEST = random.Random(1).randbytes(0xFFFFF - len(raw.pack(0, 0, "/odd/largest", b"", -1)))
SHARDED = {"sharding": {"shards": 8, "pathDepth": 2}}
NO_NODE = -101


@contextmanager
def client(server):
    with RawClient(server.port) as opened:
        assert opened.call(raw.AUTH, 0, "digest", ALICE)[0] == 0
        yield opened
        opened.call(raw.CLOSE)


def ok(opened, op, *fields):
    code, result = opened.call(op, *fields)
    assert code == 0, (code, fields[0])
    return result


def create(opened, path, data=b"", acl=OPEN, flags=0):
    return ok(opened, raw.CREATE, path, data, acl, flags)


def create_many(opened, paths, data=b""):
    for start in range(0, len(paths), 100):
        for path in paths[start : start + 100]:
            opened.send(raw.CREATE, path, data, OPEN, 0)
        assert {opened.receive(raw.CREATE)[0] for _ in paths[start : start + 100]} == {0}


def tree(server, root="/"):
    """Each znode's data, ACL and Stat."""
    found, unvisited = {}, [root]
    with client(server) as opened:
        while unvisited:
            path = unvisited.pop()
            for op, *more in ((raw.GET_DATA, False), (raw.GET_ACL,), (raw.GET_CHILDREN, False)):
                opened.send(op, path, *more)
            data, own = opened.receive(raw.GET_DATA)[1]
            found[path] = data, opened.receive(raw.GET_ACL)[1][0], own
            below = (f"{path.rstrip('/')}/{name}" for name in opened.receive(raw.GET_CHILDREN)[1])
            unvisited += (child for child in below if child != "/zookeeper")
    return found


def portable(found):
    """What a plain server can be given. With the children, cversion shows the counter."""
    return {path: (data, acl, own.cversion) for path, (data, acl, own) in found.items()}


def fill(opened):
    ok(opened, raw.SET_DATA, "/", b"the root's", -1)
    for path in ("/odd", "/odd/ü ñ 名前", "/odd/ü ñ 名前/ ", "/odd/...", "/odd/a'\"\\b", "/odd-2"):
        create(opened, path, path.encode())
    create(opened, "/odd/null", None)
    create(opened, "/odd/largest")
    ok(opened, raw.SET_DATA, "/odd/largest", LARGEST, -1)
    create(opened, "/locked", b"hers", ALICES)
    create(opened, "/locked/in", b"too", [*ALICES, (1, "ip", "10.0.0.0/8")])
    create(opened, "/frozen")
    create(opened, "/frozen/child")
    ok(opened, raw.SET_ACL, "/frozen", [(1, "world", "anyone")], -1)
    create_many(opened, ["/d" * depth for depth in range(1, 257)])
    ok(opened, raw.CREATE_CONTAINER, "/box", b"", OPEN, 4)
    ok(opened, raw.CREATE_TTL, "/box/brief", b"", OPEN, 5, Long(3_600_000))
    create(opened, "/box/brief/lasting")
    create(opened, "/wide")
    create_many(opened, [f"/wide/{number}" for number in range(600)], b"w")
    create(opened, "/queue")
    for number in range(30):
        name = create(opened, "/queue/item-", flags=2)
        if number % 3:
            ok(opened, raw.DELETE, name, -1)


@pytest.fixture
def servers(tmp_path):
    """Starts plain servers and stores, and ends them all."""

    class Servers:
        def plain(self):
            return stack.enter_context(ZooKeeperServer(self._directory(), plain=True))

        def store(self, **spec):
            return stack.enter_context(LocalRun(self._directory(), **spec))

        def _directory(self):
            (directory := tmp_path / str(next(numbers))).mkdir()
            return directory

    numbers = count()
    with ExitStack() as stack:
        yield Servers()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalRun(tmp_path_factory.mktemp("store"), **sized(1, **SHARDED)) as run:
        settle(run, 1)
        yield run


@pytest.fixture(scope="module")
def _plain(tmp_path_factory):
    with ZooKeeperServer(tmp_path_factory.mktemp("plain"), plain=True) as server:
        yield server


@pytest.fixture
def plain(_plain, store):
    """It and the store are empty."""
    for server in (_plain, store):
        with client(server) as opened:
            for path in sorted(tree(server), reverse=True)[:-1]:
                ok(opened, raw.DELETE, path, -1)
    return _plain


@pytest.mark.slow
def test_import_resize_backup_restore_and_export_change_nothing(servers, tmp_path, monkeypatch):
    first, second = servers.store(**sized(1, **SHARDED)), servers.store(**sized(1, 2))
    third = servers.store(**sized(2, sharding={"shards": 5, "pathDepth": 1}))
    source, target, file = servers.plain(), servers.plain(), tmp_path / "backup"
    with client(source) as opened:
        fill(opened)
    original = tree(source)
    monkeypatch.setenv("ZOOLANDER_CREDENTIALS", ALICE)

    def assert_has_the_stats(run):
        found = tree(run)
        assert portable(found) == portable(original)
        assert [p for p in original if found[p] != original[p]] == ["/"]

    settle(first, 1)
    assert transfer("import", "--from", at(source), "--dir", first.directory)["items"] == len(
        original
    )
    assert_has_the_stats(first)
    first.edit(**sized(2, 2, **SHARDED))
    settle(first, 4)
    transfer("backup", "--to", file, "--dir", first.directory)
    for run in (second, third):
        settle(run, 2)
        transfer("restore", "--from", file, "--dir", run.directory)
        assert_has_the_stats(run)
    transfer("export", "--to", at(target), "--dir", third.directory)
    assert portable(tree(target)) == portable(original)
    assert transfer("export", "--to", at(target), "--dir", second.directory)["written"] == 0
    for server in (second, third, target):
        with client(server) as opened:
            assert create(opened, "/queue/item-", flags=2) == "/queue/item-0000000030"


def test_other_data_is_refused_untouched_unless_it_is_to_be_overwritten(store, plain):
    command = ("import", "--from", at(plain), "--dir", store.directory)
    with client(plain) as theirs, client(store) as ours:
        for path in ("/a", "/a/new", "/a/shared"):
            create(theirs, path, b"theirs")
        create(theirs, "/a/ephemeral", flags=1)
        create(ours, "/a", b"theirs")
        create(ours, "/a/shared", b"ours")
        create(ours, "/a/own")
        before = tree(store)
        assert "/a/shared differs" in refused(*command)
        assert "/a/shared differs" in refused("export", "--to", at(plain), "--dir", store.directory)
        assert tree(store) == before

        ok(ours, raw.GET_DATA, "/a/shared", True)
        ok(ours, raw.GET_CHILDREN, "/a", True)
        assert ours.call(raw.EXISTS, "/a/new", True)[0] == NO_NODE
        assert "1 ephemeral znodes were left out." in transfer(*command, "--overwrite")["notes"]
        assert ok(ours, raw.GET_CHILDREN, "/a", False) == ["new", "own", "shared"]
        assert sorted(ours.events) == [(1, "/a/new"), (3, "/a/shared"), (4, "/a")]
        data, own = ok(ours, raw.GET_DATA, "/a/shared", False)
        assert (data, own.version) == (b"theirs", 1)
        assert transfer(*command)["written"] == 0


@pytest.mark.slow
def test_a_killed_import_and_a_killed_export_are_finished_by_the_same_command(
    store, plain, servers
):
    target = servers.plain()
    with client(plain) as opened:
        create(opened, "/k", acl=[*ALICES, (1 | 16, "world", "anyone")])
        create_many(opened, [f"/k/{number:04}" for number in range(3000)], b"x" * 2000)
    original = portable(tree(plain, "/k"))
    for verb, filled in (
        (("import", "--from", at(plain)), store),
        (("export", "--to", at(target)), target),
    ):
        with running(*verb, "--dir", store.directory), client(filled) as opened:
            wait_until(lambda: opened.call(raw.EXISTS, "/k/0000", False)[0] == 0, pause_seconds=0)
        report = transfer(*verb, "--dir", store.directory)
        assert 0 < report["written"] < report["items"]
        assert portable(tree(filled, "/k")) == original


def test_a_source_that_changes_meanwhile_fails_the_verification(store, plain):
    with client(plain) as opened:
        create(opened, "/moving", b"old")
        with running("import", "--from", at(plain), "--dir", store.directory) as process:
            with store_paused(store):
                read_until(process, "Comparing")
                ok(opened, raw.SET_DATA, "/moving", b"new", -1)
            assert process.wait(120) == 1
            assert "/moving differs" in process.stdout.read()


@contextmanager
def store_paused(run):
    """The proxies go on serving while the store alone stands still, but nothing is written."""
    os.kill(pid := run.pids("store")[0], signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_locked_znodes_need_credentials_which_are_never_shown(store, plain, tmp_path):
    command = ("import", "--from", at(plain), "--dir", store.directory)
    with client(plain) as opened:
        create(opened, "/hers", b"x", [*ALICES, (1, "world", "anyone")])
    assert "/hers" in refused(*command)
    assert list(tree(store)) == ["/"]
    (tmp_path / "alice").write_text(ALICE + "\n")
    done = zoolander(*command, "--credentials", tmp_path / "alice")
    assert (done.returncode, "s3cr3t" in done.stdout + done.stderr) == (0, False)
    assert tree(store)["/hers"] == tree(plain)["/hers"]


def test_an_export_without_credentials_writes_locked_znodes_and_says_so(store, plain):
    with client(store) as opened:
        create(opened, "/hers", b"x", ALICES)
        create(opened, "/hers/below", b"y", ALICES)
    report = transfer("export", "--to", at(plain), "--dir", store.directory)
    assert report["unreadable"] == ["/hers", "/hers/below"]
    assert portable(tree(plain, "/hers")) == portable(tree(store, "/hers"))


def test_containers_and_ttls_outlast_a_backup(store, plain, tmp_path):
    with client(store) as opened:
        ok(opened, raw.CREATE_CONTAINER, "/box", b"", OPEN, 4)
        ok(opened, raw.CREATE_TTL, "/box/brief", b"", OPEN, 5, Long(3_600_000))
        transfer("backup", "--to", tmp_path / "one", "--dir", store.directory)
        for path in ("/box/brief", "/box"):
            ok(opened, raw.DELETE, path, -1)
    transfer("restore", "--from", tmp_path / "one", "--dir", store.directory)
    transfer("export", "--to", at(plain), "--dir", store.directory)
    assert sorted(tree(plain)) == ["/", "/box", "/box/brief"]
    transfer("backup", "--to", tmp_path / "two", "--dir", store.directory)
    kept = {p: (z.lifetime, z.ttl_ms) for p, z in backed_up(tmp_path / "two").items() if p != "/"}
    assert kept == {"/box": (Lifetime.CONTAINER, 0), "/box/brief": (Lifetime.TTL, 3_600_000)}


def backed_up(file):
    with Spool(ZOOKEEPER.decode) as spool:
        asyncio.run(Archive(file, StoreKind.ZOOKEEPER, Progress()).read(spool))
        return {path.decode(): seen.znode for path, seen in spool.items()}


def test_a_backup_is_private_replaces_nothing_and_is_refused_once_damaged(store, plain, tmp_path):
    file, where = tmp_path / "backup", ("--dir", store.directory)
    with client(store) as opened:
        create(opened, "/kept", b"precious")
        transfer("backup", "--to", file, *where)
        ok(opened, raw.DELETE, "/kept", -1)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    good = file.read_bytes()
    assert "--overwrite" in refused("backup", "--to", file, *where)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], good)
    file.write_bytes(good.replace(b"precious", b"previous"))
    assert "is damaged" in refused("restore", "--from", file, *where)
    assert list(tree(store)) == ["/"]


def test_a_plain_store_is_reached_over_tls_with_a_client_certificate(store, plain, tmp_path):
    with client(plain) as opened:
        create(opened, "/private", b"x")
    with behind_tls(plain, tmp_path) as (address, options):
        command = ("import", "--from", address, "--dir", store.directory)
        assert "--tls-ca" in refused(*command)
        transfer(*command, *options)
    assert tree(store)["/private"] == tree(plain)["/private"]


def test_the_proxy_takes_nothing_of_a_batch_that_it_cannot_take_whole(store, plain):
    paths = (b"/fine", b"/zookeeper/zoolander")
    unfit = encode([Arrival(Znode(path, b"", acls.OPEN), 0, True) for path in paths])
    with access.local(store.directory) as way:
        headers = {"Authorization": f"Bearer {admin_token(way.keys.secret)}"}
        for body in (unfit, unfit[:-3], b"\xc1"):
            request = urllib.request.Request(f"http://{way.address}{LOAD_ROUTE}", body, headers)
            with pytest.raises(OSError, match="400"):
                urllib.request.urlopen(request, timeout=60)
    assert list(tree(store)) == ["/"]


def test_an_address_where_nothing_listens_is_named(store):
    address = f"127.0.0.1:{free_port()}"
    assert address in refused("import", "--from", address, "--dir", store.directory)


@pytest.mark.slow
def test_backups_under_writes_and_moves_have_each_key_whole_and_once(servers, tmp_path):
    run, keys = servers.store(**sized(1, **SHARDED)), [f"/bank/{number}" for number in range(16)]
    settle(run, 1)
    with client(run) as opened:
        create_many(opened, ["/bank", *keys])
        # Enough lies between a key's two halves for them to be sent in different parts.
        create_many(opened, [f"{key}/m{number}" for key in keys for number in range(300)])
        create_many(opened, [f"{key}/{half}" for key in keys for half in "az"], b"0")
    stop, acknowledged = threading.Event(), {}

    def write():
        with client(run) as opened:
            for turn in takewhile(lambda _: not stop.is_set(), count(1)):
                key = keys[turn % len(keys)]
                both = ((raw.SET_DATA, f"{key}/{half}", b"%d" % turn, -1) for half in "az")
                ok(opened, raw.MULTI, *raw.multi(*both))
                acknowledged[key] = turn

    def check_a_backup():
        floor = dict(acknowledged)
        transfer("backup", "--to", tmp_path / "file", "--overwrite", "--dir", run.directory)
        found = backed_up(tmp_path / "file")
        assert len(found) == 2 + len(keys) * 303
        for key in keys:
            assert int(found[f"{key}/a"].data) == int(found[f"{key}/z"].data) >= floor.get(key, 0)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            for partitions in (3, 1):
                run.edit(**sized(partitions, **SHARDED))
                resized = pool.submit(settle, run, partitions)
                while not resized.done():
                    check_a_backup()
                resized.result()
                check_a_backup()
        finally:
            stop.set()
        writer.result()
