import numpy as np
import pytest

COUNT = 6000


def one_queue(seed, rate=500, pause=0.1):
    """The send, service and response times of a server that pauses in six of its accesses."""
    random = np.random.default_rng(seed)
    sent = np.cumsum(random.exponential(1 / rate, COUNT))
    service = random.lognormal(np.log(4e-4), 0.3, COUNT)
    service[500::1000] = pause
    done = np.cumsum(service)
    replied = done + np.maximum.accumulate(sent - (done - service))
    return sent, service, replied - sent


def column(took, heading="latency_ms"):
    return [heading, *(f"{seconds * 1e3:.3f}" for seconds in took)]


def stamped(stamps, took, heading="sent_s", digits=6):
    rows = (f"{1.8e9 + at:.{digits}f},{t * 1e3:.3f}" for at, t in zip(stamps, took, strict=True))
    return [f"{heading},latency_ms", *rows]


def pauses(samples):
    return round(float(samples.service.survival(0.02)) * samples.service.count)


def is_unchanged(samples, took):
    return samples.service.mean == pytest.approx(took.mean(), rel=1e-3) and not samples.warnings


@pytest.mark.parametrize("rate", [100, 500, 1500])
@pytest.mark.parametrize("seed", range(3))
def test_response_times_in_order_are_recognised_and_each_run_is_one_pause(read, seed, rate):
    _, service, took = one_queue(seed, rate)
    samples = read(column(took))
    assert "look like response times" in samples.warnings[0]
    assert (pauses(samples), samples.service.count) == (6, COUNT)
    if rate <= 500:
        assert samples.service.mean == pytest.approx(service.mean(), rel=0.2)


@pytest.mark.parametrize("digits", [6, 3])
@pytest.mark.parametrize(
    ("heading", "at_reply"),
    [("sent_s", False), ("end", True), ("timestamp", False), ("timestamp", True)],
)
def test_timestamps_turn_response_times_into_service_times(read, heading, at_reply, digits):
    sent, service, took = one_queue(1)
    samples = read(stamped(sent + at_reply * took, took, heading, digits))
    assert "turn them into service times" in samples.notes[-1]
    assert (pauses(samples), samples.warnings) == (6, ())
    assert list(samples.service.survival([0.097, 0.103]) * COUNT) == pytest.approx([6, 0])
    assert samples.service.mean == pytest.approx(service.mean(), rel=0.2)


def test_timestamps_in_whole_seconds_leave_only_the_order(read):
    sent, _, took = one_queue(1)
    samples = read(stamped(sent, took, digits=0))
    assert (pauses(samples), "estimate" in samples.warnings[0]) == (6, True)


def test_a_pause_that_holds_up_eight_waiting_clients_is_one_pause(read):
    sent = np.arange(COUNT) * 1e-3
    took = np.full(COUNT, 4e-4)
    for first in range(500, COUNT, 1000):
        took[first : first + 8] = 0.1 - np.arange(8) * 6e-4
        sent[first + 8 :] += 0.1
    assert pauses(read(stamped(sent, took))) == 6


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("slow_share", [0.01, 0.2, 0.6])
def test_independent_slow_accesses_are_left_alone_even_if_they_overlap(read, seed, slow_share):
    random = np.random.default_rng(seed)
    slow = random.random(COUNT) < slow_share
    took = np.where(slow, 5e-3 * (1 + random.pareto(1.5, COUNT)), 4e-4)
    assert is_unchanged(read(column(took)), took)
    assert is_unchanged(read(stamped(np.arange(COUNT) * 1e-3, took, "timestamp")), took)


def test_a_slow_phase_a_warm_up_and_a_sorted_file_are_left_alone(read):
    random = np.random.default_rng(0)
    phase, warm = random.lognormal(np.log(4e-4), 0.3, (2, COUNT))
    phase[2000:2500] *= 50
    warm[:100] = np.geomspace(0.2, 1e-3, 100)
    for took in (phase, warm, np.sort(phase), np.sort(phase)[::-1]):
        assert is_unchanged(read(column(took)), took)
    assert is_unchanged(read(stamped(np.arange(COUNT) * 1e-3, phase)), phase)


def test_the_users_word_that_they_are_service_times_is_taken(read):
    *_, took = one_queue(1)
    assert is_unchanged(read(["# From observe.", *column(took, "service_ms")]), took)
    assert is_unchanged(read(column(took), service_times=True), took)


def test_several_nodes_queues_in_one_file_are_reported_and_not_converted(read):
    sent, service, took = one_queue(1)
    mixed = np.where(np.arange(COUNT) % 8 == 7, service, took)
    samples = read(stamped(sent, mixed))
    assert samples.service.mean == pytest.approx(mixed.mean(), rel=1e-3)
    assert "do not fit one queue" in samples.warnings[0]
