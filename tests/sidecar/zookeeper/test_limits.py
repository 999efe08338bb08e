"""Each limit holds at its documented number, and another client notices nothing."""

import re
import resource
import socket
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import Long, RawClient, pack
from tests.support.rig import Rig
from tests.support.waiting import wait_until
from tests.support.zookeeper import four_letter_word

MARSHALLING_ERROR, BAD_ARGUMENTS, INVALID_ACL, AUTH_FAILED, QUOTA_EXCEEDED = (
    -5,
    -8,
    -114,
    -115,
    -125,
)
CHANGED, EPHEMERAL, RECURSIVE = 3, 1, 1
MIB = 1 << 20


@contextmanager
def open_files(soft):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with ExitStack() as stack:
        with open_files(1024):  # What most shells give a program.
            running = stack.enter_context(Rig(tmp_path_factory.mktemp("limits"), 2, proxies=1))
        yield running


@pytest.fixture
def port(rig):
    return rig.client_ports[0]


@pytest.fixture
def path(request):
    return f"/{request.node.name}"


@pytest.fixture
def client(port):
    with RawClient(port) as client:
        yield client


@pytest.fixture(autouse=True)
def bystander(rig, port, path, client):
    """Is checked while the test's own client still holds what it took."""
    links_lost = rig.proxies[0].log.read_text().count("No link")
    with RawClient(port) as bystander:
        bystander.ok(raw.CREATE, path, b"", raw.OPEN, 0)
        yield bystander
        bystander.ok(raw.GET_DATA, path, True)
        bystander.ok(raw.SET_DATA, path, b"still here", -1)
        assert bystander.take_events() == [(CHANGED, path)]
    assert rig.proxies[0].log.read_text().count("No link") == links_lost


def is_closed(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


@contextmanager
def growing_by_at_most(mib, process):
    def peak():
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) >> 10

    Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # Resets the peak.
    before = peak()
    yield
    assert peak() - before <= mib


def test_the_largest_request_is_stored_and_one_byte_more_closes_the_connection(client, path):
    data = bytes(MIB - 1 - len(pack(0, raw.SET_DATA, path, b"", -1)))
    client.ok(raw.SET_DATA, path, data, -1)
    assert client.ok(raw.GET_DATA, path, False)[0] == data
    client.socket.sendall(pack(MIB))
    assert client.is_closed_by_server()


@pytest.mark.parametrize("length", [1025, -1])
def test_a_handshake_of_a_bad_length_is_closed_unread(port, length):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        connection.sendall(pack(length))
        with suppress(ConnectionError):
            connection.sendall(pack(0, Long(0), 4000, Long(0), bytes(16)).ljust(1025, b"\0"))
        assert is_closed(connection)


def test_a_path_may_be_256_deep_and_4096_bytes_long(client, path):
    for depth in range(2, 257):
        client.ok(raw.CREATE, path + "/d" * (depth - 1), b"", raw.OPEN, 0)
    assert client.call(raw.CREATE, path + "/d" * 256, b"", raw.OPEN, 0)[0] == BAD_ARGUMENTS
    client.ok(raw.CREATE, f"{path}/".ljust(4096, "x"), b"", raw.OPEN, 0)
    too_long = f"{path}/".ljust(4097, "x")
    assert client.call(raw.CREATE, too_long, b"", raw.OPEN, 0)[0] == BAD_ARGUMENTS
    assert client.call(raw.ADD_WATCH, too_long, 0)[0] == BAD_ARGUMENTS


def test_acls_and_identities_are_bounded(client, path):
    huge = [(31, "digest", "ann:" + "x" * (16 << 10))]
    assert client.call(raw.SET_ACL, path, huge, -1)[0] == INVALID_ACL
    for number in range(32):
        client.ok(raw.AUTH, 0, "digest", f"user{number}:secret")
    assert client.call(raw.AUTH, 0, "digest", "one:more")[0] == AUTH_FAILED
    assert client.is_closed_by_server()


def set_watches(client, paths):
    return client.call(raw.SET_WATCHES2, Long(0), [], [], [], paths, [])[0]


def test_a_connection_may_watch_100_000_paths(client):
    for batch in range(20):
        assert set_watches(client, [f"/{batch}/{n}" for n in range(5000)]) == 0
    assert client.call(raw.EXISTS, "/one-more", True)[0] == QUOTA_EXCEEDED
    client.ok(raw.REMOVE_WATCHES, "/0/0", 3)
    client.ok(raw.ADD_WATCH, "/one-more", 0)


