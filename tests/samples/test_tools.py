"""Each tool's file holds the same accesses, in the form that the tool writes."""

import base64
import io
import json
import struct
import zlib

import numpy as np
import pytest
from hdrh.histogram import HdrHistogram

from zoolander.samples.format import SamplesError, Unit

MICROS = np.random.default_rng(1).integers(200, 900, 300).tolist()
MICROS[100], MICROS[200] = 42_000, 61_000
ACCESSES = [(1_800_000_000_000 + 100 * n, micros) for n, micros in enumerate(MICROS)]
"""The millisecond of each, and how long it took."""
YCSB_HEADING = "{} latency raw data: op, timestamp(ms), latency(us)"


def k6_csv():
    yield "metric_name,timestamp,metric_value,check,error,status"
    for at, micros in ACCESSES:
        yield f"http_reqs,{at // 1000},1.000000,,,200"
        yield f"http_req_duration,{at // 1000},{micros / 1e3:.6f},,,200"
        yield f"http_req_sending,{at // 1000},0.020000,,,200"


def k6_json():
    yield json.dumps({"type": "Metric", "metric": "http_req_duration", "data": {"type": "trend"}})
    for micros in MICROS:
        for metric, value in (("vus", 1), ("http_req_duration", micros / 1e3)):
            data = {"time": "2027-01-15T08:00:00.123456789+01:00", "value": value}
            yield json.dumps({"type": "Point", "metric": metric, "data": data})


def vegeta_csv():
    for n, (at, micros) in enumerate(ACCESSES):
        yield f"{at * 10**6},200,{micros * 1000},0,5,,aGVsbG8=,,{n},GET,http://localhost/,"


def vegeta_json():
    for n, micros in enumerate(MICROS):
        stamp = "2027-01-15T08:00:00Z"
        yield json.dumps({"seq": n, "code": 200, "timestamp": stamp, "latency": micros * 1000})


def fio():
    return [f"{100 * n}, {micros * 1000}, {n % 2}, 4096, 0" for n, micros in enumerate(MICROS)]


def ycsb_raw():
    for name, own in [
        ("READ", ACCESSES[::2]),
        ("CLEANUP", [(ACCESSES[-1][0], 3_000_000)]),
        ("Intended-READ", ACCESSES[::2]),
        ("UPDATE", ACCESSES[1::2]),
    ]:
        yield YCSB_HEADING.format(name)
        yield from (f"{name},{at},{micros}" for at, micros in own)


def ycsb_verbose():
    yield from ("[OVERALL], RunTime(ms), 30000", "[READ], Operations, 300")
    for micros, count in zip(*np.unique(MICROS, return_counts=True), strict=True):
        yield f"[READ], {micros}, {count}.0"


def histogram(values):
    recorded = HdrHistogram(1, 10**12, 3)
    for value in values:
        recorded.record_value(value)
    return recorded


def interval(values, tag=""):
    return f"{tag}0.000,1.000,{max(values) / 1e6:.3f},{histogram(values).encode().decode()}"


def hdr_log():
    nanos = [micros * 1000 for micros in MICROS]
    return ["#[Histogram log format version 1.3]", interval(nanos[:150]), interval(nanos[150:])]


def ycsb_hdr_log():
    return ["#[Logging for: READ]", interval(MICROS)]


def stress_log():
    nanos = [micros * 1000 for micros in MICROS]
    return [interval(nanos, "Tag=READ-st,"), interval([10**9] * 300, "Tag=READ-rt,")]


def percentiles(use_csv=False):
    file = io.BytesIO()
    histogram(MICROS).output_percentile_distribution(file, 1000, 50, use_csv)
    return file.getvalue().decode()


def tally():
    yield from ("# Saved on Friday.", "service_ms,count")
    for micros, count in zip(*np.unique(MICROS, return_counts=True), strict=True):
        yield f"{micros / 1e3},{count}"


