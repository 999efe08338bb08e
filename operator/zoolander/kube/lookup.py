"""This module finds one StoreSLO, or a ready proxy of it, for the command line."""

import asyncio
from typing import NamedTuple

from zoolander.api.tls import Tls
from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.certificates import TlsSecrets
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.protection import secret_in
from zoolander.kube.pod_state import is_ready, sidecar_images
from zoolander_sidecar.protocols.trust import Keys


class ReadyProxy(NamedTuple):
    """The pod of a ready proxy, and the keys with which to call it."""

    identity: Identity
    pod: str
    keys: Keys


def read_store(name: str, namespace: str | None, context: str | None) -> Object:
    return asyncio.run(_read_store(Api.connect(context), name, namespace))


def find_proxy(name: str, namespace: str | None, context: str | None) -> ReadyProxy:
    return asyncio.run(_find_proxy(Api.connect(context), name, namespace))


async def _read_store(api: Api, name: str, namespace: str | None) -> Object:
    namespace = namespace or api.default_namespace
    document = await api.get(Kind.STORE_SLO, namespace, name) if name else None
    if document is None:
        raise UserError(
            f"there is no StoreSLO {name!r} in the namespace {namespace}: "
            "`kubectl get slo --all-namespaces` lists them, and --namespace chooses another"
        )
    document["metadata"].pop("managedFields", None)
    return document


async def _find_proxy(api: Api, name: str, namespace: str | None) -> ReadyProxy:
    document = await _read_store(api, name, namespace)
    metadata, tls = document["metadata"], Tls.model_validate(document["spec"].get("tls", {}))
    identity = Identity(name, metadata["namespace"], metadata["uid"])
    pods = await api.find(Kind.POD, identity.namespace, identity.selector)
    stored = await api.get(Kind.SECRET, identity.namespace, identity.secret)
    proxies = (
        p for p in pods if p["metadata"]["labels"].items() >= identity.proxy_selector.items()
    )
    pod, secret = next(filter(is_ready, proxies), None), secret_in(stored) if stored else None
    if pod is None or secret is None:
        raise UserError(f"{name} has no proxy that is ready: `zoolander status {name}` says why")
    # An agent of an earlier release may not know the entries by which data is loaded.
    if len(images := set(sidecar_images(pods))) > 1:
        raise UserError(
            f"{name} is being upgraded, and runs {' and '.join(sorted(images))}: try again once "
            f"`zoolander status {name}` no longer says Progressing"
        )
    trust = await TlsSecrets(api, identity).load(Tls(peers=tls.peers))
    return ReadyProxy(identity, pod["metadata"]["name"], Keys(secret, trust))
