import numpy as np

from zoolander.model.response_times import service_times


def test_a_pause_is_charged_to_one_access_whatever_the_order_of_the_arguments():
    sent, replied = np.array([10.0, 0, 20, 90]), np.array([51.0, 50, 52, 92])
    assert list(service_times(sent, replied)) == [1, 50, 1, 2]


def test_of_equal_replies_the_first_sent_carries_the_pause():
    assert list(service_times(np.array([10.0, 0]), np.array([50.0, 50]))) == [0, 50]


def test_no_accesses_give_no_times():
    assert len(service_times(np.zeros(0), np.zeros(0))) == 0
