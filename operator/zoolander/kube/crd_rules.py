"""This module restates the pydantic model's validators in CEL, so that `kubectl apply` itself
refuses what they would."""

from collections.abc import Mapping
from typing import Final

from zoolander.api import store_config, zookeeper_config
from zoolander.api.duration import DURATION_PATTERN, MAX_DURATION_CHARACTERS
from zoolander.api.pods import LABEL_KEY_PATTERN, RESERVED_ANNOTATION_PREFIX, RESERVED_LABEL_PATTERN
from zoolander.kube.identity import MAX_NAME_CHARACTERS
from zoolander.kube.kinds import Object

_VALIDATIONS: Final = "x-kubernetes-validations"


def _rules(*rules: tuple[str, str]) -> Object:
    return {_VALIDATIONS: [{"rule": rule, "message": say} for rule, say in rules]}


def _duration(shortest: str, longest: str, example: str) -> Object:
    value = "duration(self.replace(' ', ''))"
    rule = (
        f"self.matches(r'{DURATION_PATTERN}') "
        f"&& {value} >= duration('{shortest}') && {value} <= duration('{longest}')"
    )
    message = f"write a number and a unit, as in {example}, from {shortest} to {longest}"
    return {"pattern": None, "maxLength": MAX_DURATION_CHARACTERS} | _rules((rule, message))


_RESERVED_CONFIG: Final = _rules(
    *(
        (
            f"self.kind != '{kind}' || !has(self.config) "
            f"|| !self.config.exists(key, key.matches(r'{rules.reserved}'))",
            f"remove the {rules.file} entries that Zoolander sets: ports, addresses, directories, "
            f"peers, {', '.join(rules.fixed)}"
            + ("; and those about clients' connections" if rules.of_clients else "")
            + ("; and guardrails that would judge the agent" if rules.of_agent else ""),
        )
        for kind, rules in store_config.RULES.items()
    )
)
_OF_ZOOKEEPER: Final = "self.kind != 'zookeeper' || !has(self.config) || "


def _key_matches(*patterns: str) -> str:
    return f"key.matches(r'^{zookeeper_config.PREFIX}({'|'.join(patterns)})$')"


def _always(position: str) -> tuple[str, str]:
    keys = [key for key, value in zookeeper_config.ALWAYS.items() if value == position]
    matches = _key_matches(*(key.replace(".", "[.]") for key in keys))
    return (
        f"{_OF_ZOOKEEPER}!self.config.exists(key, {matches} && self.config[key] != '{position}')",
        f"these are always {position} under Zoolander, so remove them: {', '.join(keys)}",
    )


def _declined(pattern: str, reason: str) -> Object:
    keys = f"self.config.filter(key, {_key_matches(pattern)})"
    return {
        "rule": f"{_OF_ZOOKEEPER}size({keys}) == 0",
        "message": f"an entry of config would not act on clients ({reason}): remove it",
        "messageExpression": f"'%s would not act on clients ({reason}): remove it'"
        f".format([{keys}[0]])",
    }


_CONFIG: Final = {
    _VALIDATIONS: [
        *_RESERVED_CONFIG[_VALIDATIONS],
        *_rules(_always("true"), _always("false"))[_VALIDATIONS],
        *(_declined(*each) for each in zookeeper_config.DECLINED.items()),
    ]
}
_MEMORY_FITS: Final = _rules(
    (
        "!has(self.requests.memory) || !has(self.limits.memory) "
        "|| quantity(self.requests.memory).compareTo(quantity(self.limits.memory)) <= 0",
        "requests.memory is above limits.memory: lower the request or raise the limit",
    )
)

