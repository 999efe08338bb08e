"""C3's rate limit and TAP's prediction, against the papers' rules."""

import pytest

from zoolander_sidecar.reads.policies.base import Setting, View
from zoolander_sidecar.reads.policies.c3 import INTERVAL_SECONDS, RateLimit
from zoolander_sidecar.reads.policies.tap import FRESH_SECONDS, Direction, Tap, Trend
from zoolander_sidecar.reads.queue import CHANGE_SECONDS, Feedback, ReadQueue


def run_limit(limit, start, intervals, offered, answered):
    for step in range(intervals * offered):
        now = start + step * INTERVAL_SECONDS / offered
        if limit.take(now) and step % offered < answered:
            limit.answered(now)


def test_the_rate_rises_to_meet_demand_falls_when_answers_lag_and_climbs_back():
    limit = RateLimit()
    run_limit(limit, 0, 20, offered=200, answered=200)
    high = limit.rate
    assert 200 <= high <= 220
    run_limit(limit, 0.4, 4, offered=200, answered=1)
    assert limit.rate < high / 2
    run_limit(limit, 0.48, 50, offered=200, answered=200)
    assert limit.rate >= 200


def test_light_demand_never_lowers_the_rate():
    limit = RateLimit()
    first = limit.rate
    run_limit(limit, 0, 100, offered=2, answered=2)
    assert limit.rate == first


def trend_of(*reports):
    trend = Trend()
    for moment, (queue, change) in enumerate(reports):
        trend.add(queue, change, moment)
    return trend


@pytest.mark.parametrize(
    ("reports", "direction", "points"),
    [
        ([(10, 5), (30, 20)], Direction.STABLE, [10, 30]),
        ([(10, 5), (40, 5)], Direction.STABLE, [10, 40]),
        ([(5, 0), (10, 2), (40, 5)], Direction.INCREASE, [10, 40]),
        ([(10, 0), (60, -3)], Direction.DECREASE, [60]),
        ([(10, 2), (60, 5), (50, -1)], Direction.DECREASE, [60, 50]),
        ([(10, 2), (60, 5), (70, 1)], Direction.DECREASE, [70]),
        ([(10, 0), (60, -3), (70, 2)], Direction.INCREASE, [60, 70]),
        ([(10, 0), (60, -3), (50, -1)], Direction.INCREASE, [50]),
        ([(10, 2), (60, 5), (20, 9)], Direction.STABLE, [20]),
    ],
)
def test_a_trend_keeps_the_points_of_its_own_movement(reports, direction, points):
    trend = trend_of(*reports)
    assert (trend.direction, [queue for _, queue in trend.points]) == (direction, points)


def test_a_moving_queue_is_predicted_along_its_line_and_never_below_zero():
    assert trend_of((20, 1), (40, 2), (60, 3)).predict(5) == pytest.approx(120)
    falling = trend_of((10, 0), (90, -1), (70, -2))
    assert (falling.predict(3), falling.predict(30)) == (pytest.approx(50), 0)


def test_tap_trusts_a_fresh_report_predicts_from_an_old_one_and_looks_again_after_silence():
    tap, views = Tap(Setting(1.0)), [View(0), View(1)]
    for moment, rising, level in ((0.0, 20, 60), (0.1, 40, 60)):
        for view, feedback in zip(views, [(rising, rising), (level, 0)], strict=True):
            view.heard_at = moment
            tap.heard(view, Feedback(*feedback, 0.004), 0.01, moment)
    assert tap.choose(views, 0.1) == (views[0],)
    later = 0.1 + 3 * FRESH_SECONDS
    assert tap.choose(views, later) == (views[0],)  # It has not been passed over since it spoke.
    views[0].pending = 1
    assert tap.choose(views, later) == (views[1],)


def test_an_agent_reports_the_change_in_its_queue_without_the_spares():
    queue = ReadQueue()
    queue.add("key", "read", spare=True)
    queue.feedback(4, 0.001, 1.0)
    assert queue.feedback(11, 0.001, 1.0 + 1.01 * CHANGE_SECONDS) == (10, 7, 0.001)
