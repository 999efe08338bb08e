"""Each limit holds at its documented number, and another client notices nothing."""

import re
import resource
import socket
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.configured import settings
from tests.sidecar.zookeeper.raw import Long, RawClient, pack
from tests.support.rig import Rig
from tests.support.waiting import wait_until
from tests.support.zookeeper import four_letter_word
from zoolander_sidecar.protocols.zookeeper.paths import check_path
from zoolander_sidecar.protocols.zookeeper.wire import RefusedError

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

MARSHALLING_ERROR, NO_NODE, AUTH_FAILED, QUOTA_EXCEEDED = -5, -101, -115, -125
DELETED, CHANGED, EPHEMERAL, SEQUENTIAL, RECURSIVE = 2, 3, 1, 2, 1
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


@pytest.mark.parametrize("largest", [MIB - 1, 16 * MIB])
def test_the_largest_request_is_stored_and_one_byte_more_closes_the_connection(
    rig, port, path, largest
):
    data = bytes(largest - len(pack(0, raw.SET_DATA, path, b"", -1)))
    with settings(rig, request_bytes=largest), RawClient(port) as client:
        client.ok(raw.SET_DATA, path, data, -1)
        assert client.ok(raw.GET_DATA, path, False)[0] == data
        client.ok(raw.SET_DATA, path, b"", -1)
        client.socket.sendall(pack(largest + 1))
        assert client.is_closed_by_server()


@pytest.mark.parametrize("length", [MIB, -1])
def test_a_handshake_of_a_bad_length_is_closed_unread(port, length):
    with socket.create_connection(("127.0.0.1", port), timeout=5) as connection:
        connection.sendall(pack(length))
        assert is_closed(connection)


def test_a_handshake_may_be_as_long_as_a_request(port):
    with RawClient(port, password=bytes(MIB - 100)) as client:
        client.ok(raw.PING)


def test_time_outs_and_connections_follow_the_settings(rig, port):
    wait_until(lambda: rig.proxies[0].status().connections == 2)
    for limit in ("max_connections", "max_connections_per_address"):
        with (
            settings(rig, min_session_ms=9000, max_session_ms=600_000, **{limit: 4}),
            RawClient(port, timeout_ms=1) as short,
            RawClient(port, timeout_ms=700_000) as long,
        ):
            assert (short.timeout_ms, long.timeout_ms) == (9000, 600_000)
            with socket.create_connection(("127.0.0.1", port), timeout=5) as fifth:
                assert is_closed(fifth)


def test_a_path_may_be_as_long_as_a_request_and_16_384_deep(client, path):
    for depth in range(2, 300):
        client.send(raw.CREATE, path + "/d" * (depth - 1), b"", raw.OPEN, 0)
    assert {client.receive(raw.CREATE)[0] for _ in range(2, 300)} == {0}
    check_path(b"/d" * 16_384)  # Its parents would take gigabytes.
    with pytest.raises(RefusedError):
        check_path(b"/d" * 16_385)
    long = client.ok(raw.CREATE, f"{path}/".ljust(MIB - 100, "x"), b"", raw.OPEN, 0)
    client.ok(raw.ADD_WATCH, long, 0)
    client.ok(raw.DELETE, long, -1)
    assert client.take_events() == [(DELETED, long)]


def test_an_acl_may_be_as_long_as_a_request(client, path):
    rules = [*raw.OPEN, (31, "digest", "ann:" + "x" * (MIB - 200))]
    client.ok(raw.CREATE, f"{path}/guarded", b"", rules, 0)
    assert client.ok(raw.GET_ACL, f"{path}/guarded")[0] == rules
    client.ok(raw.DELETE, f"{path}/guarded", -1)


