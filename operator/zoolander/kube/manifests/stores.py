"""This module builds the ZooKeeper or Cassandra container."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander.api.pods import Amounts, Resources
from zoolander.api.quantity import parse_quantity
from zoolander.api.resource import Store
from zoolander.kube.identity import DATA_VOLUME
from zoolander.kube.kinds import GROUP, Object
from zoolander.kube.manifests.pod import Blueprint, confined, resources_or, template
from zoolander.kube.manifests.probes import store_probes
from zoolander.stores import cassandra, jvm, zookeeper
from zoolander_sidecar.contract.launch import ZOOKEEPER_JVM_FLAGS, member_port
from zoolander_sidecar.contract.layout import StoreKind

DEFAULT_IMAGES: Final = {
    StoreKind.ZOOKEEPER: "zookeeper:3.9.6",
    StoreKind.CASSANDRA: "cassandra:5.0.9",
}
"""The versions are exact, since a floating tag may resolve to a different image on each node."""
_MEMBER: Final = "$(MEMBER)"
"""In a member's pod, Kubernetes replaces this with the member's index."""
_USUAL_MEMORY: Final = {StoreKind.ZOOKEEPER: "1Gi", StoreKind.CASSANDRA: "2Gi"}
_POD_INDEX: Final = {"fieldRef": {"fieldPath": "metadata.labels['apps.kubernetes.io/pod-index']"}}


@dataclass(frozen=True)
class StoreParts:
    """The parts of a pod that belong to the store, as opposed to its sidecar."""

    container: Object
    volumes: list[Object]
    annotations: Mapping[str, str]
    group: int
    """The image's user and group, which must own the data volume."""
    ports: Sequence[int]
    """The first member's loopback ports. The first of them is the one to which the agent
    connects."""

    def pod_with(
        self,
        sidecar: Object,
        blueprint: Blueprint,
        selector: Mapping[str, str],
        avoiding: Mapping[str, str] | None = None,
    ) -> Object:
        return template(
            blueprint,
            selector=selector,
            affinity=blueprint.spec.store.affinity,
            containers=[self.container, sidecar],
            volumes=self.volumes,
            group=self.group,
            annotations=self.annotations,
            avoiding=avoiding,
        )


def store_parts(blueprint: Blueprint, duplicate: int | None = None) -> StoreParts:
    """The store's parts of a pod. If `duplicate` is None, the pod's own index is the
    duplicate's."""
    store = blueprint.spec.store
    parts, prefix = _BY_KIND[store.kind](store), blueprint.installation.store_image_prefix
    which = {"valueFrom": _POD_INDEX} if duplicate is None else {"value": str(duplicate)}
    variables = [{"name": "DUPLICATE", **which}, *parts.container.get("env", ())]
    if store.jvm_options:
        variables.append({"name": "JDK_JAVA_OPTIONS", "value": " ".join(store.jvm_options)})
    parts.container.update(
        image=store.image or f"{prefix}{DEFAULT_IMAGES[store.kind]}",
        env=variables,
        securityContext=confined(blueprint.spec, parts.group),
        **store_probes(store, parts.ports[0]),
    )
    return parts


def heap_bytes(store: Store) -> int:
    return _sized(store)[1] << 20


def _with_tuning(store: Store, heap_mebibytes: int, *command: str) -> list[str]:
    """Wraps `command` in a shell that picks each duplicate's own JVM flags, since pods share one
    template.

    The flags go in JDK_JAVA_OPTIONS, because G1 would ignore the young generation's size in
    JAVA_TOOL_OPTIONS.
    """
    cases = (
        f"{n}) own='{' '.join(jvm.staggering_flags(store.kind, heap_mebibytes, n, store.config))}'"
        for n in range(len(jvm.SCALES))
    )
    lines = (
        f"case $((DUPLICATE % {len(jvm.SCALES)})) in",
        *(f"  {case};;" for case in cases),
        "esac",
        f'export JDK_JAVA_OPTIONS="{" ".join(jvm.PRODUCTION_FLAGS)} $own $JDK_JAVA_OPTIONS"',
        'exec "$@"',
    )
    return ["sh", "-c", "\n".join(lines), "sh", *command]


