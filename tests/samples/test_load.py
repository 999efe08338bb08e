import gzip

import pytest

from zoolander.samples.format import Decimal, Hints, SamplesError, Unit
from zoolander.samples.load import MAX_SAMPLES_LINES, load_samples

MS = Hints(unit=Unit.MS)
HISTOGRAM = """\
# TYPE rpc_seconds histogram
rpc_seconds_bucket{kind="read",le="0.001"} 80
rpc_seconds_bucket{kind="read",le="0.01"} 90
rpc_seconds_bucket{kind="read",le="+Inf"} 90
rpc_seconds_sum{kind="read"} 0.09
rpc_seconds_count{kind="read"} 90
rpc_seconds_bucket{kind="write",le="0.001"} 0
rpc_seconds_bucket{kind="write",le="0.01"} 9
rpc_seconds_bucket{kind="write",le="+Inf"} 10
rpc_seconds_sum{kind="write"} 0.35
"""


@pytest.fixture
def load(tmp_path):
    def read(content, hints=None):
        path = tmp_path / "samples.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_samples(path, hints or Hints())

    return read


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        ("latency_ms\n0.5\n2\n1250.5\n", None),
        ("0.5\n2\n1250.5", MS),
        ("500us\n2 ms\n1.2505s\n", None),
        ("Latency (µs)\r\n500\r\n2000\r\n1250500\r\n".encode("cp1252"), None),
        ("serviceTimeNanos\n5e5\n2e6\n1250500000\n", None),
        ("latency_ms\n0.5\n2\n1250.5\n".encode("utf-8-sig"), None),
        ("id\tlatency_ms\n1\t0.5\n2\t2\n3\t1250.5\n".encode("utf-16"), None),
        ("latency_ms\n0.5\n2\n1250.5\n".encode("utf-16-be"), None),
        ("sep=;\nNr;Dauer [ms]\n1;0,5\n2;2\n3;1.250,5\n", None),
        ("latency_ms\n0,500\n2,000\n1250,500\n", None),
        ("0,5\n2\n1 250,5\n", MS),
        ("0,5\n2,0\n1250,5\n", Hints(unit=Unit.MS, decimal=Decimal.COMMA)),
        ('op,latency_ms\n"a,\nb",0.5\nget,2\nset,"1,250.5"\n', None),
        ("Run 3 of 5\nnodes,3\n,\n\nid,latency_ms\n1,0.5\n\n2,2\n3,1250.5\nTotal,1253\n", None),
        ("Bench\n2026\nlatency_ms\n0.5\n2\nlatency_ms\n1250.5\n", None),
        ("# latency_ms\n0.5\n# warm now\n2\n1250.5\n", None),
        ("id,latency,size\n-,ms,-\n1,0.5,9\n2,2,9\n3,1250.5,9\n", None),
        ("timestamp_ms,latency_ms,bytes\n17,0.5,9\n18,2,9\n19,1250.5,9\n", None),
        ("id  latency (ms)\n1   0.5\n2   2\n3   1250.5\n", None),
        ("| id | latency_ms |\n|---|---|\n| 1 | 0.5 |\n| 2 | 2 |\n| 3 | 1250.5 |\n", None),
        (",latency_ms\n0,0.5\n1,2\n2,1250.5\n", None),
        ("read_ms,write_ms\n9,0.5\n9,2\n9,1250.5\n", Hints(column="write_ms")),
        ("9,0.5\n9,2\n9,1250.5\n", Hints(unit=Unit.MS, column="2")),
    ],
)
def test_the_same_times_are_read_however_they_are_saved(load, content, hints):
    service = load(content, hints)
    assert service.count == 3
    assert list(service.seconds) == pytest.approx([0.0005, 0.002, 1.2505])


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        ("", None, "no service times"),
        ("latency_ms\n", None, "no service times"),
        ("latency\n1\n2\n", None, "line 2: 1 has no unit: pass --unit"),
        ("latency_us\n1\n", MS, "is in us but --unit says ms"),
        ("read_ms,write_ms\n1,2\n", None, r"--column with one of 1 \(read_ms\), 2 \(write_ms\)"),
        ("a_ms\n1\n", Hints(column="b"), "--column b does not pick one column"),
        ("1,25\n2,50\n", MS, "line 1: 1,25 may be one number or two columns"),
        ("latency_us\n980\n1,234\n", None, "line 3: 1,234 may be 1.234 or 1234: pass --decimal"),
        ("id;latency_us\n1;980\n2;1.234\n", None, "line 3: 1.234 may be"),
        ("id;latency_ms\n1;0,5\n2;0.7\n", None, "line 3: 0.7 is not a number with a decimal comma"),
        ("id,latency_ms\n1,0,5\n2,0,7\n", None, "line 2 has 3 cells under 2 headings"),
        ("latency_ms\n1\ntimeout\n2\n", None, "line 3: 'timeout' is not a service time"),
        ("latency_ms\nNaN\n1\n", None, "line 2: 'NaN'"),
        ("latency_ms\nabout 0.4\n1\n", MS, "line 2: 'about 0.4'"),
        ("id,latency_ms\n1,\n2,5\n", None, "line 2: an empty cell"),
        ("latency_ms\n1\n-2\n", None, "line 3: a service time cannot be -2"),
        ("latency_ms\n0\n0\n", None, "finer clock"),
        ("time_ms\n1766214000000\n", None, "timestamps"),
        ("percentile,latency_ms\n50,1\n99,8\n", None, "suggests a summary"),
        ('{"latency_ms": 1}\n', None, "JSON"),
        (gzip.compress(b"1\n", mtime=0), None, "gunzip"),
        (b"PK\x03\x04", None, "save the sheet as CSV"),
        (b"op,latency_ms\ng\0t,1\n", None, "not text"),
        (HISTOGRAM * 2, None, "keep one scrape"),
        (HISTOGRAM + HISTOGRAM.replace("rpc", "gc"), None, "--metric .* gc_seconds, rpc_seconds"),
        (HISTOGRAM, Hints(metric='{kind="scan"}'), "no series"),
        (HISTOGRAM.replace("_seconds", ""), None, "pass --unit"),
        (HISTOGRAM.replace("} 80", "} 95"), None, "not cumulative"),
        (HISTOGRAM.replace("} 80", "} many"), None, "line 2"),
        (HISTOGRAM.replace("+Inf", "9"), None, "save the whole histogram"),
        (HISTOGRAM.replace("_sum", "_total"), None, "past its last bucket"),
    ],
)
def test_doubt_and_damage_get_a_message_that_names_them(load, content, hints, message):
    with pytest.raises(SamplesError, match=f"samples.csv: .*{message}"):
        load(content, hints)


def test_a_histograms_series_are_added_unless_one_is_picked(load):
    both = load(HISTOGRAM)
    assert (both.count, both.survival(0.001)) == pytest.approx((100, 0.2))
    assert both.mean == pytest.approx(0.0044, rel=0.01)
    assert load(HISTOGRAM, Hints(metric='rpc_seconds{kind="write"}')).count == 10


def test_a_file_over_the_limit_or_missing_is_refused(load, tmp_path):
    with pytest.raises(SamplesError, match="over the limit"):
        load("1\n" * (MAX_SAMPLES_LINES + 1))
    with pytest.raises(SamplesError, match="cannot read"):
        load_samples(tmp_path / "absent.csv", Hints())
