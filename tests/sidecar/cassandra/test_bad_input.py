"""Malformed input gets a protocol error, and the proxy goes on."""

import contextlib
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sidecar.cassandra.random_statements import Statements
from tests.sidecar.cassandra.raw import STARTUP
from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.framing import Envelope, Framing
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, Opcode

QUICK = settings(max_examples=150, derandomize=True, deadline=None)
BODIES = st.lists(
    st.binary(max_size=40) | st.sampled_from([b"ab" * 400, bytes(200_000)]), max_size=4
)


def framing(segmented, lz4):
    made = Framing(1 << 20)
    made.segmented, made.lz4 = segmented, lz4
    return made


def header(version, opcode, size):
    return struct.pack(">BBhBi", version, 0, 7, opcode, size)


@QUICK
@given(BODIES, st.booleans(), st.booleans(), st.randoms())
def test_frames_are_the_same_however_their_bytes_are_split(bodies, segmented, lz4, draw):
    sender, receiver = framing(segmented, lz4), framing(segmented, lz4)
    data = sender.wrap([sender.encode(Envelope(5, 0, 1, 7, body)) for body in bodies])
    cuts, found = sorted(draw.randrange(len(data) + 1) for _ in range(4)), []
    for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
        receiver.feed(data[start:end])
        found += [envelope.body for envelope in iter(receiver.next, None)]
    assert found == bodies


@QUICK
@given(BODIES.filter(bool), st.booleans(), st.randoms())
def test_a_garbled_segment_is_never_taken_for_a_frame(bodies, lz4, draw):
    sender, receiver = framing(True, lz4), framing(True, lz4)
    data = bytearray(sender.wrap([sender.encode(Envelope(5, 0, 1, 7, body)) for body in bodies]))
    data[draw.randrange(len(data))] ^= 1 << draw.randrange(8)
    receiver.feed(bytes(data))
    with pytest.raises(CqlError, match="checksum"):
        list(iter(receiver.next, None))


def garbled(draw, text):
    words = text.split(" ")
    for _ in range(draw.randrange(1, 3)):
        at = draw.randrange(len(words))
        words[at : at + draw.randrange(2)] = [draw.choice([*words, *"()[]{}?:,;.<'\"", "IN", ""])]
    return " ".join(words)[: draw.choice([None, None, draw.randrange(len(text))])]


def test_the_parser_reads_a_garbled_statement_or_refuses_it():
    statements, draw, refused = Statements(1, 0), random.Random(1), 0
    for _ in range(3000):
        try:
            parse(garbled(draw, next(statements)[0]))
        except CqlError:
            refused += 1
    assert 0 < refused < 3000


def test_garbled_requests_are_all_answered(client):
    draw = random.Random(2)
    texts = [
        "SELECT * FROM items WHERE id IN ( 1 , ? ) LIMIT 3",
        "SELECT count(*) FROM items WHERE token ( id ) > ?",
        "UPDATE items USING TTL 5 SET name = 'x' WHERE id = ? IF name = 'y'",
        "INSERT INTO items ( id , name ) VALUES ( ? , 'x' )",
        "BEGIN BATCH DELETE name FROM items WHERE id = ? ; APPLY BATCH",
    ]
    for _ in range(400):
        text, values = draw.choice(texts), (draw.choice([INT.pack(1), b"", b"x", None]),)
        state = draw.choice([None, None, b"\xffZ\x01" + draw.randbytes(draw.randrange(30))])
        options = Options(values=values, paging_state=state, page_size=2)
        body = bytearray(requests.query(draw.choice([text, garbled(draw, text)]), options))
        if draw.random() < 0.2:
            body[draw.randrange(len(body))] = draw.randrange(256)
        with contextlib.suppress(CqlError):
            client.call(draw.choice([Opcode.QUERY] * 9 + list(Opcode)), bytes(body))
    assert client.run("SELECT name FROM items WHERE id = -1") == []


def test_two_markers_in_place_of_a_list_of_keys_are_a_syntax_error(client):
    assert client.outcome("SELECT * FROM items WHERE id IN ? ?", b"", b"")[0] == Code.SYNTAX_ERROR


