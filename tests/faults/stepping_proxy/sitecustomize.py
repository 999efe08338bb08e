"""Makes an interpreted proxy hear of each partition late, and stop at a step of a transaction.

Python runs this at start-up when its directory is on PYTHONPATH. A file in $STOP_AT that is named
after a command stops the first proxy that is about to send one. While there is a file `PID-N`, that
proxy hears nothing of partition N.
"""

import asyncio
import os
import random
import signal
from collections import defaultdict, deque
from pathlib import Path

from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.stores.zookeeper.proxy import locks, transactions

LAGS_SECONDS = [0] * 12 + [0.003, 0.01, 0.03]
STOP_AT = Path(os.environ["STOP_AT"])
_receive, _encode = CommitStream.receive, locks.encode
_delayed = defaultdict(deque)


def receive_late(stream, link, commit):
    """One partition's commits keep their order, but fall behind the others'."""
    queue = _delayed[stream]

    def deliver():
        if (STOP_AT / f"{os.getpid()}-{stream._listener.route.index}").exists():
            asyncio.get_running_loop().call_later(0.01, deliver)
            return
        while queue:
            _receive(stream, *queue.popleft())

    if not queue:
        asyncio.get_running_loop().call_later(random.choice(LAGS_SECONDS), deliver)
    queue.append((link, commit))


def encode_or_stop(command):
    try:
        (STOP_AT / type(command).__name__).rename(STOP_AT / "taken")
    except FileNotFoundError:
        return _encode(command)
    os.kill(os.getpid(), signal.SIGSTOP)
    return _encode(command)


CommitStream.receive = receive_late
locks.encode = transactions.encode = encode_or_stop
