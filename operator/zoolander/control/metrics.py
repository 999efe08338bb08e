"""This module exports the control loop's own metrics. Their names are public:
docs/reference/metrics.md says what each means."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Final

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    start_http_server,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from zoolander.api.resource import Objective
from zoolander.api.status import ConditionType, Status
from zoolander.errors import UserError
from zoolander.model.objective import miss_budget
from zoolander.sizing.decision import Reason
from zoolander.sizing.pipeline import Direction

_STEP_BUCKETS_SECONDS: Final = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class StoreMetrics:
    """The metrics of one store's loop. Scrapes come from another thread, so a step's gauges are
    replaced all at once."""

    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        self._steps = Histogram(
            "zoolander_step_seconds",
            "The time for one step of the control loop, failed or not.",
            buckets=_STEP_BUCKETS_SECONDS,
            registry=own,
        )
        self._failures = Counter(
            "zoolander_step_failures_total", "Steps that ended in an error.", registry=own
        )
        self._last_step = Gauge(
            "zoolander_last_step_timestamp_seconds",
            "When a step last succeeded or, until one has, when the loop started.",
            registry=own,
        )
        self._decisions = Counter(
            "zoolander_decisions_total",
            "Times that the director changed its reason or its recommendation.",
            ["reason"],
            registry=own,
        )
        self._resizes = Counter(
            "zoolander_resizes_total",
            "Times that the number of nodes rose or fell.",
            ["direction"],
            registry=own,
        )
        # Create the series at 0: Prometheus sees no increase in one that first appears at 1.
        for reason in Reason:
            self._decisions.labels(reason)
        for direction in ("up", "down"):
            self._resizes.labels(direction)
        self._last_step.set_to_current_time()
        self._objective: list[Metric] = []
        self._state = [_conditions(Status())]
        self._decision: tuple[Reason, Mapping[int, int]] | None = None
        self._nodes = 0

    @contextmanager
    def step(self) -> Iterator[None]:
        """Times a step. If the step raises, the store's state is exported as unknown, not as last
        seen."""
        try:
            with self._steps.time():
                yield
        except Exception:
            self._failures.inc()
            self._state = [_conditions(Status())]
            raise
        self._last_step.set_to_current_time()

    def report(self, objective: Objective, status: Status, direction: Direction | None) -> None:
        self._objective = list(_objective(objective))
        decided = _direction(direction) if direction else ()
        self._state = [_conditions(status), *_layout(status), *decided]
        if direction and (direction.decision.reason, direction.recommended) != self._decision:
            self._decision = direction.decision.reason, direction.recommended
            self._decisions.labels(direction.decision.reason).inc()
        if self._nodes and status.nodes != self._nodes:
            self._resizes.labels("up" if status.nodes > self._nodes else "down").inc()
        self._nodes = status.nodes

    def families(self) -> list[Metric]:
        return [*self._objective, *self._state, *self._registry.collect()]


class OperatorMetrics(Collector):
    """The metrics of the process, and of every store under the labels `namespace` and `store`."""

    def __init__(self) -> None:
        self._stores: dict[tuple[str, str], StoreMetrics] = {}
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        release = Info("zoolander_operator", "The operator's release.", registry=self.registry)
        release.info({"version": version("zoolander-operator")})

    @contextmanager
    def store(self, namespace: str, name: str) -> Iterator[StoreMetrics]:
        """Exports the store's series until the context ends."""
        key = namespace, name
        metrics = self._stores[key] = StoreMetrics()
        try:
            yield metrics
        finally:
            # A new store of the same name may have started before this one's loop ended.
            if self._stores.get(key) is metrics:
                del self._stores[key]

    @contextmanager
    def serving(self, host: str, port: int | None) -> Iterator[None]:
        """Serves the metrics over HTTP until the context ends. With no port, it serves nothing."""
        if port is None:
            yield
            return
        try:
            server, _ = start_http_server(port, host, self.registry)
        except OSError as error:
            raise UserError(
                f"cannot serve metrics on {host}:{port} ({error.strerror}): choose another "
                "--metrics-port"
            ) from error
        try:
            yield
        finally:
            server.shutdown()
            server.server_close()

    def collect(self) -> list[Metric]:
        merged: dict[str, Metric] = {}
        for (namespace, name), store in self._stores.copy().items():
            for family in store.families():
                empty = Metric(family.name, family.documentation, family.type)
                into = merged.setdefault(family.name, empty)
                for sample in family.samples:
                    if not sample.name.endswith("_created"):
                        labels = {"namespace": namespace, "store": name, **sample.labels}
                        into.add_sample(sample.name, labels, sample.value)
        return list(merged.values())


def _objective(objective: Objective) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "zoolander_objective_level_ratio",
        "The share of accesses that must finish in time, allowing for fanOut.",
        1 - miss_budget(objective),
    )
    yield GaugeMetricFamily(
        "zoolander_objective_latency_seconds", "The time allowed.", objective.latency_seconds
    )


def _conditions(status: Status) -> Metric:
    family = GaugeMetricFamily(
        "zoolander_condition", "1 for each condition's status.", labels=["condition", "status"]
    )
    known = {condition.type: condition.status.lower() for condition in status.conditions}
    for aspect in ConditionType:
        for value in ("true", "false", "unknown"):
            family.add_metric([aspect, value], known.get(aspect, "unknown") == value)
    return family


def _layout(status: Status) -> Iterator[Metric]:
    for name, meaning, count in (
        ("zoolander_partitions", "Partitions, standbys included.", status.partitions),
        ("zoolander_duplicates", "The most duplicates in sync in a partition.", status.duplicates),
        ("zoolander_nodes", "Store nodes, in sync or not.", status.nodes),
    ):
        yield GaugeMetricFamily(name, meaning, count)
    if status.last_backup_time:
        yield GaugeMetricFamily(
            "zoolander_last_backup_timestamp_seconds",
            "When a scheduled backup last succeeded.",
            status.last_backup_time.timestamp(),
        )


def _direction(direction: Direction) -> Iterator[Metric]:
    reasons = GaugeMetricFamily(
        "zoolander_decision", "1 for the reason of the director's decision.", labels=["reason"]
    )
    for reason in Reason:
        reasons.add_metric([reason], reason is direction.decision.reason)
    yield reasons
    for name, meaning, value in (
        (
            "zoolander_observed_level_ratio",
            "The share of the window's accesses that finished in time.",
            direction.observed_level,
        ),
        (
            "zoolander_predicted_level_ratio",
            "The model's service level for the present layout.",
            direction.predicted_level,
        ),
        (
            "zoolander_recommended_level_ratio",
            "The model's service level for the recommended layout.",
            direction.recommended_level,
        ),
        (
            "zoolander_recommended_partitions",
            "Partitions in the recommended layout.",
            len(direction.recommended),
        ),
        (
            "zoolander_recommended_duplicates",
            "The most duplicates of a partition in the recommended layout.",
            max(direction.recommended.values()),
        ),
    ):
        if value is not None:
            yield GaugeMetricFamily(name, meaning, value)
