"""Outlines find the same point of agreement as comparing whole logs would."""

from random import Random

from zoolander_sidecar.replication.epoch_index import EpochIndex
from zoolander_sidecar.replication.records import Entry, EntryType, Position, Ticket


def outline_of(epochs, base):
    epoch_index = EpochIndex([Position(0, 0, 0)], 0)
    for number, epoch in enumerate(epochs, 1):
        epoch_index.append(Entry(Ticket(epoch, number), number, EntryType.NOOP))
    epoch_index.trim(base)
    return epoch_index


def test_the_match_is_the_last_shared_position_that_both_still_hold():
    random = Random(1)
    for _ in range(2000):
        shared = sorted(random.choices(range(1, 4), k=random.randint(0, 6)))
        # After they part, one may go on in the last shared epoch. No later epoch is in both.
        one = shared + sorted(
            random.choices([max(shared, default=4), 4, 6], k=random.randint(0, 4))
        )
        other = shared + sorted(random.choices([5, 7], k=random.randint(0, 4)))
        bases = random.randint(0, len(one)), random.randint(0, len(other))
        outlines = outline_of(one, bases[0]), outline_of(other, bases[1])
        expected = len(shared) if max(bases) <= len(shared) else None
        assert outlines[0].match(outlines[1]) == outlines[1].match(outlines[0]) == expected
        if expected is not None:
            outlines[0].extend_back(outlines[1])
            assert outlines[0].starts == outline_of(one, min(bases)).starts
