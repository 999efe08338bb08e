"""`zoolander observe` as a process of its own."""

import contextlib
import json
import subprocess
import sys

from tests.support.ports import free_port


class Observer:
    def __init__(self, process, port):
        self.process, self.port = process, port

    def findings(self):
        """Ends it early, as Ctrl-C does."""
        self.process.terminate()
        output, errors = self.process.communicate(timeout=60)
        assert self.process.returncode == 0, errors
        assert "Traceback" not in errors
        return json.loads(output)


def command(kind, ports, *options):
    nodes = ",".join(f"127.0.0.1:{port}" for port in ports)
    objective = ["--percentile=98", "--latency=200ms"]
    start = [sys.executable, "-m", "zoolander", "observe"]
    return [*start, f"--kind={kind}", f"--store={nodes}", *objective, *options]


@contextlib.contextmanager
def observing(kind, ports, *options):
    port = free_port()
    arguments = command(kind, ports, f"--port={port}", "--output=json", *options)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(arguments, text=True, **pipes) as process:
        try:
            assert "Observing" in (line := process.stderr.readline()), line + process.stderr.read()
            yield Observer(process, port)
        finally:
            process.kill()
