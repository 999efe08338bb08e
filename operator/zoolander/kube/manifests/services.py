"""This module builds the Services through which clients find the proxies, and the store's pods find
each other."""

from collections.abc import Iterator
from typing import Final

from zoolander.api.resource import Spec
from zoolander.kube.identity import ADDRESS_LABELS, Identity
from zoolander.kube.kinds import GROUP, Kind, Object
from zoolander_sidecar.contract.launch import ADMIN_PORT, CLIENT_PORTS, METRICS_PORT, PEER_PORT
from zoolander_sidecar.contract.layout import StoreKind

_NO_POD: Final = {f"{GROUP}/restored": "true"}
_OWN_PORTS: Final = {"peer": PEER_PORT, "admin": ADMIN_PORT, "metrics": METRICS_PORT}


def client_services(identity: Identity, spec: Spec, *, closed: bool) -> Iterator[Object]:
    """The Services for clients. While `closed`, they select no pod.

    Only ZooKeeper gets the two extra addresses, since Cassandra's drivers find each proxy by
    themselves.
    """
    selectors: dict[str, dict[str, str]] = {identity.client_service: {}}
    if spec.store.kind is StoreKind.ZOOKEEPER:
        selectors |= {identity.address_service(s): {k: "true"} for s, k in ADDRESS_LABELS.items()}
    port = {"name": "client", "port": CLIENT_PORTS[spec.store.kind], "targetPort": "client"}
    for name, selector in selectors.items():
        fields = {
            "type": spec.service.type,
            "selector": identity.proxy_selector | selector | (_NO_POD if closed else {}),
            "ports": [port | {"appProtocol": "tcp"}],
        }
        service = identity.child(Kind.SERVICE, name, spec=fields)
        service["metadata"]["annotations"] = spec.service.annotations
        yield service


def proxy_service(identity: Identity) -> Object:
    """A headless Service of the ready proxies, for the backup and restore Jobs."""
    service = _headless(identity, identity.proxy_service, identity.proxy_selector)
    service["spec"]["publishNotReadyAddresses"] = False
    return service


def agent_service(identity: Identity) -> Object:
    return _headless(identity, identity.agent_service, identity.duplicate_selector())


def witness_service(identity: Identity) -> Object:
    return _headless(identity, identity.witness_service, identity.witness_selector())


def member_service(identity: Identity) -> Object:
    return _headless(identity, identity.member_service, identity.member_selector())


def _headless(identity: Identity, name: str, selector: dict[str, str]) -> Object:
    spec = {
        "clusterIP": "None",
        # An agent gets in sync, and so ready, only after a proxy has reached it.
        "publishNotReadyAddresses": True,
        "selector": selector,
        # A service mesh passes only declared ports. Unless told that they are plain TCP, it would
        # wait for a caller of the peer port to speak first.
        "ports": [
            {"name": n, "port": port, "appProtocol": "tcp"} for n, port in _OWN_PORTS.items()
        ],
    }
    return identity.child(Kind.SERVICE, name, spec=spec)
