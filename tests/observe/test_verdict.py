import numpy as np
import pytest
import yaml

from tests.observe.simulated import SECONDS, after, arrivals, node, pauses, report, served
from zoolander.api.load import parse_resource
from zoolander.observe.intervals import Intervals
from zoolander.observe.page import page
from zoolander.observe.recording import (
    FAILED,
    MAY_WAIT_FOR_PEER,
    PIPELINED,
    PROBE,
    UNANSWERED,
    WRITE,
)


def test_a_calm_store_does_not_need_zoolander():
    result = report(node(1))
    assert "Observed: all of " in result.text()
    found = result.document()
    assert (found["verdict"], found["observedLevel"], found["resource"]) == ("not-needed", 1, None)


def test_every_pause_is_found_and_its_backlog_is_not_called_queueing():
    paused = pauses(1)
    found = report(node(1, paused, rate=1000)).document()
    assert found["verdict"] == "helps"
    assert found["nodes"][0]["pauses"] == len(paused.starts)
    assert found["misses"]["pause"] == sum(found["misses"].values()) > 10_000


@pytest.mark.parametrize(("percentile", "duplicates"), [(95, 2), (99, 3)])
def test_the_level_given_is_that_of_racing_duplicates_with_such_pauses(percentile, duplicates):
    def paused(seed):
        return pauses(seed, gap=0.5)

    found = report(node(1, paused(1)), percentile=percentile).document()
    sent = arrivals(2)
    first = np.min([served(sent, paused(10 + each)) for each in range(duplicates)], axis=0)
    assert found["duplicates"] == duplicates
    assert 1 - found["predictedLevel"] == pytest.approx((first - sent > 0.02).mean(), rel=0.3)


def test_a_client_that_waits_for_each_reply_is_not_promised_too_much():
    def one_at_a_time(*duplicates):
        times = [0.0]
        while times[-1] < SECONDS:
            times.append(min(after(paused, times[-1] + 0.004) for paused in duplicates))
        return np.array(times[:-1]), np.array(times[1:])

    found = report(one_at_a_time(pauses(1, gap=0.5)), percentile=99.5).document()
    sent, replied = one_at_a_time(pauses(2, gap=0.5), pauses(3, gap=0.5))
    assert (found["verdict"], found["duplicates"]) == ("helps", 2)
    assert 1 - found["predictedLevel"] == pytest.approx((replied - sent > 0.02).mean(), rel=0.3)


def test_nodes_that_pause_together_cannot_be_helped():
    result = report(*(node(seed, pauses(9), rate=50) for seed in range(3)))
    assert result.verdict == "cannot-help"
    assert "pause together" in result.why
    assert result.document()["commonShare"] > 0.95


def test_a_few_joint_pauses_are_enough_even_if_the_nodes_are_paused_half_of_the_time():
    paused, sent = Intervals.union([1, 3, 5, 7, 9], [2, 4, 6, 8, 10]), arrivals(1, seconds=10)
    nodes = ((each, served(each, paused)) for each in (sent[::2], sent[1::2]))
    assert report(*nodes, percentile=98, seconds=10).verdict == "cannot-help"


def test_a_common_cause_is_seen_among_each_nodes_own_pauses():
    def with_common(seed):
        return both(pauses(seed, gap=3), pauses(99, gap=9))

    found = report(*(node(seed, with_common(seed), rate=100) for seed in range(2))).document()
    assert found["verdict"] == "cannot-help"
    assert found["commonShare"] == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_pauses_that_overlap_by_chance_have_no_common_cause(seed):
    nodes = (node(each, pauses(each, gap=1), rate=60) for each in (2 * seed, 2 * seed + 1))
    found = report(*nodes).document()
    assert (found["verdict"], found["commonShare"]) == ("helps", 0)


