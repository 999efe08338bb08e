"""This module wraps the Kubernetes API as plain JSON. It is the only one that uses the `kubernetes`
client."""

import asyncio
import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Final, Self
from urllib.parse import quote

import msgspec
import urllib3
import yaml
from kubernetes.client import ApiClient, ApiException, Configuration
from kubernetes.config import incluster_config, kube_config
from kubernetes.config.config_exception import ConfigException
from kubernetes.utils import quantity

from zoolander.errors import UserError
from zoolander.kube.kinds import Kind, Object

_TIMEOUT_SECONDS: Final = (5.0, 15.0)
"""The connect timeout and the read timeout."""
_MAX_MESSAGE_CHARACTERS: Final = 600
_MANAGER: Final = ("fieldManager", "zoolander")


class ApiError(UserError):
    """A request to the API server was refused, or got no usable answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message[:_MAX_MESSAGE_CHARACTERS])
        self.status = status
        """The HTTP status, or None if there was no answer."""


class Api:
    """An asynchronous client. The underlying one blocks, so each call runs in a thread."""

    def __init__(self, configuration: Configuration, default_namespace: str = "default") -> None:
        configuration.retries = 1
        self._client = ApiClient(configuration)
        self._host = configuration.host
        self.default_namespace = default_namespace

    @classmethod
    def connect(cls, context: str | None = None) -> Self:
        """Connects as the pod's service account, or else with the kubeconfig that kubectl would
        use."""
        # The client's loaders have no annotations.
        in_pod: Any = incluster_config
        from_file: Any = kube_config
        configuration = Configuration()
        if context is None:
            try:
                in_pod.load_incluster_config(configuration)
                return cls(configuration)
            except ConfigException:
                pass
        try:
            from_file.load_kube_config(None, context, configuration, persist_config=False)
            contexts, chosen = from_file.list_kube_config_contexts()
        except (ConfigException, OSError, yaml.YAMLError, TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise UserError(
                f"no cluster to connect to ({cause}): set KUBECONFIG as you would for kubectl"
            ) from error
        chosen = next((each for each in contexts if each["name"] == context), chosen)
        return cls(configuration, chosen["context"].get("namespace") or "default")

    async def get(self, kind: Kind, namespace: str | None, name: str) -> Object | None:
        try:
            return await self._call("GET", _path(kind, namespace, name))
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    async def find(
        self, kind: Kind, namespace: str | None, labels: Mapping[str, str] | None = None
    ) -> list[Object]:
        """Lists the objects that have these labels. With no namespace, it lists all namespaces."""
        selector = ",".join(f"{key}={value}" for key, value in (labels or {}).items())
        reply = await self._call("GET", _path(kind, namespace), query=[("labelSelector", selector)])
        return list(reply["items"])

    async def warnings(self, namespace: str, reason: str) -> list[Object]:
        """The Warning Events that have this reason."""
        query = [("fieldSelector", f"type=Warning,reason={reason}")]
        return list((await self._call("GET", _path(Kind.EVENT, namespace), query=query))["items"])

    async def create(self, manifest: Object) -> Object:
        path = _path(Kind.of(manifest), manifest["metadata"]["namespace"])
        return await self._call("POST", path, manifest, query=[_MANAGER])

    async def replace(self, manifest: Object) -> Object:
        """Fails with 409 unless the manifest's resourceVersion is the stored one."""
        return await self._call("PUT", _own_path(Kind.of(manifest), manifest), manifest, [_MANAGER])

    async def apply(self, manifest: Object) -> Object:
        """A forced server-side apply: it takes over every field that the manifest sets, and leaves
        the rest."""
        path, query = _own_path(Kind.of(manifest), manifest), [_MANAGER, ("force", "true")]
        return await self._call("PATCH", path, manifest, query, "apply-patch+yaml")

    async def patch(self, kind: Kind, seen: Object, changes: Object) -> None:
        """Applies a merge patch. It does nothing if the object has changed or gone since it was
        seen."""
        version = {"resourceVersion": seen["metadata"]["resourceVersion"]}
        patch = changes | {"metadata": changes.get("metadata", {}) | version}
        try:
            await self._call("PATCH", _own_path(kind, seen), patch, [_MANAGER], "merge-patch+json")
        except ApiError as error:
            if error.status not in (404, 409):
                raise

    async def set_status(self, kind: Kind, seen: Object, status: Object) -> None:
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": seen["metadata"]["uid"]},
            {"op": "add", "path": "/status", "value": status},
        ]
        path = f"{_own_path(kind, seen)}/status"
        await self._call("PATCH", path, patch, [_MANAGER], "json-patch+json")

    async def delete(
        self, kind: Kind, seen: Object, *, orphan: bool = False, force: bool = False
    ) -> None:
        """Deletes exactly the object that was seen, never a later one of the same name.

        With `orphan`, the objects that it owns stay. With `force`, a pod is removed without
        confirmation from its node.
        """
        options: Object = {"preconditions": {"uid": seen["metadata"]["uid"]}}
        options["propagationPolicy"] = "Orphan" if orphan else "Background"
        if force:
            options["gracePeriodSeconds"] = 0
        try:
            await self._call("DELETE", _own_path(kind, seen), options)
        except ApiError as error:
            if error.status not in (404, 409):
                raise

    async def _call(
        self,
        method: str,
        path: str,
        body: object = None,
        query: list[tuple[str, str]] | None = None,
        encoding: str = "json",
    ) -> Object:
        def send() -> tuple[int, bytes]:
            request = self._client.param_serialize(
                method,
                path,
                query_params=query,
                header_params={
                    "Accept": "application/json",
                    "Content-Type": f"application/{encoding}",
                },
                body=body,
                auth_settings=["BearerToken"],
            )
            reply: Any = self._client.call_api(*request, _request_timeout=_TIMEOUT_SECONDS)
            return reply.status, reply.read()

        try:
            status, data = await asyncio.to_thread(send)
        except (urllib3.exceptions.HTTPError, ApiException, OSError) as error:
            cause = getattr(error, "reason", error)
            raise ApiError(f"the cluster at {self._host} does not answer: {cause}") from error
        try:
            document: Object = msgspec.json.decode(data)
        except msgspec.DecodeError:
            raise ApiError(f"{self._host} answered HTTP {status}: {data!r:.200}", status) from None
        if status >= 300:
            raise ApiError(str(document.get("message", f"HTTP {status}")), status)
        return document


def bytes_in(size: str) -> int:
    """Parses a quantity, in any of the forms into which the API server rewrites one."""
    untyped: Any = quantity
    return math.ceil(Decimal(untyped.parse_quantity(size)))


def _own_path(kind: Kind, seen: Object) -> str:
    return _path(kind, seen["metadata"].get("namespace"), seen["metadata"]["name"])


def _path(kind: Kind, namespace: str | None, name: str | None = None) -> str:
    root = "apis" if "/" in kind.api_version else "api"
    scope = "" if namespace is None else f"/namespaces/{quote(namespace, safe='')}"
    item = "" if name is None else f"/{quote(name, safe='')}"
    return f"/{root}/{kind.api_version}{scope}/{kind.plural}{item}"
