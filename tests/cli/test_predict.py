import json

import pytest
from typer.testing import CliRunner

from zoolander.cli.main import app


@pytest.fixture
def predict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tenth.csv").write_text("latency_ms\n" + "1\n" * 90 + "20\n" * 10)
    (tmp_path / "half.csv").write_text("latency_ms\n1\n20\n")

    def run(arguments):
        return CliRunner().invoke(app, f"predict --samples tenth.csv {arguments}")

    return run


def level(result):
    return json.loads(result.stdout)["serviceLevel"]


@pytest.mark.parametrize("model", ["queue", "paper"])
def test_an_idle_store_gains_a_nine_with_each_duplicate(predict, model):
    result = predict(f"--latency 15ms --rate 0 --duplicates 3 --model {model} -o json")
    assert level(result) == pytest.approx(0.999)


def test_partitions_divide_the_rate(predict):
    one = level(predict("--latency 15ms --rate 100 --duplicates 2 -o json"))
    assert one == level(predict("--latency 15ms --rate 400 --partitions 4 --duplicates 2 -o json"))
    assert one < 0.99


def test_each_samples_file_is_one_duplicate(predict):
    assert level(predict("--samples half.csv --latency 15ms --rate 0 -o json")) == pytest.approx(
        0.95
    )


def test_a_common_share_is_a_floor(predict):
    result = predict("--latency 15ms --rate 0 --duplicates 8 --common-share 0.5 -o json")
    assert level(result) == pytest.approx(0.95)


def test_duplicates_that_share_the_reads_carry_what_raced_ones_cannot(predict):
    arguments = "--latency 100ms --rate 1000 --duplicates 16 -o json"
    assert level(predict(arguments)) == 0 < 0.9 < level(predict(f"{arguments} --reads auto"))


def test_overload_and_too_few_samples_are_said(predict):
    assert "overloaded" in predict("--latency 15ms --rate 1000").stdout
    assert (
        "Too few samples to support 99.9%"
        in predict("--latency 15ms --rate 0 --duplicates 3").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--latency 15 --rate 1", "--latency: 15 has no unit"),
        ("--latency 0ms --rate 1", "--latency: choose a bound"),
        ("--latency 15ms --rate nan", "Invalid value for '--rate'"),
        ("--latency 15ms --rate 1 --samples half.csv --duplicates 3", "one for each duplicate"),
        ("--latency 15ms --rate 1 --model paper --mean-batch 2", "no batches"),
        ("--latency 15ms --rate 1 --model paper --reads c3", "races every read"),
    ],
)
def test_bad_options_are_named(predict, arguments, message):
    result = predict(arguments)
    assert result.exit_code != 0
    assert message in f"{result.output}{result.exception}"


def test_what_was_read_is_printed(predict):
    line = "Read tenth.csv (table): latency_ms, in ms: 100 samples, median 1 ms, maximum 20 ms."
    assert line in predict("--latency 15ms --rate 0").stdout
    result = predict("--samples half.csv --latency 15ms --rate 0 -o json")
    tenth, half = json.loads(result.stdout)["read"]
    assert (half["file"], half["count"]) == ("half.csv", 2)
    assert (tenth["column"], tenth["unit"]) == ("latency_ms", "ms")
    assert (tenth["medianSeconds"], tenth["maxSeconds"]) == (0.001, 0.02)


def test_response_times_are_warned_of_unless_the_user_denies_it(predict, tmp_path):
    run = "1\n" * 200 + "".join(f"{ms}\n" for ms in range(100, 10, -5))
    (tmp_path / "tenth.csv").write_text("latency_ms\n" + run * 3)
    assert "look like response times" in predict("--latency 15ms --rate 0").stdout
    assert "response times" not in predict("--latency 15ms --rate 0 --service-times").stdout
