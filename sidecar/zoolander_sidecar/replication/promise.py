"""Tracks which proxy an agent or a witness obeys, and that proxy's lease.

This is the state in memory. The caller puts the epoch on disk before it sends a Grant.
"""

from math import inf

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Link, Message, Probe


class Promise:
    def __init__(self, clock: Clock, limits: Limits) -> None:
        self.epoch = 0
        """No sequencer of a lower epoch is obeyed. It only rises."""
        self.holder: Link | None = None
        """The link to the proxy that was given the promise, or that leads in this epoch."""
        self.recall_after = 0
        """The `recall_after` of the holder's last Claim or Lead."""
        self.stream = 0
        """The id of the open stream of entries from the holder, or 0."""
        self._clock = clock
        self._limits = limits
        self._streams = 0
        self._sequencer: Address | None = None
        self._given_at = self._renewed_at = 0.0
        self._probed_at: float | None = None
        """When the unanswered Probe was sent, by the precise clock. None if there is none."""
        self._next_takeover_at = -inf
        """No lease is ended early before this time. It enforces `Limits.takeover_burst`."""

    @property
    def sequencer(self) -> Address | None:
        """The holder's address, while its lease runs. Safety does not rest on the lease: it only
        stops a proxy with a bad link from unseating a sequencer that works."""
        fresh = self._clock.now - self._renewed_at <= self._limits.lease_seconds
        return self._sequencer if fresh else None

    @property
    def is_claimed(self) -> bool:
        """Whether the holder's election may still be under way."""
        if self.holder is None or self._sequencer is not None:
            return False
        # It lasts as long as the promise takes to reach the disk, and a little longer.
        limit = self._limits.lease_seconds / 2 if self.stream else self._limits.claim_seconds
        return self._clock.now - self._given_at <= limit

    def may_give(self, link: Link, epoch: int, unseats: int = 0) -> bool:
        is_free = link is self.holder or self.sequencer is None or self.epoch <= unseats
        return epoch > self.epoch and is_free

    def heard(self) -> None:
        """Notes a message from the sequencer, which also counts as the answer to a Probe."""
        self._probed_at = None

    def suspect(self, timeout_seconds: float) -> None:
        """Probes the sequencer, or ends its lease if the last Probe has timed out."""
        if self.sequencer is None:
            return
        now, limits = self._clock.precise_seconds(), self._limits
        if self._probed_at is None:
            self._probed_at = now
            self.send(Probe())
        elif now >= max(self._probed_at + timeout_seconds, self._next_takeover_at):
            saved_since = now - (limits.takeover_burst - 1) * limits.lease_seconds
            self._next_takeover_at = max(self._next_takeover_at, saved_since) + limits.lease_seconds
            self._renewed_at = -inf

    def give(self, link: Link | None, epoch: int) -> None:
        assert epoch >= self.epoch
        self.epoch, self.holder, self._sequencer, self.stream = epoch, link, None, 0
        self._given_at = self._clock.now

    def renew(self, link: Link, epoch: int, address: Address) -> None:
        """Takes a sequencer's heartbeat."""
        if link is not self.holder or epoch > self.epoch:
            self.give(link, epoch)
        self._sequencer, self._renewed_at, self._probed_at = address, self._clock.now, None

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
