"""What a follower says, and when, given each message and each finished job."""

import pytest
from msgspec.structs import replace

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.reads.messages import Answer, Cancel, Read, Refusal
from zoolander_sidecar.reads.scheduler import MAX_AT_STORE, MAX_READS, ReadScheduler
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.jobs import LogContents
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import (
    Append,
    AppendV1,
    Claim,
    ClaimV1,
    Grant,
    GrantV1,
    Lead,
    LeadV1,
    Logged,
    Rebuild,
)
from zoolander_sidecar.replication.records import (
    NO_TICKET,
    Checkpoint,
    DurableState,
    Entry,
    EntryType,
    Outcome,
    Position,
    Ticket,
    VoterState,
)

EPOCH = 5
ADDRESS = Address("proxy", 1)
LEAD = Lead(0, EPOCH, 0, ADDRESS, Standing.IN_SYNC)


class Link(list):
    send = list.append

    def all(self, kind):
        return [message for message in self if isinstance(message, kind)]

    @property
    def grant(self):
        return self.all(Grant)[-1]


def sync(follower):
    while follower.next_log_job():
        follower.log_written(0)


def work(follower):
    sync(follower)
    while batch := follower.next_store_job():
        follower.applied(batch, [Outcome()] * len(batch.entries))


def entry(number):
    return Entry(Ticket(EPOCH, number), number, EntryType.WRITE)


def append(link, number, previous=None, committed=None):
    previous = previous or Position(0, EPOCH if number > 1 else 0, number - 1)
    committed = number if committed is None else committed
    return Append(link.grant.stream, previous, [entry(number)], committed)


def contents_of(state, base, entries=()):
    starts = [base.position, *(Position(0, *first.ticket) for first in entries[:1])]
    return LogContents(state, starts, base.ticket.number + len(entries), base, list(entries))


def started(link, contents, durable):
    follower = Follower(Clock(lambda: 0, lambda: 0), Limits(), lambda: "new", has_store=True)
    follower.connected(link)
    follower.log_opened(contents)
    follower.opened(durable)
    return follower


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


@pytest.fixture
def link():
    return Link()


@pytest.fixture
def follower(link):
    """In sync, with one write applied."""
    contents = contents_of(VoterState("log"), Checkpoint())
    follower = started(link, contents, DurableState("volume", has_log=True))
    follower.receive(link, LEAD)
    work(follower)
    follower.receive(link, LEAD)
    follower.receive(link, append(link, 1))
    work(follower)
    assert follower.store.in_sync
    return follower


def apply_unrecorded(follower, link, numbers):
    """The store's own record stays at entry 1."""
    for number in numbers:
        follower.receive(link, append(link, number))
        sync(follower)
        follower.applied(follower.next_store_job(), [Outcome()], unrecorded=number - 1)


def test_a_store_that_reopens_behind_what_it_holds_serves_nothing_until_it_is_level(follower, link):
    recorded = follower.store.durable
    apply_unrecorded(follower, link, (2, 3))
    follower.closed("it crashed")
    follower.opened(recorded)
    for _ in (2, 3):
        follower.receive(link, LEAD)  # The sequencer has yet to hear of the crash.
        assert not follower.store.in_sync
        follower.applied(follower.next_store_job(), [Outcome()])
    follower.receive(link, LEAD)
    assert follower.store.in_sync


def test_the_log_keeps_what_its_store_has_applied_but_not_recorded(follower, link):
    apply_unrecorded(follower, link, (2, 3))
    follower.receive(link, replace(LEAD, trimmable_through=3, acknowledged=3))
    follower.receive(link, append(link, 4))
    write = follower.next_log_job()
    assert (write.trimmable_through, write.acknowledged) == (1, 1)


def test_a_promise_is_given_once_it_is_on_disk_and_whatever_the_store_is_doing(follower, link):
    follower.receive(link, append(link, 2))
    sync(follower)
    assert follower.next_store_job()  # The store never finishes it.
    follower.receive(link, Claim(EPOCH + 1, 0))
    write = follower.next_log_job()
    assert (write.state.promised, link.grant.epoch) == (EPOCH + 1, EPOCH)
    follower.log_written(0)
    assert (link.grant.epoch, link.grant.log.end.number) == (EPOCH + 1, 2)