ADDITIONS: Final[Mapping[str, Object]] = {
    "": _rules(
        (
            f"size(self.metadata.name) <= {MAX_NAME_CHARACTERS} "
            "&& self.metadata.name.matches('^[a-z][a-z0-9-]*$')",
            f"metadata.name must be at most {MAX_NAME_CHARACTERS} lower-case letters, digits and "
            "dashes, starting with a letter: the names of pods and Services are made from it",
        )
    ),
    "spec": _rules(
        (
            "!has(self.maxNodes) || self.maxNodes "
            ">= self.partitions.min * self.duplicates.min * self.store.nodesPerDuplicate",
            "maxNodes is below the nodes of the smallest layout: raise it or lower duplicates.min",
        ),
        (
            "has(self.sharding) || self.partitions.max == 1",
            "a partitions.max above 1 needs sharding: add `sharding: {shards: 64, pathDepth: 1}`",
        ),
        (
            "!has(self.sharding) || self.sharding.shards >= self.partitions.min",
            "partitions.min is above sharding.shards: lower partitions.min",
        ),
        (
            "!has(self.sharding) || !has(self.store.config) || !self.store.config.exists(key, "
            f"key.matches(r'{store_config.NEEDS_WHOLE_READS}'))",
            "with sharding a store sees only parts of a read: remove the guardrails on page size "
            "and on IN from store.config",
        ),
        (
            "!has(oldSelf.sharding) || has(self.sharding) && self.sharding == oldSelf.sharding",
            "sharding cannot be changed or removed, since the data is laid out by it",
        ),
        (
            "!has(self.calibration) || self.calibration.percentile == self.objective.percentile "
            "&& duration(self.calibration.latency.replace(' ', '')) "
            "== duration(self.objective.latency.replace(' ', ''))",
            "the calibration was measured for another objective: run `zoolander calibrate` again, "
            "or remove it",
        ),
        (
            "!has(self.sasl) || self.store.kind == 'zookeeper'",
            "sasl is for ZooKeeper: remove it, and use Cassandra's roles",
        ),
        (
            "has(oldSelf.restore) || !has(self.restore)",
            "only a new store can start from a backup: make one, or use `zoolander restore`",
        ),
    ),
    "spec.partitions": _rules(
        (
            "self.min + self.standby <= self.max",
            "min and standby together are above max (1 by default): raise max",
        )
    ),
    "spec.partitions.copyRate": _rules(
        (
            "quantity(self).compareTo(quantity('10k')) >= 0",
            "at that rate a move would hardly progress: use 0.01M or more",
        )
    ),
    "spec.objective.percentile": _rules(
        ("self >= 1.0", "write a percentage, such as 99.9, not a fraction")
    ),
    "spec.objective.latency": _duration("50us", "10s", "15ms"),
    "spec.objective.window": _duration("1s", "1h", "5m"),
    "spec.duplicates": _rules(
        ("self.min <= self.max", "min (2 by default) is above max (4 by default): change either")
    ),
    "spec.tls": _rules(
        (
            "has(self.peers) == has(oldSelf.peers) "
            "|| (has(self.peers) ? self.peers.optional : oldSelf.peers.optional)",
            "pods with TLS and pods without could not reach each other: go by way of "
            "`peers.optional: true`, and wait for that to roll out",
        )
    ),
    "spec.store": _CONFIG,
    "spec.store.kind": _rules(
        ("self == oldSelf", "a store cannot change its kind: make another StoreSLO")
    ),
    "spec.store.nodesPerDuplicate": _rules(
        ("self == oldSelf", "it cannot be changed: restore a backup into another StoreSLO")
    ),
    "spec.store.config": {
        "additionalProperties": {
            "x-kubernetes-int-or-string": True,
            "maxLength": store_config.MAX_VALUE_CHARACTERS,
        },
        **_rules(
            (
                f"self.all(key, key.matches(r'{store_config.KEY_PATTERN}'))",
                "a key is up to 128 letters, digits, dots, dashes and underscores",
            ),
            (
                "self.map(key, type(self[key]) == string ? size(self[key]) : 0).sum() "
                f"<= {store_config.MAX_TOTAL_CHARACTERS}",
                f"the values together are over {store_config.MAX_TOTAL_CHARACTERS} characters",
            ),
        ),
    },
    "spec.store.storage": _rules(
        (
            "has(self.className) == has(oldSelf.className) "
            "&& (!has(self.className) || self.className == oldSelf.className)",
            "className cannot be changed. For new volumes, delete the StoreSLO under "
            "whenDeleted: retain and apply it again",
        ),
    ),
    "spec.store.jvmOptions": _rules(
        (
            "!self.exists(option, option.startsWith('-Xmx'))",
            "the heap is half of the memory in store.resources: remove -Xmx",
        )
    ),
    "spec.pods.annotations": _rules(
        (
            f"!self.exists(key, key.startsWith('{RESERVED_ANNOTATION_PREFIX}'))",
            f"remove the annotations that Zoolander sets: {RESERVED_ANNOTATION_PREFIX}*",
        )
    ),
    "spec.store.resources": _MEMORY_FITS,
    "spec.agent.resources": _MEMORY_FITS,
    "spec.proxy": _rules(
        (
            "!has(self.maxReplicas) || self.replicas <= self.maxReplicas",
            "replicas is above maxReplicas: change either",
        )
    ),
    "spec.proxy.resources": _MEMORY_FITS,
    "spec.pods.labels": _rules(
        (
            f"self.all(key, key.matches(r'{LABEL_KEY_PATTERN}'))",
            "write each label's key as in team or example.com/team",
        ),
        (
            f"!self.exists(key, key.matches(r'{RESERVED_LABEL_PATTERN}'))",
            "remove the labels that Zoolander or Kubernetes sets: zoolander.dev/*, and "
            "app.kubernetes.io/name, instance, component and managed-by",
        ),
    ),
    "status.conditions": {
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["type"],
    },
}
"""Keywords to add to the schema, by the path of a field. None takes a keyword away."""
