"""Sends copies of each read where its policy says, and takes back those that are not needed."""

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
"""Copies that one duplicate owes this proxy. Past it, the duplicate is skipped until it answers."""
REFUSAL_SECONDS: Final = 0.1
"""For how long a duplicate that refused a read gets none, if another can be had."""
_RETRY_SECONDS: Final = 0.001
_OLDEST_OFFERED: Final = 4


@mypyc_attr(allow_interpreted_subclasses=True)  # The simulator has one.
class Errand:
    """A read, as the dispatcher sees it."""

    def __init__(self) -> None:
        self.finished = False
        """Its owner may set this at any time to give it up."""
        self.settled = self.unsent = False
        self.everywhere = False
        """Overrules the policy: every candidate gets a copy."""
        self.heavy = False
        """Overrules it too: copies would hold up every duplicate, so one is sent, and awaited."""
        self.started_at = self.due_at = 0.0
        self.copies: dict[int, Copy] = {}
        """Those that are owed, by id."""

    def keeps_answer_of(self, duplicate: int) -> bool:
        """Whether that one has answered, and its answer may yet do."""
        return False


E = TypeVar("E", bound=Errand)
E_contra = TypeVar("E_contra", bound=Errand, contravariant=True)


class Copy:
    def __init__(self, view: View, sent_at: float, spare: bool) -> None:
        self.view, self.sent_at, self.spare = view, sent_at, spare
        self.may_wait = spare or view.owed + view.queue > 0
        """Whether it can have met a queue. If not, a cancellation would come too late."""
        self.cancelled = False


class Carrier(Protocol[E_contra]):
    def candidates(self, errand: E_contra) -> Sequence[int]:
        """The duplicates that may be asked."""

    def send(self, errand: E_contra, duplicate: int, copy_id: int, spare: bool) -> None:
        """Each copy must be `answered` or `refused` in the end, or its duplicate `forgotten`."""

    def cancel(self, duplicate: int, copy_id: int) -> None: ...

    def wake_at(self, moment: float) -> None:
        """Call `wake` then. This replaces the moment given before."""


