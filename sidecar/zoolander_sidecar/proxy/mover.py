"""Carries out one move. replication/moves.py says which steps are safe, and why."""

import asyncio
import logging
from typing import Final

from zoolander_sidecar.contract.admin import MoveStage, MoveStatus
from zoolander_sidecar.contract.layout import Move
from zoolander_sidecar.net.copy_link import CopyError, CopyLink
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.proxy.source import acknowledged, call_duplicate
from zoolander_sidecar.replication import moves
from zoolander_sidecar.replication.messages import CopyPart, CopyRequest
from zoolander_sidecar.replication.moves import Change, Drop, MoveAttempt, Side
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import EntryType, Outcome, Ticket
from zoolander_sidecar.routing.route import Route

RETRY_SECONDS: Final = 0.3
HOLD_SECONDS: Final = 3.0
"""The timeout for each last part of a copy, while clients' writes wait. After it the copy
restarts."""
_LONGEST_REST_SECONDS: Final = 1.0
_FINAL: Final = (MoveStage.DONE, MoveStage.CANCELLED)

log = logging.getLogger(__name__)


class _OvertakenError(Exception):
    """A partition's ownership changed during a step, so the next step must be chosen again."""


class Mover:
    def __init__(self, move: Move, source: Route, target: Route, keys: Keys) -> None:
        self.move = move
        self._source = source
        self._target = target
        self._keys = keys
        self._copied_bytes = 0
        self._attempts = 0
        self._task: asyncio.Task[None] | None = None

    def status(self) -> MoveStatus:
        source, target = self._source.commits, self._target.commits
        stage = moves.stage_of(self.move, source.ownership, target.ownership)
        if stage in _FINAL and not (source.serving and target.serving):
            # A silent partition may still restart after a loss, and then needs the move in its
            # layout.
            stage = MoveStage.CLEANING
        if max(source.ownership.move, target.ownership.move) > self.move.id:
            stage = MoveStage.SUPERSEDED
        return MoveStatus(id=self.move.id, stage=stage, copied_bytes=self._copied_bytes)

    def run(self, wanted: bool) -> None:
        """Starts or stops the work. It can stop at any point, and resume here or in another
        proxy."""
        if self._task and self._task.done():
            self._task.result()
        if self._task and not wanted:
            self._task.cancel()
            self._task, self._copied_bytes = None, 0
        elif wanted and not self._task:
            self._task = asyncio.create_task(self._keep_stepping())

    async def _keep_stepping(self) -> None:
        routes = {Side.SOURCE: self._source, Side.TARGET: self._target}
        while True:
            source, target = self._source.commits.ownership, self._target.commits.ownership
            try:
                match moves.next_step(self.move, source, target):
                    case Change(side, ownership):
                        log.info("Move %d is %s", self.move.id, MoveStage.CLEANING)
                        await _change(routes[side], ownership)
                    case Drop(side, then):
                        await _drop(routes[side], then.version - 1)
                        await _change(routes[side], then)
                    case MoveAttempt(receiving):
                        await self._attempt(receiving)
                    case None:
                        await asyncio.sleep(RETRY_SECONDS)
            except CopyError as error:
                log.warning("Move %d starts its copy again: %s", self.move.id, error)
                await asyncio.sleep(RETRY_SECONDS)
            except _OvertakenError:
                await asyncio.sleep(RETRY_SECONDS)

    async def _attempt(self, receiving: ShardOwnership) -> None:
        move, source, target = self.move, self._source, self._target
        await _change(target, receiving)
        # This NOOP brings the view of the source up to date, including any earlier attempt's
        # freeze.
        await _submit(source, EntryType.NOOP, b"", source.commits.ownership.version)
        if not moves.can_supply(move, source.commits.ownership):
            raise _OvertakenError
        if thawed := moves.thaw(move, source.commits.ownership, receiving):
            await _change(source, thawed)
        await _drop(target, receiving.version)
        self._copied_bytes = 0
        with self._call_source() as link:
            log.info("Move %d is %s", move.id, MoveStage.COPYING)
            request = CopyRequest(receiving.moving, self._position())
            while not (part := await self._carry(link, request, receiving)).durable:
                rest_seconds = len(part.rows) / move.bytes_per_second
                await asyncio.sleep(min(rest_seconds, _LONGEST_REST_SECONDS))
            if (frozen := moves.freeze(move, source.commits.ownership, receiving)) is None:
                raise _OvertakenError
            await _change(source, frozen)
            log.info("Move %d is %s", move.id, MoveStage.HOLDING)
            frozen_stamp = source.commits.stamp
            request = CopyRequest(receiving.moving, self._position(), closing=True)
            link.timeout_seconds = HOLD_SECONDS
            while not (part := await self._carry(link, request, receiving)).durable:
                pass
        adopted = moves.adopt(move, receiving, frozen_stamp)
        await _submit(target, EntryType.IMPORT, part.closing_rows, receiving.version, adopted)

    async def _carry(
        self, link: CopyLink, request: CopyRequest, receiving: ShardOwnership
    ) -> CopyPart:
        part = await link.ask(request)
        await acknowledged(self._source, part.at)
        outcome = await _submit(self._target, EntryType.IMPORT, part.rows, receiving.version)
        if outcome.result:
            raise CopyError(outcome.result.decode())
        self._copied_bytes += len(part.rows)
        return part

    def _position(self) -> Ticket:
        return Ticket(self._source.commits.epoch, self._source.commits.number)

    def _call_source(self) -> CopyLink:
        """Connects to one of the source's duplicates. Each attempt uses the next one."""
        self._attempts += 1
        return call_duplicate(self._source, self._keys, self._attempts)


async def _submit(
    route: Route,
    entry_type: EntryType,
    payload: bytes,
    version: int,
    ownership: ShardOwnership | None = None,
) -> Outcome:
    outcome = await route.submit(entry_type, payload, version, ownership=ownership)
    if outcome is None:
        raise _OvertakenError
    return outcome


async def _change(route: Route, ownership: ShardOwnership) -> None:
    await _submit(route, EntryType.NOOP, b"", ownership.version - 1, ownership)


async def _drop(route: Route, version: int) -> None:
    while (await _submit(route, EntryType.DROP, b"", version)).result:
        pass
