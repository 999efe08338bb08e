"""A long entry gives way to reads, and shows them nothing of itself before it is stored."""

import asyncio
from random import Random

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.in_memory import Cluster
from zoolander_sidecar.protocols.change_keys import key_of
from zoolander_sidecar.protocols.zookeeper.commands import Request, encode
from zoolander_sidecar.protocols.zookeeper.records import Node
from zoolander_sidecar.stores.zookeeper.agent import tree
from zoolander_sidecar.stores.zookeeper.proxy.calls import Reply

pytestmark = pytest.mark.interpreted  # It fakes Route and CommitStream.

COUNT = 2000
EPHEMERAL = 1


def read(duplicate, path):
    result = asyncio.get_running_loop().create_future()
    request = Request(0, 0, (), raw.GET_DATA, raw.pack(path, False))
    duplicate.backend.read(encode(request), (key_of(path.encode()),), result.set_result)
    return result


@pytest.mark.parametrize("entry", ["multi", "failing multi", "close"])
def test_other_znodes_are_read_in_the_middle_of(entry):
    async def run():
        cluster = await Cluster.of(1, None)
        session, duplicate = await cluster.connect(), cluster.partitions[0].duplicate
        paths = [f"/{number:04}" for number in range(COUNT)]
        await session.ok(raw.CREATE, "/other", b"other", raw.OPEN, 0)
        await session.ok(
            raw.MULTI, *raw.multi(*[(raw.CREATE, p, b"old", raw.OPEN, EPHEMERAL) for p in paths])
        )
        steps = [(raw.DELETE, path, -1) for path in paths]
        steps += [(raw.DELETE, "/absent", -1)] * (entry == "failing multi")
        call = (raw.CLOSE,) if entry == "close" else (raw.MULTI, *raw.multi(*steps))
        writing = asyncio.create_task(session.ok(*call))
        while paths[0].encode() in duplicate.tree.nodes:
            assert not writing.done()
            await asyncio.sleep(0)

        changed = read(duplicate, paths[0])
        assert b"other" in Reply.of(await read(duplicate, "/other")).body
        assert paths[-1].encode() in duplicate.tree.nodes
        assert not changed.done()
        await writing
        assert (b"old" in Reply.of(await changed).body) == (entry == "failing multi")

    asyncio.run(run())


def test_a_listing_is_whole_and_sorted_while_a_parent_grows_large_and_shrinks(monkeypatch):
    monkeypatch.setattr(tree, "KEPT_SORTED_FROM", 8)
    random, made, names, sizes = Random(0), tree.Tree(), set(), set()
    made.put(b"/queue", Node())
    for step in range(600):
        name = b"%d" % random.randrange(30)
        present = random.random() < (0.9 if step // 100 % 2 == 0 else 0.02)
        made.put(b"/queue/" + name, Node(version=step) if present else None)
        (names.add if present else names.discard)(name)
        assert list(made.listing(b"/queue")) == sorted(names)
        sizes.add((len(names) >= 8, b"/queue" in made._sorted_children))
    assert sizes == {(False, False), (True, True), (False, True)}
