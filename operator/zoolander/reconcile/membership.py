"""These functions edit a partition's list of duplicates, its witness and their votes.

Invariant: a layout that changes the duplicates also changes the witness and the votes to match, so
no layout that the loop saves asks for exactly two voters.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from zoolander.reconcile.voters import choose_voters
from zoolander_sidecar.contract.layout import WITNESS, Address, Duplicate, Partition, Phase, Witness


def first_partition(index: int, addresses: Mapping[int, Address]) -> Partition:
    """A new partition with a duplicate for each of `addresses`, and a witness if WITNESS is among
    them."""
    duplicates = (
        Duplicate(i, addresses[i], votes=False) for i in sorted(addresses.keys() - {WITNESS})
    )
    witness = Witness(addresses[WITNESS], votes=False) if WITNESS in addresses else None
    return arranged(Partition(index, tuple(duplicates), witness=witness), addresses, machines={})


def needs_witness(duplicates: int) -> bool:
    return duplicates >= 2


def running_count(partition: Partition) -> int:
    """How many duplicates, counting from 0, the platform should run."""
    return sum(duplicate.phase is not Phase.RETIRED for duplicate in partition.duplicates)


def voters(partition: Partition) -> list[int]:
    return [each.index for each in partition.members if each.votes and each.phase is Phase.SERVING]


def arranged(
    partition: Partition, addresses: Mapping[int, Address], machines: Mapping[int, str]
) -> Partition:
    """The partition with the witness and the votes that its serving duplicates need.

    A retired witness is left as it is, and has to be dropped before the partition can grow.
    """
    witness = partition.witness
    needed = needs_witness(sum(each.phase is Phase.SERVING for each in partition.duplicates))
    if witness is None and needed:
        partition = replace(partition, witness=Witness(addresses[WITNESS], votes=False))
    elif witness and witness.phase is not Phase.RETIRED:
        partition = with_phase(partition, WITNESS, Phase.SERVING if needed else Phase.LEAVING)
    return _with_votes(partition, machines)


def with_phase(partition: Partition, index: int, phase: Phase) -> Partition:
    return _changed(partition, "phase", {index: phase})


def with_addresses(partition: Partition, addresses: Mapping[int, Address]) -> Partition:
    return _changed(partition, "agent", addresses)


def retired(partition: Partition) -> Partition:
    return _changed(partition, "phase", {each.index: Phase.RETIRED for each in partition.members})


def _with_votes(partition: Partition, machines: Mapping[int, str]) -> Partition:
    serving = [each.index for each in partition.members if each.phase is Phase.SERVING]
    chosen = choose_voters(serving, voters(partition), machines)
    return _changed(partition, "votes", {index: index in chosen for index in serving})


def _changed(partition: Partition, field: str, values: Mapping[int, object]) -> Partition:
    """Sets `field` from `values`, which is keyed by duplicate index or WITNESS. Duplicates that it
    omits are unchanged."""
    duplicates = tuple(
        replace(each, **{field: values[each.index]}) if each.index in values else each
        for each in partition.duplicates
    )
    witness = partition.witness
    if witness and WITNESS in values:
        witness = replace(witness, **{field: values[WITNESS]})
    return replace(partition, duplicates=duplicates, witness=witness)
