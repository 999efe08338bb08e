"""Sends copies of each read where its policy says, and cancels those that are no longer needed."""

import heapq
import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from itertools import islice
from typing import Final, Generic, Protocol, TypeVar

from mypy_extensions import mypyc_attr

from zoolander_sidecar.reads.policies.base import RESCUE_SECONDS, Policy, View
from zoolander_sidecar.reads.queue import Feedback

MAX_OUTSTANDING: Final = 128
"""The max copies that a proxy has pending at one duplicate. At that number, the duplicate is
skipped until it answers."""
REFUSAL_SECONDS: Final = 0.1
"""How long a duplicate gets no reads after refusing one, provided that another is available."""
_RETRY_SECONDS: Final = 0.001
_OLDEST_OFFERED: Final = 4
"""How many of the oldest unanswered reads are considered for a spare copy."""


@mypyc_attr(allow_interpreted_subclasses=True)  # The simulator has one.
class PendingRead:
    """A read, as the dispatcher sees it."""

    def __init__(self) -> None:
        self.finished = False
        """The read's owner may set this at any time to abandon the read."""
        self.settled = self.unsent = False
        """`settled`: it has a usable answer. `unsent`: it waits for a duplicate with room."""
        self.to_all = False
        """Overrules the policy: every candidate gets a copy."""
        self.heavy = False
        """Overrules the policy: only one copy is sent, and another only after RESCUE_SECONDS, since
        racing this read would delay every duplicate."""
        self.started_at = self.due_at = 0.0
        self.copies: dict[int, Attempt] = {}
        """The pending copies, by id."""

    def keeps_answer_of(self, duplicate: int) -> bool:
        """Whether that duplicate has given an answer that may still become usable."""
        return False


E = TypeVar("E", bound=PendingRead)
E_contra = TypeVar("E_contra", bound=PendingRead, contravariant=True)


class Attempt:
    """One copy of a read, pending at one duplicate."""

    def __init__(self, view: View, sent_at: float, spare: bool) -> None:
        self.view, self.sent_at, self.spare = view, sent_at, spare
        self.may_wait = spare or view.pending + view.queue > 0
        """Whether the copy may be queued at the agent. If not, a Cancel would come too late."""
        self.cancelled = False


class ReadTransport(Protocol[E_contra]):
    """Carries a dispatcher's copies to the duplicates, and runs its timer."""

    def candidates(self, read: E_contra) -> Sequence[int]:
        """The duplicates that may be asked."""

    def send(self, read: E_contra, duplicate: int, copy_id: int, spare: bool) -> None:
        """Sends a copy. Each must end in `answered` or `refused`, or in `forget` of its
        duplicate."""

    def cancel(self, duplicate: int, copy_id: int) -> None: ...

    def wake_at(self, moment: float) -> None:
        """Schedules `Dispatcher.wake` for `moment`, replacing any earlier schedule."""


