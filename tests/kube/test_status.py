from datetime import UTC, datetime, timedelta

from zoolander.api.status import Condition, ConditionType, Status
from zoolander.kube.platform import Remarks
from zoolander.kube.status import dated, stalled, with_remarks

THEN = datetime(2025, 1, 1, tzinfo=UTC)
NOW = THEN + timedelta(hours=1)
READY = Condition(type="Ready", status="True", reason="Serving", last_transition_time=THEN)
SERVING = Status(decision="Keeping 2 duplicates.", conditions=(READY,), endpoint="carts:2181")


def test_replacing_the_proxies_is_progress():
    status = with_remarks(SERVING, Remarks(replacing_proxies=True, proxy_problem="no node"), NOW)
    assert status.holds(ConditionType.PROGRESSING)
    assert status.decision == "Replacing the proxies with the new configuration (no node)."


def test_an_obstacle_degrades_a_store_from_when_it_first_appeared():
    first = dated(with_remarks(SERVING, Remarks(obstacle="a quota"), THEN), SERVING, THEN)
    again = dated(with_remarks(SERVING, Remarks(obstacle="a quota"), NOW), first, NOW)
    assert again == first
    assert (first.decision, first.holds(ConditionType.READY)) == ("A quota.", True)
    assert first.holds(ConditionType.DEGRADED)


def test_a_step_that_failed_does_not_claim_that_the_store_serves():
    status = stalled(SERVING, 7, "Invalid", "spec.x:\n  unknown field", NOW)
    assert not status.holds(ConditionType.READY)
    assert (status.endpoint, status.observed_generation) == ("carts:2181", 7)
    assert status.decision == "Spec.x: unknown field."
