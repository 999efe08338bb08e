"""One proxy's table of watches, and its limits."""

import pytest

from zoolander_sidecar.protocols.zookeeper.wire import EventType, RefusedError
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.proxy.watches import Mode, Watches

PATHS = [(b"/%d" % number).ljust((1 << 20) - 200, b"x") for number in range(100)]
"""Each counts as 1 MiB."""


def test_recursive_watches_are_told_of_what_is_below_them_until_they_are_removed():
    watches = Watches(ClientLimits())
    for path in (b"/", b"/a", b"/b", b"/a/b", b"/a/bc", b"/a/b/c/d"):
        watches.add(path, path, Mode.RECURSIVE)
    watches.add(b"/a", b"/a", Mode.CHILDREN)
    assert list(watches.fire(EventType.CREATED, b"/a/b/c")) == [b"/a/b", b"/a", b"/"]
    watches.remove(b"/a", b"/a", Mode.RECURSIVE)
    watches.forget(b"/")
    assert list(watches.fire(EventType.CREATED, b"/a/b/c")) == [b"/a/b"]
    assert list(watches.fire(EventType.CREATED, b"/b/c")) == [b"/b"]


def test_a_full_proxy_refuses_new_watches_but_takes_in_those_of_another():
    watches = Watches(ClientLimits())
    for path in PATHS[:64]:
        watches.add("first", path, Mode.DATA)
        watches.add("second", path, Mode.DATA)
    with pytest.raises(RefusedError):
        watches.add("third", b"/", Mode.DATA)
    assert not any(watches.restore(who, path, Mode.DATA) for who in "ab" for path in PATHS[:64])
    assert list(watches.fire(EventType.DELETED, PATHS[0])) == ["first", "second", "a", "b"]


def test_past_the_limit_on_restored_watches_the_largest_watcher_must_go():
    watches = Watches(ClientLimits())
    for who, count in {"large": 96, "a": 64, "b": 64, "c": 64}.items():
        assert not any(watches.restore(who, path, Mode.DATA) for path in PATHS[:count])
    assert watches.restore("small", b"/", Mode.DATA) == "large"
    watches.forget("large")
    assert watches.restore("small", b"/more", Mode.DATA) is None
