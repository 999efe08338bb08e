"""Counts one connection's accesses, each towards the partition that holds its shard."""

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.router import Router


class Arrivals:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._last: dict[tuple[Route, Kind], float] = {}

    def count(self, shard: int, kind: Kind, arrived_at: float) -> tuple[Route, Kind] | None:
        """Counts an access, and returns the route and kind under which to count its response.

        Accesses with the same `arrived_at` are one batch.
        """
        router = self._router
        if (route := router.owner(shard) or router.root_route) is None:
            return None
        queue = route, kind
        opens_batch, self._last[queue] = self._last.get(queue) != arrived_at, arrived_at
        route.traffic.arrived(shard if router.sharding else 0, kind, opens_batch=opens_batch)
        return queue
