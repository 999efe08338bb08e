"""This module chooses which of a partition's duplicates and witness should vote.

If two voters share a machine, losing it is two failures. So each machine gets one vote, which goes
to a duplicate if it has one. Surviving a failure takes three voters, so with fewer than three
machines some get more than one vote. With duplicates 0 and 1 on machine A, duplicate 2 on B and the
witness on C, the voters are 0, 2 and the witness. With the witness on B too, they are 0, 1 and 2.

Health does not affect the choice, and no voter loses its vote while any voter's machine is unknown.
"""

from collections.abc import Collection, Mapping
from typing import Final

from zoolander_sidecar.contract.layout import WITNESS

MIN_VOTERS: Final = 3


def choose_voters(
    candidates: Collection[int], voting: Collection[int], machines: Mapping[int, str]
) -> frozenset[int]:
    """The candidates that should vote. `voting` are the current voters, and `machines` omits any
    whose machine is unknown."""
    ranked = sorted(candidates, key=lambda each: (each == WITNESS, each not in voting, each))
    chosen = [each for each in ranked if each in voting]
    if all(each in machines for each in chosen):
        chosen = _one_on_each_machine(ranked, machines)
    while len(chosen) < min(MIN_VOTERS, len(ranked)):
        rest = [each for each in ranked if each not in chosen]
        used = {machines.get(each) for each in chosen}
        chosen.append(min(rest, key=lambda e: (e not in machines, machines.get(e, "") in used)))
    return frozenset(chosen)


def _one_on_each_machine(ranked: list[int], machines: Mapping[int, str]) -> list[int]:
    first: dict[str, int] = {}
    for each in ranked:
        if each in machines:
            first.setdefault(machines[each], each)
    return list(first.values())