@pytest.mark.parametrize(
    ("write", "format", "unit"),
    [
        (k6_csv, "k6", "ms"),
        (k6_json, "k6", "ms"),
        (vegeta_csv, "vegeta", "ns"),
        (vegeta_json, "vegeta", "ns"),
        (fio, "fio", "ns"),
        (ycsb_raw, "YCSB", "us"),
        (lambda: [f" {line.replace(',', ';')};" for line in ycsb_raw()], "YCSB", "us"),
        (lambda: ["Disk test", *(f"{line}," for line in fio())], "fio", "ns"),
        (lambda: [f"{line}.000" if line[0].isdigit() else line for line in tally()], "tally", "ms"),
        (ycsb_verbose, "YCSB histogram", "us"),
        (hdr_log, "HdrHistogram log", "ns"),
        (ycsb_hdr_log, "HdrHistogram log", "us"),
        (stress_log, "HdrHistogram log", "ns"),
        (percentiles, "HdrHistogram percentiles", "ms"),
        (lambda: percentiles(use_csv=True), "HdrHistogram percentiles", "ms"),
        (lambda: percentiles().replace(".", ","), "HdrHistogram percentiles", "ms"),
        (tally, "tally", "ms"),
    ],
)
def test_a_tools_file_is_read_with_no_options(read, write, format, unit):
    samples = read(write())
    assert (samples.format, samples.unit, samples.warnings) == (format, unit, ())
    assert samples.service.count == 300
    assert samples.service.mean == pytest.approx(np.mean(MICROS) / 1e6, rel=0.005)
    assert list(samples.service.seconds[-2:]) == pytest.approx([0.042, 0.061], rel=0.002)


def test_jmeters_elapsed_is_read_and_not_its_latency(read):
    rows = [f"{at},{micros // 1000},sum,200,true,0" for at, micros in ACCESSES]
    samples = read(["timeStamp,elapsed,label,responseCode,success,Latency", *rows])
    assert (samples.column, samples.service.count) == ("elapsed", 300)
    assert list(samples.service.seconds) == [0, 0.042, 0.061]


def test_ycsbs_buckets_keep_its_mean_and_its_overflow(read):
    figures = {"Operations": 100, "AverageLatency(us)": 900, 0: 90, 1: 8, 2: 0, ">3": 2}
    service = read([f"[READ], {key}, {value}" for key, value in figures.items()]).service
    assert list(service.survival([0.001, 0.003])) == pytest.approx([0.1, 0.02])
    assert (service.count, service.mean) == pytest.approx((100, 0.0009), rel=0.01)


@pytest.mark.parametrize(
    ("write", "hints"),
    [
        (vegeta_csv, {"column": "3", "unit": Unit.NS}),
        (fio, {"column": "2", "unit": Unit.NS}),
        (k6_csv, {"column": "metric_value", "unit": Unit.MS}),
        (tally, {"column": "service_ms"}),
    ],
)
def test_options_that_agree_with_the_tool_change_nothing(read, write, hints):
    assert read(write(), **hints).service.mean == read(write()).service.mean


def test_one_metric_operation_or_tag_can_be_picked(read):
    assert read(k6_csv(), metric="http_req_sending").service.mean == pytest.approx(2e-5)
    assert read(ycsb_raw(), metric="UPDATE").service.count == 150
    assert read(stress_log(), metric="READ-rt").service.mean == pytest.approx(1, rel=0.001)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (k6_csv(), "metrics: http_req_sending, http_reqs."),
        (ycsb_raw(), "operations: CLEANUP (1), Intended-READ (150)."),
        (stress_log(), "tags: READ-rt."),
        ("id,latency_ms,retry_count\n1,2,3\n", "numeric columns: id, retry_count."),
        ("Run 7\nid,latency_ms\n1,2\n2,3\nTotal,5\n", "on lines: 1, 5."),
        ("latency_ms\n1\n\n2\n", "blank lines: 3."),
        ("id,latency_ms,count\n1,5,20\n2,4,20\n", "numeric columns: id, count."),
        ("count,latency_ms\n1,5\n2,4\n3,6\n", "numeric columns: count."),
    ],
)
def test_what_is_left_out_is_said(read, content, said):
    assert said in read(content).describe("file")


