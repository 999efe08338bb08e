"""This module renders the configuration of one duplicate: a Cassandra cluster of one node or three,
on loopback."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Final

from zoolander_sidecar.contract.launch import CASSANDRA_JVM_FLAGS, CASSANDRA_SETTINGS

MEMORY_METER_JAR: Final = "jamm-0.4.0.jar"
_MAIN_CLASS: Final = "org.apache.cassandra.service.CassandraDaemon"

DEFAULTS: Final = MappingProxyType(
    {
        # A pause should delay a write, not fail it. After a timeout, the agent has to start afresh.
        "write_request_timeout": "60s",
        "counter_write_request_timeout": "60s",
        "cas_contention_timeout": "60s",
        "read_request_timeout": "60s",
        "request_timeout": "60s",
        "native_transport_timeout": "60s",
        "auto_snapshot_ttl": "1d",
        "commitlog_total_space": "1GiB",
    }
)
"""cassandra.yaml entries that `store.config` may override."""

CLUSTER_DEFAULTS: Final = MappingProxyType(
    {
        # A request that went to a dead member ends only with its time-out.
        "read_request_timeout": "5s",
        "range_request_timeout": "10s",
        "counter_write_request_timeout": "10s",
    }
)
"""Entries that override DEFAULTS in a duplicate of three members."""

_LOGGING: Final = """\
<configuration>
  <appender name="out" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%date %level %logger{0} %message%n</pattern></encoder>
  </appender>
  <!-- It would warn of each batch in which the agent records the rows' markers. -->
  <logger name="org.apache.cassandra.cql3.statements.BatchStatement" level="ERROR"/>
  <root level="WARN"><appender-ref ref="out"/></root>
</configuration>
"""
_INTERNALS: Final = {
    "java.base": (
        "java.io",
        "java.lang",
        "java.lang.module",
        "java.lang.ref",
        "java.lang.reflect",
        "java.math",
        "java.net",
        "java.nio",
        "java.util",
        "java.util.concurrent",
        "java.util.concurrent.atomic",
        "jdk.internal.loader",
        "jdk.internal.math",
        "jdk.internal.misc",
        "jdk.internal.module",
        "jdk.internal.ref",
        "jdk.internal.reflect",
        "jdk.internal.util.jar",
        "sun.nio.ch",
    ),
    "java.sql": ("java.sql",),
    "jdk.management": ("com.sun.management.internal",),
}
"""The packages of the JDK that Cassandra reaches into, by module."""


@dataclass(frozen=True)
class Ports:
    """One member's ports: `client` for CQL, and `storage` for traffic between members."""

    client: int
    storage: int


def render_files(
    data_directory: str, members: Sequence[Ports], overrides: Mapping[str, str]
) -> dict[str, str]:
    """The configuration files by name. `overrides` is the resource's `store.config`.

    The files are written for the first member. Other members use the same files with
    `member_flags`.
    """
    ports, several = members[0], len(members) > 1
    seeds = {
        "class_name": "org.apache.cassandra.locator.SimpleSeedProvider",
        "parameters": [{"seeds": ",".join(f"127.0.0.1:{each.storage}" for each in members)}],
    }
    settings = {
        **DEFAULTS,
        **(CLUSTER_DEFAULTS if several else {}),
        **overrides,
        **({"auto_bootstrap": False, "default_keyspace_rf": len(members)} if several else {}),
        **CASSANDRA_SETTINGS,
        "native_transport_port": ports.client,
        "storage_port": ports.storage,
        "seed_provider": [seeds],
        "data_file_directories": [f"{data_directory}/tables"],
        **{
            f"{use}_directory": f"{data_directory}/{use}"
            for use in ("commitlog", "hints", "saved_caches", "cdc_raw")
        },
    }
    # JSON is valid YAML, and its quoting keeps a value from injecting another entry.
    return {"cassandra.yaml": json.dumps(settings, indent=1), "logback.xml": _LOGGING}


def member_flags(member: int | str, client_port: int | str, storage_port: int | str) -> list[str]:
    return [
        f"-Dcassandra.native_transport_port={client_port}",
        f"-Dcassandra.storage_port={storage_port}",
        f"-Dcassandra.initial_token={member}",
        # This gives a member time to hear from the others, which is how one that lost its volume is
        # kept from rejoining.
        "-Dcassandra.ring_delay_ms=10000",
    ]


def java_arguments(
    config_uri: str, classpath: str, memory_meter: str, heap: str, flags: Sequence[str] = ()
) -> list[str]:
    """The JVM's arguments. They name no JMX port, so none is opened.

    `config_uri` is the directory with the files of `render_files`, and `memory_meter` is the path
    of MEMORY_METER_JAR.
    """
    return [
        f"-Xmx{heap}",
        "-XX:+ExitOnOutOfMemoryError",
        "-XX:-UsePerfData",
        f"-javaagent:{memory_meter}",
        *(
            f"--add-opens={module}/{package}=ALL-UNNAMED"
            for module, packages in _INTERNALS.items()
            for package in packages
        ),
        *CASSANDRA_JVM_FLAGS,
        "-Dio.netty.tryReflectionSetAccessible=true",
        "-Dcassandra-foreground=yes",
        "-Dcassandra.skip_wait_for_gossip_to_settle=0",
        "-Dcassandra.ring_delay_ms=0",
        "-Dcassandra.shutdown_announce_in_ms=0",
        f"-Dcassandra.config={config_uri}/cassandra.yaml",
        f"-Dlogback.configurationFile={config_uri}/logback.xml",
        *flags,
        "-cp",
        classpath,
        _MAIN_CLASS,
    ]
