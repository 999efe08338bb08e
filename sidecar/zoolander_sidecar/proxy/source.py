"""Uses a partition as the source of a copy, for a move, a backup or an export."""

import asyncio
from typing import Final

from zoolander_sidecar.net.copy_link import CopyError, CopyLink
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.records import Ticket
from zoolander_sidecar.routing.route import Route

_POLL_SECONDS: Final = 0.002


def call_duplicate(route: Route, keys: Keys, choice: int) -> CopyLink:
    """Connects to a duplicate in sync. Consecutive values of `choice` rotate through them."""
    peers = [p for i in route.commits.in_sync if (p := route.peers.get(i)) and p.link]
    if not peers:
        raise CopyError(f"no duplicate of partition {route.index} can be reached")
    peer = peers[-choice % len(peers)]
    return CopyLink(peer.listed.agent, keys, Destination(route.index, peer.index))


async def acknowledged(route: Route, ticket: Ticket) -> None:
    """Waits until `ticket` is acknowledged. Raises CopyError if the epoch is not the ticket's.

    No part of a copy is passed on before this returns. Under protocol 1 a store may have applied a
    write that a new sequencer then discards, and not every store can undo a write.
    """
    commits = route.commits
    while commits.epoch <= ticket.epoch and commits.number < ticket.number:
        await asyncio.sleep(_POLL_SECONDS)
    if commits.epoch != ticket.epoch:
        raise CopyError(f"partition {route.index} has a new sequencer")
