"""One connection's calls, with no partition behind them."""

from unittest.mock import Mock

import pytest

from zoolander_sidecar.protocols.zookeeper.commands import Request
from zoolander_sidecar.protocols.zookeeper.wire import Op
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.proxy.calls import Planner
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.proxy.pipeline import Pipeline
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions


def test_it_goes_on_after_a_reply_has_raised():
    transactions, send = Transactions(Router(), Mock()), Mock(side_effect=[RuntimeError, None])
    pipeline = Pipeline(
        transactions, Planner(Mock(), transactions), ClientLimits(), send, lambda: False, Mock()
    )
    for xid in (1, 2):
        pipeline.add(xid, Request(1, 1, (), Op.WHO_AM_I, b""), 0.0)
    with pytest.raises(RuntimeError):
        pipeline.pump()
    pipeline.pump()
    assert [call.args[0] for call in send.call_args_list] == [1, 2]
