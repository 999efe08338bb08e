"""This module adds a proxy to an application's own pod, as a native sidecar."""

from typing import Final

from zoolander.api.resource import Spec
from zoolander.errors import UserError
from zoolander.kube.identity import INJECT_LABEL, Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.proxies import LAYOUT_KEY
from zoolander_sidecar.contract.admin import LIVE_ROUTE, READY_ROUTE
from zoolander_sidecar.contract.launch import (
    CLIENT_PORTS,
    LOOPBACK,
    METRICS_PORT,
    TlsFiles,
    peer_tls_arguments,
)
from zoolander_sidecar.contract.logs import LOG_FORMAT_VARIABLE

CONTAINER: Final = "zoolander-proxy"
ENDPOINT_VARIABLE: Final = "ZOOLANDER_ENDPOINT"


def with_proxy(own: Object, identity: Identity, spec: Spec, installation: Installation) -> Object:
    """The fields that change in `own`, the pod's spec. Raises UserError if the pod may not have a
    proxy."""
    account = own.get("serviceAccountName") or "default"
    if not {account, "*"}.intersection(spec.proxy.inject_into):
        raise UserError(
            f"a proxy holds the secret to all of the data of {identity.name}, and its StoreSLO "
            f"does not allow that for the service account {account}: add it to "
            f"spec.proxy.injectInto, or remove the label {INJECT_LABEL}"
        )
    initial = own.get("initContainers", [])
    if any(container["name"] == CONTAINER for container in initial):
        return {}
    volumes = _volumes(identity, spec)
    endpoint = {"name": ENDPOINT_VARIABLE, "value": f"{LOOPBACK}:{CLIENT_PORTS[spec.store.kind]}"}

    def told(container: Object) -> Object:
        variables = container.get("env", [])
        is_set = any(variable["name"] == ENDPOINT_VARIABLE for variable in variables)
        return container if is_set else container | {"env": [endpoint, *variables]}

    proxy = _container(identity, spec, installation, volumes)
    secrets = own.get("imagePullSecrets", [])
    wanted = (each.model_dump() for each in spec.pods.image_pull_secrets)
    return {
        # First, so that the application's own init containers can use it.
        "initContainers": [proxy, *map(told, initial)],
        "containers": list(map(told, own["containers"])),
        "volumes": [*own.get("volumes", []), *volumes],
        "imagePullSecrets": [*secrets, *(each for each in wanted if each not in secrets)],
    }


def _volumes(identity: Identity, spec: Spec) -> list[Object]:
    """The proxy's volumes. Their files are world-readable, since the pod may have no fsGroup. Only
    the proxy mounts them."""
    secrets = {"secret": identity.secret}
    secrets |= {"peer-tls": spec.tls.peers.secret_name} if spec.tls.peers else {}
    secrets |= {"sasl": spec.sasl.secret_name} if spec.sasl else {}
    return [
        {"name": "zoolander-layout", "configMap": {"name": identity.layout}},
        *({"name": f"zoolander-{use}", "secret": {"secretName": s}} for use, s in secrets.items()),
    ]


def _container(
    identity: Identity, spec: Spec, installation: Installation, volumes: list[Object]
) -> Object:
    arguments = [f"--kind={spec.store.kind}", f"--layout-file=/zoolander-layout/{LAYOUT_KEY}"]
    arguments += ["--secret-file=/zoolander-secret", "--host=$(POD_IP)"]
    arguments += ["--users=/zoolander-sasl"] if spec.sasl else []
    if peers := spec.tls.peers:
        policy = peers.policy(identity.name, identity.namespace)
        arguments += peer_tls_arguments(TlsFiles("/zoolander-peer-tls", policy))
    resources = pod.resources_or(spec.proxy.resources, pod.SIDECAR_RESOURCES)
    confined = {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}}
    return {
        "name": CONTAINER,
        "restartPolicy": "Always",
        "image": installation.sidecar_image,
        "imagePullPolicy": installation.pull_policy,
        "command": ["zoolander-sidecar", "app-proxy"],
        "args": arguments,
        "env": [
            {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
            {"name": LOG_FORMAT_VARIABLE, "value": installation.log_format.value},
        ],
        "ports": [{"name": "zoolander", "containerPort": METRICS_PORT}],
        "startupProbe": pod.probe(READY_ROUTE, period_seconds=1, failures=600),
        "livenessProbe": pod.probe(LIVE_ROUTE, period_seconds=10, failures=9),
        "resources": resources.model_dump(exclude_none=True),
        "securityContext": pod.confined(spec, pod.SIDECAR_USER) | confined,
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [pod.mount(volume["name"]) for volume in volumes],
    }
