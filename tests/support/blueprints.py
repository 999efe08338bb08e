"""A store's blueprint, and pods as a cluster would report them."""

from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.kube.identity import Identity
from zoolander.kube.installation import Installation
from zoolander.kube.manifests.pod import Blueprint

IDENTITY = Identity("carts", "shop", "uid-1")


def blueprint(*, image="zoolander:1", secret=b"s" * 32, **spec):
    resource = parse_resource(document(**spec))
    return Blueprint(IDENTITY, resource.spec, Installation("operators", image), secret)


def pod(name, template, *, ready=True, node="node-a", claim=True, **metadata):
    claims = [{"name": "data", "persistentVolumeClaim": {"claimName": f"data-{name}"}}] * claim
    spec = template["spec"] | {"nodeName": node, "volumes": template["spec"]["volumes"] + claims}
    condition = {"type": "Ready", "status": str(ready)}
    status = {"phase": "Running", "podIP": "192.0.2.1", "conditions": [condition]}
    return {
        "metadata": {**template["metadata"], "name": name, **metadata},
        "spec": spec,
        "status": status,
    }