def test_entries_that_arrive_during_a_sync_share_the_next(follower, link):
    follower.receive(link, append(link, 2))
    follower.next_log_job()
    for number in (3, 4):
        follower.receive(link, append(link, number))
    follower.log_written(0)
    assert link.all(Logged)[-1].number == 2
    assert follower.next_log_job().entries == [entry(3), entry(4)]


def test_the_store_gets_an_entry_only_once_it_is_committed(follower, link):
    follower.receive(link, append(link, 2, committed=1))
    sync(follower)
    assert follower.next_store_job() is None
    follower.receive(link, Append(link.grant.stream, Position(0, EPOCH, 2), [], 2))
    assert follower.next_store_job().entries == [entry(2)]


@pytest.mark.parametrize(
    "previous", [Position(0, EPOCH, 2), Position(0, EPOCH - 1, 1), Position(1, EPOCH, 1)], ids=str
)
def test_a_gap_in_the_stream_fences_the_follower_until_a_new_one_opens(follower, link, previous):
    follower.receive(link, append(link, previous.number + 1, previous))
    assert follower.store.standing is Standing.FENCED
    assert link[-1].stream == 0
    follower.receive(link, append(link, 2))
    assert follower.next_log_job() is None
    ReadScheduler(follower.store, Store).receive(link, Read(9, NO_TICKET, (), b""))
    assert link[-1] == Refusal(9)

    follower.receive(link, LEAD)
    assert link.grant.durable.ticket == Ticket(EPOCH, 1)
    follower.receive(link, append(link, 2))
    work(follower)
    assert follower.store.durable.ticket == Ticket(EPOCH, 2)


def test_a_deposed_sequencer_can_neither_write_nor_order_a_rebuild(follower, link):
    follower.receive(Link(), replace(LEAD, epoch=EPOCH + 1))
    work(follower)
    follower.receive(link, LEAD)
    follower.receive(link, append(link, 2))
    follower.receive(link, Rebuild("volume", 1, ADDRESS))
    assert (follower.next_log_job(), follower.next_store_job()) == (None, None)


def test_an_order_to_rebuild_another_volume_is_ignored(follower, link):
    follower.receive(link, Rebuild("earlier", 1, ADDRESS))
    assert follower.next_store_job() is None
    follower.receive(link, Rebuild("volume", 1, ADDRESS))
    assert follower.next_store_job().blank == DurableState("new", has_log=True)


def test_a_failed_copy_leaves_the_store_as_it_was_and_says_why(follower, link):
    before = follower.store.durable
    follower.receive(link, Rebuild("volume", 1, ADDRESS))
    follower.next_store_job()
    follower.copy_failed("no room")
    assert (link[-1].durable, link[-1].copy_problem) == (before, "no room")


@pytest.mark.parametrize(("volume", "outcome"), [("volume", Outcome()), ("rebuilt", None)])
def test_a_new_sequencer_is_told_only_the_outcomes_of_the_present_data(
    follower, link, volume, outcome
):
    follower.opened(replace(follower.store.durable, volume=volume))
    follower.receive(link, Claim(EPOCH + 1, 0))
    sync(follower)
    assert link.grant.tail == [(entry(1), outcome)]


RELEASED = DurableState("volume", promised=EPOCH, ticket=Ticket(EPOCH, 7), stamp=7)
"""As the first release left a store."""


def test_under_protocol_1_a_store_gets_no_log_and_what_it_applied_then_begins_one(link):
    follower = started(link, None, RELEASED)
    follower.receive(link, LeadV1(EPOCH, 0, ADDRESS, Standing.IN_SYNC))
    follower.receive(link, AppendV1(link.all(GrantV1)[0].stream, RELEASED.ticket, entry(8)))
    work(follower)
    assert follower.store.durable == replace(RELEASED, ticket=Ticket(EPOCH, 8), stamp=8)

    follower.receive(rival := Link(), Claim(EPOCH + 1, 0))
    assert follower.next_store_job() is None, "the lease of protocol 1 still runs"
    follower.disconnected(link)
    follower.receive(rival, Claim(EPOCH + 1, 0))
    job = follower.next_store_job()
    follower.log_drafted(contents_of(job.state, job.base, job.entries))
    follower.log_created(job)
    sync(follower)
    assert (rival.grant.log.id, rival.grant.tail) == ("volume", [(entry(8), Outcome())])
    follower.receive(old := Link(), ClaimV1(EPOCH + 9, 0))
    assert (old, follower.next_log_job(), follower.next_store_job()) == ([], None, None)


