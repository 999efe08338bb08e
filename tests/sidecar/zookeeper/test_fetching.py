from types import SimpleNamespace

from tests.sidecar.zookeeper.in_memory import Store
from zoolander_sidecar.protocols.zookeeper.wire import Reader
from zoolander_sidecar.stores.zookeeper.agent.fetching import BATCH_BYTES, MAX_PENDING, Fetching


def fetch(values):
    """What came for each path, and the number of requests that it took."""
    store, pending, fetched, requests = Store(), [], {}, 0
    store.znodes |= {path: (data, 0) for path, data in values.items() if data is not None}
    fetching = Fetching(SimpleNamespace(send=lambda *request: pending.append(request)))
    for path, data in values.items():
        fetching.fetch(path, len(data or b""), fetched.__setitem__)
    while pending:
        assert len(pending) <= MAX_PENDING
        op, body, callback = pending.pop(0)
        code, reply = store.answer(op, Reader(body))
        assert len(reply) < 2 * BATCH_BYTES
        callback(code, Reader(reply))
        requests += 1
    return fetched, requests


def test_reads_that_wait_share_a_request_and_a_missing_znode_spoils_no_other():
    values = {b"/%d" % key: b"value %d" % key if key % 5 else None for key in range(30)}
    assert fetch(values) == (values, MAX_PENDING + 1)


def test_large_values_are_spread_over_requests():
    values = {b"/%d" % key: bytes([key]) * (BATCH_BYTES // 2) for key in range(MAX_PENDING + 6)}
    assert fetch(values) == (values, MAX_PENDING + 3)
