"""The recent end of a partition's order, in memory."""

from dataclasses import dataclass

from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Entry, EntryType, Outcome, Ticket


@dataclass(slots=True)
class Slot:
    entry: Entry
    offset: int
    """Payload bytes in the log up to and including this entry."""
    outcome: Outcome | None = None
    witnesses: int = 0
    """A bit for each duplicate that gave `outcome`."""


class Log:
    def __init__(self, base: Ticket, limits: Limits) -> None:
        self.base = base
        """The ticket before the first that is kept."""
        self.last = base
        self._limits = limits
        self._slots: dict[int, Slot] = {}
        self._base_offset = 0
        self._offset = 0
        self._outcome_bytes = 0
        self._import_bytes = 0

    def __getitem__(self, number: int) -> Slot:
        return self._slots[number]

    def get(self, number: int) -> Slot | None:
        return self._slots.get(number)

    def append(self, entry: Entry) -> Slot:
        self._offset += len(entry.payload)
        self._import_bytes += _imported(entry)
        slot = self._slots[entry.ticket.number] = Slot(entry, self._offset)
        self.last = entry.ticket
        return slot

    def resolve(self, slot: Slot, outcome: Outcome) -> None:
        slot.outcome = outcome
        self._outcome_bytes += _size(outcome)

    def ticket_at(self, number: int) -> Ticket | None:
        if slot := self._slots.get(number):
            return slot.entry.ticket
        return self.base if number == self.base.number else None

    def holds(self, ticket: Ticket) -> bool:
        """Whether a duplicate at `ticket` is on this history, and can be caught up from here."""
        return self.ticket_at(ticket.number) == ticket

    def strike(self, duplicate: int) -> None:
        """Take a duplicate off the witnesses of every outcome."""
        for slot in self._slots.values():
            slot.witnesses &= ~(1 << duplicate)

    def bytes_between(self, after: int, through: int) -> int:
        return self._offset_at(through) - self._offset_at(after)

    @property
    def overfull(self) -> bool:
        size = self._offset - self._base_offset + self._outcome_bytes
        return len(self._slots) > self._limits.log_entries or size > self._limits.log_bytes

    def is_twice_full(self, through: int) -> bool:
        """Whether the entries up to number `through` take twice the bound."""
        limits, base = self._limits, self.base.number
        size = self.bytes_between(base, through) + self._outcome_bytes
        return through - base > 2 * limits.log_entries or size > 2 * limits.log_bytes

    def trim(self, through: int) -> None:
        """Forget the oldest entries while over the bound, but none after number `through`."""
        while self.base.number < through and self.overfull:
            self._forget_oldest()

    @property
    def full_of_imports(self) -> bool:
        return self._import_bytes > self._limits.log_import_bytes

    def trim_imports(self, through: int) -> None:
        """As `trim`, so that a move does not fill the log with rows that nobody needs again."""
        while self.base.number < through and self.full_of_imports:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        slot = self._slots.pop(self.base.number + 1)
        self.base, self._base_offset = slot.entry.ticket, slot.offset
        self._import_bytes -= _imported(slot.entry)
        if slot.outcome:
            self._outcome_bytes -= _size(slot.outcome)

    def _offset_at(self, number: int) -> int:
        slot = self._slots.get(number)
        return slot.offset if slot else self._base_offset


def _imported(entry: Entry) -> int:
    return len(entry.payload) if entry.entry_type is EntryType.IMPORT else 0


def _size(outcome: Outcome) -> int:
    """In memory, where a number in a tuple takes far more than it does in a message."""
    return len(outcome.result) + 40 * len(outcome.keys) + 128 * len(outcome.digests)
