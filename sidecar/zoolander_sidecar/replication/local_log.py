"""A voter's log as its state machine sees it: what is on disk, and what is yet to be written.

Invariants: `epoch_index.base <= tail.base <= committed <= tail.last`; a committed entry is never
replaced, except by a reset; and every entry that is not both committed and synced is in the tail.
"""

from msgspec.structs import replace

from zoolander_sidecar.replication.epoch_index import EpochIndex
from zoolander_sidecar.replication.jobs import LogContents, LogWrite, Rewind
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import LogSummary
from zoolander_sidecar.replication.records import Checkpoint, Entry, VoterState
from zoolander_sidecar.replication.tail import Tail


class LocalLog:
    """Takes changes in memory at once, and gives them to the disk one `LogWrite` at a time."""

    def __init__(self, contents: LogContents, limits: Limits) -> None:
        self.state = contents.state
        self.tail = Tail(contents.tail_base, limits)
        for entry in contents.tail:
            self.tail.append(entry)
        self.epoch_index = EpochIndex(contents.starts, self.tail.last)
        self.committed = contents.committed
        """The last number that is known to be committed. It may lag, above all after a restart."""
        self.synced = self.tail.last
        """The last number that is on disk, or will be once a pending rewind is."""
        self.rewinds = 0
        """Counts truncations and resets. A disk read that began before one is discarded."""
        self.trimmable_through = self.acknowledged = 0
        """Both limits for trimming come from the sequencer's last Lead."""
        self._limits = limits
        self._unwritten_state: VoterState | None = None
        self._unwritten_rewind: Rewind | None = None
        self._unwritten: list[Entry] = []
        self._writing = False
        assert self.epoch_index.base <= self.tail.base <= self.committed <= self.tail.last
        self.tail.trim(self.committed)

    @property
    def dirty(self) -> bool:
        """Whether a write is due."""
        return bool(self._unwritten or self._unwritten_state or self._unwritten_rewind)

    @property
    def rewinding(self) -> bool:
        """Whether a truncation or reset has yet to be handed to the disk."""
        return self._unwritten_rewind is not None

    @property
    def on_disk(self) -> bool:
        return not (self._writing or self.dirty)

    @property
    def applicable(self) -> int:
        """The last number that the store may apply."""
        return min(self.committed, self.synced)

    def summary(self) -> LogSummary:
        state, epoch_index = self.state, self.epoch_index
        return LogSummary(
            state.id, epoch_index.base, epoch_index.end, state.floor, self.tail.roster
        )

    def promise(self, epoch: int) -> None:
        if epoch > self.state.promised or self.state.draft:
            promised = max(epoch, self.state.promised)
            self.state = self._unwritten_state = replace(self.state, promised=promised, draft=False)

    def append(self, after: int, entries: list[Entry]) -> None:
        """Appends the entries after number `after`, replacing any that are there."""
        if after < self.tail.last:
            self._truncate(after)
        for entry in entries:
            self.epoch_index.append(entry)
            self.tail.append(entry)
        self._unwritten += entries

    def commit(self, number: int) -> None:
        assert number <= self.tail.last
        self.committed = max(self.committed, number)

    def reset(self, base: Checkpoint) -> None:
        """Drops every entry. `base` must be committed."""
        self.tail = Tail(base, self._limits)
        self.epoch_index = EpochIndex([base.position], self.tail.last)
        self.committed = self.synced = self.tail.last
        self.trimmable_through = self.acknowledged = 0
        self._unwritten, self._unwritten_rewind = [], Rewind(base, keeps_earlier=False)
        self.rewinds += 1

    def begin_write(self) -> LogWrite:
        """Returns all changes since the last write as one job, so that they share one sync."""
        assert not self._writing
        write = LogWrite(
            self._unwritten_state,
            self._unwritten_rewind,
            self._unwritten,
            self.committed,
            min(self.trimmable_through, self.applicable),
            min(self.acknowledged, self.applicable),
        )
        self._unwritten_state, self._unwritten_rewind, self._unwritten = None, None, []
        self._writing = True
        return write

    def end_write(self, base: int) -> None:
        """Records that the write is synced, and that the log on disk now begins after `base`."""
        self._writing = False
        if self._unwritten_rewind is None:
            self.synced = self.tail.last - len(self._unwritten)
        if self._unwritten_rewind is None or self._unwritten_rewind.keeps_earlier:
            assert base <= self.committed, "only committed entries are trimmed"
            self.epoch_index.trim(base)
            self.tail.forget_through(base)
        self.tail.trim(self.applicable)
        self.tail.trim_imports(min(self.trimmable_through, self.applicable))

    def _truncate(self, last: int) -> None:
        # Only a stream's first Append truncates, and a stream opens only when all is on disk.
        assert self.on_disk
        assert last >= self.committed, "a committed entry is never replaced"
        self.epoch_index.truncate(last)
        self._unwritten_rewind = Rewind(self.tail.truncate(last), keeps_earlier=True)
        self.synced = last
        self.rewinds += 1