def test_one_connections_long_watches_leave_room_for_others(client):
    batches = ([f"/{batch}/{n}".ljust(4096, "x") for n in range(250)] for batch in range(399))
    assert any(set_watches(client, paths) == QUOTA_EXCEEDED for paths in batches)


def test_a_connection_has_512_requests_in_flight_and_the_rest_wait(rig, port, client, bystander):
    def outstanding():
        found = re.search(r"zk_outstanding_requests\t(\d+)", four_letter_word(port, "mntr"))
        return found and int(found[1])

    client.ok(raw.CREATE, "/queued", b"", raw.OPEN, 0)
    with rig.stores[0].paused(), rig.stores[1].paused():
        for version in range(1500):
            client.send(raw.SET_DATA, "/queued", b"", version)
        wait_until(lambda: (outstanding() or 0) >= 512)
        bystander.ok(raw.PING)
        assert wait_until(outstanding) == 512
    assert [client.receive(raw.SET_DATA)[1].version for _ in range(1500)] == [*range(1, 1501)]


@pytest.mark.parametrize("znodes", [1, 8])
def test_a_client_that_asks_for_gigabytes_and_never_reads_costs_little(
    rig, port, path, bystander, znodes
):
    for number in range(znodes):
        bystander.ok(raw.CREATE, f"{path}/{number}", bytes(1_000_000), raw.OPEN, 0)
    reads = raw.multi(*((raw.GET_DATA, f"{path}/{number}", False) for number in range(znodes)))
    with growing_by_at_most(128, rig.proxies[0]), RawClient(port, timeout_ms=4000) as deaf:
        deaf.ok(raw.CREATE, f"{path}/alive", b"", raw.OPEN, EPHEMERAL)
        deaf.socket.settimeout(1)
        with suppress(OSError):  # The proxy has stopped reading, or has hung up.
            deaf.socket.sendall(pack(pack(1, raw.MULTI_READ, *reads)) * 4000)
        wait_until(lambda: bystander.call(raw.EXISTS, f"{path}/alive", False)[0])


def test_a_client_that_never_reads_its_events_is_disconnected(rig, client, path, bystander):
    busy = f"{path}/".ljust(4096, "x")
    bystander.ok(raw.CREATE, busy, b"", raw.OPEN, 0)
    client.ok(raw.ADD_WATCH, path, RECURSIVE)
    with growing_by_at_most(128, rig.proxies[0]):
        for _ in range(60):
            bystander.ok(raw.MULTI, *raw.multi(*[(raw.SET_DATA, busy, b"", -1)] * 200))
    with pytest.raises(ConnectionError):
        client.ok(raw.PING)


def test_a_reply_past_8_mib_is_refused(client, path):
    client.ok(raw.SET_DATA, path, bytes(1_000_000), -1)
    assert len(client.ok(raw.MULTI_READ, *raw.multi(*[(raw.GET_DATA, path, False)] * 8))) == 8
    too_many = raw.multi(*[(raw.GET_DATA, path, False)] * 9)
    assert client.call(raw.MULTI_READ, *too_many)[0] == MARSHALLING_ERROR


@pytest.mark.slow
def test_a_handshake_that_never_ends_is_closed(port):
    with (
        socket.create_connection(("127.0.0.1", port), timeout=60) as silent,
        socket.create_connection(("127.0.0.1", port), timeout=60) as halting,
    ):
        halting.sendall(pack(44, 0))
        assert is_closed(silent)
        assert is_closed(halting)


def test_a_proxy_takes_10_000_connections_and_closes_the_next(rig, port, bystander):
    proxy, handshake = rig.proxies[0], pack(pack(0, Long(0), 40_000, Long(0), bytes(16)))
    wait_until(lambda: proxy.status().connections == 2)
    with open_files(11_000), ExitStack() as stack:

        def connect():
            connection = socket.create_connection(("127.0.0.1", port), timeout=60)
            stack.enter_context(connection).sendall(handshake)
            return connection

        for taken in range(2, 10_000, 500):
            batch = [connect() for _ in range(min(500, 10_000 - taken))]
            assert not any(map(is_closed, batch))
            bystander.ok(raw.PING)
        assert is_closed(connect())
        assert proxy.status().connections == 10_000
        bystander.ok(raw.SYNC, "/")
    wait_until(lambda: four_letter_word(port, "ruok") == "imok")
