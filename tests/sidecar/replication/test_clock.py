"""Whose clock is believed, and how stamps and times part when one was wrong."""

import pytest

from zoolander_sidecar.replication.clock import Clock, Stamper

SECOND, DAY = 1_000_000, 86_400_000_000


class Machines:
    """A proxy's clock, and the errors of its own and of its voters' wall clocks."""

    def __init__(self, voters):
        self.true, self.own, self.voters = 100 * DAY, 0, [0] * voters
        self.clock = Clock(lambda: self.true + self.own, lambda: self.true - DAY)
        self.pass_a_second()

    def pass_a_second(self):
        for _ in range(10):
            self.true += SECOND // 10
            self.clock.now += 0.1
            for index, error in enumerate(self.voters):
                self.clock.observe((0, index), self.true + error, votes=True)
            self.clock.agree()

    @property
    def error(self):
        return self.clock.wall_microseconds() - self.true


@pytest.mark.parametrize("step", [DAY, -DAY])
@pytest.mark.parametrize("voters", [2, 3, 4, 5])
def test_one_machine_with_the_proxy_and_a_voter_is_outvoted_and_named(voters, step):
    machines = Machines(voters)
    machines.own = machines.voters[0] = step
    machines.pass_a_second()
    assert machines.error == 0
    errors = [machines.clock.error_seconds(source) for source in (None, (0, 0), (0, 1))]
    assert errors == [step / SECOND, step / SECOND, 0]


@pytest.mark.parametrize("step", [DAY, -DAY])
@pytest.mark.parametrize("wrong", ["proxy", "duplicate"])
def test_beside_a_lone_duplicate_the_clock_that_did_not_step_is_believed(wrong, step):
    machines = Machines(1)
    machines.own, machines.voters[0] = (step, 0) if wrong == "proxy" else (0, step)
    machines.pass_a_second()
    assert machines.error == 0


def test_reports_that_were_held_up_do_not_set_the_clock_back():
    machines = Machines(3)
    machines.true, machines.clock.now = machines.true + 20 * SECOND, machines.clock.now + 0.3
    for index in range(3):
        machines.clock.observe((0, index), machines.true - 19 * SECOND, votes=True)
    machines.clock.agree()
    assert machines.error == 0


def test_after_every_clock_was_ahead_the_time_returns_and_the_stamps_go_on_rising():
    machines = Machines(3)
    stamper = Stamper(machines.clock, 0, 0)
    assert stamper.next(0) == (machines.true, 0)
    machines.own, machines.voters = DAY, [DAY] * 3
    machines.pass_a_second()
    ahead, _ = stamper.next(0)
    machines.own, machines.voters = 0, [0] * 3
    machines.pass_a_second()
    (first, first_lead), (second, second_lead) = stamper.next(0), stamper.next(0)
    assert ahead < first < second
    assert (first - first_lead, second - second_lead) == (machines.true, machines.true + 1)


def test_a_stamp_from_the_future_that_was_stored_does_not_hold_the_time_there():
    machines = Machines(3)
    stamp, lead = Stamper(machines.clock, machines.true + DAY, machines.true + DAY).next(0)
    assert (stamp, stamp - lead) == (machines.true + DAY + 1, machines.true)
