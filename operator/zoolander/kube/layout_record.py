"""This module keeps the layout in a ConfigMap. A write succeeds only over the version that was
read."""

import logging
from datetime import UTC, datetime
from typing import Final

from zoolander.api.pods import WhenDeleted
from zoolander.control.platform import LayoutConflict
from zoolander.kube.api import Api, ApiError
from zoolander.kube.children import Children, Obstacle
from zoolander.kube.identity import INSTANCE_LABEL, Identity
from zoolander.kube.kinds import GROUP, Kind, Object, born
from zoolander.kube.manifests.proxies import LAYOUT_KEY
from zoolander.kube.retention import owners_of, refuse_if_owned_by_deleted_store, wanted_owners
from zoolander_sidecar.contract.layout import Layout, LayoutError, decode_layout, encode_layout

_RESTORING: Final = f"{GROUP}/restoring"
"""An annotation that is present from a new store's first layout until its restore is complete."""

_log: Final = logging.getLogger(__name__)


class LayoutRecord:
    """One store's layout ConfigMap, and the last good layout seen in it."""

    def __init__(self, api: Api, identity: Identity, children: Children) -> None:
        self._api = api
        self._identity = identity
        self._children = children
        self._stored: Object | None = None
        self._known: Layout | None = None
        self._policy = WhenDeleted.RETAIN
        self.restoring = False
        """Whether a restore is unfinished. If set before the first `save`, it is saved with the
        first layout."""

    @property
    def is_new(self) -> bool:
        return self._known is None

    @property
    def made_at(self) -> datetime:
        return born(self._stored) if self._stored else datetime.now(UTC)

    async def load(self) -> Layout | None:
        """Reads the layout. If the ConfigMap has been deleted, damaged or edited, it restores the
        last layout seen.

        Every writer raises the version, so only a higher version can be another operator's work.
        """
        self._stored = await self._children.get(Kind.CONFIG_MAP, self._identity.layout)
        found = None
        if self._stored:
            refuse_if_owned_by_deleted_store(self._identity, Kind.CONFIG_MAP, self._stored)
            found = self._decode(self._stored)
        if self._known is None or (found and found.version > self._known.version):
            self._known = found
            self.restoring = _RESTORING in _metadata(self._stored, "annotations")
        elif found != self._known:
            _log.warning("%s/%s is put back", self._identity.namespace, self._identity.layout)
            await self._write(self._known)
        elif _RESTORING not in _metadata(self._stored, "annotations"):
            self.restoring = False  # Another replica of the operator has seen it end.
        return self._known

    async def save(self, layout: Layout, replacing: Layout | None) -> None:
        if replacing != self._known:
            raise LayoutConflict
        await self._write(layout)

    async def retain(self, policy: WhenDeleted) -> None:
        """Updates the ConfigMap's owners and labels so that it is kept or deleted with the
        StoreSLO, as `policy` says."""
        self._policy = policy
        if self._stored and self._known:
            owners = owners_of(self._stored)
            prunable = INSTANCE_LABEL in _metadata(self._stored, "labels")
            if prunable or owners != wanted_owners(self._identity, owners, policy):
                await self._write(self._known)

    async def end_restore(self) -> None:
        assert self._known
        self.restoring = False
        try:
            await self._write(self._known)
        except BaseException:
            self.restoring = True
            raise

    def _decode(self, stored: Object) -> Layout | None:
        try:
            return decode_layout(stored.get("data", {}).get(LAYOUT_KEY, "").encode())
        except LayoutError as error:
            if self._known:
                return None
            raise Obstacle(
                f"in the ConfigMap {self._identity.layout}, {error}. The data is untouched. If no "
                "good copy exists, delete the ConfigMap, and this status will say how to go on"
            ) from error

    async def _write(self, layout: Layout) -> None:
        identity, stored = self._identity, self._stored
        data = {LAYOUT_KEY: encode_layout(layout).decode()}
        manifest = identity.child(Kind.CONFIG_MAP, identity.layout, data=data)
        metadata = (stored or manifest)["metadata"]
        labels, annotations = _metadata(stored, "labels"), _metadata(stored, "annotations")
        labels.pop(INSTANCE_LABEL, None)
        annotations.pop(_RESTORING, None)
        manifest["metadata"] = metadata | {
            "labels": labels | identity.data_labels,
            "annotations": annotations | ({_RESTORING: "true"} if self.restoring else {}),
            "ownerReferences": wanted_owners(
                identity, owners_of(stored) if stored else [], self._policy
            ),
        }
        try:
            self._stored = await (self._api.replace if stored else self._api.create)(manifest)
        except ApiError as error:
            if error.status in (404, 409):
                raise LayoutConflict from error
            raise
        self._known = layout


def _metadata(stored: Object | None, field: str) -> dict[str, str]:
    return dict(stored["metadata"].get(field, {})) if stored else {}
