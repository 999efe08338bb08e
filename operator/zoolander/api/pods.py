"""The parts of a StoreSLO that shape its pods. `zoolander run` ignores most of them."""

import re
from enum import StrEnum
from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, WithJsonSchema, field_validator, model_validator

from zoolander.api.declared import Declared
from zoolander.api.quantity import Bytes, BytesOrNone, Cores, parse_quantity

MIN_PROXIES: Final = 2
"""One proxy is the sequencer, and another must be able to take over."""

RESERVED_LABEL_PATTERN: Final = (
    r"^(?:zoolander\.dev/.*|app\.kubernetes\.io/(?:name|instance|component|managed-by)"
    r"|(?:apps|statefulset)\.kubernetes\.io/.*|controller-revision-hash|pod-template-hash)$"
)
_WORD: Final = r"[A-Za-z0-9](?:[A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?"
_DOMAIN: Final = r"[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?"
LABEL_KEY_PATTERN: Final = rf"^(?:{_DOMAIN}/)?{_WORD}$"

ObjectName = Annotated[str, Field(max_length=253, pattern=rf"^{_DOMAIN}$")]
RESERVED_ANNOTATION_PREFIX: Final = "zoolander.dev/"
Annotations = Annotated[dict[str, Annotated[str, Field(max_length=4096)]], Field(max_length=32)]
_Id = Annotated[int, Field(ge=1, le=2**31 - 1, strict=True)]
_LabelValue = Annotated[str, Field(max_length=63, pattern=rf"^(?:{_WORD})?$")]

Affinity = Annotated[
    dict[Literal["nodeAffinity", "podAffinity", "podAntiAffinity"], dict[str, Any]],
    WithJsonSchema(
        {
            "type": "object",
            "properties": {
                name: {
                    "type": "object",
                    "description": f"A pod's {name}.",
                    "x-kubernetes-preserve-unknown-fields": True,
                }
                for name in ("nodeAffinity", "podAffinity", "podAntiAffinity")
            },
        }
    ),
]


class Amounts(Declared):
    cpu: Cores | None = Field(default=None, description="CPUs, such as 2 or 250m.")
    memory: Bytes | None = Field(default=None, description="Memory, such as 512Mi.")


class Resources(Declared):
    requests: Amounts = Field(default=Amounts(), description="What is set aside for it.")
    limits: Amounts = Field(default=Amounts(), description="What it may not exceed.")

    @model_validator(mode="after")
    def _requests_fit_limits(self) -> Self:
        for name in ("cpu", "memory"):
            request, limit = getattr(self.requests, name), getattr(self.limits, name)
            if request and limit and parse_quantity(request) > parse_quantity(limit):
                raise ValueError(
                    f"requests.{name} ({request}) is above limits.{name} ({limit}): "
                    "lower the request or raise the limit"
                )
        return self


class WhenDeleted(StrEnum):
    RETAIN = "retain"
    DELETE = "delete"


class Storage(Declared):
    size: Bytes = Field(
        default="10Gi",
        description="The size of each. Smaller volumes are grown to it, and larger ones stay.",
    )
    class_name: ObjectName | None = Field(
        default=None,
        alias="className",
        description="The StorageClass, if not the cluster's default. Cannot be changed.",
    )
    when_deleted: WhenDeleted = Field(
        default=WhenDeleted.RETAIN,
        alias="whenDeleted",
        description="What deleting the StoreSLO does to the data. retain: the volumes and the "
        "layout stay, and a StoreSLO of the same name takes them up. delete: they are destroyed.",
    )


class Agent(Declared):
    resources: Resources = Field(
        default=Resources(), description="If empty: requests of 100m and 128Mi, and no limits."
    )


class Proxy(Declared):
    replicas: int = Field(
        default=MIN_PROXIES,
        ge=MIN_PROXIES,
        le=16,
        strict=True,
        description="How many proxies share the clients. Each uses at most one core.",
    )
    max_replicas: int | None = Field(
        default=None,
        alias="maxReplicas",
        ge=MIN_PROXIES,
        le=16,
        strict=True,
        description="If set, the loop adds proxies up to this many while they are busy.",
    )
    inject_into: tuple[
        Annotated[str, Field(max_length=253, pattern=rf"^(?:\*|{_DOMAIN})$")], ...
    ] = Field(
        default=(),
        alias="injectInto",
        max_length=64,
        description="The service accounts whose pods may have a proxy of their own, by the label "
        'zoolander.dev/inject; "*" is all. Such a proxy holds the secret to all of the data.',
    )
    resources: Resources = Field(
        default=Resources(), description="If empty: requests of 100m and 128Mi, and no limits."
    )
    affinity: Affinity = Field(
        default_factory=dict,
        description="The proxies' affinity. A preference for separate nodes is added to it.",
    )
    cache: BytesOrNone = Field(
        default="64Mi",
        description="Each proxy's cache of ZooKeeper's answers, which is never stale. It adds to "
        'the proxy\'s memory. "0" turns it off.',
    )

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max < self.replicas:
            raise ValueError(
                f"replicas ({self.replicas}) is above maxReplicas ({self.max}): change either"
            )
        return self

    @property
    def max(self) -> int:
        return self.max_replicas or self.replicas

    @property
    def cache_bytes(self) -> int:
        return int(parse_quantity(self.cache))


