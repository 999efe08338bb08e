import pytest

from zoolander.api.duration import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("15ms", 0.015),
        ("15 ms", 0.015),
        ("50µs", 50e-6),
        ("1.5s", 1.5),
        ("1m30s", 90),
        ("1h", 3600),
    ],
)
def test_a_duration_is_read_exactly_and_can_be_written_back(text, seconds):
    assert parse_duration(text) == seconds
    assert parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize("text", ["", "15", "-1s", "ms", "1e3s", "1,5s", "15MS", "9" * 400 + "s"])
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"unit|at most"):
        parse_duration(text)