def test_a_connection_may_have_1_mib_of_identities(client):
    weight = 100 + len("00000:") + 28
    for number in range(MIB // weight // 100):
        for each in range(100):
            client.send(raw.AUTH, 0, "digest", f"{number:03}{each:02}:secret")
        assert {client.receive(raw.AUTH)[0] for _ in range(100)} == {0}
    client.ok(raw.AUTH, 0, "digest", "x" * 100 * weight + ":secret")
    client.ok(raw.EXISTS, "/", False)
    assert client.call(raw.AUTH, 0, "digest", "one:more")[0] == AUTH_FAILED
    assert client.is_closed_by_server()


def set_watches(client, paths):
    client.ok(raw.SET_WATCHES2, Long(0), [], [], [], paths, [])


def long_paths(start, stop):
    """A watch on each counts as 1 MiB."""
    return (f"/{number}".ljust(MIB - 200, "x") for number in range(start, stop))


def test_a_connection_may_watch_more_than_100_000_paths(client):
    for batch in range(21):
        set_watches(client, [f"/{batch}/{n}" for n in range(5000)])
    client.ok(raw.ADD_WATCH, "/one-more", 0)


def test_past_64_mib_a_new_watch_is_refused_and_past_96_a_restored_one_ends_the_session(
    port, client, path, bystander
):
    client.ok(raw.CREATE, f"{path}/alive", b"", raw.OPEN, EPHEMERAL)
    for each in long_paths(0, 64):
        client.ok(raw.ADD_WATCH, each, 0)
    assert client.call(raw.EXISTS, "/one-more", True)[0] == QUOTA_EXCEEDED
    for each in long_paths(64, 96):
        set_watches(client, [each])
    client.ok(raw.CHECK_WATCHES, each, 3)
    with pytest.raises(ConnectionError):
        set_watches(client, ["/one-more"])
    with RawClient(port, client.session, client.password) as back:
        assert back.session == 0
    assert bystander.call(raw.EXISTS, f"{path}/alive", False)[0] == NO_NODE


def test_a_connection_has_512_requests_in_flight_and_the_rest_wait(rig, port, client, bystander):
    def outstanding():
        return sum(map(int, re.findall(r"queued=(\d+)", four_letter_word(port, "cons"))))

    client.ok(raw.CREATE, "/queued", b"", raw.OPEN, 0)
    with rig.stores[0].paused(), rig.stores[1].paused():
        for version in range(1500):
            client.send(raw.SET_DATA, "/queued", b"", version)
        wait_until(lambda: outstanding() >= 512)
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


def test_a_multi_read_past_64_mib_is_refused(client, path):
    client.ok(raw.SET_DATA, path, bytes(1_000_000), -1)
    client.send(raw.MULTI_READ, *raw.multi(*[(raw.GET_DATA, path, False)] * 67))
    assert len(client.read_frame()) > 67_000_000
    too_many = raw.multi(*[(raw.GET_DATA, path, False)] * 68)
    assert client.call(raw.MULTI_READ, *too_many)[0] == MARSHALLING_ERROR


def test_children_whose_names_take_9_mb_are_listed_and_deleted(client, path):
    stem = f"{path}/".ljust(1_000_000, "x")
    made = [client.ok(raw.CREATE, stem, b"", raw.OPEN, SEQUENTIAL) for _ in range(9)]
    assert [f"{path}/{name}" for name in client.ok(raw.GET_CHILDREN, path, False)] == made
    for each in made:
        client.ok(raw.DELETE, each, -1)


def test_a_handshake_that_never_ends_is_closed(port):
    with (
        socket.create_connection(("127.0.0.1", port), timeout=60) as silent,
        socket.create_connection(("127.0.0.1", port), timeout=60) as halting,
    ):
        halting.sendall(pack(44, 0))
        assert is_closed(silent)
        assert is_closed(halting)


def test_a_proxy_takes_more_than_10_000_connections(rig, port, client, bystander):
    proxy, handshake = rig.proxies[0], pack(pack(0, Long(0), 600_000, Long(0), bytes(16)))
    wait_until(lambda: proxy.status().connections == 2)
    with settings(rig, max_session_ms=600_000), open_files(11_000), ExitStack() as stack:

        def connect():
            connection = socket.create_connection(("127.0.0.1", port), timeout=60)
            stack.enter_context(connection).sendall(handshake)
            return connection

        for taken in range(2, 10_000, 500):
            batch = [connect() for _ in range(min(500, 10_000 - taken))]
            assert not any(map(is_closed, batch))
            client.ok(raw.PING)
            bystander.ok(raw.PING)
        assert not is_closed(connect())
        assert proxy.status().connections == 10_001
        bystander.ok(raw.SYNC, "/")
    wait_until(lambda: four_letter_word(port, "ruok") == "imok")
