"""How clients find the proxies, and proxies the agents and the witnesses."""

from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind, Object
from zoolander_sidecar.contract.launch import PEER_PORT


def client_service(identity: Identity, port: int) -> Object:
    spec = {
        "selector": identity.proxy_selector,
        "ports": [{"name": "client", "port": port, "targetPort": "client"}],
    }
    return identity.child(Kind.SERVICE, identity.client_service, spec=spec)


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
        "ports": [{"name": "peer", "port": PEER_PORT}],
    }
    return identity.child(Kind.SERVICE, name, spec=spec)
