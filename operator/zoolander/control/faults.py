"""This module finds the faults that set a store's Degraded condition."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from zoolander.api.zookeeper_config import ClientConfig
from zoolander.control.platform import Sidecar
from zoolander.reconcile.naming import name_members
from zoolander.reconcile.store_state import StoreState
from zoolander_sidecar.contract.admin import ProxyStatus
from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings


class Fault(NamedTuple):
    """One cause of the Degraded condition."""

    reason: str
    """A value for the condition's `reason`."""
    text: str


def find_faults(
    state: StoreState, proxies: Mapping[Sidecar, ProxyStatus], proxies_wanted: int
) -> list[Fault]:
    """The store's faults, the most urgent first."""
    faults = [*_outdated_layout(state), *_out_of_sync(state), *_members_down(state)]
    if len(proxies) < proxies_wanted:
        faults.append(Fault("ProxyDown", f"{len(proxies)} of {proxies_wanted} proxies answer"))
    return [*faults, *_wrong_clocks(state, proxies)]


def refused_settings(wanted: ClientConfig, in_force: ZooKeeperSettings) -> Iterator[Fault]:
    for problem in wanted.declined:
        yield Fault("SettingRefused", f"in store.config, {problem}")
    if in_force.request_bytes < wanted.settings.request_bytes:
        yield Fault(
            "SettingRefused",
            f"jute.maxbuffer is held at {in_force.request_bytes}, the most that a heap of "
            f"{in_force.heap_bytes >> 20} MiB can take: lower it, or give the store more memory",
        )


def _outdated_layout(state: StoreState) -> Iterator[Fault]:
    for index in state.differing[:1]:
        yield Fault("LayoutOutdated", f"partition {index} holds other shards than the layout says")


def _out_of_sync(state: StoreState) -> Iterator[Fault]:
    partitions = state.active.items()
    for reason, places in (
        ("DuplicateOutOfSync", [(p, d) for p, each in partitions for d in each.behind]),
        ("WitnessOutOfSync", [(p, w) for p, each in partitions for w in each.witness_behind]),
    ):
        for partition, index in places:
            cause = state.active[partition].fault(index)
            yield Fault(reason, f"{_name(state, partition, index)}: {cause}")


def _members_down(state: StoreState) -> Iterator[Fault]:
    for agent in state.agents:
        for member in agent.members_down if agent.in_sync else ():
            duplicate = _name(state, agent.partition, agent.duplicate)
            yield Fault("MemberDown", f"member {member} of {duplicate} is down")


def _wrong_clocks(state: StoreState, proxies: Mapping[Sidecar, ProxyStatus]) -> Iterator[Fault]:
    offsets = {proxy.name: status.clock_offset_seconds for proxy, status in proxies.items()}
    for partition, each in state.active.items():
        for index, seconds in each.clock_offsets_seconds.items():
            offsets[_name(state, partition, index)] = seconds
    for owner, seconds in offsets.items():
        if seconds:
            way = "ahead" if seconds > 0 else "behind"
            yield Fault("WrongClock", f"the clock of {owner} is {abs(seconds):,.1f} s {way}")


def _name(state: StoreState, partition: int, index: int) -> str:
    name = name_members([index])
    return f"{name} of partition {partition}" if len(state.active) > 1 else name
