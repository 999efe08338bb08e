"""Refuses the summaries that tools print, each by name and with the way to the right data.

A summary gives percentiles, means or maxima. The model needs every access, since a rare pause
decides the tail and a summary does not say how rare it is.
"""

import re
import statistics
from typing import Final

from zoolander.samples.format import SamplesError

OBSERVE: Final = "measure the store with `zoolander observe --save FILE`"
YCSB_ADVICE: Final = "run YCSB with -p measurementtype=raw -p measurement.raw.output_file=FILE"

_CHARACTERS_SNIFFED: Final = 1 << 16
_SUMMARIES: Final = (
    (
        r"^\W*proxy histograms|^\W*Percentile\W+(Read Latency|SSTables)",
        "nodetool's histograms, which are a few percentiles and stop at 99%",
        f"{OBSERVE}, or run cassandra-stress with -log hdrfile=FILE",
    ),
    (
        r"^\s*(Local read|Read) [lL]atency: ",
        "nodetool tablestats, which gives means",
        f"{OBSERVE}, or run cassandra-stress with -log hdrfile=FILE",
    ),
    (
        r"^\W*zk_(avg|max)_latency\s+\d|^Latency min/avg/max: ",
        "ZooKeeper's mntr or srvr, a summary in whole milliseconds",
        OBSERVE,
    ),
    (
        r"total ops\W+op/s|^Latency 99th percentile +:",
        "cassandra-stress's report, whose rows are summaries of intervals",
        "run it with -log hdrfile=FILE, and give that file",
    ),
    (
        r'^Latencies +\[|"latencies" *: *\{',
        "vegeta's report, a summary",
        "give the output of `vegeta encode --to csv`",
    ),
    (
        r'http_req_duration\.{3}|"http_req_duration" *: *\{',
        "k6's end-of-test summary",
        "run k6 with --out csv=FILE",
    ),
    (
        r'clat percentiles \(|"fio version" *:|^ +clat \(.sec\): min=',
        "fio's report, a summary",
        "run fio with --write_lat_log=NAME, and give NAME_clat.1.log",
    ),
    (
        r"^\W*Label\W+# Samples|^summary [+=] +\d+ in ",
        "JMeter's summary report",
        "run JMeter with -l FILE.jtl, and give that file",
    ),
    (
        r"<testResults\b",
        "JMeter's XML",
        "run JMeter with -Jjmeter.save.saveservice.output_format=csv",
    ),
    (
        r"(?s)\A(?!.*TotalCount).*Thread Stats +Avg +Stdev",
        "wrk's report, a summary",
        "run wrk2 with --u_latency, which prints the whole spectrum",
    ),
)
_GC_LOG: Final = re.compile(
    r"\]\[gc[\w, ]*\]|\[(Full )?GC[ (]|GCInspector|application threads were stopped"
)
_GC_PAUSE: Final = re.compile(
    r"\[(\d+[.,]\d+)s\].{0,200}?\bPause .{0,200} (\d+[.,]\d+)ms\s*$", re.MULTILINE
)


def refuse_summary(text: str) -> None:
    head = text[:_CHARACTERS_SNIFFED]
    # Blank lines and indentation are cut, so that no pattern backtracks over them.
    head = "\n".join(line[:2000] for line in head.splitlines() if re.search(r"\w", line))
    for pattern, name, advice in _SUMMARIES:
        if re.search(pattern, head, re.MULTILINE):
            raise SamplesError(f"it is {name}: {advice}")
    if _GC_LOG.search(head):
        raise SamplesError(
            "it is a JVM's GC log, which holds pauses and not accesses: try "
            f"`zoolander simulate {_pause_options(text)}`, or {OBSERVE}"
        )


def _pause_options(text: str) -> str:
    pauses = [[float(n.replace(",", ".")) for n in each] for each in _GC_PAUSE.findall(text)]
    if len(pauses) < 2 or pauses[-1][0] <= pauses[0][0]:
        return "--pause LENGTH --pause-every INTERVAL"
    every = (pauses[-1][0] - pauses[0][0]) / (len(pauses) - 1)
    mean_ms = statistics.fmean(length for _, length in pauses)
    return f"--pause {round(mean_ms, 0 if mean_ms >= 10 else 2):g}ms --pause-every {every:.3g}s"
