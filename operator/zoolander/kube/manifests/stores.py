"""The store's own container, for each kind of store."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final

from zoolander.api.pods import Amounts, Resources
from zoolander.api.quantity import parse_quantity
from zoolander.api.resource import Store
from zoolander.kube.identity import DATA_VOLUME
from zoolander.kube.kinds import GROUP, Object
from zoolander.kube.manifests.pod import CONFINED, resources_or
from zoolander.stores import zookeeper
from zoolander_sidecar.contract.launch import ZOOKEEPER_JVM_FLAGS
from zoolander_sidecar.contract.layout import StoreKind

_CONFIG_ANNOTATION: Final = f"{GROUP}/config"
_MEMORY: Final = "1Gi"
_RESOURCES: Final = Resources(
    requests=Amounts(cpu="100m", memory=_MEMORY), limits=Amounts(memory=_MEMORY)
)


@dataclass(frozen=True)
class StoreParts:
    """A store's share of a duplicate's pod."""

    container: Object
    volumes: list[Object]
    annotations: Mapping[str, str]
    group: int
    """The group that must own the data volume."""
    port: int
    """The store's usual client port: its own on loopback, and the proxies' for clients."""


def store_parts(store: Store) -> StoreParts:
    return _BY_KIND[store.kind](store)


def _zookeeper(store: Store) -> StoreParts:
    ports, user = zookeeper.Ports(client=2181, quorum=2888, election=3888), 1000
    resources = resources_or(store.resources, _RESOURCES)
    memory = parse_quantity(resources.limits.memory or resources.requests.memory or _MEMORY)
    flags = (*ZOOKEEPER_JVM_FLAGS, "-XX:+ExitOnOutOfMemoryError", "-XX:-HeapDumpOnOutOfMemoryError")
    environment = {
        # The entry point writes a zoo.cfg unless it finds one here. /conf stays as the image has
        # it, since the logging configuration is there.
        "ZOO_CONF_DIR": "/config",
        "ZOO_MY_ID": str(zookeeper.SERVER_ID),
        "ZK_SERVER_HEAP": str(max(16, int(memory / 2) >> 20)),
        "SERVER_JVMFLAGS": " ".join(flags),
        # Or zkServer.sh has the JVM listen for JMX on every address.
        "JMXDISABLE": "true",
    }
    container = {
        "name": "store",
        "image": store.image or "zookeeper:3.9",
        "args": ["zkServer.sh", "start-foreground", "/config/zoo.cfg"],
        "env": [{"name": name, "value": value} for name, value in environment.items()],
        "resources": resources.model_dump(exclude_none=True),
        "securityContext": CONFINED | {"runAsUser": user, "runAsGroup": user},
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [
            {"name": DATA_VOLUME, "mountPath": "/data"},
            {"name": "config", "mountPath": "/config", "readOnly": True},
            {"name": "scratch", "mountPath": "/tmp"},
        ],
    }
    # The configuration travels in the pod. From a shared ConfigMap, a bad one would also reach
    # any healthy duplicate whose container restarted.
    source = {"fieldPath": f"metadata.annotations['{_CONFIG_ANNOTATION}']"}
    volumes: list[Object] = [
        {"name": "config", "downwardAPI": {"items": [{"path": "zoo.cfg", "fieldRef": source}]}},
        {"name": "scratch", "emptyDir": {"sizeLimit": "64Mi"}},
    ]
    config = zookeeper.render_config("/data", ports, store.config)
    return StoreParts(container, volumes, {_CONFIG_ANNOTATION: config}, user, ports.client)


_BY_KIND: Final[Mapping[StoreKind, Callable[[Store], StoreParts]]] = {
    StoreKind.ZOOKEEPER: _zookeeper
}