def bomb():
    payload = zlib.compress(struct.pack(">iiiiqqd", 0x1C849313, 0, 0, 3, 1, 9, 1) + bytes(5 << 20))
    return base64.b64encode(struct.pack(">ii", 0x1C849314, len(payload)) + payload).decode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("proxy histograms\nPercentile  Read Latency\n50%  310.0\n", "nodetool.*observe"),
        ("Keyspace : a\n\tRead Latency: 0.2 ms\n", "tablestats.*observe"),
        ("zk_version\t3.9\nzk_avg_latency\t0.5\n", "mntr.*observe"),
        ("type  total ops,  op/s,  mean\ntotal, 9, 9, 0.4\n", "cassandra-stress.*hdrfile="),
        ('# TYPE a summary\na{quantile="0.5",} 1.0\n', "summaries.*observe"),
        ("Latencies     [min, mean]  1ms, 2ms\n", "vegeta encode"),
        ("  http_req_duration......: avg=1ms\n", "--out csv="),
        ("    clat percentiles (usec):\n", "--write_lat_log"),
        ("Label,# Samples,Average\nget,10,3\n", "JMeter.*-l FILE"),
        ("  Thread Stats   Avg      Stdev\n    Latency 1ms 2ms\n", "wrk2"),
        ("[READ], Operations, 9\n[READ], 0, 512.5\n[READ], 1000, 498.1\n", "measurementtype=raw"),
        ("Time,p99 latency\n2027-01-15 08:00:00,2 ms\n", "'p99 latency' suggests a summary"),
        ("Time,p50 ms,p99 ms\n2027-01-15 08:00:00,1,2\n", "suggests a summary"),
        ("avg_latency_ms\n1\n2\n", "suggests a summary"),
        ("le_ms,count\n1,5\n2,9\n", "suggests a summary"),
        ("1000, 5000, 0, 0, 0\n2000, 5100, 0, 0, 0\n", "--log_avg_msec=0"),
        (
            [f"[{n}.5s][info][gc] GC({n}) Pause Young 9M->1M(64M) 3{n}.0ms" for n in (0, 2, 4)],
            "GC log.*simulate --pause 32ms --pause-every 2s",
        ),
        ("at,op,latency_ms\n10:00,get,timeout\n10:01,get,2\n", "line 2: 'timeout' is not"),
        ("op,latency_ms\n" + "get,failed\n" * 40 + "get,2\n" * 60, "line 2: 'failed' is not"),
        ("latency_ms,count\n1,5\n2,0.5\n", "line 3: '0.5' is not a count"),
        ("latency_ms,count\n1,0\n", "every count is 0"),
        ([*hdr_log(), hdr_log()[1][:-9]], "line 4 is not an interval"),
        ([f"0,1,1,{bomb()}"], "line 1 is not an interval"),
        ([interval(MICROS)], "states no unit.*pass --unit"),
        ([interval([10**6], "Tag=a,"), interval([10**6], "Tag=b,")], "--metric .* a, b"),
        (percentiles().splitlines()[:20], "the tail is missing"),
        ([*vegeta_json(), '{"seq": 1'], "line 301 is not a JSON object"),
        ([*vegeta_json(), '{"latency": null}'], "line 301: latency is None"),
        ([YCSB_HEADING.format("READ"), "READ,1,x", "READ,2,5"], "line 2: 'x' is not a service"),
        ([YCSB_HEADING.format("READ"), "READ,1", "READ,2,5"], "line 2 is not an operation"),
        (["0, n/a, 0, 4096, 0", *fio()], "line 1: 'n/a' is not a service time"),
        ('[\n  {"latency": 1}\n]', "it is JSON"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "lines",
)
def test_a_summary_or_a_damaged_file_is_refused_with_the_way_out(read, content, message):
    with pytest.raises(SamplesError, match=message):
        read(content)


def test_fios_bandwidth_log_is_not_taken_for_latencies(read):
    with pytest.raises(SamplesError, match="bandwidth"):
        read(fio(), name="job_bw.1.log")


def test_rows_a_minute_apart_are_suspected_of_being_a_panel(read):
    rows = [f"2027-01-15 08:{minute:02}:00,2 ms" for minute in range(30)]
    assert "exactly 60 s apart" in read(["Time,read latency", *rows]).warnings[0]


@pytest.mark.parametrize(
    ("rows", "count"), [(["0.41000,7"], 7), (["0.41000,1", "2.50000,2", "47.00000,3"], 6)]
)
def test_a_short_tally_under_a_comment_is_weighed(read, rows, count):
    samples = read(["# Format 1: service times, with no queueing", "service_ms,count", *rows])
    assert (samples.service.count, samples.notes) == (count, ())
    assert samples.service.seconds[0] == pytest.approx(0.00041)
