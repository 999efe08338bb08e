"""The messages of a read, between a proxy and an agent.

They share their links, their range of tags and their rules with `replication.messages`.
"""

from zoolander_sidecar.replication.messages import Message
from zoolander_sidecar.replication.records import (
    Ticket,
)


class Read(Message, frozen=True, tag=5):
    """One copy of a read. The agent answers once its store has applied the ticket `need`."""

    id: int
    need: Ticket
    keys: tuple[int, ...]
    payload: bytes
    spare: bool = False
    """Whether to serve it only when no other read waits."""


class Cancel(Message, frozen=True, tag=6):
    """Withdraws a Read. The agent refuses it if it has not reached the store, and otherwise answers
    it as usual."""

    id: int


class Answer(Message, frozen=True, tag=13):
    id: int
    ticket: Ticket
    """The store's position. The result is correct at exactly that ticket."""
    since: int
    """No write after this number changed what was read."""
    held_seconds: float
    """The time from the Read's arrival at the agent to this answer."""
    result: bytes
    queue: int = 0
    queue_change: int = 0
    service_seconds: float = 0.0
    """`queue`, `queue_change` and `service_seconds` are the agent's `Feedback`."""


class Refusal(Message, frozen=True, tag=14):
    """The agent will not answer this Read: it was cancelled, or the agent is full or cannot
    serve."""

    id: int
