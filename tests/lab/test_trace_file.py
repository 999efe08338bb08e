import gzip

import pytest

from zoolander.errors import UserError
from zoolander.lab.simulation.trace_file import MAX_TRACE_BYTES, load_trace
from zoolander.samples.format import Decimal

PLAIN = "seconds,reads,writes\n0,90,10\n1800,1350,150\n"


@pytest.fixture
def load(tmp_path):
    def read(content, decimal=None):
        path = tmp_path / "trace.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_trace(path, decimal)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        "# format: 1\n# seconds, then reads\n" + PLAIN,
        "# seconds reads writes\n0 9e1 1e1\n1.8e3 1350 150\n",
        "Load over time, reads and writes\n\n" + PLAIN + ",,\nTotal,1440,160\n",
        "seconds,reads,writes\n1800,1350,150\nseconds,reads,writes\n0,90,10\n",
        "sep=;\nZeit (s);Time (min);Reads/s;Writes/s\n0;0;90,0;10\n1;30;1.350,0;150\n",
        'Writes,Reads,"Time",note\n10,90,0s,a\n150,"1,350.0",0.5 h,"b, c"\n',
        "| minutes | reads | writes |\n|---|---|---|\n| 5 | 90 | 10 |\n| 35 | 1 350 | 150 |\n",
        "time,rate\n23:45,100\n0:15:00,1500\n",
        "timestamp,rps\n2026-03-01T10:00:00Z,100\n2026-03-01 11:30+01:00,1500\n",
        "timestamp,requests,writes\n1770000000000,100,10\n1770001800000,1500,150\n",
        "time_ms,reads_per_minute,writes/min\n0,5400,600\n1800000,81000,9000\n",
        ",t,reads,read_latency_ms,writes,shard\n0,0,90,1,10,\n1,1800,1350,2,150,\n",
    ],
)
def test_one_trace_reads_the_same_however_it_was_saved(load, content):
    trace = load(content)
    assert (trace.seconds, trace.aimed) == (1800, {})
    assert trace.spread.at(0) == pytest.approx([90, 10])
    assert trace.spread.at(900) == pytest.approx([720, 80])


def test_a_row_that_names_a_shard_aims_its_load_there(load):
    trace = load("seconds,reads,shard\n0,100,\n900,100,\n60,0,7\n120,500,7\n0,20,3\n")
    assert trace.hot_spot == (7, 60)
    assert trace.aimed[7].at(900) == pytest.approx([500, 0])
    assert trace.with_write_share(0.2).aimed[3].at(0) == pytest.approx([16, 4])


def test_a_doubtful_decimal_mark_is_asked_for(load):
    content = "seconds\treads\n0\t1,250\n60\t900\n"
    with pytest.raises(UserError, match=r"line 2: 1,250 may be 1\.250 or 1250: pass --decimal"):
        load(content)
    assert load(content, Decimal.POINT).spread.at(0)[0] == 1250


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "start with seconds,reads,writes"),
        ("0,90,10\n60,90,10\n", "start with seconds,reads,writes"),
        ("seconds,reads,writes\n", "two times at least"),
        ("seconds,reads,writes\n0,90,10\n", "two times at least"),
        (PLAIN + "1900,n/a,1\n", "line 4: reads is 'n/a'"),
        (PLAIN + "1900,-5,1\n", "line 4: reads is '-5'"),
        (PLAIN + "1900,5ms,1\n", "line 4: reads is '5ms'"),
        (PLAIN + "1900,5\n", "line 4: writes is empty"),
        (PLAIN + "1900,1e999,1\n", "line 4: "),
        (PLAIN + "1900,5,5,1\n", "line 4 has 4 cells under 3 headings"),
        (PLAIN + "soon,5,1\n", "line 4: seconds is 'soon'"),
        (PLAIN + "#DIV/0!,5,1\n", "line 4: seconds is '#DIV/0!'"),
        (PLAIN + "#N/A,5,1\n", "line 4: seconds is '#N/A'"),
        (PLAIN + "1800,5,1\n", "lines 3 and 4 have the same time"),
        (PLAIN + "1900,2e9,1\n", "line 4: .* rates and not totals"),
        (PLAIN + "9e6,5,1\n", "seven days"),
        ("time,rate\n2026-03-01,5\n2026-13-01,5\n", "line 3: time is '2026-13-01'"),
        ("seconds,reads\n0,0\n60,0\n", "every rate is 0"),
        ("seconds,reads,gets\n0,1,1\n60,1,1\n", "both 'reads' and 'gets'"),
        ("seconds,reads,shard\n0,1,hot\n60,1,1\n", "line 2: shard is 'hot'"),
        ("# format: 2\n" + PLAIN, "format 2, and this release reads 1"),
        ('[{"seconds": 0, "reads": 5}]', "it is JSON"),
        pytest.param(gzip.compress(PLAIN.encode()), "gunzip", id="gzip"),
        pytest.param(b"1" * (MAX_TRACE_BYTES + 1), "over the limit of 8 MiB", id="large"),
    ],
)
def test_an_error_names_the_file_and_what_to_change(load, content, message):
    with pytest.raises(UserError, match=rf"trace\.csv: .*{message}"):
        load(content)
