"""Recognises response times, and takes the queueing out of them.

One pause delays every access that arrives during it, so response times show it as a run of slow
values that step down while the queue drains: 50, 40, 30, 20, 10. Read as service times, those are
five pauses. Only slow values are ever changed here, and only where the file shows such queues.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Final

import numpy as np
from numpy.typing import NDArray

from zoolander.model.distribution import Distribution, Floats
from zoolander.model.response_times import service_times
from zoolander.samples.reading import Samples

_Mask = NDArray[np.bool_]

_SLOW_FACTOR: Final = 10
"""A value is slow if it is this many times the lower quartile."""
_MIN_QUEUED: Final = 8
"""Fewer slow values in a row, over the whole file, may be chance."""
_LONG_RUN: Final = 20
_MAX_OVERTAKEN_SHARE: Final = 0.2
_OPT_OUT: Final = "If they are service times, pass --service-times."


class Marks(Enum):
    """The moment of an access that its timestamp records."""

    SENDING = auto()
    REPLY = auto()
    EITHER = auto()


@dataclass(frozen=True)
class Stamps:
    seconds: Floats
    """One for each access, from any origin."""
    marks: Marks

    @property
    def tick_seconds(self) -> float:
        """The coarsest of a second, a millisecond and a microsecond that counts them all."""
        for tick in (1.0, 1e-3):
            ticks = (self.seconds - self.seconds[0]) / tick
            if np.abs(ticks - ticks.round()).max() < 0.01:
                return tick
        return 1e-6

    def send_times(self, took: Floats) -> list[Floats]:
        """Each set of send times that these timestamps may stand for."""
        stamps = self.seconds - self.seconds.min()
        return {
            Marks.SENDING: [stamps],
            Marks.REPLY: [stamps - took],
            Marks.EITHER: [stamps, stamps - took],
        }[self.marks]


def without_queueing(samples: Samples, took: Floats, stamps: Stamps | None) -> Samples:
    """`samples` with service times in place of `took`, its values, if those are response times."""
    if np.count_nonzero(took) <= _MIN_QUEUED:
        return samples
    slow_seconds = _SLOW_FACTOR * float(np.quantile(took[took > 0], 0.25))
    if np.count_nonzero(took > slow_seconds) <= _MIN_QUEUED:
        return samples
    if stamps is None or stamps.tick_seconds > slow_seconds:
        return _by_order(samples, took, slow_seconds)
    queued_somewhere = _drained(took, slow_seconds).any()
    for sent in stamps.send_times(took):
        order = np.argsort(sent, kind="stable")
        slow = order[took[order] > slow_seconds]
        queued_somewhere |= _released_together(sent[slow], sent[slow] + took[slow])
        service = _from_one_queue(sent[order], took[order], slow_seconds, stamps.tick_seconds)
        if service is not None:
            queued = np.count_nonzero(service < took[order] / 2)
            note = (
                f"These are response times: {queued:,} accesses mostly waited behind others. "
                f"Their timestamps were used to turn them into service times. {_OPT_OUT}"
            )
            converted = Distribution.from_samples(service)
            return replace(samples, service=converted, notes=(*samples.notes, note))
    if not queued_somewhere:
        return samples
    warning = (
        "The samples look like response times, but their timestamps do not fit one queue, so they "
        "were left as they are and the prediction may be far too low. Measure one node at a "
        "time, or use `zoolander observe`."
    )
    return replace(samples, warnings=(*samples.warnings, warning))


def _from_one_queue(sent: Floats, took: Floats, slow_seconds: float, tick: float) -> Floats | None:
    """Service times, or None unless slow accesses queued and were answered in order.

    The arguments are in order of sending. A server that answers a later, fast access before a
    slow one was not held up by it, so such a slow value is that access's own.
    """
    slow, replied = took > slow_seconds, sent + took
    next_fast_reply = np.minimum.accumulate(np.where(slow, np.inf, replied)[::-1])[::-1]
    overtaken = next_fast_reply < replied - max(2 * tick, slow_seconds / 4)
    if overtaken[slow].mean() > _MAX_OVERTAKEN_SHARE:
        return None
    if not (_drained(took, slow_seconds).any() or _stalled_together(sent[slow], replied[slow])):
        return None
    # Rounded timestamps can swap neighbouring replies, which would give a pause to the wrong one.
    queued = slow & ~overtaken
    service = took.copy()
    service[queued] = service_times(sent[queued], np.maximum.accumulate(replied[queued]))
    return np.minimum(service, took)


def _stalled_together(sent: Floats, replied: Floats) -> bool:
    """Whether slow accesses come in groups that were all sent before any was answered.

    Several clients that each wait for their reply see a pause that way: once each.
    """
    leads = sent >= np.concatenate(([-np.inf], np.maximum.accumulate(replied)[:-1]))
    leader = np.maximum.accumulate(np.where(leads, np.arange(len(sent)), 0))
    held = (sent < replied[leader])[~leads]
    return bool(len(held) >= max(_MIN_QUEUED, len(sent) / 3) and held.mean() >= 0.8)


def _released_together(sent: Floats, replied: Floats) -> bool:
    """Whether overlapping slow accesses were answered much closer together than they were sent."""
    overlap = sent[1:] < replied[:-1]
    bunched = np.abs(np.diff(replied))[overlap].sum() < np.diff(sent)[overlap].sum() / 2
    return bool(bunched and overlap.sum() >= max(_MIN_QUEUED, len(sent) / 3))


def _drained(took: Floats, slow_seconds: float) -> _Mask:
    """Marks the values that follow the first in a run that steps down.

    It marks none unless such runs hold half of the slow values and are too regular for chance.
    A run at the very start is a warm-up, or a file that was sorted.
    """
    slow = took > slow_seconds
    starts, ends = np.flatnonzero(np.diff(slow, prepend=False, append=False)).reshape(-1, 2).T
    sums = np.concatenate(([0.0], np.cumsum(took)))
    half = (ends - starts) // 2
    falls = sums[starts + half] - sums[starts] > 1.25 * (sums[ends] - sums[ends - half])
    drains = falls & (starts > 0) & (took[starts] > 1.5 * took[ends - 1])
    queued = np.zeros(len(took), dtype=bool)
    for start, end in zip(starts[drains], ends[drains], strict=True):
        queued[start + 1 : end] = True
    steps = np.diff(took, prepend=0.0)
    if queued.sum() >= max(_MIN_QUEUED, slow.sum() / 2 - drains.sum()):
        signs = np.sign(steps[1:][slow[1:] & slow[:-1]])
        mostly_down = -signs.sum() >= 2.8 * np.sqrt(len(signs))
        # A busy queue rises as often as it falls, but by steps that are small beside its length.
        smooth = np.median(np.abs(steps[queued]) / took[queued]) < 0.05
        if mostly_down or (smooth and (ends - starts)[drains].max() >= _LONG_RUN):
            return queued
    return np.zeros(len(took), dtype=bool)


def _by_order(samples: Samples, took: Floats, slow_seconds: float) -> Samples:
    """An estimate for when the order of the accesses is all that is known.

    The first of a run is its pause. Each later one is taken to have had a usual service time,
    plus any slow rise over the one before it, which is a further pause.
    """
    if not _drained(took, slow_seconds).any():
        return samples
    slow = took > slow_seconds
    queued = slow & np.concatenate(([False], slow[:-1]))
    rises = np.diff(took, prepend=0.0)[queued]
    service = took.copy()
    usual = np.quantile(took[~slow], (np.arange(len(rises)) + 0.5) / len(rises))
    service[queued] = np.where(rises > slow_seconds, rises, usual)
    warning = (
        f"The samples look like response times: {len(rises):,} of them are in runs that step "
        "down, as a queue drains after a pause. With no send times fine enough to say more, each "
        "run was counted as one pause, so this is an estimate. `zoolander observe` measures "
        f"service times. {_OPT_OUT}"
    )
    estimate = Distribution.from_samples(service)
    return replace(samples, service=estimate, warnings=(*samples.warnings, warning))
