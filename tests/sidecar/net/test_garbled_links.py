"""The link's decoders, on both sides of its handshake, given split, cut and garbled bytes."""

import asyncio
import random
import struct
from unittest.mock import Mock

import msgspec
import pytest

from tests.support.garbling import garble, split
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net import handshake
from zoolander_sidecar.net.handshake import Destination, HandshakeError
from zoolander_sidecar.net.link import LinkServer
from zoolander_sidecar.protocols.frames import FrameBuffer, FrameError
from zoolander_sidecar.reads.messages import Answer, Cancel, Read, Refusal
from zoolander_sidecar.replication import messages
from zoolander_sidecar.replication.records import (
    Checkpoint,
    DurableState,
    Entry,
    EntryType,
    Outcome,
    Position,
    Ticket,
)

SECRET, NONCE = b"s" * 32, b"n" * 16
MESSAGES = [
    messages.Claim(3, 7),
    messages.Lead(1, 3, 7, Address("proxy.example", 7000), Standing.IN_SYNC),
    messages.Report(messages.Condition.READY, DurableState("volume"), 3, 1, None, "a problem"),
    messages.GrantV1(1, DurableState("volume"), Ticket(3, 7), []),
    messages.Append(1, Position(1, 3, 7), [Entry(Ticket(3, 8), 9, EntryType.WRITE)], 7),
    messages.Reset(1, Checkpoint(Ticket(3, 7))),
    messages.Logged(1, 8),
    messages.Applied(1, 8, [Outcome(b"result", (1, 2))]),
    Read(1, Ticket(3, 7), (1, 2), b"payload"),
    Cancel(1),
    Answer(1, Ticket(3, 7), 7, 0.5, b"result"),
    messages.Submit(3, 1, EntryType.WRITE, b"payload", 0, None, None),
    messages.CopyPart(b"rows", DurableState("volume")),
]


def framed(*frames):
    return b"".join(struct.pack(">i", len(frame)) + frame for frame in frames)


def frames_of(pieces, limit):
    buffer = FrameBuffer(limit)
    for piece in pieces:
        buffer.feed(piece)
        yield from iter(buffer.next, None)


async def deliver(pieces):
    """What an authenticated listener hands on of these bytes, and whether it hangs up."""
    transport = Mock()
    # Compiled code checks that a method which is declared to return None does.
    handler = Mock(**{f"{name}.return_value": None for name in ("opened", "received", "closed")})
    transport.is_closing.return_value = False
    link = LinkServer(SECRET, lambda _: handler)()
    link.connection_made(transport)
    await asyncio.sleep(0)
    challenge = transport.write.call_args.args[0][4:]
    link.data_received(
        framed(handshake.answer_challenge(SECRET, challenge, Destination(0), NONCE)[0])
    )
    for piece in pieces:
        link.data_received(piece)
    link.connection_lost(None)
    return [call.args[1] for call in handler.received.call_args_list], transport.abort.called


def test_frames_come_out_whole_however_the_stream_is_split_or_cut():
    chance = random.Random(1)
    for _ in range(2000):
        frames = [chance.randbytes(chance.randrange(20)) for _ in range(6)]
        end = chance.randint(0, len(framed(*frames)))
        whole = [frame for n, frame in enumerate(frames) if len(framed(*frames[: n + 1])) <= end]
        assert list(frames_of(split(framed(*frames)[:end], chance), 19)) == whole


def test_a_garbled_stream_gives_only_frames_that_it_holds_and_that_are_within_the_limit():
    chance, refused = random.Random(2), 0
    for _ in range(2000):
        stream, found = garble(framed(b"one", b"", b"three"), chance), []
        try:
            for frame in frames_of(split(stream, chance), 8):
                found.append(frame)
        except FrameError:
            refused += 1
        assert stream.startswith(framed(*found))
        assert all(len(frame) <= 8 for frame in found)
    assert refused


def test_a_link_delivers_the_whole_messages_of_a_split_or_cut_stream():
    chance, frames = random.Random(3), list(map(msgspec.msgpack.encode, MESSAGES))
    with asyncio.Runner() as runner:
        for _ in range(200):
            count = chance.randrange(len(frames))
            part = framed(frames[count])[: chance.randrange(len(frames[count]))]
            pieces = split(framed(*frames[:count]) + part, chance)
            assert runner.run(deliver(pieces)) == (MESSAGES[:count], False)


def test_a_garbled_message_is_delivered_as_some_message_or_ends_the_link():
    chance, last, endings = random.Random(4), Refusal(9), set()
    with asyncio.Runner() as runner:
        for _ in range(800):
            frame = garble(msgspec.msgpack.encode(chance.choice(MESSAGES)), chance)
            stream = framed(frame, msgspec.msgpack.encode(last))
            delivered, closed = runner.run(deliver(split(stream, chance)))
            assert delivered[-1:] == ([] if closed else [last])
            endings.add(closed)
    assert endings == {True, False}


def test_a_garbled_hello_is_refused_unless_it_still_means_the_same():
    chance, whom = random.Random(5), Destination(0, 1)
    hello, proof = handshake.answer_challenge(SECRET, handshake.challenge(NONCE), whom, b"caller")
    for _ in range(5000):
        try:
            accepted = handshake.check_hello(SECRET, garble(hello, chance), NONCE)
        except HandshakeError:
            continue
        assert accepted == (whom, proof)


def test_a_garbled_challenge_is_answered_or_refused():
    chance, refused = random.Random(6), 0
    for _ in range(5000):
        frame = garble(handshake.challenge(NONCE), chance)
        try:
            handshake.answer_challenge(SECRET, frame, Destination(0), NONCE)
        except HandshakeError:
            refused += 1
    assert 0 < refused < 5000


def test_a_hello_nested_as_deeply_as_fits_is_refused():
    frame = b"\x81\xa1x".ljust(handshake.MAX_HANDSHAKE_BYTES - 1, b"\x91") + b"\0"
    with pytest.raises(HandshakeError):
        handshake.check_hello(SECRET, frame, NONCE)