def test_writes_that_wait_for_a_paused_leader_do_not_make_the_followers_look_paused():
    leader = pauses(1)

    def follower(seed):
        sent, own = arrivals(seed, 100), pauses(seed)
        writes = np.random.default_rng(seed).random(len(sent)) < 0.5
        replied, flags, free, blocked_until = [], [], 0.0, 0.0
        for moment, is_write in zip(sent, writes, strict=True):
            ready = max(moment, free) + 0.0002
            replied.append(free := after(own, after(leader, ready) if is_write else ready))
            flags.append(
                is_write * WRITE | (is_write or moment < blocked_until) * MAY_WAIT_FOR_PEER
            )
            blocked_until = free if is_write else blocked_until
        return sent, np.array(replied), np.array(flags)

    found = report(node(1, leader), follower(2), follower(3), percentile=99).document()
    assert (found["verdict"], found["commonShare"]) == ("helps", 0)


def test_with_writes_alone_joint_silences_decide_nothing():
    nodes = ((*node(seed, pauses(9), rate=50), WRITE | MAY_WAIT_FOR_PEER) for seed in range(3))
    result = report(*nodes, percentile=99)
    assert result.verdict == "too-few-samples"
    assert "--probe" in result.why


def test_an_overloaded_store_is_not_taken_for_one_that_pauses():
    result = report(node(1, rate=480, service=0.002))
    found = result.document()
    assert (found["verdict"], found["nodes"][0]["pauses"]) == ("cannot-help", 0)
    assert found["misses"]["queueing"] == sum(found["misses"].values())
    assert "queue" in result.why


def test_statements_that_are_slow_while_others_are_answered_cannot_be_helped():
    sent = arrivals(1)
    replied = sent + np.where(np.arange(len(sent)) % 100, 0.0003, 0.08)
    result = report((sent, replied))
    assert result.verdict == "cannot-help"
    assert "slow by themselves" in result.why


def test_the_probe_shows_that_a_lone_clients_slow_statements_are_no_pauses():
    sent = np.arange(0, SECONDS, 0.09)
    replied = sent + np.where(np.arange(len(sent)) % 50, 0.0003, 0.08)
    alone = report((sent, replied))
    assert any("slow statements" in warning for warning in alone.warnings)
    probes = arrivals(1)
    flags = np.r_[np.zeros(len(sent)), np.full(len(probes), PROBE)]
    found = report((np.r_[sent, probes], np.r_[replied, probes + 0.0003], flags)).document()
    assert (found["verdict"], found["source"]) == ("cannot-help", "clients")
    assert found["accesses"] == len(sent)


def test_a_bound_with_no_room_for_the_overhead_cannot_be_helped():
    result = report(node(1, pauses(1), service=0.00005), latency=0.001)
    assert result.verdict == "cannot-help"
    assert "overhead" in result.why


def test_failures_are_misses_however_quick():
    sent, replied = node(1)
    result = report((sent, replied, np.where(np.arange(len(sent)) % 100, 0, FAILED)))
    assert result.document()["observedLevel"] == pytest.approx(0.99, abs=1e-4)
    assert result.verdict == "cannot-help"
    assert "fail" in result.why


def test_the_observers_own_stalls_are_not_held_against_the_store():
    stalls = pauses(9)
    result = report(node(1, stalls), node(2, stalls), own_stalls=stalls)
    assert result.verdict == "too-few-samples"
    assert "Observe from a quiet machine" in result.why
    assert result.document()["observedLevel"] < 0.97
    assert sum(result.document()["misses"].values()) == 0
    assert "this observer itself" in result.warnings[0]


@pytest.mark.parametrize("count", [0, 1, 2994])
def test_too_few_accesses_give_no_verdict(count):
    sent, replied = node(1)
    result = report((sent[:count], replied[:count]))
    assert result.verdict == "too-few-samples"
    assert f"2,995 accesses to judge 99.9% within 20ms, and there were {count:,}" in result.why
    assert "too-few-samples" in result.text()
    assert "too-few-samples" in page(result)
    assert "service_ms" in result.samples()


def test_one_pause_gives_no_verdict():
    result = report(node(1, Intervals.union([100], [102])))
    assert result.verdict == "too-few-samples"
    assert "only 1 pause," in result.why


def test_the_resource_that_is_printed_is_valid_and_has_the_duplicates_given():
    result = report(node(1, pauses(1)))
    printed = yaml.safe_load(result.text().split("The StoreSLO to apply:\n\n")[1].split("\n\n")[0])
    spec = parse_resource(printed).spec
    assert (spec.objective.percentile, spec.objective.latency_seconds) == (99.9, 0.02)
    assert spec.duplicates.min == result.document()["duplicates"] == 3


