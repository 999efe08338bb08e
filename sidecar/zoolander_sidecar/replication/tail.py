"""The recent end of a log, in memory, with the outcomes of its entries."""

from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Checkpoint, Entry, EntryType, Outcome


class Slot:
    """An entry, with the first outcome that is known for it."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.outcome: Outcome | None = None
        self.agreed = 0
        """A bit for each duplicate that gave `outcome`."""


class Tail:
    def __init__(self, base: Checkpoint, limits: Limits) -> None:
        self.base = self.last = base.ticket.number
        """The tail holds the entries after number `base`, through number `last`."""
        self.roster, self.ownership = base.roster, base.ownership
        """As of the last entry."""
        self._limits = limits
        self._slots: dict[int, Slot] = {}
        self._checkpoint = base
        """Has the roster and ownership as of `base`. Its ticket and stamp may be older."""
        self._forgotten: Entry | None = None
        """The entry at `base`, unless the tail began there."""
        self._bytes = 0
        self._import_bytes = 0

    def __getitem__(self, number: int) -> Slot:
        return self._slots[number]

    def get(self, number: int) -> Slot | None:
        return self._slots.get(number)

    def append(self, entry: Entry) -> None:
        assert entry.ticket.number == self.last + 1, "a log has no gap"
        self.last += 1
        self._slots[self.last] = Slot(entry)
        self._bytes += len(entry.payload)
        self._import_bytes += _imported(entry)
        self.roster = entry.roster or self.roster
        self.ownership = entry.ownership or self.ownership

    def resolve(self, slot: Slot, outcome: Outcome) -> None:
        """Sets the slot's outcome, unless it has one."""
        if slot.outcome is None:
            slot.outcome = outcome
            self._bytes += _size(outcome)

    def batch(self, after: int, through: int) -> list[Entry]:
        """The entries after one number and through another, or as many as a batch may have."""
        entries, room = [], self._limits.batch_bytes
        for number in range(after + 1, min(through, after + self._limits.batch_entries) + 1):
            entries.append(entry := self._slots[number].entry)
            room -= len(entry.payload)
            if room <= 0:
                break
        return entries

    def slots_after(self, number: int) -> list[Slot]:
        return [self._slots[later] for later in range(number + 1, self.last + 1)]

    def checkpoint(self, number: int) -> Checkpoint:
        assert self.base <= number <= self.last
        entries = [self._forgotten] if self._forgotten else []
        entries += [self._slots[each].entry for each in range(self.base + 1, number + 1)]
        return self._checkpoint.after(entries)

    def truncate(self, last: int) -> Checkpoint:
        end = self.checkpoint(last)
        while self.last > last:
            self._remove(self.last)
            self.last -= 1
        self.roster, self.ownership = end.roster, end.ownership
        return end

    def withdraw_agreement(self, duplicate: int) -> None:
        """Removes a duplicate from `agreed` in every slot."""
        for slot in self._slots.values():
            slot.agreed &= ~(1 << duplicate)

    def forget_outcomes(self) -> None:
        for slot in self._slots.values():
            self._bytes -= _size(slot.outcome) if slot.outcome else 0
            slot.outcome = None

    def trim(self, through: int) -> None:
        """Forgets the oldest entries while over the bound, but none after number `through`."""
        limits = self._limits
        while self.base < through and (
            self.last - self.base > limits.tail_entries or self._bytes > limits.tail_bytes
        ):
            self._forget_oldest()

    @property
    def full_of_imports(self) -> bool:
        return self._import_bytes > self._limits.tail_import_bytes

    def trim_imports(self, through: int) -> None:
        """Like `trim`, for the bound on a move's rows, which would otherwise fill memory."""
        while self.base < through and self.full_of_imports:
            self._forget_oldest()

    def forget_through(self, number: int) -> None:
        while self.base < number:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        self.base += 1
        self._forgotten = entry = self._remove(self.base)
        if entry.roster or entry.ownership:
            self._checkpoint = self._checkpoint.after([entry])

    def _remove(self, number: int) -> Entry:
        slot = self._slots.pop(number)
        self._bytes -= len(slot.entry.payload) + (_size(slot.outcome) if slot.outcome else 0)
        self._import_bytes -= _imported(slot.entry)
        return slot.entry


def _imported(entry: Entry) -> int:
    return len(entry.payload) if entry.entry_type is EntryType.IMPORT else 0


def _size(outcome: Outcome) -> int:
    """Estimates an outcome's bytes in memory, where numbers take far more than in a message."""
    return (
        len(outcome.result)
        + len(outcome.remark)
        + 40 * len(outcome.keys)
        + 128 * len(outcome.digests)
    )
