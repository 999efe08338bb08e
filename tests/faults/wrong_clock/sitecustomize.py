"""With this directory on its PYTHONPATH, a process can be given a clock that is a day ahead.

It is so while $WRONG_CLOCKS has a file named by the process's id. The process writes to that file
when it is misled. The machine's own clock is untouched.
"""

import os
import time
from pathlib import Path

_DAY_NANOSECONDS = 86_400 * 10**9
_flag = Path(os.environ["WRONG_CLOCKS"], str(os.getpid()))
_true_time_ns = time.time_ns


def _time_ns():
    try:
        with _flag.open("r+") as file:
            file.write("misled")
    except FileNotFoundError:
        return _true_time_ns()
    return _true_time_ns() + _DAY_NANOSECONDS


time.time_ns = _time_ns
