"""The simulated store against what can be worked out by hand."""

import numpy as np
import pytest

from zoolander.lab.simulation.reference_store import Machine, ReferenceStore
from zoolander_sidecar.contract.layout import Reads, WriteAck


@pytest.fixture(scope="module")
def reference():
    return ReferenceStore(Machine(), 0.02, WriteAck.FIRST, Reads.RACE)


def reads_missed(reference, rate, duplicates):
    return reference.miss_rates(np.array([[rate, 0.0]]), np.array([duplicates]))[0, 0]


def test_an_idle_duplicate_misses_when_more_of_a_pause_is_left_than_the_bound(reference):
    # Pauses of 50 ms on average, with 5 s between; a read takes 0.5 ms of the 20.
    alone = (0.05 - 0.0195) / 5.05
    assert reads_missed(reference, 5, 1) == pytest.approx(alone, rel=0.1)
    assert reads_missed(reference, 5, 2) == pytest.approx(alone**2, rel=0.25)


def test_duplicates_add_no_capacity(reference):
    assert reads_missed(reference, 2100, 1) == reads_missed(reference, 2100, 8) == 1


def test_a_duplicate_reports_a_service_for_each_access_and_a_long_one_for_each_pause(reference):
    [services] = reference.services(np.array([[1000.0, 0.0]]), 0)
    assert services.sum() == pytest.approx(1000, rel=0.01)
    assert services[reference.bucket_seconds(0) > 0.02].sum() == pytest.approx(1 / 5.05, rel=0.15)
