"""What outlives a crash: a voter's log, a store's data, and a copy that is to replace it."""

from dataclasses import dataclass, field
from zlib import crc32

from msgspec.structs import replace

from zoolander_sidecar.replication.epoch_index import EpochIndex
from zoolander_sidecar.replication.jobs import LogContents
from zoolander_sidecar.replication.records import DurableState, EntryType, Outcome

MAX_LOG_ENTRIES = 60
_ALWAYS_KEPT = 6


class LogDisk:
    def __init__(self, state, base, entries):
        self.state, self.base, self.entries = state, base, list(entries)
        self.committed = self.last

    @property
    def first(self):
        """The number before its first entry."""
        return self.base.ticket.number

    @property
    def last(self):
        return self.first + len(self.entries)

    @property
    def end(self):
        return self.base.after(self.entries)

    def open(self, random):
        epoch_index = EpochIndex([self.base.position], self.first)
        for entry in self.entries:
            epoch_index.append(entry)
        skipped = random.randint(0, self.committed - self.first)
        base = self.base.after(self.entries[:skipped])
        return LogContents(
            self.state, epoch_index.starts, self.committed, base, self.entries[skipped:]
        )

    def write(self, job, steps=3):
        """A crash lets only some of the steps reach the disk."""
        if steps >= 1:
            self.state = job.state or self.state
            if job.rewind and job.rewind.keeps_earlier:
                del self.entries[job.rewind.end.ticket.number - self.first :]
                assert self.end == job.rewind.end, "a log was truncated to a point that it lacks"
            elif job.rewind:
                self.base, self.entries = job.rewind.end, []
                self.committed = self.first
        if steps >= 2 and job.entries:
            assert job.entries[0].ticket.number == self.last + 1, "a log has a gap"
            self.entries += job.entries
            self.committed = max(self.committed, min(job.committed, self.last))
        if steps >= 3:
            over = min(job.acknowledged, self.last - MAX_LOG_ENTRIES)
            self._trim(min(max(job.trimmable_through, over), self.last - _ALWAYS_KEPT))

    def read(self, job):
        assert self.first <= job.after < job.through <= self.last, "a read is outside the log"
        return self.entries[job.after - self.first : job.through - self.first][:5]

    def damage(self, random):
        """As recovery leaves it: cut before the damage, with its old end as the floor."""
        if self.entries:
            self.state = replace(self.state, floor=max(self.state.floor, self.end.ticket))
            del self.entries[random.randrange(len(self.entries)) :]
            self.committed = min(self.committed, self.last)

    def _trim(self, through):
        if (count := through - self.first) > 0:
            self.base = self.base.after(self.entries[:count])
            del self.entries[:count]
            self.committed = max(self.committed, through)


@dataclass
class StoreDisk:
    """Its data is the list of entries applied. A write's payload is a key's byte, then a value."""

    durable: DurableState
    entries: list = field(default_factory=list)
    digest: int = 0
    reported: DurableState | None = None
    """Where it stands while it runs, if that is further than it has recorded in `durable`."""

    @property
    def position(self):
        return self.reported or self.durable

    def apply(self, entry):
        number = entry.ticket.number
        if entry.roster and entry.roster.generation > self.durable.generation:
            # A seed that lost its log keeps writes that no entry stands for. The digest shows them.
            del self.entries[number - 1 :]
        if is_repeat := number <= len(self.entries):
            assert self.entries[number - 1] == entry, "a store kept an entry that was given up"
        else:
            assert number == len(self.entries) + 1, "an entry was applied out of order"
            self.entries.append(entry)
        if entry.entry_type is EntryType.AUDIT:
            return Outcome(digests=((0, self.digest),))
        if entry.entry_type is not EntryType.WRITE:
            return Outcome()
        self.digest = self.digest if is_repeat else crc32(entry.payload, self.digest)
        return Outcome(entry.payload, (entry.payload[0],))


@dataclass
class Volume:
    store: StoreDisk | None
    """None for a witness."""
    log: LogDisk | None = None
    spool: StoreDisk | None = None
