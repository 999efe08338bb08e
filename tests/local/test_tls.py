"""`spec.tls` under a real `zoolander run`."""

import json
import os
import signal
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.request import urlopen

import pytest
import trustme
from kazoo.client import KazooClient

from tests.support.cassandra import session
from tests.support.certificates import PEER_NAME, context, der, issue, place
from tests.support.local_run import LocalRun, zoolander
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.metrics import CERTIFICATE_EXPIRY

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

CA = trustme.CA()
TLS = {
    "clients": {"secretName": "clients", "requireCertificate": True},
    "peers": {"secretName": "peers"},
}
QUESTIONS = {"client": b"ruok", "peer": b"", "admin": b"GET /v1/status HTTP/1.0\r\n\r\n"}


def furnish(root):
    place(root / "clients", issue(CA, "127.0.0.1"))
    place(root / "peers", issue(CA, PEER_NAME))
    place(root / "app", issue(CA, "app"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    root = tmp_path_factory.mktemp("tls")
    furnish(root)
    with LocalRun(root, tls=TLS, duplicates={"min": 2, "max": 2}) as run:
        run.settled(2)
        yield run


def ports(run, use):
    listed = json.loads((run.directory / "store.json").read_text())["ports"]
    return [port for name, port in listed.items() if name.endswith(use) and "store" not in name]


def ask(port, use, caller):
    """The listener's certificate if it then says anything, else None."""
    try:
        with closing(socket.create_connection(("127.0.0.1", port), timeout=30)) as plain:
            if caller is None:
                plain.sendall(QUESTIONS[use] + b"\0" * 16)
                return plain.recv(1).lstrip(b"\x15") or None  # An alert is no answer.
            with caller.wrap_socket(plain) as secured:
                secured.sendall(QUESTIONS[use])
                return secured.getpeercert(binary_form=True) if secured.recv(1) else None
    except (ssl.SSLError, ConnectionError):
        return None


@contextmanager
def kazoo(run):
    app = run.file.with_name("app")
    files = {"ca": app / "ca.crt", "certfile": app / "tls.crt", "keyfile": app / "tls.key"}
    client = KazooClient(f"127.0.0.1:{run.port}", use_ssl=True, timeout=30, **files)
    client.start(60)
    try:
        yield client
    finally:
        client.stop()
        client.close()


def test_a_real_client_stores_its_largest_value_over_tls(run):
    value = os.urandom(1_000_000)
    with kazoo(run) as client:
        client.create("/large", value)
        assert client.get("/large")[0] == value


@pytest.mark.parametrize("use", ["client", "peer", "admin"])
def test_only_the_right_certificate_is_let_in(run, use, tmp_path):
    right = context(run.file.with_name("app" if use == "client" else "peers"))
    wrong = [None, context(), context(place(tmp_path / "a", issue(trustme.CA(), PEER_NAME)))]
    if use != "client":
        wrong.append(context(place(tmp_path / "b", issue(CA, "other-agents.default.svc"))))
    assert len(ports(run, use)) == (2 if use == "client" else 5)  # With the witness.
    for port in ports(run, use):
        assert ask(port, use, right)
        assert [ask(port, use, caller) for caller in wrong] == [None] * len(wrong)


def test_a_backup_and_a_restore_go_through_the_peers_tls(run, tmp_path):
    with kazoo(run) as client:
        client.create("/saved", b"socks")
        for command in (["backup", "--to"], ["restore", "--overwrite", "--from"]):
            done = zoolander(*command, tmp_path / "backup", "--dir", run.directory)
            assert done.returncode == 0, done.stderr
            assert client.get("/saved")[0] == b"socks"
            client.delete("/saved")


def test_a_change_of_authority_under_load_fails_no_request_and_restarts_nothing(run):
    root, new, done = run.file.parent, trustme.CA(), threading.Event()
    written, failures = [], []

    def work(client):
        while not done.is_set():
            try:
                client.set("/busy", value := b"%d" % len(written))
                assert client.get("/busy")[0] == value
                written.append(value)
            except Exception as error:
                failures.append(error)

    def renew(issuer, *believed):
        for directory, name, use in (
            ("clients", "127.0.0.1", "client"),
            ("peers", PEER_NAME, "peer"),
        ):
            files = issue(issuer, name, believed=believed)
            caller = context(place(root / directory, files))
            for port in ports(run, use):
                wait_until(lambda: ask(port, use, caller) == der(files))  # noqa: B023

    before = run.settled(2)["processes"]
    with kazoo(run) as client:
        client.create("/busy")
        worker = threading.Thread(target=work, args=(client,))
        worker.start()
        try:
            renew(CA, new)
            renew(new, CA)
            renew(new)
            count = len(written)
            wait_until(lambda: len(written) > count or failures)
        finally:
            done.set()
            worker.join()
    assert not failures
    assert run.settled(2)["processes"] == before
    assert ask(run.port, "client", context(root / "app")) is None

    # Links that are made from now on, by the loop and for a copy too, have the new certificates.
    place(root / "app", issue(new, "app"))
    run.edit(tls=TLS, duplicates={"min": 3, "max": 3})
    run.settled(3)
    with kazoo(run) as client:
        assert client.get("/busy")[0] == written[-1]


def test_every_sidecar_says_when_its_certificate_expires(run):
    sidecars = [p for p in run.wait_for(lambda state: True)["processes"] if p["metricsPort"]]
    assert sidecars
    for sidecar in sidecars:
        with urlopen(f"http://127.0.0.1:{sidecar['metricsPort']}/metrics", timeout=30) as page:
            assert f'{CERTIFICATE_EXPIRY}{{use="peers"}}' in page.read().decode()


def test_no_secret_is_in_a_log_a_status_or_a_command_line(run):
    state = run.wait_for(lambda state: True)
    texts = [json.dumps(state), run.log.read_text()]
    texts += [log.read_text() for log in run.directory.glob("logs/*")]
    texts += [Path(f"/proc/{p['pid']}/cmdline").read_text() for p in state["processes"]]
    keys = [run.file.parent / name / "tls.key" for name in ("clients", "peers")]
    for secret in (run.directory / "secret", *keys):
        line = max(secret.read_text().splitlines(), key=len)
        assert not any(line in text for text in texts)


def test_a_bad_certificate_is_refused_before_anything_starts(tmp_path):
    furnish(tmp_path)
    place(tmp_path / "peers", issue(CA, "other-agents.default.svc"))
    run = LocalRun(tmp_path, tls=TLS)
    result = zoolander("run", run.file, "--dir", run.directory)
    assert result.returncode == 1
    assert f"needs the DNS name {PEER_NAME}" in result.stderr
    assert not run.directory.exists()


def test_cassandras_clients_connect_with_tls_or_without_while_it_is_optional(tmp_path):
    furnish(tmp_path)
    tls = TLS | {"clients": {"secretName": "clients", "optional": True}}
    one = {"min": 1, "max": 1}
    with LocalRun(tmp_path, tls=tls, store={"kind": "cassandra"}, duplicates=one) as run:
        run.settled(1)
        authority, value = tmp_path / "clients/ca.crt", os.urandom(3 << 20)
        with session(run.port, ssl_context=ssl.create_default_context(cafile=authority)) as secured:
            secured.execute("CREATE KEYSPACE k WITH replication = {'class': 'SimpleStrategy'}")
            secured.execute("CREATE TABLE k.t (id int PRIMARY KEY, v blob)")
            secured.execute(secured.prepare("INSERT INTO k.t (id, v) VALUES (1, ?)"), [value])
            assert secured.execute("SELECT v FROM k.t").one() == (value,)
        with session(run.port) as plain:
            assert plain.execute("SELECT v FROM k.t").one() == (value,)
        cqlsh = [Path(sys.executable).with_name("cqlsh"), "--ssl", "127.0.0.1", str(run.port)]
        shown = subprocess.run(
            [*cqlsh, "--execute", "SELECT count(*) FROM k.t"],
            env={"SSL_CERTFILE": authority, "HOME": tmp_path},
            capture_output=True,
            text=True,
        )
        assert "(1 rows)" in shown.stdout, shown.stderr
        assert run.stop(signal.SIGTERM) == 0
