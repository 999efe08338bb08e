import pytest

from zoolander_sidecar.pauses import CommonPauses, PauseMeter


def test_a_pause_that_reads_and_writes_both_wait_through_counts_once():
    meter = PauseMeter()
    meter.served(0.001, now=5.0)
    meter.served(0.300, now=10.3)
    meter.served(0.200, now=10.31)
    meter.served(0.050, now=11.0)
    assert (meter.count, meter.seconds) == (2, pytest.approx(0.36))
    spans = meter.take_report(now=12.0)
    assert (spans[0], spans[-1]) == (pytest.approx((-2, -1.7)), pytest.approx((-1.05, -1)))
    assert meter.take_report(now=13.0) == ()


@pytest.mark.parametrize(
    ("in_sync", "seconds"), [((0, 1, 2), 0.1), ((0, 1), 0.3), ((0, 1, 2, 3), 0), ((2,), 0.2)]
)
def test_only_the_time_for_which_all_in_sync_were_paused_is_common(in_sync, seconds):
    common = CommonPauses()
    common.add(0, [(-0.6, -0.1)], 10.6, in_sync)  # From 10.0 to 10.5.
    common.add(1, [(-0.8, -0.2), (-0.1, 0)], 11.0, in_sync)  # From 10.2 to 10.8, and later.
    common.add(2, [(-1.6, -1.4)], 12.0, in_sync)  # From 10.4 to 10.6.
    assert common.seconds == pytest.approx(seconds)
