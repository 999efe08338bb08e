"""Reads all data back, slowly and continually, to find what the server has lost or changed."""

import asyncio
from typing import Final

from zoolander_sidecar.protocols.change_keys import key_of
from zoolander_sidecar.protocols.zookeeper.client import Calls
from zoolander_sidecar.protocols.zookeeper.records import Node, is_stored
from zoolander_sidecar.protocols.zookeeper.wire import Op
from zoolander_sidecar.stores.zookeeper.agent.reading import Reading
from zoolander_sidecar.stores.zookeeper.agent.storage import TreeStorage
from zoolander_sidecar.stores.zookeeper.agent.transaction import fingerprint

NODES_PER_SECOND: Final = 100
BYTES_PER_SECOND: Final = 1 << 20
REST_SECONDS: Final = 10.0
"""The pause between passes."""


async def scrub(reading: Reading, storage: TreeStorage, client: Calls) -> None:
    while True:
        await asyncio.sleep(REST_SECONDS)
        for number in storage.stored_pages:
            await storage.check_page(number)
            await asyncio.sleep(1 / NODES_PER_SECOND)
        await _scrub_znodes(reading, client)


async def _scrub_znodes(reading: Reading, client: Calls) -> None:
    tree = reading.tree
    for path in list(tree.nodes):
        node = tree.nodes.get(path)
        if reading.tree is not tree:
            break
        if node is None or not is_stored(path, node) or reading.is_held(key_of(path)):
            continue
        intact = await _is_intact(client, path, node)
        # A write or a rebuild meanwhile explains any difference.
        if not intact and reading.tree.nodes.get(path) is node:
            reading.note_damage(path, node)
        await asyncio.sleep(max(1 / NODES_PER_SECOND, node.length / BYTES_PER_SECOND))


async def _is_intact(client: Calls, path: bytes, node: Node) -> bool:
    [data] = await client.read_all(Op.GET_DATA, [path])
    if data is None:
        return False
    return node.length <= 0 or fingerprint(data.buffer()) == (node.length, node.checksum)