@pytest.mark.parametrize(
    "text",
    [
        "SELECT " + "(" * 17 + "1" + ")" * 17 + " FROM items",
        "SELECT * FROM items WHERE id = " + "[" * 100_000,
        "SELECT * FROM items WHERE id = " + "(int)" * 10_000 + "1",
        "UPDATE items SET name = 1" + " + 1" * 10_000 + " WHERE id = 1",
        "CREATE TABLE deep (id int PRIMARY KEY, v "
        + "frozen<list<" * 500
        + "int"
        + ">>" * 500
        + ")",
    ],
    ids=["brackets", "unclosed", "hints", "operators", "types"],
)
def test_a_deeply_nested_statement_never_reaches_a_store(rig, client, text):
    with (
        rig.stores[0, 0].paused(),
        rig.stores[0, 1].paused(),
        pytest.raises(CqlError, match="too complex") as refusal,
    ):
        client.run(text)
    assert refusal.value.code == Code.PROTOCOL_ERROR


def test_a_small_request_that_stands_for_a_huge_one_is_refused(client):
    client.run("CREATE TABLE grid (k int, x int, y int, v text, PRIMARY KEY (k, x, y))")
    large, many = "x" * (1 << 20), wire.collection(map(INT.pack, range(400)))
    insert = f"INSERT INTO grid (k, x, y, v) VALUES (1, 1, 1, '{large}')"
    reader = wire.Reader(client.call(Opcode.PREPARE, requests.prepare(insert, None))[INT.size :])
    child = b"\1" + wire.short_bytes(reader.short_bytes()) + wire.values(())
    at_one, named = wire.SHORT.pack(1), INT.pack(0x41) + wire.SHORT.pack(1) + wire.string("v")
    select = f"SELECT * FROM grid WHERE v IN ({', '.join([':v'] * 20)}) ALLOW FILTERING"
    update = "UPDATE grid SET v = ? WHERE k IN ? AND x = 1 AND y = 1"
    delete = "DELETE FROM grid WHERE k = 1 AND x IN ? AND y IN ?"
    wordy = f"DELETE FROM grid WHERE k = 1 AND x IN ({', '.join(['1'] * 200)})"
    for opcode, body in (
        (Opcode.QUERY, requests.query(update, Options(values=(large.encode()[:30_000], many)))),
        (Opcode.QUERY, requests.query(delete, Options(values=(many, many)))),
        (Opcode.QUERY, wire.value(select.encode()) + at_one + named + wire.value(large.encode())),
        (Opcode.BATCH, b"\1" + wire.SHORT.pack(20) + child * 20 + at_one + INT.pack(0)),
        (Opcode.BATCH, requests.batch(BatchKind.UNLOGGED, [(wordy, ())] * 300, Options())),
    ):
        with pytest.raises(CqlError, match="split it"):
            client.call(opcode, body)


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (header(4, Opcode.QUERY, 1 << 30), "the limit is"),
        (header(4, Opcode.QUERY, -1), "the limit is"),
        (header(0x42, Opcode.OPTIONS, 0), "Invalid or unsupported protocol version"),
        (b"GET / HTTP/1.1\r\n\r\n", "Invalid or unsupported protocol version"),
    ],
)
def test_a_bad_frame_is_answered_before_the_connection_is_closed(rig, data, why):
    with rig.raw(start=False) as raw:
        raw.socket.sendall(data)
        with pytest.raises(CqlError, match=why):
            raw.receive()
        with pytest.raises(ConnectionError):
            raw.receive()


def test_a_request_out_of_turn_or_cut_short_leaves_the_connection_usable(rig):
    with rig.raw(version=4, start=False) as raw:
        with pytest.raises(CqlError, match="expecting STARTUP"):
            raw.call(Opcode.QUERY, b"")
        raw.call(Opcode.STARTUP, STARTUP)
        with pytest.raises(CqlError, match="ends before"):
            raw.call(Opcode.QUERY, INT.pack(99))
        assert b"lz4" in raw.call(Opcode.OPTIONS, b"")
