"""What guards a store: its secret, its disruption budget and its network policy."""

import base64

from zoolander.kube.identity import COMPONENT_LABEL, Identity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.pod import digest
from zoolander_sidecar.contract.launch import ADMIN_PORT, METRICS_PORT, PEER_PORT


def secret(identity: Identity, value: bytes) -> Object:
    """Not `immutable`: nodes would go on using it after it had been lost and made anew."""
    data = {digest(value): base64.b64encode(value).decode()}
    return identity.child(Kind.SECRET, identity.secret, data=data)


def secret_in(stored: Object) -> bytes | None:
    """None if it has been edited."""
    values = {key: base64.b64decode(text) for key, text in stored.get("data", {}).items()}
    return next((value for key, value in values.items() if key == digest(value)), None)


def disruption_budget(identity: Identity) -> Object:
    """One for all of the store's pods: evicting two voters at once, such as a duplicate and the
    witness, would stop the store."""
    spec = {
        "selector": {"matchLabels": identity.selector},
        "maxUnavailable": 1,
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    }
    return identity.child(Kind.BUDGET, identity.policy, spec=spec)


def network_policy(identity: Identity, client_port: int, operator_namespace: str) -> Object:
    def allow(port: int, *sources: Object) -> Object:
        rule: Object = {"ports": [{"protocol": "TCP", "port": port}]}
        return rule | {"from": list(sources)} if sources else rule

    own, guests = {"matchLabels": identity.selector}, {"matchLabels": identity.guest_selector}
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
            allow(client_port, {"podSelector": {}}),
            allow(PEER_PORT, {"podSelector": own}, {"podSelector": guests}),
            allow(ADMIN_PORT, operator),
            allow(METRICS_PORT),
        ],
    }
    return identity.child(Kind.NETWORK_POLICY, identity.policy, spec=spec)
