"""What guards a store: its secret, its disruption budget and its network policy."""

import base64

from zoolander.kube.identity import COMPONENT_LABEL, Identity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests.pod import ADMIN_PORT, METRICS_PORT, PEER_PORT, SECRET_KEY


def secret(identity: Identity, value: bytes) -> Object:
    data = {SECRET_KEY: base64.b64encode(value).decode()}
    return identity.child(Kind.SECRET, identity.secret, immutable=True, data=data)


def disruption_budget(identity: Identity) -> Object:
    """One for proxies and duplicates together: a new sequencer needs every in-sync duplicate, so
    evicting one of each at once would stop the store."""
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

    own = {"matchLabels": identity.selector}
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
            allow(PEER_PORT, {"podSelector": own}),
            allow(ADMIN_PORT, operator),
            allow(METRICS_PORT),
        ],
    }
    return identity.child(Kind.NETWORK_POLICY, identity.policy, spec=spec)
