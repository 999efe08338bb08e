"""A ZooKeeper backend as the source of a rebuild."""

from tests.sidecar.zookeeper import raw
from tests.support.copies import Source
from zoolander_sidecar.protocols.zookeeper import commands


class TreeSource(Source):
    @classmethod
    async def on(cls, backend, durable, *, has_log=True):
        self = cls(backend, durable.with_log() if has_log else durable)
        await self.found()
        [opened] = await self.write(commands.encode(commands.Connect(0, 1, 4000, b"hash")))
        self._session = int.from_bytes(commands.decode_effect(opened.result).body[:8])
        return self

    async def call(self, *calls):
        """Each is an op and its fields, and must succeed."""
        requests = (
            commands.Request(self._session, 1, (), op, raw.pack(*fields)) for op, *fields in calls
        )
        for outcome in await self.write(*map(commands.encode, requests)):
            assert commands.decode_effect(outcome.result).code == 0

    async def create(self, paths, data=b"data"):
        await self.call(*((raw.CREATE, path, data, raw.OPEN, 0) for path in paths))