class Toleration(Declared):
    key: str | None = Field(default=None, max_length=317, description="The taint's key.")
    operator: Literal["Equal", "Exists"] = Field(
        default="Equal", description="Equal: the taint has `value`. Exists: it has any."
    )
    value: _LabelValue | None = Field(default=None, description="The taint's value.")
    effect: Literal["NoSchedule", "PreferNoSchedule", "NoExecute"] | None = Field(
        default=None, description="The taint's effect. If absent, any."
    )
    toleration_seconds: int | None = Field(
        default=None,
        alias="tolerationSeconds",
        strict=True,
        description="How long a pod stays on a node after a NoExecute taint appears.",
    )


class PullSecret(Declared):
    name: ObjectName = Field(description="A Secret in the store's namespace.")


class SecurityContext(Declared):
    fixed_ids: bool = Field(
        default=True,
        alias="fixedIds",
        strict=True,
        description="false leaves the users and groups to the cluster, as OpenShift requires.",
    )
    run_as_user: _Id | None = Field(
        default=None, alias="runAsUser", description="Every container's user, if not its image's."
    )
    run_as_group: _Id | None = Field(
        default=None, alias="runAsGroup", description="Every container's group."
    )
    fs_group: _Id | None = Field(
        default=None, alias="fsGroup", description="The group that owns the volumes."
    )


class DisruptionBudget(Declared):
    enabled: bool = Field(default=True, strict=True, description="Whether the store has budgets.")
    max_unavailable: int = Field(
        default=1,
        alias="maxUnavailable",
        ge=0,
        le=1000,
        strict=True,
        description="How many duplicates and witnesses may be evicted at once. Two of one "
        "partition stop it, and 0 refuses every drain.",
    )


class Service(Declared):
    type: Literal["ClusterIP", "NodePort", "LoadBalancer"] = Field(
        default="ClusterIP", description="Any but ClusterIP opens the client port to every address."
    )
    annotations: Annotations = Field(default_factory=dict, description="Such as a load balancer's.")


class Pods(Declared):
    annotations: Annotations = Field(default_factory=dict, description="Further annotations.")
    node_selector: dict[str, _LabelValue] = Field(
        default_factory=dict,
        alias="nodeSelector",
        max_length=32,
        description="The labels that their nodes must have.",
    )
    priority_class_name: ObjectName | None = Field(
        default=None, alias="priorityClassName", description="Their PriorityClass."
    )
    security_context: SecurityContext = Field(
        default=SecurityContext(), alias="securityContext", description="Their users and groups."
    )
    labels: dict[str, _LabelValue] = Field(
        default_factory=dict, max_length=32, description="Further labels."
    )
    tolerations: tuple[Toleration, ...] = Field(
        default=(), max_length=32, description="The taints that the pods tolerate."
    )
    image_pull_secrets: tuple[PullSecret, ...] = Field(
        default=(),
        alias="imagePullSecrets",
        max_length=16,
        description="Credentials for the store's image and for Zoolander's.",
    )

    @field_validator("annotations")
    @classmethod
    def _annotations_are_free(cls, annotations: dict[str, str]) -> dict[str, str]:
        for key in annotations:
            if key.startswith(RESERVED_ANNOTATION_PREFIX):
                raise ValueError(f"Zoolander sets the annotations like {key}: remove it")
        return annotations

    @field_validator("labels")
    @classmethod
    def _keys_are_free(cls, labels: dict[str, str]) -> dict[str, str]:
        for key in labels:
            if not re.fullmatch(LABEL_KEY_PATTERN, key):
                raise ValueError(
                    f"{key!r:.80} is not a label's key: write it as in team or example.com/team"
                )
            if re.fullmatch(RESERVED_LABEL_PATTERN, key):
                raise ValueError(f"Zoolander or Kubernetes sets the label {key}: remove it")
        return labels
