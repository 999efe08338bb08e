"""This module builds the objects that protect a store: its Secret, its disruption budgets and its
network policy."""

import base64

from zoolander.kube.identity import COMPONENT_LABEL, Identity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.pod import digest
from zoolander_sidecar.contract.launch import ADMIN_PORT, METRICS_PORT, PEER_PORT


def secret(identity: Identity, value: bytes) -> Object:
    """The sidecars' Secret, keyed by the digest of its value. It is not `immutable`, or nodes would
    keep using the old value after the Secret was lost and recreated."""
    data = {digest(value): base64.b64encode(value).decode()}
    return identity.child(Kind.SECRET, identity.secret, data=data)


def secret_in(stored: Object) -> bytes | None:
    """The value in a stored Secret, or None if an edit has left no value that matches its key."""
    values = {key: base64.b64decode(text) for key, text in stored.get("data", {}).items()}
    return next((value for key, value in values.items() if key == digest(value)), None)


def disruption_budgets(identity: Identity, max_unavailable: int = 1) -> list[Object]:
    """One budget for all pods that hold data, and one for the proxies.

    Evicting two voters at once would stop the store, so they share a budget. If the proxies shared
    it too, a duplicate that waits for its drained node would block that same drain.
    """
    holding = {"key": COMPONENT_LABEL, "operator": "NotIn", "values": ["proxy"]}
    budgets = {
        identity.policy: (
            {"matchLabels": identity.selector, "matchExpressions": [holding]},
            max_unavailable,
        ),
        identity.proxies: ({"matchLabels": identity.proxy_selector}, 1),
    }
    evicting = {"unhealthyPodEvictionPolicy": "AlwaysAllow"}
    return [
        identity.child(
            Kind.BUDGET, name, spec={"selector": pods, "maxUnavailable": maximum} | evicting
        )
        for name, (pods, maximum) in budgets.items()
    ]


def network_policy(
    identity: Identity, client_port: int, operator_namespace: str, *, is_public: bool = False
) -> Object:
    def allow(port: int, *sources: Object) -> Object:
        rule: Object = {"ports": [{"protocol": "TCP", "port": port}]}
        return rule | {"from": list(sources)} if sources else rule

    own, injected_proxies = (
        {"matchLabels": identity.selector},
        {"matchLabels": identity.injected_proxy_selector},
    )
    operator = {
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": operator_namespace}},
        "podSelector": {
            "matchLabels": {"app.kubernetes.io/name": "zoolander", COMPONENT_LABEL: "operator"}
        },
    }
    spec = {
        "podSelector": own,
        "policyTypes": ["Ingress"],
        "ingress": [
            allow(client_port) if is_public else allow(client_port, {"podSelector": {}}),
            allow(PEER_PORT, {"podSelector": own}, {"podSelector": injected_proxies}),
            allow(ADMIN_PORT, operator, {"podSelector": {"matchLabels": identity.job_selector}}),
            allow(METRICS_PORT),
        ],
    }
    return identity.child(Kind.NETWORK_POLICY, identity.policy, spec=spec)
