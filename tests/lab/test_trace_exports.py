"""Traces as Grafana and Prometheus export them."""

import json
import subprocess
import time

import pytest
from typer.testing import CliRunner

from tests.support.ports import free_port
from tests.support.prometheus import prometheus
from zoolander.cli.main import app
from zoolander.errors import UserError
from zoolander.lab.simulation.trace_file import read_trace

START = 1_800_000_000
RATES = [100, 1500, 400, 400]
COUNTS = [0, 6000, 96_000, 120_000]


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "trace").write_text(content)
        return read_trace(tmp_path / "trace")

    return run


def grafana(columns):
    rows = [("Time", *columns)]
    rows += [(START + 60 * n, *row) for n, row in enumerate(zip(*columns.values(), strict=True))]
    return "\n".join(",".join('"' + str(c).replace('"', '""') + '"' for c in row) for row in rows)


def answer(*series):
    result = [
        {"metric": labels, "values": [[START + 60 * n, str(v)] for n, v in enumerate(values)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def times(factor):
    return [rate * factor for rate in RATES]


@pytest.mark.parametrize(
    "content",
    [
        grafana({"Value": RATES}),
        grafana({'sum(rate(http_requests_total{path="/m"}[5m]))': RATES}),
        grafana({"rate(clientrequest_latency_count[1h])": RATES}),
        grafana({"sum(increase(requests_total[5m]))": times(300)}),
        grafana({"Requests (5 min avg)": RATES}),
        grafana({"Read OneMinuteRate": times(0.9), "Write OneMinuteRate": times(0.1)}),
        grafana({"requestsPerMinute": times(60)}),
        grafana({"requests per 5 min": times(300)}),
        grafana({"reads/writes per minute": times(60)}),
        grafana({"ops_total": RATES}),
        grafana({"requests/h": times(3600)}),
        grafana({"rate": ["100 ops/s", "1.50K ops/s", "400 ops/s", "400 ops/s"]}),
        grafana({"rate": ["6K ops/m", "90K ops/m", "24K ops/m", "24K ops/m"]}),
        grafana({"requests_total": COUNTS}),
        grafana({"zk_packets_received": COUNTS}),
        grafana({"zk-0 requests": times(0.25), "zk-1 requests": times(0.75)}),
        grafana({"10.0.0.1:7000": times(0.25), "10.0.0.2:7000": times(0.75)}),
        grafana({'{pod="a"}': times(0.25), '{pod="b"}': times(0.75)}),
        answer(({}, RATES)),
        answer(({"instance": "a"}, times(0.5)), ({"instance": "b"}, times(0.5))),
        answer(({"kind": "read"}, times(0.9)), ({"kind": "write"}, times(0.1))),
        answer(({"__name__": "requests_total"}, COUNTS)),
    ],
    ids=range(22),
)
def test_one_load_reads_the_same_however_it_was_exported(read, content):
    reading = read(content)
    assert reading.trace.seconds == 180
    assert list(reading.totals) == pytest.approx(RATES)
    assert reading.trace.spread.at(60) == pytest.approx([1350, 150])


def test_a_counters_restart_is_bridged_and_said(read):
    reading = read(grafana({"requests_total": [90_000, 96_000, 600, 6600, 12_600]}))
    assert list(reading.totals) == [100] * 5
    assert "restarts bridged: 1" in reading.notes[0]


def test_a_total_that_rises_and_falls_is_a_rate(read):
    assert read(grafana({"ops_total": [100, 90, 120, 80, 95]})).totals.max() == 120


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (grafana({"rate": RATES, "cpu": RATES}), "numeric columns: cpu."),
        (grafana({"reads": RATES, "writes": RATES, "requests": RATES}), "columns: requests."),
        (grafana({"requests": range(1, 20)}), "never falls"),
        (grafana({"rate": RATES}) + "\nTotal,2400", "on lines: 6."),
        (answer(({"pod": "a"}, RATES), ({"pod": "b"}, RATES[:2])), "lacks 2 of the 4 times"),
    ],
    ids=range(5),
)
def test_what_is_left_out_or_in_doubt_is_said(read, content, said):
    assert said in read(content).describe("trace")


def test_a_shard_may_be_written_as_pandas_writes_it(read):
    assert list(read("seconds,reads,shard\n0,1,\n60,5,7.0\n").trace.aimed) == [7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (grafana({"Value": range(1, 20)}), "may be a counter"),
        (grafana({"p99 latency": RATES}), "no heading names a time and a load"),
        (grafana({"requests 1m": RATES, "requests 5m": RATES}), "add them into one column"),
        (grafana({"zk-0 requests": RATES, "all requests": RATES}), "add them into one column"),
        (grafana({"rate(x[5m]) * 60": RATES}), "is scaled"),
        (grafana({"increase(requests[$__interval])": RATES}), "unknown time"),
        ("seconds,reads,shard\n0,1,\n60,5,7.5\n", "line 3: shard is '7.5'"),
        (answer(), "no series"),
        (answer(({}, [1, "NaN"])), "is nan"),
        (answer(({"le": "1"}, RATES)), "does not count accesses"),
        (answer(({}, RATES))[:-9], "not a whole answer"),
        ('{"status": "error", "error": "bad step"}', "error from Prometheus: bad step"),
        ('{"data": {"result": [{"metric": {}, "value": [1, "1"]}]}}', "one instant"),
    ],
    ids=range(13),
)
def test_a_doubtful_export_is_refused_with_the_way_out(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def simulate(address, query):
    options = ["--prometheus-url", f"http://{address}", "--trace", query, "--since", "10m"]
    return CliRunner().invoke(app, ["simulate", *options, "--no-baselines", "-o", "json"])


def test_a_query_reads_the_past_from_a_real_prometheus(tmp_path):
    now = int(time.time())
    lines = [
        f'requests_total{{pod="{pod}"}} {rate * age} {now - 1200 + age}'
        for pod, rate in (("a", 100), ("b", 200))
        for age in range(0, 1200, 15)
    ]
    (tmp_path / "past").write_text("\n".join([*lines, "# EOF\n"]))
    backfill = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "past", "tsdb"]
    subprocess.run(backfill, cwd=tmp_path, check=True, capture_output=True)
    with prometheus(tmp_path, []) as server:
        [read] = json.loads(simulate(server._address, "rate(requests_total[5m])").stdout)["read"]
        assert read["medianRate"] == pytest.approx(300)
        assert "no series" in str(simulate(server._address, "absent_metric").exception)
        assert "parse error" in str(simulate(server._address, "rate(").exception)


def test_a_prometheus_that_is_down_is_named():
    address = f"127.0.0.1:{free_port()}"
    assert f"http://{address} did not answer" in str(simulate(address, "up").exception)