class Dispatcher(Generic[E]):
    """Tracks one proxy's pending reads in one partition, and its `View` of each duplicate."""

    def __init__(self, policy: Policy, transport: ReadTransport[E]) -> None:
        self.policy = policy
        self.last_id = 0
        self._transport = transport
        self._views: dict[int, View] = {}
        self._pending: dict[int, E] = {}
        self._unsent: deque[E] = deque()
        self._open: OrderedDict[E, None] = OrderedDict()
        """The sent and unanswered reads that may get spare copies, the oldest first."""
        self._due: list[tuple[float, int, E]] = []
        """A heap of the times at which reads may need another copy."""
        self._wake_at = math.inf

    @property
    def pending_from(self) -> set[int]:
        """The duplicates at which copies are pending."""
        return {index for index, view in self._views.items() if view.pending}

    def start(self, read: E, now: float) -> None:
        """Sends a new read, or one whose answers so far were unusable."""
        read.settled, read.started_at = False, now
        if not read.unsent and (self._unsent or not self._send_first(read, now)):
            read.unsent = True
            self._unsent.append(read)

    def settle(self, read: E) -> None:
        """Marks the read as answered, and cancels its copies that may still be queued."""
        read.settled = True
        self._open.pop(read, None)
        for copy_id, copy in read.copies.items():
            if copy.may_wait and not copy.cancelled:
                copy.cancelled = True
                self._transport.cancel(copy.view.index, copy_id)

    def answered(self, copy_id: int, feedback: Feedback, now: float) -> tuple[E, Attempt] | None:
        """Records an answer. Then call `settle` if the answer is usable, and `refill` in any
        case."""
        if (pending := self._release(copy_id)) is None:
            return None
        copy = pending[1]
        view = copy.view
        view.queue, view.others = feedback.queue, max(0, feedback.queue - view.firm)
        self.policy.heard(view, feedback, now - copy.sent_at, now)
        view.heard_at = view.silent_since = now
        view.suspect_until = None
        return pending

    def refused(self, copy_id: int, now: float) -> E | None:
        """Records a refusal, which is also how an agent confirms a Cancel."""
        if (pending := self._release(copy_id)) is None:
            return None
        read, copy = pending
        view = copy.view
        if not copy.cancelled:
            view.refused_at = now
        elif not copy.spare and view.heard_at < copy.sent_at:
            view.suspect_until = now + min(now - view.silent_since, RESCUE_SECONDS)
        return read

    def forget(self, duplicate: int) -> list[E]:
        """Drops the copies pending at a duplicate that will not answer, and returns their reads."""
        view = self._views.get(duplicate)
        lost = [i for i, read in self._pending.items() if read.copies[i].view is view]
        return [pending[0] for copy_id in lost if (pending := self._release(copy_id))]

    def is_refused_by_all(self, read: E, now: float) -> bool:
        among = self._with_room(self._transport.candidates(read))
        return all(_has_just_refused(view, now) for view in among)

    def refill(self, duplicate: int, now: float) -> None:
        """Sends waiting reads, or a spare copy, now that a duplicate's reply has made room."""
        if self._unsent:
            self._send_unsent(now)
        elif self._open and self.policy.has_room_for_spare(view := self._view(duplicate), now):
            self._offer(view, now)

    def wake(self, now: float) -> None:
        """Sends whatever is due. Call at the `wake_at` time, and when there may be new
        candidates."""
        self._wake_at = math.inf
        due = self._due
        while due and (due[0][0] <= now or due[0][2].settled):
            at, _, read = heapq.heappop(due)
            if read.finished:
                self.settle(read)
            elif not read.settled and at == read.due_at:
                self._send_another(read, now)
        self._send_unsent(now)
        if due:
            self._wake_by(due[0][0])

    def _send_unsent(self, now: float) -> None:
        unsent = self._unsent
        while unsent and (
            unsent[0].finished or unsent[0].settled or self._send_first(unsent[0], now)
        ):
            unsent.popleft().unsent = False

    def _send_first(self, read: E, now: float) -> bool:
        candidates, policy = self._transport.candidates(read), self.policy
        if not (among := self._not_refusing(self._with_room(candidates), now)):
            return False
        if not (chosen := among if read.to_all else policy.choose(among, now)):
            self._wake_by(now + _RETRY_SECONDS)
            return False
        if read.heavy and not read.to_all:
            self._send(read, chosen[0], False, now)
            self._schedule_recheck(read, now, RESCUE_SECONDS)
            return True
        spare = False
        for view in chosen:
            self._send(read, view, spare, now)
            spare = policy.spares and not read.to_all
        if policy.spares:
            self._open[read] = None
        # With no other duplicate to try, an early timer would only cost a wake-up.
        self._schedule_recheck(
            read, now, policy.timeout() if len(candidates) > 1 else RESCUE_SECONDS
        )
        return True

    def _send_another(self, read: E, now: float) -> None:
        holders = [copy.view for copy in read.copies.values() if not copy.spare]
        others = [
            view
            for view in self._with_room(self._transport.candidates(read))
            if view not in holders and not read.keeps_answer_of(view.index)
        ]
        among = self._not_refusing(others, now)
        waited = now - read.started_at
        if among and (view := self.policy.another(among, holders, waited, now)):
            self._send(read, view, False, now)
        timeout = RESCUE_SECONDS if read.heavy else self.policy.timeout()
        self._schedule_recheck(read, now, max(timeout, waited / 4))

    def _offer(self, view: View, now: float) -> None:
        if _has_just_refused(view, now):
            return
        for read in islice(self._open, _OLDEST_OFFERED):
            if (
                not read.finished
                and read.copies
                and not read.keeps_answer_of(view.index)
                and all(copy.view is not view for copy in read.copies.values())
                and view.index in self._transport.candidates(read)
            ):
                self._send(read, view, True, now)
                return

    def _send(self, read: E, view: View, spare: bool, now: float) -> None:
        self.last_id = copy_id = self.last_id + 1
        read.copies[copy_id] = Attempt(view, now, spare)
        self._pending[copy_id] = read
        if not view.pending and view.suspect_until is None:
            view.silent_since = now
        view.pending += 1
        view.firm += not spare
        self._transport.send(read, view.index, copy_id, spare)

    def _release(self, copy_id: int) -> tuple[E, Attempt] | None:
        if (read := self._pending.pop(copy_id, None)) is None:
            return None
        copy = read.copies.pop(copy_id)
        copy.view.pending -= 1
        copy.view.firm -= not copy.spare
        return read, copy

    def _schedule_recheck(self, read: E, now: float, seconds: float) -> None:
        due = self._due
        while due and due[0][2].settled:
            heapq.heappop(due)
        self.last_id += 1
        read.due_at = now + seconds
        heapq.heappush(due, (read.due_at, self.last_id, read))
        self._wake_by(read.due_at)

    def _wake_by(self, moment: float) -> None:
        if moment < self._wake_at:
            self._wake_at = moment
            self._transport.wake_at(moment)

    def _with_room(self, candidates: Sequence[int]) -> list[View]:
        views = self._views
        return [
            view
            for index in candidates
            if (view := views.get(index) or self._view(index)).pending < MAX_OUTSTANDING
        ]

    @staticmethod
    def _not_refusing(among: Sequence[View], now: float) -> Sequence[View]:
        return [view for view in among if not _has_just_refused(view, now)] or among

    def _view(self, index: int) -> View:
        if index not in self._views:
            self._views[index] = View(index)
        return self._views[index]


def _has_just_refused(view: View, now: float) -> bool:
    return now - view.refused_at < REFUSAL_SECONDS
