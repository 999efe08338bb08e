import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from zoolander_sidecar.contract.logs import LogFormat

PRELUDE = """
import asyncio, logging, sys, warnings
from zoolander_sidecar.contract.logs import LogFormat, configure_logs, logging_about
configure_logs(LogFormat(sys.argv[1]), {"role": "agent", "partition": 3})
log = logging.getLogger("some.module")
"""


def logged(log_format, program):
    """In a process of its own, since the configuration is global."""
    command = [sys.executable, "-c", PRELUDE + program, log_format]
    return subprocess.run(command, capture_output=True, text=True).stderr.splitlines()


def test_a_message_is_one_line_of_json_whatever_it_holds():
    text = 'a\n{"level": "forged"}\u2028 %s \udcff'
    (line,) = logged("json", f"log.warning('%s', {text!r}, extra={{'token': 'secret'}})")
    entry = json.loads(line)
    assert datetime.fromisoformat(entry.pop("time")).tzinfo == UTC
    assert entry == {
        "level": "warning",
        "logger": "some.module",
        "message": text,
        "role": "agent",
        "partition": 3,
    }


def test_warnings_and_a_crash_are_json_too():
    warning, crash = map(json.loads, logged("json", "warnings.warn('old'); 1 / 0"))
    assert "UserWarning: old" in warning["message"]
    assert crash["level"] == "critical"
    assert crash["exception"].endswith("ZeroDivisionError: division by zero")


def test_each_task_and_its_threads_name_their_own_store():
    program = """
async def work(name):
    with logging_about(namespace="shop", store=name):
        await asyncio.sleep(0)
        await asyncio.to_thread(log.info, name)
async def main():
    await asyncio.gather(work("carts"), work("users"))
    log.info("done")
asyncio.run(main())
"""
    stores = {e["message"]: e.get("store") for e in map(json.loads, logged("json", program))}
    assert stores == {"carts": "carts", "users": "users", "done": None}
    messages = {line.partition(" INFO ")[2] for line in logged("text", program)}
    assert messages == {"shop/carts: carts", "shop/users: users", "done"}


def test_the_format_is_text_unless_set_and_a_bad_one_is_named():
    assert [LogFormat.parse(value) for value in (None, "", "json")] == ["text", "text", "json"]
    with pytest.raises(ValueError, match="ZOOLANDER_LOG_FORMAT is 'xml': use text or json"):
        LogFormat.parse("xml")
