"""Defines what the transfers need of each kind of store, and compares a source with a target."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Final, Generic, Protocol, TypeVar

import msgspec

from zoolander.transfer.external import ExternalStore
from zoolander.transfer.progress import Progress
from zoolander.transfer.proxy import Proxy
from zoolander.transfer.spool import Item, Spool

BATCH_BYTES: Final = 512 << 10

_Each = TypeVar("_Each")


class Verdict(Enum):
    """How the target's item compares with the source's. Each value is a phrase for the report."""

    SAME = "is the same"
    MISSING = "is missing"
    POSSIBLY_REAPED = "is missing, and may have been reaped"
    UNFINISHED = "is incomplete"
    """The target's item has nothing that the source's lacks, so finishing it overwrites nothing."""
    DIFFERENT = "differs"
    IN_THE_WAY = "differs, and is not of a kind that --overwrite replaces"
    UNREADABLE = "cannot be read"
    LOCKED = (
        "locks a user out: its digest is not by that server's "
        "DigestAuthenticationProvider.digestAlg"
    )


@dataclass(frozen=True, slots=True)
class Gap(Generic[Item]):
    """An item that does not match: `wanted` is the source's, and `found` is the target's."""

    verdict: Verdict
    wanted: Item
    found: Item | None


class Comparison(Generic[Item]):
    """The source's items (`wanted`), the target's (`found`), and the verdict on each mismatch.

    Iterating yields the gaps that are to be written, in the order of their keys.
    """

    def __init__(self, decode: Callable[[bytes], Item]) -> None:
        self.wanted = Spool(decode)
        self.found = Spool(decode)
        self._verdicts = Spool(msgspec.msgpack.Decoder(Verdict).decode)

    def close(self) -> None:
        for spool in (self.wanted, self.found, self._verdicts):
            spool.close()

    def compare(self, judge: Callable[[Item, Item | None], Verdict]) -> None:
        self._verdicts.clear()
        for key, wanted in self.wanted.items():
            if (verdict := judge(wanted, self.found.get(key))) is not Verdict.SAME:
                self._verdicts.put(key, verdict)

    def __iter__(self) -> Iterator[Gap[Item]]:
        skipped = (Verdict.UNREADABLE, Verdict.LOCKED)
        return (gap for gap in self.gaps() if gap.verdict not in skipped)

    def gaps(self, prefix: bytes = b"") -> Iterator[Gap[Item]]:
        for key, verdict in self._verdicts.items(prefix):
            if (wanted := self.wanted.get(key)) is not None:
                yield Gap(verdict, wanted, self.found.get(key))


class Source(Protocol[Item]):
    async def read(self, into: Spool[Item]) -> list[str]:
        """Reads every item that can be transferred. Returns notes on what was left out."""


class Side(Source[Item], Protocol[Item]):
    """A running store, which can be the source or the target."""

    def objection(self, item: Item) -> str | None:
        """Returns why the store cannot hold the item, or None."""

    async def survey(self, wanted: Spool[Item], into: Spool[Item]) -> None:
        """Reads into `into` at least the items that the store has under the keys of `wanted`."""

    def judge(self, wanted: Item, found: Item | None) -> Verdict: ...

    async def make_room(self, gaps: Comparison[Item]) -> bool:
        """Removes the items that cannot be overwritten in place. Returns whether there were any."""

    async def write(self, gaps: Comparison[Item]) -> list[str]:
        """Writes the gaps. Returns notes on what could not be preserved."""


@dataclass(frozen=True, slots=True)
class Caveats:
    """What each command never carries over."""

    imported: Sequence[str]
    exported: Sequence[str]
    backed_up: Sequence[str]


@dataclass(frozen=True, slots=True)
class Dialect(Generic[Item]):
    """Everything that a Job needs for one kind of store."""

    noun: str
    """What the store calls its items, in the plural."""
    overwriting: str
    """What --overwrite does about items that differ."""
    decode: Callable[[bytes], Item]
    name: Callable[[Item], str]
    managed: Callable[[Proxy, Progress], Side[Item]]
    plain: Callable[[ExternalStore, bytes, Progress], Side[Item]]
    """Makes a plain store's Side. It gets the managed store's secret, to derive an identity
    from."""
    caveats: Caveats


def batches(
    each: Iterable[_Each], maximum: int, size: Callable[[_Each], int]
) -> Iterator[list[_Each]]:
    """Groups items into batches of at most `maximum` and BATCH_BYTES. A larger item goes alone."""
    batch: list[_Each] = []
    total = 0
    for one in each:
        own = size(one)
        if batch and (len(batch) >= maximum or total + own > BATCH_BYTES):
            yield batch
            batch, total = [], 0
        batch.append(one)
        total += own
    if batch:
        yield batch
