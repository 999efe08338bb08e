"""What a follower does with messages that no correct link or sequencer would bring."""

import pytest

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.reads.gate import MAX_AT_STORE, MAX_READS, Gate
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import (
    Answer,
    Append,
    Cancel,
    Grant,
    Lead,
    Read,
    Rebuild,
    Refusal,
)
from zoolander_sidecar.replication.records import (
    NO_TICKET,
    Clock,
    DurableState,
    Entry,
    EntryType,
    Outcome,
    Ticket,
)

EPOCH = 5
ADDRESS = Address("proxy", 1)
LEAD = Lead(EPOCH, 0, ADDRESS, Standing.IN_SYNC)


class Link(list):
    send = list.append

    @property
    def grant(self):
        return next(message for message in reversed(self) if isinstance(message, Grant))


def work(follower):
    while batch := follower.next_job():
        follower.applied(batch, [Outcome()] * len(batch.entries))


class Store:
    def __init__(self):
        self.reads = []

    @property
    def reads_under_way(self):
        return len(self.reads)

    def read(self, payload, keys, done):
        self.reads.append(done)

    def answer_all(self):
        while self.reads:
            self.reads.pop(0)(b"")


def append(link, previous, number):
    return Append(
        link.grant.stream, previous, Entry(Ticket(EPOCH, number), number, EntryType.WRITE)
    )


@pytest.fixture
def link():
    return Link()


@pytest.fixture
def follower(link):
    """In sync, with one write applied."""
    follower = Follower(Clock(lambda: 0), Limits(), lambda: "new")
    follower.opened(DurableState("volume"))
    follower.connected(link)
    follower.receive(link, LEAD)
    work(follower)
    follower.receive(link, LEAD)
    follower.receive(link, append(link, NO_TICKET, 1))
    work(follower)
    assert follower.in_sync
    return follower


@pytest.mark.parametrize("previous", [Ticket(EPOCH, 2), Ticket(EPOCH - 1, 1), NO_TICKET], ids=str)
def test_a_gap_in_the_stream_fences_the_follower_until_a_new_one_opens(follower, link, previous):
    follower.receive(link, append(link, previous, previous.number + 1))
    assert follower.standing is Standing.FENCED
    assert link[-1].stream == 0
    follower.receive(link, append(link, Ticket(EPOCH, 1), 2))
    assert follower.next_job() is None
    Gate(follower, Store).receive(link, Read(9, NO_TICKET, (), b""))
    assert link[-1] == Refusal(9)

    follower.receive(link, LEAD)
    assert link.grant.durable.ticket == Ticket(EPOCH, 1)
    follower.receive(link, append(link, Ticket(EPOCH, 1), 2))
    work(follower)
    assert follower.durable.ticket == Ticket(EPOCH, 2)


def test_a_deposed_sequencer_can_neither_write_nor_order_a_rebuild(follower, link):
    follower.receive(Link(), Lead(EPOCH + 1, 0, ADDRESS, Standing.IN_SYNC))
    work(follower)
    follower.receive(link, LEAD)
    follower.receive(link, append(link, Ticket(EPOCH, 1), 2))
    follower.receive(link, Rebuild("volume", 1, ADDRESS, in_place=False))
    assert follower.next_job() is None


def test_an_order_to_rebuild_another_volume_is_ignored(follower, link):
    follower.receive(link, Rebuild("earlier", 1, ADDRESS, in_place=False))
    assert follower.next_job() is None
    follower.receive(link, Rebuild("volume", 1, ADDRESS, in_place=False))
    assert follower.next_job().blank == DurableState("new", EPOCH)


def test_reads_past_the_bound_are_refused_and_the_rest_kept(follower, link):
    store = Store()
    gate = Gate(follower, lambda: store)
    for number in range(MAX_READS + 1):
        gate.receive(link, Read(number, Ticket(EPOCH, 2), (), b""))
    assert [message for message in link if isinstance(message, Refusal)] == [Refusal(MAX_READS)]
    assert not store.reads
    follower.receive(link, append(link, Ticket(EPOCH, 1), 2))
    work(follower)
    gate.release()
    store.answer_all()
    assert sum(isinstance(message, Answer) for message in link) == MAX_READS


def test_a_read_is_cancelled_only_while_it_waits_for_the_store_or_for_a_write(follower, link):
    store = Store()
    gate = Gate(follower, lambda: store)
    for number in range(MAX_AT_STORE + 2):
        gate.receive(link, Read(number, NO_TICKET, (), b""))
    gate.receive(link, Read(99, Ticket(EPOCH, 2), (), b""))
    gate.receive(Link(), Cancel(MAX_AT_STORE + 1))
    for number in (0, MAX_AT_STORE, 99, 100):
        gate.receive(link, Cancel(number))
    store.answer_all()
    assert [m.id for m in link if isinstance(m, Refusal)] == [MAX_AT_STORE, 99]
    answers = [message for message in link if isinstance(message, Answer)]
    assert [answer.id for answer in answers] == [*range(MAX_AT_STORE), MAX_AT_STORE + 1]
    assert [answer.queue for answer in answers] == list(range(MAX_AT_STORE, -1, -1))
    assert (gate.length, gate.cancelled) == (0, 2)


def test_a_spare_copy_waits_until_the_store_is_idle(follower, link):
    store = Store()
    gate = Gate(follower, lambda: store)
    for number in range(6):
        gate.receive(link, Read(number, NO_TICKET, (), b"", spare=number == 3))
    assert store.reads_under_way == 5
    store.answer_all()
    assert [m.id for m in link if isinstance(m, Answer)] == [0, 1, 2, 4, 5, 3]
