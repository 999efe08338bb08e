import json
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.cli.main import app
from zoolander.lab.simulation.built_in import BUILT_IN
from zoolander.lab.simulation.reference_store import Machine


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("load.csv").write_text("minutes;rate;shard\n0;3000;\n10;3000;\n1;0;3\n6;1200;3\n")
    Path("paused.yaml").write_text(json.dumps(document(mode="paused")))
    Path("unsharded.yaml").write_text(json.dumps(document()))


def simulate(arguments):
    return CliRunner().invoke(app, f"simulate {arguments}")


@pytest.mark.slow
@pytest.mark.parallel
def test_a_users_trace_gives_a_table_of_every_policy_and_a_plot():
    result = simulate("--trace load.csv --plot run.svg")
    assert result.exit_code == 0
    rows = {line[:17].strip(): line[17:].split() for line in result.stdout.splitlines()[3:10]}
    others = ["fixed-100%", "fixed-70%", "two duplicates", "partitions only", "latency threshold"]
    assert list(rows) == ["director", "ideal", *others]
    assert float(rows["fixed-70%"][0]) > float(rows["fixed-100%"][0])
    assert (rows["director"][3], rows["partitions only"][3]) == ("100.0%", "0.0%")
    assert "Shard 3 had its own partition" in result.stdout
    assert all(policy in Path("run.svg").read_text() for policy in rows)


def test_the_json_prices_a_users_resource():
    resource = document(
        objective={"percentile": 99, "latency": "20ms"},
        duplicates={"min": 3, "max": 3},
        cost={"nodeHour": 2, "perThousandMisses": 0},
    )
    Path("store.yaml").write_text(json.dumps(resource))
    result = json.loads(simulate("store.yaml --trace hot-spot --no-baselines -o json").stdout)
    director, ideal = result["policies"]
    assert (director["policy"], ideal["policy"], result["seconds"]) == ("director", "ideal", 3600)
    assert (director["nodeHours"], director["cost"], director["windowsMet"]) == (3, 6, 1)


@pytest.mark.slow
@pytest.mark.parallel
def test_the_request_level_mode_reports_and_draws_each_policy_at_each_point():
    arguments = "--requests load --policy auto --policy oracle --count 500 --seeds 2 --jobs 1"
    result = json.loads(simulate(f"{arguments} --plot reads.svg -o json").stdout)
    assert (result["percentile"], result["seeds"], len(result["points"])) == (99.9, [0, 1], 24)
    idle = {p["policy"]: p["servicesPerRead"] for p in result["points"] if p["point"] == "10%"}
    assert 2 > idle["auto"] > idle["oracle"]  # The bound leaves room, so it only hedges.
    assert "no pauses" in Path("reads.svg").read_text()
    table = simulate("--requests tap --policy tap --count 500 --seeds 1").stdout
    assert "skew, by clients that send 80%" in table
    causes = "--requests tap-causes --policy tap --count 12000 --seeds 1 --jobs 1 --plot why.svg"
    assert "refreshes: under tap, nearer the true queue: trend" in simulate(causes).stdout


def test_a_built_in_trace_is_scaled_down_only_for_a_resource_that_could_not_carry_it():
    diurnal = BUILT_IN["diurnal"]
    assert diurnal.rate_for(diurnal.spec, Machine()) == diurnal.rate
    assert 1000 < diurnal.rate_for(parse_resource(document()).spec, Machine()) < 2000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--trace weekly", "one of diurnal, hot-spot, hot-key, night and steady"),
        ("--trace load.csv --rate 5", "--rate is for the built-in traces"),
        ("paused.yaml", "set mode: auto"),
        ("unsharded.yaml --trace load.csv", "the trace names shard 3"),
        ("--count 500", "are for --requests"),
        ("--requests load --policy fastest", "there is no 'fastest'"),
        ("--pause 1h", "--pause: choose from"),
        ("--plot run.gif", ".png, .svg, .pdf"),
        ("--plot absent/run.png", "there is no directory absent"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(arguments, message):
    result = simulate(arguments)
    assert message in str(result.exception)
    assert not result.stdout


def test_without_matplotlib_it_names_the_extra_before_anything_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = simulate("--plot run.png")
    assert "-m pip install matplotlib" in str(result.exception)
    assert not result.stdout
