"""This module builds the proxies' Deployment. Proxies keep no state and have no identity, so they
need no StatefulSet."""

from typing import Final

from zoolander.kube.identity import ADDRESS_LABELS
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander_sidecar.contract.launch import CLIENT_PORTS, TlsFiles, proxy_arguments

LAYOUT_KEY: Final = "layout.json"
_CLIENT_TLS: Final = "client-tls"
_USERS: Final = "sasl"


@pod.cached_in_blueprint
def proxy_template(blueprint: pod.Blueprint) -> Object:
    spec, identity = blueprint.spec, blueprint.identity
    port, tls = CLIENT_PORTS[spec.store.kind], spec.tls.clients
    arguments = proxy_arguments(
        blueprint.listening,
        kind=spec.store.kind,
        layout_file=f"/layout/{LAYOUT_KEY}",
        client_port=port,
        advertise="$(SELF)",
        tls=TlsFiles(f"/{_CLIENT_TLS}", tls.policy) if tls else None,
        users=f"/{_USERS}" if spec.sasl else None,
    )
    proxy = pod.sidecar(blueprint, "proxy", arguments, spec.proxy.resources, "status.podIP")
    proxy["ports"].append({"name": "client", "containerPort": port})
    # With the layout mounted, a proxy can start and serve while the operator is down.
    volumes = [{"name": "layout", "configMap": {"name": identity.layout, "optional": True}}]
    volumes += [pod.secret_volume(_CLIENT_TLS, tls.secret_name)] if tls else []
    volumes += [pod.secret_volume(_USERS, spec.sasl.secret_name)] if spec.sasl else []
    proxy["volumeMounts"] += [pod.mount(str(volume["name"])) for volume in volumes]
    # New connections keep coming until every node has dropped the pod from the Service.
    proxy["lifecycle"] = {"preStop": {"sleep": {"seconds": 3}}}
    return pod.template(
        blueprint,
        selector=identity.proxy_selector,
        affinity=spec.proxy.affinity,
        containers=[proxy],
        volumes=volumes,
        labels=dict.fromkeys(ADDRESS_LABELS.values(), "true"),
    )


def deployment(blueprint: pod.Blueprint, replicas: int, *, held: bool) -> Object:
    """While `held`, a lost pod is replaced but a new template is not rolled out."""
    identity = blueprint.identity
    spec = {
        "replicas": replicas,
        "paused": held,
        "revisionHistoryLimit": 2,
        "selector": {"matchLabels": identity.proxy_selector},
        "strategy": {
            "type": "RollingUpdate",
            "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0},
        },
        "template": proxy_template(blueprint),
    }
    return identity.child(Kind.DEPLOYMENT, identity.proxies, spec=spec)
