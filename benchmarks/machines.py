"""Makes the stores on one small machine behave as if each had its own. It needs root.

The stores share the cores, so another partition adds no capacity, and a store that is starting
slows those that serve. Each store therefore gets a slow link, which sets its capacity, and runs at
the lowest priority while it starts.
"""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Final

_OUTER_NAMESPACE: Final = "ZOOLANDER_OUTER_NETWORK"
_PACKET_BYTES: Final = 576
"""The MTU. It is small, so that even one reply is several packets and is slowed by the link."""


def enter_own_network(module: str) -> None:
    """Starts this program again in a new namespace, unless it is in one."""
    if os.geteuid():
        sys.exit("this benchmark shapes traffic and raises priorities: run it as root")
    present = str(Path("/proc/self/ns/net").stat().st_ino)
    if os.environ.setdefault(_OUTER_NAMESPACE, present) == present:
        again = [sys.executable, "-m", module, *sys.argv[1:]]
        os.execvp("unshare", ["unshare", "--net", *again])
    _run(f"ip link set lo up mtu {_PACKET_BYTES}")
    _run("tc qdisc add dev lo root handle 1: htb")


class Links:
    """Limits the bandwidth of loopback ports. Call `enter_own_network` first."""

    def __init__(self, bits_per_second: int) -> None:
        self._rate = f"rate {bits_per_second}bit"
        self._ports: set[int] = set()

    def slow_down(self, port: int) -> None:
        """Limits the port's bandwidth. Both directions share the link."""
        if port in self._ports:
            return
        self._ports.add(port)
        link = f"1:{port:x}"
        _run(f"tc class add dev lo parent 1: classid {link} htb rate 1gbit quantum 1500")
        _run(f"tc qdisc add dev lo parent {link} tbf {self._rate} burst 640 limit 16mb")
        for end in ("sport", "dport"):
            match = f"match ip {end} {port} 0xffff"
            _run(f"tc filter add dev lo parent 1: protocol ip prio 1 u32 {match} flowid {link}")


def set_priority(pid: int, *, serving: bool) -> None:
    """Sets the priority of all the process's threads. Later threads and children inherit it."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.setpriority(os.PRIO_PROCESS, int(thread.name), 0 if serving else 19)


def _run(command: str) -> None:
    subprocess.run(command.split(), check=True)
