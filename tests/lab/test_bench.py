"""The benchmark's load and report. tests/cli/test_bench.py runs it on real stores."""

import asyncio
import math
from collections import Counter
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

from zoolander.lab.bench import svg
from zoolander.lab.bench.results import TailPlot, quantile, tail
from zoolander.lab.bench.targets import Noise, RatioTarget
from zoolander.lab.load import generator
from zoolander.lab.load.workloads import WORKLOADS


class Connection:
    def __init__(self, answer):
        self.sent, self._answer = [], answer

    def send(self, key, writes, done):
        self.sent.append(done)
        self._answer(self, done)


def offer(connection, workload, rate):
    options = {"keys": 10, "rate": rate, "seconds": 0.2, "seed": 1}
    return asyncio.run(generator.offer([connection], WORKLOADS[workload], **options))


def at_once(_, done):
    asyncio.get_running_loop().call_soon(done, True)


@pytest.mark.parametrize(
    ("name", "stages", "writes"),
    [
        ("reads", [1], 0),
        ("writes", [1], 1),
        ("olio", [30, 20], 0),
        ("gridlab", [7], 3 / 7),
        ("batches", [20], 0.85),
        ("zipf", [1], 0.15),
    ],
)
def test_a_workload_has_its_papers_shape(name, stages, writes):
    requests = list(islice(WORKLOADS[name].requests(1000, seed=1), 2000))
    accesses = [access for request in requests for stage in request for access in stage]
    assert {tuple(map(len, request)) for request in requests} == {tuple(stages)}
    assert np.mean([access.writes for access in accesses]) == pytest.approx(writes, abs=0.02)
    [(_, hottest)] = Counter(access.key for access in accesses).most_common(1)
    assert (hottest > len(accesses) / 20) == (name == "zipf")


def test_a_store_that_answers_nothing_is_sent_as_much_and_all_of_it_fails(monkeypatch):
    monkeypatch.setattr(generator, "DRAIN_SECONDS", 0)
    silent, quick = Connection(lambda *_: None), Connection(at_once)
    timings = offer(silent, "reads", 500)
    offer(quick, "reads", 500)
    assert len(silent.sent) == len(quick.sent) > 50
    assert list(timings.accesses) == [math.inf] * len(silent.sent)


def test_a_request_is_timed_from_when_it_was_due_though_the_generator_is_late():
    timings = offer(Connection(at_once), "reads", 5000)
    assert sum(timings.requests) >= sum(timings.lags) > 0


def test_a_failure_fails_the_request_and_its_unsent_stage():
    connection = Connection(lambda _, done: asyncio.get_running_loop().call_soon(done, False))
    timings = offer(connection, "olio", 50)
    assert set(timings.requests) == set(timings.accesses) == {math.inf}
    assert len(connection.sent) / 30 == len(timings.accesses) / 50 == len(timings.requests)


def test_a_percentile_among_the_failures_is_not_given():
    times = np.array([0.001] * 95 + [math.inf] * 5)
    assert (quantile(times, 0.5), quantile(times, 0.99)) == (0.001, None)


def test_a_plot_keeps_a_peers_name_as_text():
    curves = {"<script>&": tail(np.geomspace(0.001, 0.3, 500)), "all failed": []}
    picture = ElementTree.fromstring(svg.draw(TailPlot("a < b", 0.1, curves)))
    assert {"a < b", *curves} <= set(picture.itertext())


@pytest.mark.parametrize(
    ("figures", "noise", "verdict"),
    [
        ({"own": 3, "peer": 2, "at_most": 1.5}, Noise(0.01, 0.1), "met"),
        ({"own": 4, "peer": 2, "at_most": 1.5}, Noise(0.01, 0.1), "missed"),
        ({"own": 1, "peer": 4, "at_least": 0.5}, Noise(0, 0), "missed"),
        ({"own": None, "peer": 2, "at_most": 1.5}, Noise(0, 0), "missed"),
        ({"own": 3, "peer": 2, "at_most": 1.5}, Noise(0.2, 0), "too-busy"),
        ({"own": 3, "peer": 2, "at_most": 1.5}, Noise(0, 0.5), "too-busy"),
        ({"own": 0, "peer": 0, "at_most": 0.2}, Noise(0, 0), "untested"),
        ({"own": 0, "peer": 9, "at_most": 0.2, "untested": "no pause"}, Noise(0, 0), "untested"),
    ],
)
def test_a_target_is_met_only_by_a_run_that_could_have_missed_it(figures, noise, verdict):
    assert RatioTarget(claim="", **figures).row(noise)["verdict"] == verdict
