"""Defines the StoreSLO. Descriptions here become the CRD's, so they are written for its users."""

import re
from enum import StrEnum
from typing import Annotated, Any, Final, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from zoolander.api import store_config, zookeeper_config
from zoolander.api.backup import Backup, Bucket
from zoolander.api.declared import Declared
from zoolander.api.duration import DURATION_PATTERN, format_duration, parse_duration
from zoolander.api.pods import (
    Affinity,
    Agent,
    DisruptionBudget,
    Pods,
    Proxy,
    Resources,
    Service,
    Storage,
)
from zoolander.api.sasl import Sasl
from zoolander.api.scaling import Calibration, Cost, Partitions, Sharding
from zoolander.api.status import Status
from zoolander.api.tls import Tls
from zoolander_sidecar.contract import layout
from zoolander_sidecar.contract.layout import Consistency, Reads, StoreKind, WriteAck
from zoolander_sidecar.contract.metrics import BUCKETS_SECONDS

ACCEPT_LOSS_ANNOTATION: Final = "zoolander.dev/accept-loss"
MAX_DUPLICATES: Final = 16
_JvmOption = Annotated[str, Field(max_length=512, pattern=r"^-[A-Za-z0-9_.,:;=+*/%@-]+$")]


def _duration(shortest_seconds: float, longest_seconds: float) -> BeforeValidator:
    def check(value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError("write a duration, such as 15ms or 2s")
        text = str(value).strip()
        if not shortest_seconds <= parse_duration(text) <= longest_seconds:
            raise ValueError(
                f"{text} is out of range: choose from {format_duration(shortest_seconds)} "
                f"to {format_duration(longest_seconds)}"
            )
        return text

    return BeforeValidator(check)


class Objective(Declared):
    """`percentile` % of requests finish within `latency`."""

    percentile: float = Field(
        gt=0,
        lt=100,
        strict=True,
        description="The percentage of requests that must finish in time, such as 99.9.",
    )
    latency: Annotated[str, _duration(BUCKETS_SECONDS[0], BUCKETS_SECONDS[-1])] = Field(
        json_schema_extra={"pattern": DURATION_PATTERN},
        description="The time allowed, from 50us to 10s. An error or a time-out is a miss.",
    )
    window: Annotated[str, _duration(1, 3600)] = Field(
        default="1m",
        json_schema_extra={"pattern": DURATION_PATTERN},
        description="How far back the service level and the service times are measured, "
        "from 1s to 1h.",
    )
    fan_out: int = Field(
        default=1,
        alias="fanOut",
        ge=1,
        le=10_000,
        strict=True,
        description="Accesses per user request. A request is in time only if all of them are, "
        "so each access is held to a stricter level.",
    )

    @field_validator("percentile", mode="before")
    @classmethod
    def _is_a_percentage(cls, value: object) -> object:
        if isinstance(value, str):
            raise ValueError(f"{value!r} is not a number: write it bare, as in 99.9")
        if isinstance(value, float) and 0 < value < 1:
            raise ValueError(
                f"{value} looks like a fraction: write the percentage, {value * 100:g}"
            )
        if value == 100:
            raise ValueError("no store can promise 100%: choose less, such as 99.99")
        return value

    @property
    def latency_seconds(self) -> float:
        return parse_duration(self.latency)

    @property
    def window_seconds(self) -> float:
        return parse_duration(self.window)


class Store(Declared):
    """The store of which each duplicate is one independent copy."""

    kind: StoreKind = Field(description="Which store to run.")
    nodes_per_duplicate: Literal[1, 3] = Field(
        default=1,
        alias="nodesPerDuplicate",
        description="3 makes each duplicate a native ensemble or cluster, whose members are raced "
        "for reads. Cannot be changed.",
    )
    config: dict[str, str] = Field(
        default_factory=dict,
        max_length=store_config.MAX_ENTRIES,
        description="Further entries for zoo.cfg or cassandra.yaml. A change restarts one "
        "duplicate at a time, unless it concerns only ZooKeeper's clients.",
    )
    image: str | None = Field(
        default=None,
        max_length=512,
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.:/@-]*$",
        description="An image laid out like the official one, which is the default. "
        "A change restarts one duplicate at a time.",
    )
    resources: Resources = Field(
        default=Resources(),
        description="If empty: a request of 100m, and a memory limit of 1Gi for ZooKeeper or "
        "2Gi for Cassandra. The heap is half of the memory limit, or else of the request. "
        "ZooKeeper's must hold all of the data.",
    )
    jvm_options: tuple[_JvmOption, ...] = Field(
        default=(),
        alias="jvmOptions",
        max_length=32,
        description="On Kubernetes: further options for the store's JVM, after Zoolander's own "
        "for its collector. The heap follows from `resources`.",
    )
    storage: Storage = Field(default=Storage(), description="The duplicates' volumes.")
    affinity: Affinity = Field(
        default_factory=dict,
        description="The duplicates' affinity. A preference for separate nodes is added to it.",
    )

    @property
    def is_ensemble(self) -> bool:
        return self.nodes_per_duplicate > 1

    @property
    def server_config(self) -> dict[str, str]:
        """The entries that go into the store's own file."""
        is_zookeeper = self.kind is StoreKind.ZOOKEEPER
        return zookeeper_config.for_server(self.config) if is_zookeeper else self.config

    @property
    def client_config(self) -> zookeeper_config.ClientConfig:
        """The settings that ZooKeeper's proxies take from the entries about clients."""
        return zookeeper_config.for_clients(self.config if self.kind is StoreKind.ZOOKEEPER else {})

    @field_validator("jvm_options")
    @classmethod
    def _leaves_the_heap_alone(cls, options: tuple[str, ...]) -> tuple[str, ...]:
        if any(option.startswith("-Xmx") for option in options):
            raise ValueError("the heap is half of the memory in store.resources: remove -Xmx")
        return options

    @field_validator("config", mode="before")
    @classmethod
    def _scalars_become_text(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {
            key: str(entry).lower() if isinstance(entry, int | float) else entry
            for key, entry in value.items()
        }

    @field_validator("config")
    @classmethod
    def _entries_are_allowed(cls, config: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        for key, value in config.items() if "kind" in info.data else ():
            store_config.check_entry(info.data["kind"], key, value)
        if sum(map(len, config.values())) > store_config.MAX_TOTAL_CHARACTERS:
            raise ValueError(
                f"the values together are over the limit, {store_config.MAX_TOTAL_CHARACTERS} "
                "characters"
            )
        if info.data.get("kind") is StoreKind.ZOOKEEPER:
            declined = zookeeper_config.for_clients(config).declined
            tolerates = info.context or store_config.tolerate_none
            if refused := [problem for problem in declined if not tolerates(problem)]:
                raise ValueError("; ".join(refused))
        return config


class Duplicates(Declared):
    """How many independent copies of each partition the loop may choose."""

    min: int = Field(
        default=2,
        ge=1,
        le=MAX_DUPLICATES,
        strict=True,
        description="The fewest. With one, the loss of its volume loses the data.",
    )
    max: int = Field(default=4, ge=1, le=MAX_DUPLICATES, strict=True, description="The most.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min > self.max:
            low, high = (
                f"{name} ({getattr(self, name)}"
                f"{'' if name in self.model_fields_set else ', the default'})"
                for name in ("min", "max")
            )
            raise ValueError(f"{low} is above {high}: lower min or raise max")
        return self


class Mode(StrEnum):
    """auto: resize to meet the objective. recommend: report the layout that would meet it, and
    resize only to stay within the declared bounds. paused: neither resize nor roll."""

    AUTO = "auto"
    RECOMMEND = "recommend"
    PAUSED = "paused"


class Spec(Declared):
    """The objective, and the bounds within which to meet it."""

    objective: Objective = Field(description="The latency objective to meet.")
    store: Store = Field(description="The store to run.")
    duplicates: Duplicates = Field(
        default=Duplicates(), description="Bounds on the duplicates of each partition."
    )
    partitions: Partitions = Field(default=Partitions(), description="Bounds on the partitions.")
    sharding: Sharding | None = Field(
        default=None, description="How keys fall into shards. Once set, it cannot be changed."
    )
    cost: Cost | None = Field(
        default=None,
        description="With prices, the loop picks the layout that meets the objective at the least "
        "cost of nodes and misses together, rather than with the fewest nodes.",
    )
    calibration: Calibration | None = Field(
        default=None, description="The output of `zoolander calibrate`, which the loop then uses."
    )
    max_nodes: int | None = Field(
        default=None,
        alias="maxNodes",
        ge=1,
        strict=True,
        description="A cap on store nodes: partitions times duplicates times nodesPerDuplicate. "
        "Proxies do not count.",
    )
    consistency: Consistency = Field(
        default=Consistency.READ_MY_WRITES,
        description="What a read is sure to see. eventual: some recent state. read-my-writes: "
        "its own session's writes. strong: every write acknowledged to anyone.",
    )
    write_ack: WriteAck = Field(
        default=WriteAck.FIRST,
        alias="writeAck",
        description="How many duplicates must apply a write before it is acknowledged: "
        "the first, a majority, or all that are in sync.",
    )
    reads: Reads = Field(
        default=Reads.AUTO,
        description="Which duplicates a read goes to. auto: the best, and any that are idle. "
        "race: all. hedge: the best, and another if that is slow. c3, tap: the best alone.",
    )
    mode: Mode = Field(default=Mode.AUTO, description="Whether the loop acts on its decisions.")
    tls: Tls = Field(default=Tls(), description="TLS for clients, and among the store's parts.")
    sasl: Sasl | None = Field(
        default=None, description="The users of ZooKeeper's SASL, by DIGEST-MD5. If absent, none."
    )
    agent: Agent = Field(default=Agent(), description="The container beside each store.")
    proxy: Proxy = Field(default=Proxy(), description="The pods to which clients connect.")
    pods: Pods = Field(default=Pods(), description="Settings for all of the store's pods.")
    service: Service = Field(default=Service(), description="The Services for clients.")
    disruption_budget: DisruptionBudget = Field(
        default=DisruptionBudget(), alias="disruptionBudget", description="Limits on evictions."
    )
    backup: Backup | None = Field(default=None, description="On Kubernetes: scheduled backups.")
    restore: Bucket | None = Field(
        default=None,
        description="On Kubernetes: the backup that a new store starts from, or the folder whose "
        "newest it is. A store that has volumes already is left as it is.",
    )

    @model_validator(mode="after")
    def _smallest_layout_fits(self) -> Self:
        needed = self.partitions.min * self.duplicates.min * self.store.nodes_per_duplicate
        if self.max_nodes is not None and self.max_nodes < needed:
            raise ValueError(
                f"maxNodes ({self.max_nodes}) is below the {needed} nodes of the smallest layout: "
                "raise maxNodes or lower duplicates.min"
            )
        return self

    @model_validator(mode="after")
    def _partitions_have_shards(self) -> Self:
        if self.sharding is None and self.partitions.max > 1:
            raise ValueError(
                "a partitions.max above 1 needs sharding: "
                "add `sharding: {shards: 64, pathDepth: 1}`"
            )
        if self.sharding and self.sharding.shards < self.partitions.min:
            raise ValueError(
                f"partitions.min ({self.partitions.min}) is above sharding.shards "
                f"({self.sharding.shards}): lower partitions.min"
            )
        if self.sharding:
            store_config.check_with_sharding(self.store.config)
        return self

    @model_validator(mode="after")
    def _calibration_is_for_this_objective(self) -> Self:
        given, objective = self.calibration, self.objective
        if given and (given.percentile, parse_duration(given.latency)) != (
            objective.percentile,
            objective.latency_seconds,
        ):
            raise ValueError(
                f"the calibration was measured for {given.percentile:g}% within {given.latency}, "
                "which is not the objective: run `zoolander calibrate` again, or remove it"
            )
        return self

    @model_validator(mode="after")
    def _clients_can_authenticate(self) -> Self:
        if self.sasl and self.store.kind is not StoreKind.ZOOKEEPER:
            raise ValueError("sasl is for ZooKeeper: remove it, and use Cassandra's roles")
        required, tls = set(self.store.client_config.settings.required_schemes), self.tls.clients
        lacking = {} if self.sasl else {"sasl": "`sasl: {secretName: NAME}`"}
        if not (tls and tls.require_certificate):
            lacking["x509"] = "tls.clients with `requireCertificate: true`"
        if required and required <= lacking.keys():
            raise ValueError(
                f"store.config admits only clients of {' or '.join(sorted(required))}, and there "
                f"could be none: add {' or '.join(lacking[each] for each in sorted(required))}"
            )
        return self

    @property
    def layout_sharding(self) -> layout.Sharding | None:
        given = self.sharding
        return layout.Sharding(given.shards, given.path_depth) if given else None

    @property
    def max_total_duplicates(self) -> int | None:
        """The number of duplicates, over all partitions, that `maxNodes` allows, if it is set."""
        return self.max_nodes and self.max_nodes // self.store.nodes_per_duplicate

    @property
    def max_partitions(self) -> int:
        """`partitions.max`, or fewer where `maxNodes` leaves no room for that many."""
        if self.max_total_duplicates is None:
            return self.partitions.max
        return min(self.partitions.max, self.max_total_duplicates // self.duplicates.min)

    @property
    def max_duplicates(self) -> int:
        """`duplicates.max`, or fewer where `maxNodes` leaves no room for that many."""
        if self.max_total_duplicates is None:
            return self.duplicates.max
        return min(self.duplicates.max, self.max_total_duplicates // self.partitions.min)


class Metadata(BaseModel):
    """The part of Kubernetes' object metadata that matters here. The rest is ignored."""

    model_config = ConfigDict(frozen=True)

    name: str = Field(description="The store's name.")
    namespace: str | None = Field(default=None, description="Its namespace, on Kubernetes.")
    generation: int = Field(default=1, description="Rises with each change of the spec.")
    labels: dict[str, str] = Field(default_factory=dict, description="Kubernetes labels.")
    annotations: dict[str, str] = Field(
        default_factory=dict, description=f"Kubernetes annotations, as {ACCEPT_LOSS_ANNOTATION}."
    )

    @field_validator("name")
    @classmethod
    def _is_a_dns_label(cls, name: str) -> str:
        if not re.fullmatch(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?", name):
            raise ValueError(
                "use up to 63 lower-case letters, digits and dashes, starting with a letter "
                "and not ending with a dash"
            )
        return name


class StoreSLO(Declared):
    """A store that is kept at the size that meets a latency objective."""

    api_version: Literal["zoolander.dev/v1alpha1"] = Field(
        alias="apiVersion", description="The version of this schema."
    )
    kind: Literal["StoreSLO"] = Field(description="The kind of resource.")
    metadata: Metadata = Field(description="The name, labels and annotations.")
    spec: Spec = Field(description="What is wanted.")
    status: Status | None = Field(default=None, description="What is observed.")

    def to_document(self) -> dict[str, Any]:
        """The resource as it is written in YAML or JSON, with defaults filled in."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)