@pytest.mark.parametrize("recorded", [False, True])
def test_a_log_whose_creation_was_cut_short_counts_only_if_the_store_recorded_it(link, recorded):
    draft = contents_of(VoterState("volume", EPOCH, draft=True), RELEASED.checkpoint)
    follower = started(link, draft, replace(RELEASED, has_log=recorded))
    assert link[-1].log.id == "volume"
    assert (follower.voter is not None) is recorded
    assert follower.next_store_job() is None


def test_a_claim_that_lost_to_a_sequencer_of_protocol_1_leaves_the_store_in_its_service(link):
    follower = started(link, None, RELEASED)
    follower.receive(Link(), Claim(EPOCH - 1, 0))
    follower.receive(link, LeadV1(EPOCH, 0, ADDRESS, Standing.IN_SYNC))
    assert (follower.next_store_job(), len(link.all(GrantV1))) == (None, 1)


def test_a_store_that_has_lost_its_log_does_not_pass_for_the_voter_that_it_was(link):
    follower = started(link, None, replace(RELEASED, has_log=True))
    assert link[-1].log is None
    job = follower.next_store_job()
    assert (job.state.id, job.durable.volume, job.base) == ("new", "new", RELEASED.checkpoint)


def test_a_store_that_is_ahead_of_its_damaged_log_mends_it(link):
    cut = contents_of(VoterState("log", EPOCH, floor=RELEASED.ticket), Checkpoint(), [entry(1)])
    started(link, cut, replace(RELEASED, has_log=True))
    assert link[-1].log.end == RELEASED.position


def test_reads_past_the_bound_are_refused_and_the_rest_kept(follower, link):
    store = Store()
    scheduler = ReadScheduler(follower.store, lambda: store)
    for number in range(MAX_READS + 1):
        scheduler.receive(link, Read(number, Ticket(EPOCH, 2), (), b""))
    assert [message for message in link if isinstance(message, Refusal)] == [Refusal(MAX_READS)]
    assert not store.reads
    follower.receive(link, append(link, 2))
    work(follower)
    scheduler.release()
    store.answer_all()
    assert sum(isinstance(message, Answer) for message in link) == MAX_READS


def test_a_read_is_cancelled_only_while_it_waits_for_the_store_or_for_a_write(follower, link):
    store = Store()
    scheduler = ReadScheduler(follower.store, lambda: store)
    for number in range(MAX_AT_STORE + 2):
        scheduler.receive(link, Read(number, NO_TICKET, (), b""))
    scheduler.receive(link, Read(99, Ticket(EPOCH, 2), (), b""))
    scheduler.receive(Link(), Cancel(MAX_AT_STORE + 1))
    for number in (0, MAX_AT_STORE, 99, 100):
        scheduler.receive(link, Cancel(number))
    store.answer_all()
    assert [m.id for m in link if isinstance(m, Refusal)] == [MAX_AT_STORE, 99]
    answers = [message for message in link if isinstance(message, Answer)]
    assert [answer.id for answer in answers] == [*range(MAX_AT_STORE), MAX_AT_STORE + 1]
    assert [answer.queue for answer in answers] == list(range(MAX_AT_STORE, -1, -1))
    assert (scheduler.length, scheduler.cancelled) == (0, 2)


def test_a_spare_copy_waits_until_the_store_is_idle(follower, link):
    store = Store()
    scheduler = ReadScheduler(follower.store, lambda: store)
    for number in range(6):
        scheduler.receive(link, Read(number, NO_TICKET, (), b"", spare=number == 3))
    assert store.reads_under_way == 5
    store.answer_all()
    assert [m.id for m in link if isinstance(m, Answer)] == [0, 1, 2, 4, 5, 3]
