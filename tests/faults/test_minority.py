"""The sequencer and one voter are cut off from the rest, and still have their clients."""

from contextlib import suppress
from dataclasses import dataclass

import pytest

from tests.faults.rigs import endpoints, processes_of
from tests.faults.sandbox import cut_off, sandboxed
from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.rig import Rig
from tests.support.waiting import wait_until
from zoolander.local.jars import store_jars
from zoolander_sidecar.contract.layout import WITNESS, StoreKind

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

EPHEMERAL = 1
SURVIVOR_TIMEOUT_MS = 6_000
ABANDONED_TIMEOUT_MS = 9_000
"""When this session expires, the minority has not heard of the other for longer than it lasts."""


@dataclass
class Seen:
    minority_reply: tuple | None
    minority_events: list
    survivor: int
    owners: list[int | None]
    """Of the survivor's ephemeral: at the end of the cut, then through each proxy after it."""
    majority_writes: int
    writes_kept: int


def _owner(client):
    client.ok(raw.SYNC, "/")
    _, stat = client.call(raw.EXISTS, "/survivor", False)
    return stat and stat.owner


def _split(sandbox, directory, voter):
    with Rig(directory, 2, 2, sandbox.new_machine) as rig:

        def connect(proxy, timeout_ms=40_000):
            host, port = endpoints(rig)[proxy]
            return RawClient(port, host=host, timeout_ms=timeout_ms)

        sequencer, _ = wait_until(rig.sequencer)
        minority = [rig.proxies[sequencer].place, processes_of(rig, voter)[0].place]
        machines = [each.place for each in (*rig.proxies, *rig.agents.values(), rig.witness)]
        writer, watcher = connect(sequencer), connect(sequencer)
        survivor = connect(1 - sequencer, SURVIVOR_TIMEOUT_MS)
        survivor.ok(raw.CREATE, "/survivor", b"", raw.OPEN, EPHEMERAL)
        survivor.ok(raw.CREATE, "/majority", b"", raw.OPEN, 0)
        with connect(sequencer, ABANDONED_TIMEOUT_MS) as abandoned:
            abandoned.ok(raw.CREATE, "/abandoned", b"", raw.OPEN, EPHEMERAL)
        for path in ("/survivor", "/abandoned"):
            watcher.ok(raw.EXISTS, path, True)
        versions = []

        def majority_expired_the_abandoned_session():
            versions.append(survivor.ok(raw.SET_DATA, "/majority", b"", -1).version)
            return survivor.call(raw.EXISTS, "/abandoned", False)[1] is None

        with cut_off(minority, machines):
            writer.send(raw.CREATE, "/minority", b"", raw.OPEN, 0)
            wait_until(majority_expired_the_abandoned_session)
            reply, _ = _arrived(writer), _arrived(watcher)
            owners = [_owner(survivor)]

        def rejoined():
            survivor.ok(raw.PING)
            status = rig.proxies[sequencer].status()
            _, partition = rig.sequencer() or (None, None)
            return status and partition and status.partitions[0].serving

        wait_until(rejoined)
        for proxy in (sequencer, 1 - sequencer):
            with connect(proxy) as client:
                owners.append(_owner(client))
        kept = survivor.ok(raw.EXISTS, "/majority", False).version
        rig.wait_in_sync()
        return Seen(reply, watcher.events, survivor.session, owners, len(versions), kept)


def _arrived(client):
    """The reply that is waiting for it, if any. Events that are waiting go to `client.events`."""
    client.socket.settimeout(0.1)
    with suppress(OSError):
        return client.receive(raw.CREATE)
    return None


@pytest.mark.parametrize("voter", [0, WITNESS], ids=["with_a_duplicate", "with_the_witness"])
def test_a_minority_that_is_cut_off_acknowledges_nothing_and_expires_nobody(voter, tmp_path):
    store_jars(StoreKind.ZOOKEEPER)  # The sandbox has no way out to fetch them.
    seen = sandboxed(_split, tmp_path, voter)
    assert seen.minority_reply is None
    assert seen.minority_events == []
    assert seen.owners == [seen.survivor] * 3
    assert seen.writes_kept == seen.majority_writes > 1
