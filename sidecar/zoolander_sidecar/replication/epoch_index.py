"""A compact index of which epoch wrote each entry of a log.

An epoch has one sequencer, which never changes an entry. So two logs agree up to the last position
that they share, and their indexes are enough to find it.

For example, one log has entries 1 to 7 of epoch 2, and another has 1 to 5 of epoch 2 and then 6 to
9 of epoch 3. They match at 5.
"""

from collections.abc import Sequence

from zoolander_sidecar.replication.records import Entry, Position


class EpochIndex:
    def __init__(self, starts: Sequence[Position], last: int) -> None:
        self.starts = list(starts)
        """The position of the log's base, then that of each later epoch's first entry."""
        self.last = last
        assert last >= self.starts[-1].number

    @property
    def base(self) -> int:
        """The number before the first entry that is kept."""
        return self.starts[0].number

    @property
    def end(self) -> Position:
        start = self.starts[-1]
        return Position(start.generation, start.epoch, self.last)

    def at(self, number: int) -> Position | None:
        """The position of the entry or base with this number, or None if it is out of range."""
        if number <= self.last:
            for start in reversed(self.starts):
                if start.number <= number:
                    return Position(start.generation, start.epoch, number)
        return None

    def holds(self, position: Position) -> bool:
        return self.at(position.number) == position

    def append(self, entry: Entry) -> None:
        start, ticket = self.starts[-1], entry.ticket
        assert ticket.number == self.last + 1, "a log has no gap"
        generation = entry.roster.generation if entry.roster else start.generation
        if ticket.epoch != start.epoch or generation != start.generation:
            assert (generation, ticket.epoch) > (start.generation, start.epoch), "epochs only rise"
            self.starts.append(Position(generation, ticket.epoch, ticket.number))
        self.last = ticket.number

    def truncate(self, last: int) -> None:
        assert self.base <= last <= self.last
        self.starts, self.last = [start for start in self.starts if start.number <= last], last

    def trim(self, base: int) -> None:
        if base > self.base and (position := self.at(base)):
            self.starts = [position, *(start for start in self.starts if start.number > base)]

    def match(self, other: "EpochIndex") -> int | None:
        """The number of the last position that both logs hold, or None if they share none."""
        # The last shared position is the end of an epoch in one of the two logs.
        ends = {self.last, other.last, *(s.number - 1 for s in self.starts + other.starts)}
        for number in sorted(ends, reverse=True):
            if (position := self.at(number)) and other.holds(position):
                return number
        return None

    def extend_back(self, other: "EpochIndex") -> None:
        """Adds the earlier epochs of a matching log that goes further back."""
        if other.base < self.base:
            assert other.holds(self.starts[0])
            earlier = [start for start in other.starts if start.number <= self.base]
            self.starts = earlier + self.starts[1:]
