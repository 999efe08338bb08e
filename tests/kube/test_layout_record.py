import asyncio
import copy
from dataclasses import replace

import pytest

from tests.support.blueprints import IDENTITY
from zoolander.api.pods import WhenDeleted
from zoolander.control.platform import LayoutConflict
from zoolander.kube.api import ApiError
from zoolander.kube.children import Children, Obstacle
from zoolander.kube.layout_record import LayoutRecord
from zoolander_sidecar.contract.layout import Layout, Partition, StoreKind


class OneConfigMap:
    """Stands in for the API, with its check of resourceVersion."""

    stored = None
    writes = 0

    async def get(self, *_):
        return copy.deepcopy(self.stored)

    async def create(self, manifest):
        stored = self.stored["metadata"] if self.stored else {}
        if manifest["metadata"].get("resourceVersion") != stored.get("resourceVersion"):
            raise ApiError("conflict", 409)
        self.writes += 1
        self.stored = copy.deepcopy(manifest)
        self.stored["metadata"]["resourceVersion"] = str(self.writes)
        return await self.get()

    replace = create


def layout(version):
    partitions = (Partition(0, ()),)
    return Layout(
        version=version, store=StoreKind.ZOOKEEPER, latency_seconds=1, partitions=partitions
    )


def record(api, identity=IDENTITY):
    return LayoutRecord(api, identity, Children(api, identity))


@pytest.fixture
def saved():
    api = OneConfigMap()
    first = record(api)
    assert asyncio.run(first.load()) is None
    asyncio.run(first.save(layout(1), None))
    return api, first


def test_of_two_operators_the_slower_must_read_again(saved):
    api, first = saved
    second = record(api)
    asyncio.run(second.save(layout(2), asyncio.run(second.load())))
    with pytest.raises(LayoutConflict):
        asyncio.run(first.save(layout(2), layout(1)))
    assert asyncio.run(first.load()) == layout(2)


def test_a_deleted_layout_is_put_back(saved):
    api, first = saved
    api.stored = None
    assert asyncio.run(first.load()) == asyncio.run(record(api).load()) == layout(1)


def test_a_damaged_layout_is_never_taken_for_none(saved):
    api, _ = saved
    api.stored["data"] = {}
    with pytest.raises(Obstacle, match="The data is untouched"):
        asyncio.run(record(api).load())


def test_a_later_store_takes_up_only_a_layout_that_was_retained(saved):
    api, first = saved
    later = replace(IDENTITY, uid="uid-2")
    asyncio.run(first.retain(WhenDeleted.DELETE))
    with pytest.raises(Obstacle, match="an earlier StoreSLO"):
        asyncio.run(record(api, later).load())
    asyncio.run(first.retain(WhenDeleted.RETAIN))
    assert asyncio.run(record(api, later).load()) == layout(1)
