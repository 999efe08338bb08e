"""What a client sees through the observer, with a bare socket in the place of the store."""

import contextlib
import fcntl
import os
import random
import socket
import struct
import subprocess
import threading

import pytest

from tests.observe.command import command, observing
from tests.observe.test_trackers import reply, request
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from zoolander.observe.zookeeper import connect_request
from zoolander_sidecar.protocols.zookeeper.wire import Op, buffer


def listener(port=0):
    server = socket.create_server(("127.0.0.1", port))
    server.settimeout(60)
    return server


@contextlib.contextmanager
def connected(port, server):
    client = socket.create_connection(("127.0.0.1", port), timeout=60)
    with client, server.accept()[0] as store:
        store.settimeout(60)
        yield client, store


def received(connection, size):
    with connection.makefile("rb") as stream:
        return stream.read(size)


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def is_refused(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) != 0


@pytest.fixture(scope="module", params=["zookeeper", "cassandra"])
def relay(request):
    with listener() as server, observing(request.param, [server.getsockname()[1]]) as observer:
        yield lambda: connected(observer.port, server)
        assert "passed on untimed" in " ".join(observer.findings()["warnings"])


def test_garbage_passes_unchanged_both_ways_to_a_slow_reader(relay):
    data = random.Random(1).randbytes(30 << 20)
    with relay() as (client, store):
        for source, target in ((client, store), (store, client)):
            sender = threading.Thread(target=source.sendall, args=(data,))
            sender.start()
            sender.join(0.2)  # Until the buffers on the way are full.
            assert received(target, len(data)) == data
            sender.join()


def test_a_client_that_closes_its_half_still_gets_the_answer(relay):
    with relay() as (client, store):
        client.sendall(b"ruok")
        client.shutdown(socket.SHUT_WR)
        assert received(store, 99) == b"ruok"
        store.sendall(b"imok")
        store.close()
        assert received(client, 99) == b"imok"


@pytest.mark.parametrize("by_store", [True, False])
def test_a_reset_is_passed_on_as_a_reset(relay, by_store):
    with relay() as ends:
        survivor, leaver = ends if by_store else ends[::-1]
        survivor.sendall(b"?")
        assert leaver.recv(1) == b"?"
        reset(leaver)
        with pytest.raises(ConnectionResetError):
            survivor.recv(1)


def test_while_the_store_is_down_connections_are_refused_and_then_served_again():
    port = free_port()
    with observing("zookeeper", [port]) as observer:
        wait_until(lambda: is_refused(observer.port))
        with listener(port) as server:
            server.accept()[0].close()  # The observer's own check.
            wait_until(lambda: not is_refused(observer.port))
            server.accept()[0].close()
            with connected(observer.port, server) as (client, store):
                client.sendall(b"ruok")
                assert received(store, 4) == b"ruok"
        assert "could not be passed on" in " ".join(observer.findings()["warnings"])


def test_clients_are_spread_over_the_nodes_that_are_up():
    with listener() as one, listener() as other:
        ports = [one.getsockname()[1], free_port(), other.getsockname()[1]]
        with observing("zookeeper", ports) as observer, contextlib.ExitStack() as stack:
            for server in (one, other, one, other):
                client, store = stack.enter_context(connected(observer.port, server))
                client.sendall(b"ruok")
                assert received(store, 4) == b"ruok"


def test_an_access_that_the_store_hangs_up_on_is_a_miss_and_no_value_is_kept(tmp_path):
    files = [f"--save={tmp_path}/samples.csv", f"--report={tmp_path}/page.html"]
    asked = (
        connect_request() + request(1, Op.EXISTS) + buffer(request(2, Op.CREATE)[4:] + b"s3cret")
    )
    answered = buffer(bytes(37)) + reply(1)
    with listener() as server:
        ports = [server.getsockname()[1]]
        with observing("zookeeper", ports, "--latency=10s", *files) as observer:
            with connected(observer.port, server) as (client, store):
                client.sendall(asked)
                assert received(store, len(asked)) == asked
                store.sendall(answered)
                store.close()
                assert received(client, 999) == answered
            found = observer.findings()
    assert (found["accesses"], found["observedLevel"]) == (2, 0.5)
    written = [file.read_text() for file in tmp_path.iterdir()]
    assert len(written) == 2
    assert "s3cret" not in str([found, written])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give --port for your clients, or --probe"),
        (["--probe"], "cannot reach 127.0.0.1:"),
        (["--probe", "--percentile=0.999"], "--percentile: 0.999 looks like a fraction"),
        (["--probe", "--latency=15"], "--latency: 15 has no unit"),
        (["--probe", "--for=0s"], "--for: choose from 1s to 24h"),
        (["--probe", "--save=/nowhere/samples.csv"], "--save: cannot write"),
        (["--probe", "--store=localhost"], "write HOST:PORT"),
        (["--port=2181", "--store=localhost:2181"], "is the store's own"),
    ],
)
def test_bad_input_is_named_before_anything_is_observed(options, message):
    ran = subprocess.run(command("zookeeper", [free_port()], *options), capture_output=True)
    assert ran.returncode in (1, 2)
    assert message in ran.stderr.decode()


def test_a_port_that_is_taken_is_named():
    with listener() as taken:
        port = taken.getsockname()[1]
        ran = subprocess.run(
            command("zookeeper", [free_port()], f"--port={port}"), capture_output=True
        )
    assert ran.returncode == 1
    assert f"cannot listen on 127.0.0.1:{port}" in ran.stderr.decode()


def test_a_node_that_hangs_up_on_its_clients_does_not_get_every_new_one():
    with listener() as failing, listener() as serving:
        ports = [failing.getsockname()[1], serving.getsockname()[1]]
        with observing("zookeeper", ports) as observer, contextlib.ExitStack() as stack:
            with connected(observer.port, failing) as (client, store):
                store.close()
                assert client.recv(1) == b""
            for _ in range(3):
                client, store = stack.enter_context(connected(observer.port, serving))
                client.sendall(b"ruok")
                assert received(store, 4) == b"ruok"


def test_the_verdict_is_given_although_the_port_was_taken_while_the_store_was_down():
    port = free_port()
    with observing("zookeeper", [port]) as observer:
        wait_until(lambda: is_refused(observer.port))
        with listener(observer.port), listener(port) as server:
            for _ in range(2):  # The second check follows a failure to listen.
                server.accept()[0].close()
            assert observer.findings()["verdict"] == "too-few-samples"


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_standard_error_that_takes_nothing_does_not_stop_the_observation(is_closed):
    reading, writing = os.pipe()
    if is_closed:
        os.close(reading)
    else:
        os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    options = ("--port", str(free_port()), "--for", "1s")
    with listener() as server, os.fdopen(writing, "wb") as errors:
        line = command("zookeeper", [server.getsockname()[1]], *options)
        result = subprocess.run(
            line, stdout=subprocess.PIPE, stderr=errors, check=True, timeout=120
        )
    if not is_closed:
        os.close(reading)
    assert b"too-few-samples" in result.stdout
