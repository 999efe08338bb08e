"""Reads one StoreSLO from a cluster, for the command line."""

import asyncio

from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.kinds import Kind, Object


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
