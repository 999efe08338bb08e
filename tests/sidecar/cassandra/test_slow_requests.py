"""The log of slow requests names the statement, the client and the wait, and no value."""

import asyncio
import math
import re
from contextlib import asynccontextmanager

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.sidecar.cassandra.test_plans import DONE, Proxy
from tests.support.waiting import wait_until
from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.cql.lexer import without_values
from zoolander_sidecar.protocols.cassandra.framing import CUSTOM_PAYLOAD, Envelope
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.routing.slow_log import BURST_LINES

SECRET = b"secret"
READ, WRITE = "SELECT v FROM s.one WHERE k = ?", "DELETE FROM s.one WHERE k = ?"
LITERALS = (
    *("'it''s'", "$$a 'b'\n$$", "'żółć'", "-12", "1.5e-3", "0xCAFE", "1h30m", "5µs", "P1Y2M3DT4H"),
    *("PT5M", "P2W", "P0001-02-03T04:05:06", "123e4567-e89b-12d3-a456-426614174000"),
    *("deadbeef-e89b-12d3-a456-426614174000", "true", "FALSE", "null", "NaN", "Infinity"),
)


@pytest.mark.parametrize("literal", LITERALS)
def test_every_kind_of_literal_is_left_out(literal):
    text = "UPDATE t SET v={0}, m = {{{0}: [{0}]}} WHERE k IN ({0},:k)"
    assert without_values(text.format(literal), 300) == text.format("?")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ('SELECT "Żółć", v1, p, pt, p1 FROM t', 'SELECT "Żółć", v1, p, pt, p1 FROM t'),
        (" /* secret */ SELECT\n\t* -- secret\nFROM t // secret", "SELECT * FROM t"),
        ("SELECT * FROM t WHERE k = 'secret", "SELECT * FROM t WHERE k ="),
        ("SELECT * FROM t /* secret", "SELECT * FROM t"),
        (f"INSERT INTO t JSON '{'secret' * 100}' USING TTL 5", "INSERT INTO t JSON ? USING TTL ?"),
        ("SELECT " + "v," * 1000, "SELECT " + "v," * 16 + "v"),
    ],
    ids=["names", "comments", "open string", "open comment", "long value", "long statement"],
)
def test_names_stay_and_nothing_else_that_could_hold_a_value(text, shown):
    assert without_values(text, 40) == shown


@asynccontextmanager
async def client_of(proxy):
    loop = asyncio.get_running_loop()
    async with await loop.create_server(proxy.frontend.accept, "127.0.0.1", 0) as server:
        with await asyncio.to_thread(RawClient, server.sockets[0].getsockname()[1]) as client:
            yield client


def logged(caplog, proxy, opcode, body, *, flags=0, times=1, meanwhile=lambda: None):
    """The lines for that request, without their times and with `CLIENT` for its address."""

    async def ask():
        async with client_of(proxy) as client, asyncio.timeout(60):
            encoded = client.framing.encode(Envelope(5, flags, 1, opcode, body))
            for _ in range(times):
                client.socket.sendall(client.framing.wrap([encoded]))
                while not (commands := proxy.take_commands()):
                    await asyncio.sleep(0.001)
                meanwhile()
                for _, _, done in commands:
                    done(DONE)
                await asyncio.to_thread(client.receive)
            return "{}:{}".format(*client.socket.getsockname())

    address = asyncio.run(ask())
    lines = [each.getMessage() for each in caplog.records if each.name.endswith(".slow")]
    return [re.sub(r"\d+\.\d ms", "T", line.replace(address, "CLIENT")) for line in lines]


def line(request):
    return f"Slow {request} from CLIENT took T: T in the proxy, T waiting for partition 0"


@pytest.fixture
def proxy():
    """Every request misses its objective."""
    proxy = Proxy()
    proxy.route.traffic.latency_seconds = 0.0
    return proxy


def execution(proxy, text):
    return requests.execute(proxy.prepare(text), Options(values=(SECRET,)))


@pytest.mark.parametrize("text", [READ, WRITE])
def test_a_prepared_statement_is_logged_by_its_text(caplog, proxy, text):
    lines = logged(caplog, proxy, Opcode.EXECUTE, execution(proxy, text))
    assert lines == [line(f"EXECUTE '{text}'")]


def test_a_query_is_logged_without_its_literals_or_its_custom_payload(caplog, proxy):
    payload = wire.SHORT.pack(1) + wire.string("name") + wire.value(SECRET)
    body = payload + requests.query(READ.replace("?", "'secret'"), Options())
    lines = logged(caplog, proxy, Opcode.QUERY, body, flags=CUSTOM_PAYLOAD)
    assert lines == [line(f"QUERY '{READ}'")]


def test_a_batch_shows_each_different_statement_once(caplog, proxy):
    insert = "INSERT INTO s.one (k, c) VALUES ('secret', {})"
    children = [(proxy.prepare(WRITE), (SECRET,))] * 2 + [(insert.format(c), ()) for c in (1, 2)]
    body = requests.batch(BatchKind.UNLOGGED, children, Options())
    assert logged(caplog, proxy, Opcode.BATCH, body) == [
        line(f"UNLOGGED BATCH of 4 '{WRITE}; INSERT INTO s.one (k, c) VALUES (?, ?)'")
    ]


def test_a_statement_that_was_forgotten_meanwhile_is_still_answered(caplog, proxy):
    def forget():
        proxy.shared.prepared.forget(READ.encode())

    lines = logged(caplog, proxy, Opcode.EXECUTE, execution(proxy, READ), meanwhile=forget)
    assert lines == [line("EXECUTE '(no longer prepared)'")]


def test_a_quick_request_is_not_logged(caplog, proxy):
    proxy.route.traffic.latency_seconds = math.inf
    assert logged(caplog, proxy, Opcode.EXECUTE, execution(proxy, READ)) == []


def test_a_flood_of_slow_requests_is_not_a_flood_of_lines(caplog, proxy):
    lines = logged(caplog, proxy, Opcode.EXECUTE, execution(proxy, READ), times=300)
    assert BURST_LINES <= len(lines) < 150


@pytest.mark.parametrize("verb", ["DELETE", "SELECT *"])
def test_a_request_for_several_keys_names_each_of_their_partitions(rig, client, verb):
    text = f"{verb} FROM items WHERE id IN (?, ?)"
    keys, log = [rig.keys_in(partition)[0] for partition in (0, 1)], rig.proxies[0].log

    def line_of_it():
        client.run(text, *keys)
        return next((each for each in log.read_text().splitlines() if f"'{text}'" in each), None)

    rig.publish(latency_seconds=1e-6)
    try:
        assert "waiting for partitions 0 and 1" in wait_until(line_of_it)
    finally:
        rig.publish(latency_seconds=1.0)
