"""From an observation to the answer: whether Zoolander would help, with what, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Final

import numpy as np

from zoolander.api.duration import format_duration
from zoolander.model.objective import format_level, format_share, is_met, samples_needed
from zoolander.observe.diagnosis import Cause, Diagnosis
from zoolander.observe.forecast import OVERHEAD_RATE, Forecast
from zoolander.observe.recording import MAX_ACCESSES, PROBE, UNANSWERED, Accesses
from zoolander.observe.watch import Observation, Settings
from zoolander_sidecar.contract.layout import StoreKind

DUPLICATES: Final = range(2, 7)
"""One duplicate hides nothing, and loses the data with its volume."""
_MIN_ACCESSES: Final = 100
_MIN_PAUSES: Final = 3
"""Fewer do not tell how often pauses come, or whether they coincide."""
_NEAR_BEST: Final = 2.0
_WITH_NO_PAUSE: Final = {
    Cause.QUEUEING: "they queue while the store answers others. Duplicates add no capacity for "
    "writes; give the saved samples to `zoolander plan` to see what partitions would do",
    Cause.SLOW: "they are slow by themselves, as they would be on every duplicate",
    Cause.FAILURE: "they fail",
}


class Verdict(StrEnum):
    HELPS = "helps"
    NOT_NEEDED = "not-needed"
    CANNOT_HELP = "cannot-help"
    TOO_FEW_SAMPLES = "too-few-samples"


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    settings: Settings
    observation: Observation
    judged: Accesses
    """The clients' accesses, or else the probe's, with their latencies as they were seen."""
    diagnosis: Diagnosis
    forecast: Forecast
    duplicates: int
    """The fewest that meet the objective, or that come near the best that any number does."""

    @property
    def budget(self) -> float:
        return 1 - self.settings.percentile / 100

    @property
    def observed_miss_rate(self) -> float:
        return float((self.judged.latencies > self.settings.latency_seconds).mean())

    @property
    def predicted_miss_rate(self) -> float:
        return self.forecast.miss_rate(self.duplicates, self.settings.latency_seconds)

    @property
    def is_of_probe(self) -> bool:
        return bool(self.judged.has(PROBE).any())


def examine(settings: Settings, observation: Observation) -> Findings:
    recording, latency = observation.recording, settings.latency_seconds
    budget, is_probe = 1 - settings.percentile / 100, recording.accesses.has(PROBE)
    has_clients = (~is_probe).sum() >= min(samples_needed(budget), is_probe.sum())
    judged = ~is_probe if has_clients else is_probe
    diagnosis = Diagnosis.of(recording.without_own_stalls(), judged, latency)
    forecast = Forecast(settings.kind, diagnosis)
    rates = {count: forecast.miss_rate(count, latency) for count in DUPLICATES}
    best = min(rates.values())
    limit = budget if best <= budget else _NEAR_BEST * best
    return Findings(
        settings=settings,
        observation=observation,
        judged=recording.accesses[judged],
        diagnosis=diagnosis,
        forecast=forecast,
        duplicates=next(count for count, rate in rates.items() if rate <= limit),
    )


def decide(findings: Findings) -> tuple[Verdict, str]:
    """The verdict, and a sentence or two that give its reason."""
    diagnosis, latency = findings.diagnosis, findings.settings.latency_seconds
    count, misses = diagnosis.accesses, sum(diagnosis.misses.values())
    goal = f"{findings.settings.percentile:.12g}% within {format_duration(latency)}"
    met = is_met(findings.budget, count, misses)
    if met is None or count < _MIN_ACCESSES:
        needed = max(_MIN_ACCESSES, samples_needed(findings.budget))
        advice = "Observe for longer" if count else "Point a client at --port"
        return Verdict.TOO_FEW_SAMPLES, (
            f"It takes {needed:,} accesses to judge {goal}, and there were {count:,}. {advice}"
            f"{'' if findings.settings.probe_rate else ', or add --probe'}."
        )
    if met and findings.observed_miss_rate > findings.budget:
        return Verdict.TOO_FEW_SAMPLES, (
            f"The store missed {goal}, but only while this observer itself was not running. "
            "Observe from a quiet machine that the store does not share."
        )
    if met:
        return Verdict.NOT_NEEDED, f"You do not need Zoolander: the store already meets {goal}."
    if findings.forecast.between_pauses(latency) > findings.budget:
        return Verdict.CANNOT_HELP, f"Zoolander cannot help, because {_floor(findings)}."
    if (pauses := diagnosis.pauses_over(latency / 2)) < _MIN_PAUSES:
        return Verdict.TOO_FEW_SAMPLES, (
            f"The store missed {goal}, but in only {pauses} pause{'s' * (pauses != 1)}, which "
            "does not tell how often they come. Observe for longer."
        )
    if diagnosis.silences_coincide and diagnosis.coincidence.compared < _MIN_PAUSES:
        return Verdict.TOO_FEW_SAMPLES, (
            "The nodes fall silent together, but only writes were waiting, and those wait for "
            "the leader. Add --probe, whose reads tell which nodes pause."
        )
    if findings.predicted_miss_rate > findings.budget:
        if 0 < (joint := diagnosis.coincidence.common_pauses) < _MIN_PAUSES:
            return Verdict.TOO_FEW_SAMPLES, (
                f"The nodes paused together {'once' if joint == 1 else 'twice'}. No duplicate "
                "hides that, and it does not tell how often they do. Observe for longer."
            )
        return Verdict.CANNOT_HELP, f"Zoolander cannot help, because {_unhidden(findings)}."
    return Verdict.HELPS, (
        f"Zoolander would help. Pauses caused {diagnosis.misses[Cause.PAUSE]:,} of the "
        f"{misses:,} misses, and {findings.duplicates} duplicates should meet {goal}."
    )


def _floor(findings: Findings) -> str:
    """Why accesses would miss even if no duplicate ever paused."""
    latency, misses = findings.settings.latency_seconds, findings.diagnosis.misses
    alone = findings.forecast.between_pauses(latency, with_overhead=False)
    if alone <= findings.budget:
        return (
            "the bound leaves too little room for its own overhead, of about "
            f"{1e3 * findings.forecast.overhead_seconds:.1f} ms an access. Try a looser --latency"
        )
    if (node := findings.diagnosis.slow_node(latency, findings.budget)) is not None:
        return (
            f"{format_share(alone)} of accesses miss with no pause, nearly all at "
            f"{findings.settings.nodes[node].address}. Look at that node and at its clients' "
            "statements, and observe again"
        )
    cause = max(_WITH_NO_PAUSE, key=misses.__getitem__)
    return f"{format_share(alone)} of accesses miss with no pause: {_WITH_NO_PAUSE[cause]}"


def _unhidden(findings: Findings) -> str:
    seen = findings.diagnosis.coincidence
    if seen.common_share:
        return (
            f"the nodes pause together ({seen.together:,} of {seen.compared:,} pauses), and no "
            "duplicate hides that. Look for what they share: a host, a disk or a network"
        )
    paused = findings.diagnosis.paused_share(findings.settings.latency_seconds)
    return (
        f"a node is paused for {format_share(paused)} of the time, so that even "
        f"{DUPLICATES[-1]} duplicates would too often all be paused"
    )


def caveats(findings: Findings, verdict: Verdict) -> Iterator[str]:
    """What the observation could not see, and what may have disturbed it."""
    yield from _about_the_observer(findings)
    diagnosis, latency = findings.diagnosis, findings.settings.latency_seconds
    if findings.is_of_probe:
        yield (
            "These are the probe's reads, which are cheap and touch no disk. Your own accesses "
            "may be slower."
        )
    for node, lost in enumerate(np.bincount(findings.judged.node[findings.judged.has(UNANSWERED)])):
        if lost:
            yield (
                f"{findings.settings.nodes[node].address} left {lost:,} of the accesses "
                "unanswered. The time for which a node is down counts as a pause."
            )
    if verdict is Verdict.NOT_NEEDED:
        yield f"Pauses that come less often than every {diagnosis.seconds:,.0f} s may be unseen."
    if verdict is Verdict.CANNOT_HELP and _may_wait_for_unseen_nodes(findings):
        yield (
            "An access may have waited for another node. List every node in --store and add "
            "--probe, whose reads need only one."
        )
    if verdict is not Verdict.HELPS:
        return
    if diagnosis.coincidence.compared < _MIN_PAUSES:
        yield (
            "No other node was seen during the pauses, so duplicates are assumed to pause apart. "
            "To check that, list several nodes in --store and add --probe."
        )
    witnesses = np.concatenate([n.witnesses[n.lengths > latency / 2] for n in diagnosis.nodes])
    if np.median(witnesses) < 2:
        yield (
            "Most pauses held up a single client, and so may have been slow statements, which no "
            "duplicate hides. --probe tells them apart."
        )
    if len(diagnosis.calm) < samples_needed(findings.budget):
        yield f"There were too few accesses to support {format_level(findings.budget)}."
    rate = diagnosis.accesses / diagnosis.seconds
    if rate > 2 * OVERHEAD_RATE and not findings.is_of_probe:
        yield (
            f"Zoolander's overhead was measured at {OVERHEAD_RATE} accesses a second, and grows "
            f"with load. Check with `zoolander calibrate` that a partition carries {rate:,.0f}."
        )


def _may_wait_for_unseen_nodes(findings: Findings) -> bool:
    settings = findings.settings
    needs_peers = settings.kind is StoreKind.CASSANDRA or findings.diagnosis.write_share > 0
    return needs_peers and not settings.probe_rate


def _about_the_observer(findings: Findings) -> Iterator[str]:
    observation = findings.observation
    seen = int((findings.judged.latencies > findings.settings.latency_seconds).sum())
    if (own := seen - sum(findings.diagnosis.misses.values())) > seen / 10:
        yield (
            f"{own:,} of the {seen:,} misses came while this observer itself was not running, and "
            "the verdict leaves them out. If it shares a machine with the store, the store "
            "stalled too, and duplicates on that machine would not help."
        )
    if observation.untimed_share > 0.01:
        yield (
            f"{format_share(observation.untimed_share)} of the bytes were passed on untimed: they "
            f"are encrypted, or are not {findings.settings.kind}'s protocol. --probe can use TLS."
        )
    if refused := observation.refused_connections:
        yield f"{refused:,} connection{'s' * (refused != 1)} could not be passed on to any node."
    if observation.is_cut_short:
        yield f"Only the first {MAX_ACCESSES:,} accesses were recorded."
