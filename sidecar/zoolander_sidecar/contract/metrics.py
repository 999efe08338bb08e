"""Metric names, labels and buckets. docs/reference/metrics.md says what each one measures."""

from enum import StrEnum
from typing import Final

BUCKETS_SECONDS: Final = tuple(float(f"{50e-6 * 200_000 ** (i / 84):.3g}") for i in range(85))
"""50 µs to 10 s, each bound about 16% above the last."""
MIN_PAUSE_SECONDS: Final = 0.01
"""The shortest service time that counts as a pause."""


class Kind(StrEnum):
    """Values of the `kind` label."""

    READ = "read"
    WRITE = "write"


# From agents, with the labels partition and duplicate.
SERVICE_SECONDS: Final = "zoolander_service_seconds"
"""Histogram by kind. Reads and writes are two queues; an access's service time runs from when it
was sent, or from the last completion in its queue if that is later, to its own completion. So a
pause is one slow service, and the sum is the time for which the queue was busy."""
BACKLOG_ACCESSES: Final = "zoolander_backlog_accesses_total"
BACKLOG_SECONDS: Final = "zoolander_backlog_seconds_total"
"""Counters by kind: the reads that waited behind others, or the writes stored in batches, and their
service times, pauses aside. Their ratio is the rate at which the store works off a backlog."""
PAUSES: Final = "zoolander_store_pauses_total"
PAUSED_SECONDS: Final = "zoolander_store_paused_seconds_total"
"""Counters of the stretches in which the store had work and answered nothing."""
QUEUE_LENGTH: Final = "zoolander_queue_length"
"""Gauge by kind: accesses at the agent that are not yet answered."""
CANCELLED_READS: Final = "zoolander_cancelled_reads_total"
"""Counter: reads that were answered elsewhere before they reached the store."""
MEMBERS_DOWN: Final = "zoolander_members_down"
"""Gauge: the members of an ensemble that the agent cannot use."""
SHARD_BYTES: Final = "zoolander_shard_bytes"
"""Gauge by shard, for shards that hold data: the approximate size of a copy of the shard."""
HEAP_BYTES: Final = "zoolander_data_heap_bytes"
"""Gauge, for ZooKeeper: about how much of the store's heap its data takes."""

# From proxies, with the label partition.
RESPONSE_SECONDS: Final = "zoolander_response_seconds"
"""Histogram by kind: from a request's arrival to its reply, or to its failure."""
MISSES: Final = "zoolander_misses_total"
"""Counter by kind: of the accesses in RESPONSE_SECONDS, those that failed or exceeded the bound."""
ARRIVALS: Final = "zoolander_arrivals_total"
"""Counter by shard and kind, for those that have had any. With sharding, shard -1 is the
layout's ROOT_SHARD; without, everything is shard 0."""
ARRIVAL_BATCHES: Final = "zoolander_arrival_batches_total"
"""Counter by kind: groups of accesses that arrived together on one connection."""
NETWORK_SECONDS: Final = "zoolander_network_seconds"
"""Histogram: the round trip to an agent, less the time that the agent held the read."""
MULTICAST_SECONDS: Final = "zoolander_multicast_seconds"
"""Histogram: the proxy's time to send one more duplicate its copy of a batch of messages."""
RACE_WINS: Final = "zoolander_race_wins_total"
"""Counter by duplicate and kind: how often its reply was the one used."""
READ_COPIES: Final = "zoolander_read_copies_total"
"""Counter by duplicate: the copies of reads that were sent to it."""
COMMON_PAUSE_SECONDS: Final = "zoolander_common_pause_seconds_total"
"""Counter: the time for which all duplicates in sync were paused at once."""
CACHE_HITS: Final = "zoolander_cache_hits_total"
"""Counter: of the reads in ARRIVALS, those that the proxy answered from its cache."""
CACHE_BYTES: Final = "zoolander_cache_bytes"
"""Gauge, with no label: the memory that the proxy's cache takes."""
CAPACITY_BYTES: Final = "zoolander_data_capacity_bytes"
"""Gauge, for ZooKeeper and with no label: the HEAP_BYTES at which a partition is full."""
LAG: Final = "zoolander_lag_writes"
"""Gauge by duplicate, from the sequencer only."""
IN_SYNC: Final = "zoolander_in_sync"
"""Gauge by duplicate, from the sequencer only: 1 or 0."""
CLOCK_OFFSET_SECONDS: Final = "zoolander_clock_offset_seconds"
"""Gauge: how far a clock is ahead of the voters' agreed time, or 0 while within the tolerance.
With no label it is the proxy's own; the sequencer gives one for each duplicate, -1 the witness."""

# From agents and witnesses, with the labels partition and duplicate, which is -1 for a witness.
LOG_BYTES: Final = "zoolander_log_bytes"
"""Gauge: the log's size on disk."""
LOG_SYNC_SECONDS: Final = "zoolander_log_sync_seconds"
"""Histogram: the time to write and sync one group of entries."""

# From every sidecar.
CERTIFICATE_EXPIRY: Final = "zoolander_certificate_expiry_timestamp_seconds"
"""Gauge by use, `clients` or `peers`, for each use of TLS."""
CPU_SECONDS: Final = "process_cpu_seconds_total"
"""Counter."""
START_TIME: Final = "process_start_time_seconds"
"""Gauge. A change means that every counter began again from zero."""
