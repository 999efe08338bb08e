from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper.dialect import ZOOKEEPER
from zoolander.transfer.zookeeper.znodes import Seen, make_portable
from zoolander_sidecar.protocols.zookeeper.acl import OPEN, Identity, Rule, encode
from zoolander_sidecar.protocols.zookeeper.commands import Znode
from zoolander_sidecar.protocols.zookeeper.load_limits import objection


def portable(*znodes):
    with Spool(ZOOKEEPER.decode) as spool:
        for znode in (Znode(b"/", b"", OPEN), *znodes):
            spool.put(znode.path, Seen(znode))
        make_portable(spool)
        return {path: seen.znode for path, seen in spool.items()}


def test_znodes_whose_parent_was_gone_when_it_was_read_are_left_out():
    paths = (b"/gone/top", b"/gone/top/below", b"/gone-not")
    assert list(portable(*(Znode(path, b"", OPEN) for path in paths))) == [b"/", b"/gone-not"]


def test_a_counter_is_raised_past_a_child_that_is_later_than_it_and_no_other():
    found = portable(
        Znode(b"/q", b"", OPEN, pzxid=10, creates=4),
        Znode(b"/q/log-1700000000", b"", OPEN, czxid=9),
        Znode(b"/q/n-0000000005", b"", OPEN, czxid=11),
    )
    assert found[b"/q"].creates == 6


def test_a_znode_that_nobody_could_unlock_or_have_created_is_objected_to():
    custom, sasl = (encode([Rule(31, Identity(scheme, b"alice"))]) for scheme in (b"ldap", b"sasl"))
    assert "scheme" in objection(Znode(b"/a", b"", custom))
    assert objection(Znode(b"/a", b"", sasl)) is None
    assert "16,384 levels" in objection(Znode(b"/d" * 16_385, b"", OPEN))
    assert "reserved" in objection(Znode(b"/zookeeper/zoolander", b"", OPEN))
    assert objection(Znode(b"/zookeeper-2", None, OPEN)) is None
