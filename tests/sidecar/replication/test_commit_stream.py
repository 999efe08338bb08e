"""A proxy's stream of acknowledged writes, given each message by hand."""

from unittest.mock import Mock

import pytest

from zoolander_sidecar.net.ticker import system_clock
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Commit, Result
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import Outcome


def commit(after, *results):
    listed = [Result(after + 1, 9, 1, Outcome(result), False, None) for result in results]
    return Commit(0, 1, after, listed, after + 1, 0, ShardOwnership(), 0, (0,), (1,))


@pytest.mark.interpreted  # Compiled code checks what a mock returns.
def test_it_goes_on_after_its_listener_has_raised():
    listener, link = Mock(), Mock()
    listener.changed.side_effect = [RuntimeError, None, None]
    stream = CommitStream(1, listener, system_clock(), Limits())
    stream.follow(link)
    with pytest.raises(RuntimeError):
        stream.receive(link, commit(0, b"a", b"b"))
    stream.receive(link, commit(2, b"c"))
    assert [call.args[0].result for call in listener.changed.call_args_list] == [b"a", b"b", b"c"]
