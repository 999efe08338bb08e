"""Two duplicates and a witness outlive any one machine, with no loop and no person to help.

benchmarks/faults.py measures how soon the writes resume.
"""

from contextlib import ExitStack

import pytest

from tests.faults import rigs
from tests.faults.clients import Clients
from tests.faults.history import Kind, Record, assert_sound
from tests.faults.machine_loss import DUPLICATES, LOSSES, Fate, Loss, machine_lost
from zoolander_sidecar.contract.layout import WITNESS, StoreKind

pytestmark = pytest.mark.timeout(600)

_CASSANDRA_IN_CI = (Loss(Fate.KILLED, True, 1), Loss(Fate.DARK, True, WITNESS))


def _shared_rig(store, tmp_path_factory):
    """Shared, so that each loss also strikes voters that have replaced lost ones."""
    with rigs.RIGS[store](tmp_path_factory.mktemp(store), DUPLICATES) as rig:
        yield rig


@pytest.fixture(scope="module")
def zookeeper(tmp_path_factory):
    yield from _shared_rig(StoreKind.ZOOKEEPER, tmp_path_factory)


@pytest.fixture(scope="module")
def cassandra(tmp_path_factory):
    yield from _shared_rig(StoreKind.CASSANDRA, tmp_path_factory)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_zookeeper_loses_no_write_and_goes_on_without_a_machine(zookeeper, loss):
    assert_outlives(zookeeper, loss)


@pytest.mark.parametrize(
    "loss",
    [
        pytest.param(loss, marks=pytest.mark.slow if loss in _CASSANDRA_IN_CI else pytest.mark.long)
        for loss in LOSSES
    ],
    ids=str,
)
def test_cassandra_loses_no_write_and_goes_on_without_a_machine(cassandra, loss):
    assert_outlives(cassandra, loss)


def assert_outlives(rig, loss):
    """The history is checked while the machine is away, and again when it is back."""
    rig.wait_in_sync()
    clients = Clients(rig.kind, rigs.endpoints(rig), seed=1, name=str(loss))
    with ExitStack() as returning:
        with clients:
            outage = returning.enter_context(machine_lost(rig, clients, loss))
            clients.wait_for_writes()
        receipts = clients.read_back(outage.surviving_proxy)
        assert_sound(Record([str(loss)], clients.operations, receipts, [], []), [Kind.WRITE])

    rig.wait_in_sync()
    receipts = clients.read_back(1 - outage.surviving_proxy)
    assert_sound(rigs.record_of(rig, clients, receipts), [Kind.WRITE])
