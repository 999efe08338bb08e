from datetime import UTC, datetime
from itertools import pairwise

from tests.support.blueprints import IDENTITY
from zoolander.api.status import Condition, Status
from zoolander.kube.events import MAX_EVENTS, PERIOD, EventFilter, Notice, notices

NOW = datetime(2025, 1, 1, tzinfo=UTC)


def test_new_measurements_are_no_news_but_a_new_decision_is():
    before = Status(decision="Keeping 2 duplicates: 99.91% predicted.")
    assert not list(notices(before, Status(decision="Keeping 2 duplicates: 99.5% predicted.")))
    after = Status(decision="Keeping 3 duplicates: 99.91% predicted.")
    assert list(notices(before, after)) == [Notice("Decision", after.decision)]


def test_a_store_that_stops_serving_is_a_warning():
    down = Condition(type="Ready", status="False", reason="NoSequencer", last_transition_time=NOW)
    assert list(notices(Status(), Status(conditions=(down,)))) == [Notice("NoSequencer", "", True)]


def test_a_flapping_store_posts_a_bounded_number_of_events():
    event_filter = EventFilter(IDENTITY)
    news = [Notice("Decision", f"Adding duplicate {i // 2}") for i in range(4 * MAX_EVENTS)]
    news += [Notice("Down", f"Duplicate {i}", warning=True) for i in range(MAX_EVENTS)]
    posted = [event["message"] for each in news if (event := event_filter.event(each, NOW))]
    assert len(posted) == len(set(posted)) == MAX_EVENTS
    assert posted[40] == "Duplicate 0", "decisions leave room for Warnings"
    assert event_filter.event(news[0], NOW + PERIOD)


def test_a_store_that_fills_up_is_a_warning_at_each_stage():
    def pressure(status, reason):
        aspect = {"type": "HeapPressure", "status": status, "reason": reason}
        return Status(conditions=(Condition(**aspect, last_transition_time=NOW),))

    room = pressure("False", "HasRoom")
    stages = [room, pressure("True", "NearlyFull"), pressure("True", "Full"), room]
    told = [(n.reason, n.warning) for pair in pairwise(stages) for n in notices(*pair)]
    assert told == [("NearlyFull", True), ("Full", True), ("HasRoom", False)]
