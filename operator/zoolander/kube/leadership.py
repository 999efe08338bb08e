"""This module uses a Lease to elect the replica of the operator that runs the stores.

The `kubernetes` package's elector is not used, because it blocks a thread, cannot be stopped and
never gives its lease up. Briefly having two leaders does no harm, since a layout is saved only over
the version that was read.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Final

from zoolander.kube.api import Api, ApiError
from zoolander.kube.kinds import Kind, Object

LEASE_SECONDS: Final = 15
_RENEW_WITHIN_SECONDS: Final = 10.0
_TRY_SECONDS: Final = 2.0


class Leadership:
    """One replica's part in the election. `name` is the Lease's name, and `own` is this replica's
    identity."""

    def __init__(
        self,
        api: Api,
        namespace: str,
        name: str,
        own: str,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._api, self._namespace, self._name, self._own, self._now = (
            api,
            namespace,
            name,
            own,
            now,
        )
        self._renewed_at = float("-inf")
        self._seen: tuple[str, float] = "", 0.0
        """The lease's version, and when that was first seen. No other machine's clock is used."""

    @property
    def leads(self) -> bool:
        return self._now() - self._renewed_at < _RENEW_WITHIN_SECONDS

    async def run(self, tell: Callable[[bool], None]) -> None:
        """Calls `tell` every few seconds with whether this replica leads. When cancelled it
        releases the lease, so another can take over at once."""
        try:
            while True:
                with contextlib.suppress(ApiError, TimeoutError):
                    await asyncio.wait_for(self.try_to_lead(), 2 * _TRY_SECONDS)
                tell(self.leads)
                await asyncio.sleep(_TRY_SECONDS)
        finally:
            tell(False)
            with contextlib.suppress(ApiError, TimeoutError):
                await asyncio.wait_for(self.resign(), 2 * _TRY_SECONDS)

    async def try_to_lead(self) -> None:
        began, lease = self._now(), await self._api.get(Kind.LEASE, self._namespace, self._name)
        if lease is None:
            head = {"apiVersion": Kind.LEASE.api_version, "kind": Kind.LEASE.title}
            metadata = {"name": self._name, "namespace": self._namespace}
            await self._api.create(self._held(head | {"metadata": metadata}, self._own))
        else:
            if (version := lease["metadata"]["resourceVersion"]) != self._seen[0]:
                self._seen = version, self._now()
            is_free = lease["spec"].get("holderIdentity") in (None, "", self._own)
            if not is_free and began - self._seen[1] < LEASE_SECONDS:
                self._renewed_at = float("-inf")
                return
            await self._api.replace(self._held(lease, self._own))
        self._renewed_at = began

    async def resign(self) -> None:
        self._renewed_at = float("-inf")
        lease = await self._api.get(Kind.LEASE, self._namespace, self._name)
        if lease and lease["spec"].get("holderIdentity") == self._own:
            await self._api.replace(self._held(lease, ""))

    @staticmethod
    def _held(lease: Object, holder: str) -> Object:
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        spec = {"holderIdentity": holder, "leaseDurationSeconds": LEASE_SECONDS, "renewTime": now}
        return lease | {"spec": spec}