class Dispatcher(Generic[E]):
    def __init__(self, policy: Policy, carrier: Carrier[E]) -> None:
        self.policy = policy
        self.last_id = 0
        self._carrier = carrier
        self._views: dict[int, View] = {}
        self._owed: dict[int, E] = {}
        self._unsent: deque[E] = deque()
        self._open: OrderedDict[E, None] = OrderedDict()
        """Sent and unanswered, the oldest first."""
        self._due: list[tuple[float, int, E]] = []
        self._wake_at = math.inf

    @property
    def owing(self) -> set[int]:
        return {index for index, view in self._views.items() if view.owed}

    def start(self, errand: E, now: float) -> None:
        """Also for one whose answers were of no use."""
        errand.settled, errand.started_at = False, now
        if not errand.unsent and (self._unsent or not self._send_first(errand, now)):
            errand.unsent = True
            self._unsent.append(errand)

    def settle(self, errand: E) -> None:
        """It has its answer."""
        errand.settled = True
        self._open.pop(errand, None)
        for copy_id, copy in errand.copies.items():
            if copy.may_wait and not copy.cancelled:
                copy.cancelled = True
                self._carrier.cancel(copy.view.index, copy_id)

    def answered(self, copy_id: int, feedback: Feedback, now: float) -> tuple[E, Copy] | None:
        """Call `settle` if the answer will do, and then `refill`."""
        if (owed := self._release(copy_id)) is None:
            return None
        copy = owed[1]
        view = copy.view
        view.queue, view.others = feedback.queue, max(0, feedback.queue - view.firm)
        self.policy.heard(view, feedback, now - copy.sent_at, now)
        view.heard_at = view.silent_since = now
        view.suspect_until = None
        return owed

    def refused(self, copy_id: int, now: float) -> E | None:
        """A cancelled copy comes back this way too."""
        if (owed := self._release(copy_id)) is None:
            return None
        errand, copy = owed
        view = copy.view
        if not copy.cancelled:
            view.refused_at = now
        elif not copy.spare and view.heard_at < copy.sent_at:
            view.suspect_until = now + min(now - view.silent_since, RESCUE_SECONDS)
        return errand

    def forget(self, duplicate: int) -> list[E]:
        """It will answer nothing that it owes. Returns the errands that had a copy there."""
        view = self._views.get(duplicate)
        lost = [i for i, errand in self._owed.items() if errand.copies[i].view is view]
        return [owed[0] for copy_id in lost if (owed := self._release(copy_id))]

    def is_refused_by_all(self, errand: E, now: float) -> bool:
        among = self._with_room(self._carrier.candidates(errand))
        return all(_has_just_refused(view, now) for view in among)

    def refill(self, duplicate: int, now: float) -> None:
        """Uses the room that a duplicate's reply has made."""
        if self._unsent:
            self._send_unsent(now)
        elif self._open and self.policy.has_room_for_spare(view := self._view(duplicate), now):
            self._offer(view, now)

    def wake(self, now: float) -> None:
        """Also call it when there may be new candidates."""
        self._wake_at = math.inf
        due = self._due
        while due and (due[0][0] <= now or due[0][2].settled):
            at, _, errand = heapq.heappop(due)
            if errand.finished:
                self.settle(errand)
            elif not errand.settled and at == errand.due_at:
                self._send_another(errand, now)
        self._send_unsent(now)
        if due:
            self._wake_by(due[0][0])

    def _send_unsent(self, now: float) -> None:
        unsent = self._unsent
        while unsent and (
            unsent[0].finished or unsent[0].settled or self._send_first(unsent[0], now)
        ):
            unsent.popleft().unsent = False

    def _send_first(self, errand: E, now: float) -> bool:
        candidates, policy = self._carrier.candidates(errand), self.policy
        if not (among := self._willing(self._with_room(candidates), now)):
            return False
        if not (chosen := among if errand.everywhere else policy.choose(among, now)):
            self._wake_by(now + _RETRY_SECONDS)
            return False
        if errand.heavy and not errand.everywhere:
            self._send(errand, chosen[0], False, now)
            self._look_again(errand, now, RESCUE_SECONDS)
            return True
        spare = False
        for view in chosen:
            self._send(errand, view, spare, now)
            spare = policy.spares and not errand.everywhere
        if policy.spares:
            self._open[errand] = None
        # With no other duplicate to try, an early timer would only cost a wake-up.
        self._look_again(errand, now, policy.patience() if len(candidates) > 1 else RESCUE_SECONDS)
        return True

    def _send_another(self, errand: E, now: float) -> None:
        holders = [copy.view for copy in errand.copies.values() if not copy.spare]
        others = [
            view
            for view in self._with_room(self._carrier.candidates(errand))
            if view not in holders and not errand.keeps_answer_of(view.index)
        ]
        among = self._willing(others, now)
        waited = now - errand.started_at
        if among and (view := self.policy.another(among, holders, waited, now)):
            self._send(errand, view, False, now)
        patience = RESCUE_SECONDS if errand.heavy else self.policy.patience()
        self._look_again(errand, now, max(patience, waited / 4))

    def _offer(self, view: View, now: float) -> None:
        if _has_just_refused(view, now):
            return
        for errand in islice(self._open, _OLDEST_OFFERED):
            if (
                not errand.finished
                and errand.copies
                and not errand.keeps_answer_of(view.index)
                and all(copy.view is not view for copy in errand.copies.values())
                and view.index in self._carrier.candidates(errand)
            ):
                self._send(errand, view, True, now)
                return

    def _send(self, errand: E, view: View, spare: bool, now: float) -> None:
        self.last_id = copy_id = self.last_id + 1
        errand.copies[copy_id] = Copy(view, now, spare)
        self._owed[copy_id] = errand
        if not view.owed and view.suspect_until is None:
            view.silent_since = now
        view.owed += 1
        view.firm += not spare
        self._carrier.send(errand, view.index, copy_id, spare)

    def _release(self, copy_id: int) -> tuple[E, Copy] | None:
        if (errand := self._owed.pop(copy_id, None)) is None:
            return None
        copy = errand.copies.pop(copy_id)
        copy.view.owed -= 1
        copy.view.firm -= not copy.spare
        return errand, copy

    def _look_again(self, errand: E, now: float, seconds: float) -> None:
        due = self._due
        while due and due[0][2].settled:
            heapq.heappop(due)
        self.last_id += 1
        errand.due_at = now + seconds
        heapq.heappush(due, (errand.due_at, self.last_id, errand))
        self._wake_by(errand.due_at)

    def _wake_by(self, moment: float) -> None:
        if moment < self._wake_at:
            self._wake_at = moment
            self._carrier.wake_at(moment)

    def _with_room(self, candidates: Sequence[int]) -> list[View]:
        views = self._views
        return [
            view
            for index in candidates
            if (view := views.get(index) or self._view(index)).owed < MAX_OUTSTANDING
        ]

    @staticmethod
    def _willing(among: Sequence[View], now: float) -> Sequence[View]:
        return [view for view in among if not _has_just_refused(view, now)] or among

    def _view(self, index: int) -> View:
        if index not in self._views:
            self._views[index] = View(index)
        return self._views[index]


def _has_just_refused(view: View, now: float) -> bool:
    return now - view.refused_at < REFUSAL_SECONDS
