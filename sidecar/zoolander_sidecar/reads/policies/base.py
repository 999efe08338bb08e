"""The interface of a read policy, and the state from which a policy decides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Final

from mypy_extensions import mypyc_attr

from zoolander_sidecar.reads.queue import Feedback

RESCUE_SECONDS: Final = 1.0
"""Under any policy, a read that is unanswered for this long is tried at another duplicate."""


@dataclass(slots=True)
class Setting:
    """The conditions under which a policy runs. The policy's owner keeps them up to date."""

    latency_seconds: float
    """The objective's latency."""
    proxies: int = 1
    cpu_share: float = 0.0
    """How busy this proxy or the agents are, or their machines, from 0 to 1."""


@dataclass(slots=True, eq=False)
class View:
    """What one proxy knows of one duplicate."""

    index: int
    pending: int = 0
    """The copies that the duplicate has yet to answer, including spares and cancelled ones."""
    firm: int = 0
    """The pending copies that are not spares."""
    queue: int = 0
    """The length of its queue, as last reported."""
    others: int = 0
    """The reads in that queue that came from other proxies."""
    heard_at: float = -1e9
    silent_since: float = 0.0
    """The time of its last answer, or when a copy became pending there if that is later."""
    refused_at: float = -1e9
    suspect_until: float | None = None
    """Set when a firm copy was cancelled with no answer since it was sent. The duplicate may have
    stalled, though nothing is pending there, so it counts as silent until this time."""


@mypyc_attr(allow_interpreted_subclasses=True)  # The simulator has some.
class Policy(ABC):
    """Chooses among the duplicates that may answer a read. Each proxy has one for each partition.

    A policy has no say in whether an answer is used, so it cannot weaken the consistency level.
    """

    spares: ClassVar[bool] = False
    """Whether it sends copies that an agent serves only when it has nothing else to do."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        """Returns the duplicates for a new read, or none if the read must wait. With `spares`, all
        but the first get a spare copy."""

    def timeout(self) -> float:
        """The seconds that a read may go unanswered before each call of `another`."""
        return RESCUE_SECONDS

    def another(
        self, among: Sequence[View], holders: Sequence[View], waited_seconds: float, now: float
    ) -> View | None:
        """Picks a duplicate from `among` for one more copy, or None. `holders` have firm copies."""
        return next(iter(self.choose(among, now)), None)

    def has_room_for_spare(self, view: View, now: float) -> bool:
        return False

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        """Records an answer. `view.heard_at` is still the time of the previous one."""
        return
