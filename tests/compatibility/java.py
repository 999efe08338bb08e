"""Java clients as processes that take a command a line."""

import os
import queue
import subprocess
import threading
from pathlib import Path

from zoolander.local.jars import find_java, pinned_jars, zookeeper_classpath

_CURATOR = {
    "org.apache.curator:curator-client:5.9.0": (
        "9b1d65fa1940f77199ed097a8e586534efd1e9311227939a46a0e467a5f7991a"
    ),
    "org.apache.curator:curator-framework:5.9.0": (
        "f8588d71d4b2d0b15ef5f911ceaac387563070cc328b91025047131d0c05733e"
    ),
    "org.apache.curator:curator-recipes:5.9.0": (
        "2b384c256a8a30dfdff11763ec0fd56b6346e001afcb0c5ea972d5d0db1698bc"
    ),
    "com.google.guava:guava:32.0.0-jre": (
        "39f3550b0343d8d19dd4e83bd165b58ea3389d2ddb9f2148e63903f79ecdb114"
    ),
    "com.google.guava:failureaccess:1.0.1": (
        "a171ee4c734dd2da837e4b16be9df4661afab72a41adaf31eb84dfdaf936ca26"
    ),
}
_FLAGS = (
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
)
_LIMIT_SECONDS = 90


class JavaClient:
    def __init__(self, classpath, *arguments):
        self.process = subprocess.Popen(
            [find_java(), *_FLAGS, "-cp", os.pathsep.join(map(str, classpath)), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.said = []
        self._lines = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self._reader.join()
        self.process.__exit__(None, None, None)

    def tell(self, command):
        print(command, file=self.process.stdin, flush=True)

    def expect(self, text):
        """The next line that holds `text`."""
        while True:
            try:
                line = self._lines.get(timeout=_LIMIT_SECONDS)
            except queue.Empty:
                line = None
            assert line is not None, f"never said {text!r}, only:\n" + "\n".join(self.said)
            if text in line:
                return line

    def _read(self):
        for line in self.process.stdout:
            self.said.append(line.removesuffix("\n"))
            self._lines.put(line.removesuffix("\n"))
        self._lines.put(None)


def zkcli(hosts):
    main = "org.apache.zookeeper.ZooKeeperMain"
    return JavaClient([zookeeper_classpath()], main, "-server", hosts, "-waitforconnection")


def curator(hosts):
    """Recipes.java, which Java compiles as it starts."""
    classpath = [zookeeper_classpath(), *pinned_jars("curator-5.9.0", _CURATOR)]
    return JavaClient(classpath, Path(__file__).with_name("Recipes.java"), hosts)
