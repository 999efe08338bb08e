"""The context that the proxy's general path passes along with one request."""

from collections.abc import Callable
from dataclasses import dataclass

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, Catalog
from zoolander_sidecar.protocols.cassandra.commands import Prepare
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.stores.cassandra.proxy.cluster import Cluster, OutdatedError


@dataclass(slots=True)
class Call:
    """One attempt at a request, planned against one catalog."""

    cluster: Cluster
    catalog: Catalog
    role: str
    keyspace: str | None
    options: Options
    now_microseconds: int
    count: Callable[[int, Kind], None]
    """A callback for each shard that the request goes to. Metrics count an access to the first."""

    @property
    def now(self) -> int:
        """The request's time in Unix seconds, so that all duplicates expire the same cells."""
        given = self.options.now
        return self.now_microseconds // 1_000_000 if given is None else given

    async def refusal(self, text: str, error: CqlError) -> CqlError:
        """Returns `error` for the caller to raise, unless there is a better one.

        Raises OutdatedError if the schema has changed, or the store's own error for this statement
        if it has one.
        """
        if (await self.cluster.catalog(fresh=True)).version != self.catalog.version:
            raise OutdatedError
        await self.check(text)
        return error

    async def check(self, text: str) -> None:
        """Has a store prepare the statement, and raises the error if that fails."""
        (await self.cluster.ask_root_shard(Prepare(self.keyspace, text))).checked()


def check_name(name: str | None) -> None:
    """Refuses the name of the agent's keyspace and role."""
    if name and name.lower() == INTERNAL:
        raise CqlError(Code.UNAUTHORIZED, f"The name {INTERNAL} is reserved by Zoolander")
