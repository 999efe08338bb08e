import json

import pytest
from typer.testing import CliRunner

from tests.support.resources import document
from zoolander.cli.main import app


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples.csv").write_text("latency_ms\n" + "1\n" * 980 + "20\n" * 20)

    def run(arguments, maximum=8, cost=None, members=1, **objective):
        resource = document(
            objective={"percentile": 99.9, "latency": "7ms", **objective},
            store={"kind": "zookeeper", "nodesPerDuplicate": members},
            duplicates={"min": 1, "max": maximum},
            **({"cost": {"nodeHour": 0.085, "perThousandMisses": cost}} if cost else {}),
        )
        (tmp_path / "store.yaml").write_text(json.dumps(resource))
        result = CliRunner().invoke(app, f"plan store.yaml --samples samples.csv {arguments}")
        assert result.exit_code == 0
        return json.loads(result.stdout) if "json" in arguments else result.stdout

    return run


def test_light_load_takes_duplicates_and_heavy_load_partitions(plan):
    light, heavy = (plan(f"--rate {rate} --max-partitions 32 -o json") for rate in (5, 3000))
    assert (light["partitions"], light["duplicates"], light["feasible"]) == (1, 2, True)
    assert heavy["feasible"]
    assert heavy["partitions"] > 4
    assert heavy["serviceLevel"] >= 0.999
    assert min(each["nodes"] for each in heavy["runnersUp"]) >= heavy["nodes"]


def test_an_ensembles_members_count_as_nodes_and_hide_pauses_from_reads_alone(plan):
    reads, writes = (plan(f"--rate 5 --write-share {w} -o json", members=3) for w in (0, 1))
    assert (reads["duplicates"], reads["nodes"]) == (1, 3)
    assert (writes["duplicates"], writes["nodes"]) == (2, 6)


def test_it_compares_with_one_plain_store_and_says_when_its_answer_needs_sharding(plan):
    light = plan("--rate 0 --network-delay 1ms -o json")
    assert light["plainStoreLevel"] == pytest.approx(0.98, abs=1e-3)
    assert not any("sharding" in warning for warning in light["warnings"])
    heavy = plan("--rate 3000 --max-partitions 32")
    assert "One plain store, at a utilisation of 4.14, would finish 0% of accesses" in heavy
    assert "the resource needs sharding, and partitions.max: " in heavy


def test_fan_out_takes_more_nodes(plan):
    assert plan("--rate 5 -o json", fanOut=20)["duplicates"] == 3


@pytest.mark.parametrize(
    ("rate", "fields", "duplicates", "why"),
    [
        (3000, {}, 1, "overloaded"),
        (5, {"latency": "500us"}, 1, "loosen the objective"),
        (5, {"percentile": 99.999, "maximum": 2}, 2, "raise duplicates.max"),
    ],
)
def test_out_of_reach_it_gives_the_best_useful_layout_and_why(plan, rate, fields, duplicates, why):
    result = plan(f"--rate {rate} -o json", **fields)
    assert (result["feasible"], result["duplicates"]) == (False, duplicates)
    assert why in result["why"]


def test_the_text_names_the_choice_and_says_when_samples_are_too_few(plan):
    text = plan("--rate 5")
    assert text.startswith("1 partition x 2 duplicates")
    assert "Too few samples to support 99.9%: there are 1,000, and it takes 2,995" in text


def test_with_cost_a_duplicate_beyond_the_objective_is_chosen_only_if_it_pays(plan):
    cheap, dear = (plan("--rate 5 -o json", maximum=4, cost=price) for price in (0.01, 100))
    assert (cheap["duplicates"], dear["duplicates"]) == (2, 3)
    misses = 5 * 3600 * (1 - dear["serviceLevel"]) * 100 / 1000
    expected = {"nodes": 0.255, "misses": misses, "total": 0.255 + misses}
    assert dear["costPerHour"] == pytest.approx(expected)
    assert all(each["costPerHour"]["total"] > expected["total"] for each in dear["runnersUp"])


def test_the_cost_view_and_its_plot_show_the_smallest_layout_too(plan, tmp_path):
    text = plan("--rate 5 --plot layouts.svg", maximum=3, cost=100)
    assert "misses an hour" in text
    rows = [line.split()[:3] for line in text.splitlines()[3:5]]
    assert rows == [["chosen", "1", "3"], ["smallest", "1", "2"]]
    drawn = (tmp_path / "layouts.svg").read_text()
    assert all(f"1 partition x {count} duplicates" in drawn for count in (2, 3))
