from datetime import UTC, datetime, timedelta

from zoolander.api.status import Condition, ConditionType, Status
from zoolander.kube.backups import Backups
from zoolander.kube.diagnostics import Diagnostics
from zoolander.kube.status import after_failed_step, dated, with_diagnostics

THEN = datetime(2025, 1, 1, tzinfo=UTC)
NOW = THEN + timedelta(hours=1)
READY = Condition(type="Ready", status="True", reason="Serving", last_transition_time=THEN)
SERVING = Status(decision="Keeping 2 duplicates.", conditions=(READY,), endpoint="carts:2181")


def test_replacing_the_proxies_is_progress():
    status = with_diagnostics(
        SERVING, Diagnostics(replacing_proxies=True, proxy_problem="no node"), SERVING, NOW
    )
    assert status.holds(ConditionType.PROGRESSING)
    assert status.decision == "Replacing the proxies with the new configuration (no node)."


def test_an_obstacle_degrades_a_store_from_when_it_first_appeared():
    first = dated(
        with_diagnostics(SERVING, Diagnostics(obstacle="a quota"), SERVING, THEN), SERVING, THEN
    )
    again = dated(
        with_diagnostics(SERVING, Diagnostics(obstacle="a quota"), SERVING, NOW), first, NOW
    )
    assert again == first
    assert (first.decision, first.holds(ConditionType.READY)) == ("A quota.", True)
    assert first.holds(ConditionType.DEGRADED)


def test_a_step_that_failed_does_not_claim_that_the_store_serves():
    status = after_failed_step(SERVING, 7, "Invalid", "spec.x:\n  unknown field", NOW)
    assert not status.holds(ConditionType.READY)
    assert (status.endpoint, status.observed_generation) == ("carts:2181", 7)
    assert status.decision == "Spec.x: unknown field."


def degraded(reason, status="True"):
    condition = Condition(type="Degraded", status=status, reason=reason, last_transition_time=THEN)
    return SERVING.model_copy(update={"conditions": (READY, condition)})


def test_a_start_is_not_degraded_until_the_store_has_been_whole_or_a_pod_is_in_trouble():
    lacking, starting = degraded("DuplicateOutOfSync"), Diagnostics(starting=True)
    first = with_diagnostics(lacking, starting, Status(), NOW)
    assert not first.holds(ConditionType.DEGRADED)
    assert first.holds(ConditionType.PROGRESSING)
    assert with_diagnostics(lacking, starting, first, NOW) == first
    assert with_diagnostics(lacking, Diagnostics(), first, NOW).holds(ConditionType.DEGRADED)
    whole = degraded("Healthy", "False")
    assert with_diagnostics(lacking, starting, whole, NOW).holds(ConditionType.DEGRADED)


def test_a_store_is_not_ready_until_it_is_restored():
    status = with_diagnostics(SERVING, Diagnostics(restoring="restoring from s3://b"), SERVING, NOW)
    assert (status.holds(ConditionType.READY), status.decision) == (False, "Restoring from s3://b.")


def test_a_failed_backup_is_told_beside_the_last_that_succeeded():
    status = with_diagnostics(
        SERVING, Diagnostics(backups=Backups(THEN, "no bucket")), SERVING, NOW
    )
    found = status.condition(ConditionType.BACKED_UP)
    assert (found.status, found.message) == ("False", "The last backup failed: no bucket.")
    assert status.last_backup_time == THEN
