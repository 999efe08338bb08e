"""This module picks loopback ports that stay free while their process restarts."""

import random
import socket
import sys
from collections import deque
from pathlib import Path
from typing import Final

from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import LOOPBACK

_LOWEST: Final = 10_000
_ATTEMPTS: Final = 2_000
_random: Final = random.SystemRandom()
_handed_out: Final[set[int]] = set()
_claims: Final[deque[socket.socket]] = deque()
_MAX_CLAIMS: Final = 128


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def reserve(port: int) -> None:
    """Keeps `free_port` from returning a port that a process is yet to listen on."""
    _handed_out.add(port)


def free_port() -> int:
    """A free port that this process has not handed out before, and that no other Zoolander process
    has claimed recently.

    It is outside the kernel's ephemeral range if possible, since there any outgoing connection
    could take it.
    """
    ephemeral = _ephemeral_range()
    for attempt in range(_ATTEMPTS):
        port = _random.randrange(_LOWEST, 65_536)
        # Some machines make nearly every port ephemeral; then any free one has to do.
        if port in ephemeral and attempt < _ATTEMPTS // 2:
            continue
        if port not in _handed_out and is_free(port) and _claim(port):
            reserve(port)
            return port
    raise UserError(f"found no free port on {LOOPBACK}: stop some of the programs listening there")


def _claim(port: int) -> bool:
    """Claims the port among Zoolander's processes, and returns whether that succeeded.

    A port looks free until its server has started, so two processes could both choose it. The claim
    is a name in Linux's abstract socket namespace, which is released when its process ends.
    """
    if sys.platform != "linux":
        return True
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0zoolander-port-{port}")
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    if len(_claims) > _MAX_CLAIMS:
        _claims.popleft().close()
    return True


def _ephemeral_range() -> range:
    try:
        low, high = Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()
    except OSError:
        return range(49_152, 65_536)
    return range(int(low), int(high) + 1)
