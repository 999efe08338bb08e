"""This module asks the store's sidecars for their status, and builds the store's state from the
answers and the platform's survey."""

import asyncio
from collections import defaultdict

from zoolander.control.admin_client import AdminClient
from zoolander.control.platform import Node, Sidecar, Survey
from zoolander.reconcile.partition_state import PartitionState
from zoolander.reconcile.store_state import StoreState
from zoolander_sidecar.contract.admin import AgentStatus, ProxyStatus
from zoolander_sidecar.contract.layout import Layout, Partition


async def observe(
    admin: AdminClient, layout: Layout, survey: Survey
) -> tuple[dict[Sidecar, ProxyStatus], StoreState]:
    """The answers of the proxies, and the state of the store."""
    running = {node: node.agent for node in survey.nodes if node.agent}
    proxy_answers, agent_answers = await asyncio.gather(
        asyncio.gather(*(admin.status(p, survey.keys, ProxyStatus) for p in survey.proxies)),
        asyncio.gather(*(admin.status(a, survey.keys, AgentStatus) for a in running.values())),
    )
    proxies = {p: answer for p, answer in zip(survey.proxies, proxy_answers, strict=True) if answer}
    agents = {
        node: answer
        for node, answer in zip(running, agent_answers, strict=True)
        # An address is not an identity: another agent may have been given this one.
        if answer and (answer.partition, answer.duplicate) == (node.partition, node.duplicate)
    }
    nodes: defaultdict[int, list[Node]] = defaultdict(list)
    for node in survey.nodes:
        nodes[node.partition].append(node)

    def state_of(partition: Partition) -> PartitionState:
        own = nodes[partition.index]
        return PartitionState(
            partition=partition,
            layout_version=layout.version,
            proxies=tuple(proxies.values()),
            agents={node.duplicate: agents[node] for node in own if node in agents},
            existing=frozenset(node.duplicate for node in own),
            outdated=frozenset(node.duplicate for node in own if node.outdated),
            problems={node.duplicate: node.problem for node in own if node.problem},
            machines={node.duplicate: node.machine for node in own if node.machine},
            unplaced=frozenset(node.duplicate for node in own if node.unplaced),
            misplaced={node.duplicate: node.misplaced for node in own if node.misplaced},
        )

    partitions = {partition.index: state_of(partition) for partition in layout.partitions}
    unlisted = frozenset(nodes.keys() - partitions.keys())
    return proxies, StoreState(layout, tuple(proxies.values()), partitions, unlisted)
