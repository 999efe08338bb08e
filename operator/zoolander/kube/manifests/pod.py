"""This module builds the parts that the pods of duplicates, witnesses and proxies have in
common."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, Concatenate, Final, ParamSpec

from zoolander.api.pods import Affinity, Amounts, Resources
from zoolander.api.resource import Spec
from zoolander.kube.identity import PARTITION_LABEL, Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import GROUP, Object
from zoolander.kube.machines import ZONE_LABEL
from zoolander_sidecar.contract.admin import LIVE_ROUTE, READY_ROUTE
from zoolander_sidecar.contract.launch import (
    ADMIN_PORT,
    METRICS_PORT,
    PEER_PORT,
    Listening,
    TlsFiles,
)
from zoolander_sidecar.contract.logs import LOG_FORMAT_VARIABLE

TEMPLATE_ANNOTATION: Final = f"{GROUP}/template"
"""A digest of the template from which a pod was made."""
SECRET_ANNOTATION: Final = f"{GROUP}/secret"
"""A digest of the secret that a pod's sidecar read when it started."""

_CONFINED: Final[Object] = {
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "readOnlyRootFilesystem": True,
}

PEER_TLS: Final = "peer-tls"
SIDECAR_USER: Final = 10001
SIDECAR_RESOURCES: Final = Resources(requests=Amounts(cpu="100m", memory="128Mi"))
_PREFERRED: Final = "preferredDuringSchedulingIgnoredDuringExecution"
_SCRATCH_ANNOTATION: Final = "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"
_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True)
class Blueprint:
    """Everything from which a store's pod templates are built."""

    identity: Identity
    spec: Spec
    installation: Installation
    secret: bytes
    made: dict[Any, Object] = field(default_factory=dict, compare=False, repr=False)
    """The cache of the templates built so far. Callers must not modify them."""

    @cached_property
    def secret_digest(self) -> str:
        return digest(self.secret)

    @property
    def listening(self) -> Listening:
        identity, peers = self.identity, self.spec.tls.peers
        tls = None
        if peers:
            tls = TlsFiles(f"/{PEER_TLS}", peers.policy(identity.name, identity.namespace))
        # An empty host is every address, of both families.
        return Listening(host="", secret_file="/secret/secret", tls=tls)


def cached_in_blueprint(
    make: Callable[Concatenate[Blueprint, _Arguments], Object],
) -> Callable[Concatenate[Blueprint, _Arguments], Object]:
    """Caches a template in its blueprint, since every step compares every pod with its template."""

    @wraps(make)
    def recall(blueprint: Blueprint, /, *args: _Arguments.args, **kw: _Arguments.kwargs) -> Object:
        if (key := (make, args, *kw.items())) not in blueprint.made:
            blueprint.made[key] = make(blueprint, *args, **kw)
        return blueprint.made[key]

    return recall


def confined(spec: Spec, user: int) -> Object:
    """A container's security context. `user` is the one that its image is made for."""
    declared = spec.pods.security_context
    usual = user if declared.fixed_ids else None
    ids = {"runAsUser": declared.run_as_user or usual, "runAsGroup": declared.run_as_group or usual}
    return _CONFINED | {key: value for key, value in ids.items() if value}


def sidecar(
    blueprint: Blueprint, name: str, arguments: list[str], resources: Resources, fact: str
) -> Object:
    """A sidecar's container. In `arguments`, $(SELF) stands for the pod's field `fact`."""
    ports = {"peer": PEER_PORT, "admin": ADMIN_PORT, "metrics": METRICS_PORT}
    return {
        "name": name,
        "image": blueprint.installation.sidecar_image,
        "imagePullPolicy": blueprint.installation.pull_policy,
        "command": ["zoolander-sidecar"],
        "args": arguments,
        "env": [
            {"name": "SELF", "valueFrom": {"fieldRef": {"fieldPath": fact}}},
            {"name": LOG_FORMAT_VARIABLE, "value": blueprint.installation.log_format.value},
        ],
        "ports": [{"name": use, "containerPort": port} for use, port in ports.items()],
        "resources": resources_or(resources, SIDECAR_RESOURCES).model_dump(exclude_none=True),
        "readinessProbe": probe(READY_ROUTE, period_seconds=2, failures=2),
        "livenessProbe": probe(LIVE_ROUTE, period_seconds=10, failures=9),
        "securityContext": confined(blueprint.spec, SIDECAR_USER),
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [
            mount("secret"),
            *([mount(PEER_TLS)] if blueprint.spec.tls.peers else []),
        ],
    }


def mount(volume: str) -> Object:
    """A read-only mount at /VOLUME. It uses no subPath, which would never see a renewed Secret."""
    return {"name": volume, "mountPath": f"/{volume}", "readOnly": True}


def secret_volume(name: str, secret_name: str) -> Object:
    return {"name": name, "secret": {"secretName": secret_name, "defaultMode": 0o440}}


