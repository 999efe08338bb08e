import contextlib
import random

import pytest

from zoolander.observe.cassandra import CassandraTracker, startup_request
from zoolander.observe.recording import FAILED, MAY_WAIT_FOR_PEER, PIPELINED, WRITE, UnreadableError
from zoolander.observe.zookeeper import ZooKeeperTracker, connect_request
from zoolander_sidecar.protocols.cassandra import results
from zoolander_sidecar.protocols.cassandra import wire as cql
from zoolander_sidecar.protocols.cassandra.errors import Code
from zoolander_sidecar.protocols.cassandra.framing import TRACING, WARNINGS, Envelope, Framing
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.wire import Op


def in_pieces(feed, data, now, source):
    while data:
        size = source.choice([1, 2, 5, 12, 13, 1000, 100_000])
        feed(data[:size], now)
        data = data[size:]


def request(xid, op, size=0):
    return wire.buffer(wire.REQUEST_HEADER.pack(xid, op) + bytes(size))


def reply(xid, size=0):
    return wire.buffer(wire.REPLY_HEADER.pack(xid, 7, 0) + bytes(size))


@pytest.mark.parametrize("seed", range(10))
def test_zookeepers_accesses_are_paired_however_the_bytes_are_cut(seed):
    source, seen = random.Random(seed), []
    tracker = ZooKeeperTracker(lambda *access: seen.append(access))
    for feed, data, now in [
        (tracker.on_requests, connect_request() + request(1, Op.SASL, 9), 1),
        (tracker.on_requests, request(2, Op.GET_DATA, 9) + request(-2, Op.PING), 2),
        (tracker.on_requests, request(3, Op.SET_DATA, 70_000) + request(4, Op.EXISTS, 9), 3),
        (tracker.on_replies, wire.buffer(bytes(37)) + reply(1) + reply(2, 70_000), 4),
        (tracker.on_replies, reply(-2) + reply(-1, 20) + reply(3) + reply(4), 5),
        (tracker.on_requests, request(5, Op.EXISTS, 9), 6),
    ]:
        in_pieces(feed, data, now, source)
    behind_write = PIPELINED | MAY_WAIT_FOR_PEER
    assert seen == [(2, 4, PIPELINED), (3, 5, behind_write | WRITE), (3, 5, behind_write)]
    assert tracker.unanswered() == [(6, 0)]


@pytest.mark.parametrize(
    ("version", "compression"), [(3, ""), (4, "lz4"), (4, "snappy"), (5, ""), (5, "lz4")]
)
def test_cassandras_statements_are_paired_out_of_order(version, compression):
    source, seen, framing = random.Random(version), [], Framing(1 << 20)
    tracker = CassandraTracker(lambda *access: seen.append(access))

    def send(now, *envelopes, answers=False):
        head = version | 0x80 * answers
        data = framing.wrap(framing.encode(Envelope(head, *each)) for each in envelopes)
        in_pieces(tracker.on_replies if answers else tracker.on_requests, data, now, source)

    def error(code):
        return cql.INT.pack(code) + cql.string("no")

    options = cql.SHORT.pack(1) + cql.string("COMPRESSION") + cql.string(compression)
    send(0, (0, 0, Opcode.STARTUP, options))
    send(0, (0, 0, Opcode.READY, b""), answers=True)
    framing.segmented = version == 5
    framing.lz4, framing.snappy = compression == "lz4", compression == "snappy"
    for stream in range(1, 7):
        send(stream, (0, stream, Opcode.QUERY, bytes(200_000 if stream == 1 else 9)))
    send(7, (0, 7, Opcode.PREPARE, bytes(9)))
    decorated = bytes(16) + cql.strings(["a large batch"]) + results.VOID
    send(
        10,
        (0, -1, Opcode.EVENT, bytes(9)),
        (0, 7, Opcode.RESULT, results.PREPARED),
        (0, 4, Opcode.ERROR, error(Code.SYNTAX_ERROR)),
        (0, 3, Opcode.ERROR, error(Code.WRITE_TIMEOUT)),
        (TRACING | WARNINGS, 2, Opcode.RESULT, decorated),
        (0, 1, Opcode.RESULT, results.ROWS + bytes(200_000)),
        (0, 5, Opcode.RESULT, results.SET_KEYSPACE),
        answers=True,
    )
    assert seen == [(3, 10, WRITE | FAILED), (2, 10, WRITE), (1, 10, 0)]
    assert tracker.unanswered() == [(6, 0)]


@pytest.mark.parametrize("tracker", [ZooKeeperTracker, CassandraTracker])
@pytest.mark.parametrize("data", [b"mntr" * 3, b"\x16\x03\x01\x02\x00\x01" + bytes(20)])
def test_four_letter_words_and_tls_are_not_timed(tracker, data):
    with pytest.raises(UnreadableError):
        tracker(print).on_requests(data, 0)


def frame(version, opcode, body):
    return Framing(99).encode(Envelope(version, 0, 0, opcode, body))


EXCHANGES = {
    ZooKeeperTracker: [connect_request(), wire.buffer(bytes(37)), request(1, Op.EXISTS), reply(1)],
    CassandraTracker: [
        startup_request(),
        frame(0x84, Opcode.READY, b""),
        frame(4, Opcode.QUERY, bytes(9)),
        frame(0x84, Opcode.RESULT, results.ROWS),
    ],
}


@pytest.mark.parametrize("tracker", EXCHANGES)
def test_a_garbled_exchange_is_timed_rightly_or_not_at_all(tracker):
    source, seen = random.Random(1), []
    for _ in range(5000):
        each, frames = (
            tracker(lambda *access: seen.append(access)),
            [*map(bytearray, EXCHANGES[tracker])],
        )
        garbled = source.choice(frames)
        garbled[source.randrange(len(garbled))] = source.choice([0, 1, 5, 15, 0x85, 0xFF])
        with contextlib.suppress(UnreadableError):
            for now, data in enumerate(frames):
                (each.on_replies if now % 2 else each.on_requests)(bytes(data), now)
    assert 1000 < len(seen) < 4500
    assert {(sent, replied) for sent, replied, _ in seen} == {(2, 3)}
