"""This module is the admission webhook, which injects a proxy into each new pod whose label asks
for one."""

from zoolander.api.load import parse_resource
from zoolander.api.store_config import tolerate_all
from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.identity import INJECT_LABEL, Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.injection import with_proxy


async def admit(api: Api, installation: Installation, pod: Object) -> Object:
    """The changes to make to the pod, as a merge patch. Raises UserError to refuse the pod."""
    namespace, name = pod["metadata"]["namespace"], pod["metadata"]["labels"][INJECT_LABEL]
    document = await api.get(Kind.STORE_SLO, namespace, name) if name else None
    if document is None:
        raise UserError(
            f"the label {INJECT_LABEL} names the StoreSLO {name!r}, and the namespace {namespace} "
            "has none of that name"
        )
    identity = Identity(name, namespace, document["metadata"]["uid"])
    resource = parse_resource(document, tolerance=tolerate_all)
    changes = with_proxy(pod["spec"], identity, resource.spec, installation)
    return {"metadata": {"labels": identity.injected_proxy_selector}, "spec": changes}
