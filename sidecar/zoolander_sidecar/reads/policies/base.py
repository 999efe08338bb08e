"""What a read policy is asked, and what it is told."""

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
    """Shared with the policy's owner, who keeps it up to date."""

    latency_seconds: float
    proxies: int = 1
    cpu_share: float = 0.0
    """How busy this proxy or the agents are, or their machines, from 0 to 1."""


@dataclass(slots=True, eq=False)
class View:
    """What one proxy knows of one duplicate."""

    index: int
    owed: int = 0
    """Copies that it has yet to answer, spares and cancelled ones included."""
    firm: int = 0
    """Of those, the ones that are not spares."""
    queue: int = 0
    """As last reported."""
    others: int = 0
    """Of that queue, the reads of other proxies."""
    heard_at: float = -1e9
    silent_since: float = 0.0
    """Its last answer, or the moment when it began to owe one if that is later."""
    refused_at: float = -1e9
    suspect_until: float | None = None
    """Set while its copies are cancelled and it answers none: it owes nothing, yet has stalled."""


@mypyc_attr(allow_interpreted_subclasses=True)  # The simulator has some.
class Policy(ABC):
    """One for each proxy and partition. It chooses among duplicates that may answer, and has no
    say in whether an answer is used, so none can weaken the consistency level."""

    spares: ClassVar[bool] = False
    """Whether it sends copies that an agent serves only when it has nothing else to do."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        """Where a new read goes; nowhere if it must wait. With `spares`, all but the first get
        a spare copy."""

    def patience(self) -> float:
        """How long a read may go unanswered before `another` is asked, and asked again."""
        return RESCUE_SECONDS

    def another(
        self, among: Sequence[View], holders: Sequence[View], waited_seconds: float, now: float
    ) -> View | None:
        """Which of the duplicates that have no firm copy should get one."""
        return next(iter(self.choose(among, now)), None)

    def has_room_for_spare(self, view: View, now: float) -> bool:
        return False

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        """An answer came. `view.heard_at` is still that of the one before."""
        return