def test_the_samples_have_one_long_service_for_each_pause():
    paused = pauses(1)
    sent, replied = node(1, paused, rate=1000)
    rows = np.loadtxt(report((sent, replied)).samples().splitlines()[2:], delimiter=",")
    assert rows[:, 1].sum() == len(sent)
    assert rows[rows[:, 0] > 1, 1].sum() == len(paused.starts)


def test_the_page_stands_alone_and_shows_a_nodes_name_as_text():
    html = page(report(node(1, pauses(1))))
    assert "&lt;node0&gt;" in html
    assert "<node0>" not in html
    assert "Zoolander x3, expected" in html
    assert not any(reference in html for reference in ("src=", "href=", "<script"))


def both(one, other):
    return Intervals.union(np.r_[one.starts, other.starts], np.r_[one.ends, other.ends])


def test_a_few_long_joint_pauses_are_seen_among_many_short_independent_ones():
    joint = Intervals.union([40, 110, 180, 250], [41, 111, 181, 251])
    paused = [both(pauses(seed, gap=1), joint) for seed in range(2)]
    found = report(*(node(seed, paused[seed], 100) for seed in range(2))).document()
    assert (found["verdict"], found["duplicates"]) == ("cannot-help", 2)
    sent = arrivals(2)
    first = np.minimum(*(served(sent, each) for each in paused))
    assert 1 - found["predictedLevel"] == pytest.approx((first - sent > 0.02).mean(), rel=0.3)


@pytest.mark.parametrize("own_gap", [1, 1000])
def test_one_joint_pause_of_three_nodes_gives_no_verdict(own_gap):
    joint = Intervals.union([100], [103])
    nodes = (node(seed, both(pauses(seed, gap=own_gap), joint), 100) for seed in range(3))
    assert report(*nodes).verdict == "too-few-samples"


def down(seed, start, end):
    """A probed node that pauses, and whose reads fail at once while it is down."""
    sent, replied = node(seed, pauses(seed), rate=100)
    is_down = (replied > start) & (sent < end)
    replied = np.where(is_down, np.maximum(sent, start), replied)
    return sent, replied, PROBE | is_down * (FAILED | UNANSWERED)


def test_one_nodes_outage_is_not_charged_to_every_duplicate():
    result = report(down(1, 100, 110), down(2, 0, 0), down(3, 0, 0))
    found = result.document()
    assert (found["verdict"], found["misses"]["failure"]) == ("helps", 0)
    assert found["nodes"][0]["longestPauseSeconds"] == pytest.approx(10, abs=0.3)
    assert sum("<node0>:2181 left" in warning for warning in result.warnings) == 1


def test_reads_that_could_not_be_sent_do_not_show_that_a_node_was_answering():
    joint = pauses(9)
    sent, replied = node(2, joint, rate=100)
    is_lost = joint.contains(sent)
    lost = sent, np.where(is_lost, sent, replied), is_lost * (FAILED | UNANSWERED)
    assert "pause together" in report(node(1, joint, rate=100), lost).why


def test_one_slow_node_is_named():
    sent = arrivals(3, 100)
    result = report(node(1, rate=100), node(2, rate=100), (sent, sent + 0.03))
    assert result.verdict == "cannot-help"
    assert "nearly all at <node2>:2181" in result.why


def test_a_constant_delay_is_not_called_queueing():
    sent = arrivals(1)
    misses = report((sent, sent + 0.03)).document()["misses"]
    assert misses["queueing"] == 0
    assert misses["slow"] > 0.9 * len(sent)


def test_accesses_behind_a_slow_statement_of_their_session_are_no_witnesses_of_a_pause():
    sent = arrivals(1)
    replied = served(sent, pauses(1))
    is_behind = sent < np.r_[0, replied[:-1]]
    warned = [
        any("slow statements" in warning for warning in report((sent, replied, flags)).warnings)
        for flags in (0, is_behind * PIPELINED)
    ]
    assert warned == [False, True]
