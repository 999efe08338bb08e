"""The findings as JSON, as text and as a samples file."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Final, Self

import numpy as np
import yaml

from zoolander.api.duration import format_duration
from zoolander.lab.bench.results import Table, column, quantile
from zoolander.model.objective import format_level
from zoolander.model.response_times import service_times
from zoolander.observe.diagnosis import Cause
from zoolander.observe.recording import FAILED
from zoolander.observe.verdict import Findings, Verdict, caveats, decide

FORMAT: Final = 1
_WIDTH: Final = 100
_CAUSES: Final = {
    Cause.PAUSE: "pauses",
    Cause.QUEUEING: "queueing",
    Cause.SLOW: "slow accesses",
    Cause.FAILURE: "failures",
}


@dataclass(frozen=True, eq=False)
class Report:
    findings: Findings
    verdict: Verdict
    why: str
    warnings: list[str]

    @classmethod
    def of(cls, findings: Findings) -> Self:
        verdict, why = decide(findings)
        return cls(findings, verdict, why, list(caveats(findings, verdict)))

    def document(self) -> dict[str, Any]:
        findings, diagnosis = self.findings, self.findings.diagnosis
        has_accesses, coincidence = bool(diagnosis.accesses), diagnosis.coincidence
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "why": self.why,
            "observedLevel": 1 - findings.observed_miss_rate if has_accesses else None,
            "predictedLevel": 1 - findings.predicted_miss_rate if has_accesses else None,
            "duplicates": findings.duplicates if has_accesses else None,
            "resource": self.resource(),
            "source": "probe" if findings.is_of_probe else "clients",
            "seconds": findings.observation.recording.seconds,
            "accesses": diagnosis.accesses,
            "writeShare": diagnosis.write_share,
            "misses": diagnosis.misses,
            "commonShare": coincidence.common_share if coincidence.compared else None,
            "nodes": self.nodes().rows,
            "warnings": self.warnings,
        }

    def text(self) -> str:
        parts = [textwrap.fill(f"{self.verdict}: {self.why}", _WIDTH)]
        if self.findings.diagnosis.accesses:
            parts += ["\n".join(self.summary()), self.nodes().text()]
        if resource := self.resource_yaml():
            parts.append(f"The StoreSLO to apply:\n\n{resource}")
        return "\n\n".join(parts + [textwrap.fill(each, _WIDTH) for each in self.warnings])

    def summary(self) -> Iterator[str]:
        findings, diagnosis = self.findings, self.findings.diagnosis
        bound = format_duration(findings.settings.latency_seconds)
        what = "reads of the probe" if findings.is_of_probe else "accesses"
        level = format_level(rate) if (rate := findings.observed_miss_rate) else "all"
        yield (
            f"Observed: {level} of {diagnosis.accesses:,} "
            f"{what} within {bound}, in {findings.observation.recording.seconds:,.0f} s."
        )
        if causes := [f"{n:,} from {_CAUSES[cause]}" for cause, n in diagnosis.misses.items() if n]:
            yield f"Misses: {', '.join(causes)}."
        if (seen := diagnosis.coincidence).compared:
            beyond = "more than chance explains" if seen.common_share else "as chance would have it"
            yield f"Of {seen.compared:,} pauses, {seen.together:,} were on every node, {beyond}."
        if self.verdict is not Verdict.TOO_FEW_SAMPLES:
            yield (
                f"Expected with {findings.duplicates} duplicates, Zoolander's overhead included: "
                f"{format_level(findings.predicted_miss_rate)}."
            )

    def nodes(self) -> Table:
        findings, rows = self.findings, []
        for index, pauses in enumerate(findings.diagnosis.nodes):
            latencies = np.sort(findings.judged.latencies[findings.judged.node == index])
            rows.append(
                {
                    "address": str(findings.settings.nodes[index].address),
                    "accesses": len(latencies),
                    "p50Seconds": quantile(latencies, 0.5),
                    "p99Seconds": quantile(latencies, 0.99),
                    "pauses": int((pauses.lengths > findings.settings.latency_seconds).sum()),
                    "longestPauseSeconds": float(pauses.lengths.max(initial=0)) or None,
                }
            )
        columns = [
            column("node", "address"),
            column("accesses", "accesses", "{:,}"),
            column("p50, ms", "p50Seconds", "{:.2f}", 1e3),
            column("p99, ms", "p99Seconds", "{:.2f}", 1e3),
            column("pauses over the bound", "pauses", "{:,}"),
            column("longest, ms", "longestPauseSeconds", "{:,.0f}", 1e3),
        ]
        return Table("nodes", "The nodes", columns, rows)

    def resource(self) -> dict[str, Any] | None:
        if self.verdict is not Verdict.HELPS:
            return None
        settings, duplicates = self.findings.settings, self.findings.duplicates
        latency = format_duration(settings.latency_seconds)
        return {
            "apiVersion": "zoolander.dev/v1alpha1",
            "kind": "StoreSLO",
            "metadata": {"name": f"my-{settings.kind}"},
            "spec": {
                "objective": {"percentile": settings.percentile, "latency": latency},
                "store": {"kind": settings.kind.value},
                "duplicates": {"min": duplicates, "max": max(4, duplicates + 1)},
            },
        }

    def resource_yaml(self) -> str:
        resource = self.resource()
        return (
            yaml.dump(resource, default_flow_style=None, sort_keys=False).strip()
            if resource
            else ""
        )

    def samples(self) -> str:
        """Service times to three figures, each with how often it was seen."""
        recording = self.findings.observation.recording.without_own_stalls()
        served = recording.accesses[~recording.accesses.has(FAILED)]
        by_node = (served[served.node == node] for node in range(recording.nodes))
        millis = 1e3 * np.concatenate([service_times(each.sent, each.replied) for each in by_node])
        step = 10.0 ** (np.floor(np.log10(np.maximum(millis, 1e-3))) - 2)
        values, counts = np.unique((np.round(millis / step) * step).round(5), return_counts=True)
        lines = [
            f"# zoolander observe, samples format {FORMAT}: service times of a plain "
            f"{self.findings.settings.kind}, with queueing taken out",
            "service_ms,count",
            *(f"{value:.5f},{count}" for value, count in zip(values, counts, strict=True)),
        ]
        return "\n".join([*lines, ""])
