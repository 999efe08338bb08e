"""The built-in traces, each with the resource that is used when none is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Final

from zoolander.api.resource import Spec
from zoolander.lab.simulation import traces
from zoolander.lab.simulation.reference_store import Machine

_USUAL: Final = {
    "objective": {"percentile": 99.9, "latency": "20ms"},
    "store": {"kind": "zookeeper", "resources": {"limits": {"memory": "8Gi"}}},
    "duplicates": {"min": 1, "max": 4},
    "partitions": {"max": 64},
    "sharding": {"shards": 256},
}
_AS_IN_THE_PAPERS: Final = {"reads": "race"}
_MAX_BUSY: Final = 0.6


@dataclass(frozen=True)
class BuiltIn:
    """A trace as a function of its rate, its default rate, and its changes to the default spec."""

    trace: Callable[[float], traces.Trace]
    rate: float
    fields: Mapping[str, object] = field(default_factory=dict)

    @property
    def spec(self) -> Spec:
        return Spec.model_validate({**_USUAL, **self.fields})

    def rate_for(self, spec: Spec, machine: Machine) -> float:
        """The default rate, or a lower one if the resource has too few partitions to carry it."""
        unit = self.trace(1.0)
        peak = sum(curve.rates.max(axis=0) for curve in (unit.spread, *unit.aimed.values()))
        partitions = min(spec.max_partitions, spec.sharding.shards if spec.sharding else 1)
        return min(self.rate, _MAX_BUSY * partitions / float((peak / machine.saturation).max()))


def usual_spec() -> Spec:
    return Spec.model_validate(_USUAL)


BUILT_IN: Final = {
    "diurnal": BuiltIn(traces.diurnal, 30_000, _AS_IN_THE_PAPERS),
    "hot-spot": BuiltIn(traces.hot_spot, 1200, _AS_IN_THE_PAPERS),
    "hot-key": BuiltIn(traces.hot_key, 1200),
    "night": BuiltIn(
        traces.night,
        8000,
        {
            **_AS_IN_THE_PAPERS,
            "objective": {"percentile": 95, "latency": "20ms"},
            "maxNodes": 6,
            "cost": {"nodeHour": 0.085, "perThousandMisses": 0.068},
        },
    ),
    "steady": BuiltIn(traces.steady, 15_000, _AS_IN_THE_PAPERS),
}
