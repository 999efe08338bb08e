"""Tests wait for conditions, never for seconds."""

import inspect
import time


def wait_until(condition, limit_seconds=90, pause_seconds=0.05):
    """The first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + limit_seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"never came true: {inspect.getsource(condition)}"
        time.sleep(pause_seconds)
    return value
