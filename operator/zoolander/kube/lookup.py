"""Reads one StoreSLO from a cluster, for the command line."""

import asyncio
from typing import NamedTuple

from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.protection import secret_in
from zoolander.kube.pod_state import is_ready


class ReadyProxy(NamedTuple):
    identity: Identity
    pod: str
    secret: bytes


def read_store(name: str, namespace: str | None, context: str | None) -> Object:
    api = Api.connect(context)
    namespace = namespace or api.default_namespace
    document = asyncio.run(api.get(Kind.STORE_SLO, namespace, name)) if name else None
    if document is None:
        raise UserError(
            f"there is no StoreSLO {name!r} in the namespace {namespace}: "
            "`kubectl get slo --all-namespaces` lists them, and --namespace chooses another"
        )
    document["metadata"].pop("managedFields", None)
    return document


def find_proxy(name: str, namespace: str | None, context: str | None) -> ReadyProxy:
    metadata = read_store(name, namespace, context)["metadata"]
    identity, api = Identity(name, metadata["namespace"], metadata["uid"]), Api.connect(context)
    pods = asyncio.run(api.find(Kind.POD, identity.namespace, identity.proxy_selector))
    stored = asyncio.run(api.get(Kind.SECRET, identity.namespace, identity.secret))
    pod, secret = next(filter(is_ready, pods), None), secret_in(stored) if stored else None
    if pod is None or secret is None:
        raise UserError(f"{name} has no proxy that is ready: `zoolander status {name}` says why")
    return ReadyProxy(identity, pod["metadata"]["name"], secret)