def _zookeeper(store: Store) -> StoreParts:
    ports = (2180, 2880, 3880) if store.is_ensemble else (2181, 2888, 3888)
    members = [zookeeper.Ports(*each) for each in _of_each_member(store, ports)]
    resources, heap_mebibytes = _sized(store)
    flags = (*ZOOKEEPER_JVM_FLAGS, "-XX:+ExitOnOutOfMemoryError", "-XX:-HeapDumpOnOutOfMemoryError")
    environment = {
        # The entry point writes a zoo.cfg unless it finds one here. /conf stays as the image has
        # it, since the logging configuration is there.
        "ZOO_CONF_DIR": "/config",
        "ZOO_MY_ID": zookeeper.server_id(_MEMBER if store.is_ensemble else None),
        "ZK_SERVER_HEAP": str(heap_mebibytes),
        "SERVER_JVMFLAGS": " ".join(flags),
        # Without this, zkServer.sh makes the JVM listen for JMX on every address.
        "JMXDISABLE": "true",
    }
    program = {
        "args": _with_tuning(
            store, heap_mebibytes, "zkServer.sh", "start-foreground", "/config/zoo.cfg"
        ),
        "env": [{"name": name, "value": value} for name, value in environment.items()],
    }
    files = {"zoo.cfg": zookeeper.render_config("/data", members, store.server_config)}
    return _parts(store, program, resources, files, data="/data", user=1000, ports=ports)


def _cassandra(store: Store) -> StoreParts:
    ports, data = (9040 if store.is_ensemble else 9042, 7000), "/var/lib/cassandra"
    members = [cassandra.Ports(*each) for each in _of_each_member(store, ports)]
    # An ensemble's ports end in 0, so a pod adds its index by replacing the last digit.
    own = (f"{port // 10}{_MEMBER}" for port in ports)
    flags = cassandra.member_flags(_MEMBER, *own) if store.is_ensemble else []
    # Cassandra unpacks native libraries. /tmp is in the kubelet's directory, which may be mounted
    # noexec.
    flags += [f"-Djna.tmpdir={data}/native", f"-Dio.netty.native.workdir={data}/native"]
    resources, heap_mebibytes = _sized(store)
    jars, heap = "/opt/cassandra/lib", f"{heap_mebibytes}m"
    meter = f"{jars}/{cassandra.MEMORY_METER_JAR}"
    program = {
        # The image's own scripts edit its configuration in place, and open a port for JMX.
        "command": _with_tuning(store, heap_mebibytes, "java"),
        "args": cassandra.java_arguments("file:///config", f"{jars}/*", meter, heap, flags),
    }
    files = cassandra.render_files(data, members, store.config)
    return _parts(store, program, resources, files, data=data, user=999, ports=ports)


def _of_each_member(store: Store, first: Sequence[int]) -> list[list[int]]:
    members = range(store.nodes_per_duplicate)
    return [[member_port(port, member) for port in first] for member in members]


def _sized(store: Store) -> tuple[Resources, int]:
    """The store's resources, and the size of its heap in MiB."""
    usual_memory = _USUAL_MEMORY[store.kind]
    requests, limits = Amounts(cpu="100m", memory=usual_memory), Amounts(memory=usual_memory)
    resources = resources_or(store.resources, Resources(requests=requests, limits=limits))
    memory = parse_quantity(resources.limits.memory or resources.requests.memory or usual_memory)
    return resources, max(16, int(memory / 2) >> 20)


def _parts(
    store: Store,
    program: Object,
    resources: Resources,
    files: Mapping[str, str],
    data: str,
    user: int,
    ports: Sequence[int],
) -> StoreParts:
    if store.is_ensemble:
        program = program | {
            "env": [{"name": "MEMBER", "valueFrom": _POD_INDEX}, *program.get("env", ())]
        }
    container = {
        "name": "store",
        **program,
        "resources": resources.model_dump(exclude_none=True),
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [
            {"name": DATA_VOLUME, "mountPath": data},
            {"name": "config", "mountPath": "/config", "readOnly": True},
            {"name": "scratch", "mountPath": "/tmp"},
        ],
    }
    # The configuration is kept in the pod's annotations. In a shared ConfigMap, a bad one would
    # also reach any healthy duplicate whose container restarted.
    annotations = {f"{GROUP}/{name}": text for name, text in files.items()}
    items = [
        {"path": name, "fieldRef": {"fieldPath": f"metadata.annotations['{GROUP}/{name}']"}}
        for name in files
    ]
    volumes: list[Object] = [
        {"name": "config", "downwardAPI": {"items": items}},
        {"name": "scratch", "emptyDir": {"sizeLimit": "64Mi"}},
    ]
    return StoreParts(container, volumes, annotations, user, ports)


_BY_KIND: Final[Mapping[StoreKind, Callable[[Store], StoreParts]]] = {
    StoreKind.ZOOKEEPER: _zookeeper,
    StoreKind.CASSANDRA: _cassandra,
}
