"""Which proxy an agent or a witness obeys."""

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Link, Message


class Promise:
    def __init__(self, clock: Clock, limits: Limits) -> None:
        self.epoch = 0
        """No sequencer of a lower epoch is obeyed. It only rises."""
        self.holder: Link | None = None
        """The link to the proxy that was given the promise, or that leads in this epoch."""
        self.recall_after = 0
        """As the holder last asked."""
        self.stream = 0
        """The id of the open stream of entries from the holder, or 0."""
        self._clock = clock
        self._limits = limits
        self._streams = 0
        self._sequencer: Address | None = None
        self._given_at = self._renewed_at = 0.0

    @property
    def sequencer(self) -> Address | None:
        """The holder's address, while its lease runs. Safety does not rest on the lease: it only
        stops a proxy with a bad link from unseating a sequencer that works."""
        fresh = self._clock.now - self._renewed_at <= self._limits.lease_seconds
        return self._sequencer if fresh else None

    @property
    def is_claimed(self) -> bool:
        """Whether the holder's election may still be under way."""
        recent = self._clock.now - self._given_at <= self._limits.claim_seconds
        return recent and self.holder is not None and self._sequencer is None

    def may_give(self, link: Link, epoch: int) -> bool:
        return epoch > self.epoch and (link is self.holder or self.sequencer is None)

    def give(self, link: Link | None, epoch: int) -> None:
        assert epoch >= self.epoch
        self.epoch, self.holder, self._sequencer, self.stream = epoch, link, None, 0
        self._given_at = self._clock.now

    def renew(self, link: Link, epoch: int, address: Address) -> None:
        """Takes a sequencer's heartbeat."""
        if link is not self.holder or epoch > self.epoch:
            self.give(link, epoch)
        self._sequencer, self._renewed_at = address, self._clock.now

    def open_stream(self) -> int:
        assert self.holder is not None
        self._streams += 1
        self.stream = self._streams
        return self.stream

    def is_stream(self, link: Link, stream: int) -> bool:
        return link is self.holder and stream == self.stream

    def send(self, message: Message) -> None:
        if self.holder is not None:
            self.holder.send(message)