def resources_or(declared: Resources, default: Resources) -> Resources:
    """The declared resources or, if none are declared, the default. The two are never merged, since
    a default request could exceed a declared limit."""
    return default if declared == Resources() else declared


def pod_spec(
    blueprint: Blueprint, containers: list[Object], volumes: list[Object], group: int = SIDECAR_USER
) -> Object:
    """The spec of a pod that meets the `restricted` Pod Security level, and has the sidecars'
    secrets as volumes."""
    pods, context = blueprint.spec.pods, blueprint.spec.pods.security_context
    # The key is the secret's digest, so a node that has cached an older secret does not start the
    # pod.
    item = {"key": blueprint.secret_digest, "path": "secret"}
    secret = {"secretName": blueprint.identity.secret, "defaultMode": 0o440, "items": [item]}
    if tls := blueprint.spec.tls.peers:
        volumes = [*volumes, secret_volume(PEER_TLS, tls.secret_name)]
    owner = context.fs_group or (group if context.fixed_ids else None)
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            **({"fsGroup": owner} if owner else {}),
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        **({"priorityClassName": pods.priority_class_name} if pods.priority_class_name else {}),
        **({"nodeSelector": pods.node_selector} if pods.node_selector else {}),
        "tolerations": [t.model_dump(by_alias=True, exclude_none=True) for t in pods.tolerations],
        "imagePullSecrets": [each.model_dump() for each in pods.image_pull_secrets],
        "containers": containers,
        "volumes": [{"name": "secret", "secret": secret}, *volumes],
    }


def template(
    blueprint: Blueprint,
    *,
    selector: Mapping[str, str],
    affinity: Affinity,
    containers: list[Object],
    volumes: list[Object],
    group: int = SIDECAR_USER,
    labels: Mapping[str, str] | None = None,
    annotations: Mapping[str, str] | None = None,
    avoiding: Mapping[str, str] | None = None,
) -> Object:
    """A pod template that prefers nodes without other pods of `selector` and, less strongly,
    without pods that `avoiding` selects.

    With `avoiding`, the pod is a duplicate or a witness, and all of those in its partition are
    spread over the zones together.
    """
    identity, pods = blueprint.identity, blueprint.spec.pods
    peers: Object = {"matchLabels": dict(selector)}
    if avoiding:
        peers = identity.voter_selector(int(selector[PARTITION_LABEL]))
    spread = {"topologyKey": ZONE_LABEL, "maxSkew": 1, "whenUnsatisfiable": "ScheduleAnyway"}
    scratch = ",".join(volume["name"] for volume in volumes if "emptyDir" in volume)
    made: Object = {
        "metadata": {
            "labels": {**pods.labels, **identity.labels, **selector, **(labels or {})},
            "annotations": {
                **({_SCRATCH_ANNOTATION: scratch} if scratch else {}),
                **pods.annotations,
                **(annotations or {}),
                SECRET_ANNOTATION: blueprint.secret_digest,
            },
        },
        "spec": {
            **pod_spec(blueprint, containers, volumes, group),
            # Nodes are not a second spread constraint: the scheduler would drop both wherever
            # nodes have no zone.
            "affinity": _apart(affinity, selector, avoiding),
            "topologySpreadConstraints": [spread | {"labelSelector": peers}],
        },
    }
    made["metadata"]["annotations"][TEMPLATE_ANNOTATION] = digest_of(made)
    return made


def annotation(pod_or_template: Object, key: str) -> str | None:
    value: str | None = pod_or_template["metadata"].get("annotations", {}).get(key)
    return value


def is_made_from(pod: Object, wanted: Object) -> bool:
    return annotation(pod, TEMPLATE_ANNOTATION) == annotation(wanted, TEMPLATE_ANNOTATION)


def _apart(
    affinity: Affinity, peers: Mapping[str, str], avoiding: Mapping[str, str] | None
) -> Object:
    terms = [
        _anti_affinity_term(peers, weight=100),
        *([_anti_affinity_term(avoiding, weight=50)] if avoiding else []),
    ]
    declared = affinity.get("podAntiAffinity", {})
    preferred = declared.get(_PREFERRED) or []
    if isinstance(preferred, list):  # Anything else is for the API server to refuse.
        preferred = [*preferred, *terms]
    merged: Object = {str(key): value for key, value in affinity.items()}
    return merged | {"podAntiAffinity": declared | {_PREFERRED: preferred}}


def _anti_affinity_term(selector: Mapping[str, str], *, weight: int) -> Object:
    pods = {"matchLabels": dict(selector)}
    term = {"topologyKey": "kubernetes.io/hostname", "labelSelector": pods}
    return {"weight": weight, "podAffinityTerm": term}


def probe(route: str, *, period_seconds: int, failures: int) -> Object:
    return {
        "httpGet": {"path": route, "port": METRICS_PORT},
        "periodSeconds": period_seconds,
        "timeoutSeconds": 3,
        "failureThreshold": failures,
    }


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def digest_of(manifest: Object) -> str:
    return digest(json.dumps(manifest, sort_keys=True).encode())
