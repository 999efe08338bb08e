"""This module reads and suggests values for the annotation that accepts data loss.

A value is `VOLUME@GENERATION`: the volume to continue from, and the generation of the history that
will start there. Several values are separated by commas.
"""

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION
from zoolander.reconcile.partition_state import PartitionState
from zoolander_sidecar.contract.admin import AgentStatus
from zoolander_sidecar.contract.layout import Seed


def override(seen: PartitionState, annotation: str | None) -> Seed | None:
    """The new seed, if the annotation names a surviving volume and the next generation.

    Using a value raises the generation, so each value works only once.
    """
    generation, named = next_generation(seen), map(str.strip, (annotation or "").split(","))
    volumes = {value.rpartition("@")[0] for value in named if value.endswith(f"@{generation}")}
    for agent in seen.survivors:
        if agent.volume and agent.volume in volumes:
            return Seed(generation, agent.duplicate, agent.volume)
    return None


def override_value(seen: PartitionState) -> str:
    """The annotation value that names the survivor furthest ahead. There must be a survivor."""
    return f"{furthest_ahead(seen).volume}@{next_generation(seen)}"


def advice(seen: PartitionState) -> str:
    return f'set the annotation {ACCEPT_LOSS_ANNOTATION}: "{override_value(seen)}"'


def next_generation(seen: PartitionState) -> int:
    """One more than the seed's generation or, with no seed, than any that an agent or the witness
    reports."""
    if seen.partition.seed:
        return seen.partition.seed.generation + 1
    return max(map(_generation, seen.agents.values()), default=0) + 1


def furthest_ahead(seen: PartitionState) -> AgentStatus:
    """The survivor whose own log can bring its store to the latest write."""
    return max(seen.survivors, key=lambda agent: (_reach(agent), -agent.duplicate))


def _reach(agent: AgentStatus) -> tuple[int, int, int]:
    return agent.reach or (agent.generation, agent.epoch, agent.applied)


def _generation(agent: AgentStatus) -> int:
    return max(agent.generation, _reach(agent)[0])
