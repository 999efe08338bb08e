import asyncio

import pytest

from zoolander.errors import UserError
from zoolander.transfer.archive import MAGIC, Archive
from zoolander.transfer.progress import Progress
from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper.dialect import ZOOKEEPER
from zoolander.transfer.zookeeper.znodes import Seen
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.protocols.zookeeper import acl
from zoolander_sidecar.protocols.zookeeper.commands import Znode

ITEMS = {
    b"/": Seen(Znode(b"/", b"", acl.OPEN, pzxid=7, creates=1)),
    b"/a": Seen(Znode(b"/a", None, acl.READ_ONLY, 7, 8, 7, 1000, 2000, 3, 4, 5)),
}
FORMAT_1 = bytes.fromhex(
    "7a6f6f6c616e646572206261636b75700a00000001000000457b2273746f7265223a227a6f6f6b6565706572222c"
    "2274616b656e223a22323032362d31322d32315430363a32343a32312e3534353433305a222c226974656d73223a"
    "327d000000012f0000002f929dc4012fc400c41b000000010000001f00000005776f726c6400000006616e796f6e"
    "650000070000000100000000000000022f6100000033929dc4022f61c0c41b000000010000000100000005776f72"
    "6c6400000006616e796f6e65070807cd03e8cd07d00304050000005d4b31a85fc9a5be1cb309bfcb00ff20f8703a"
    "dd39feebf03ff330ec3c44d8fb"
)


def write(path):
    with Spool(ZOOKEEPER.decode) as spool:
        for key, item in ITEMS.items():
            spool.put(key, item)
        Archive(path, StoreKind.ZOOKEEPER, Progress()).write(spool, overwrite=False)


def read(path, content=None, store=StoreKind.ZOOKEEPER):
    if content is not None:
        path.unlink(missing_ok=True)
        path.write_bytes(content)
    with Spool(ZOOKEEPER.decode) as spool:
        asyncio.run(Archive(path, store, Progress()).read(spool))
        return dict(spool.items())


def test_what_is_written_and_what_the_first_release_wrote_are_both_read(tmp_path):
    write(tmp_path / "new")
    assert read(tmp_path / "new") == read(tmp_path / "old", FORMAT_1) == ITEMS


def test_any_changed_byte_any_cut_and_any_addition_is_refused(tmp_path):
    for at, byte in enumerate(FORMAT_1):
        changed = FORMAT_1[:at] + bytes([byte ^ 1]) + FORMAT_1[at + 1 :]
        for content in (changed, FORMAT_1[:at], FORMAT_1 + FORMAT_1[at:]):
            with pytest.raises(UserError, match=r"is damaged|is not a backup|has format"):
                read(tmp_path / "file", content)


def test_a_later_format_and_another_kind_are_named(tmp_path):
    later = FORMAT_1.replace(MAGIC + b"\0\0\0\1", MAGIC + b"\0\0\0\2")
    with pytest.raises(UserError, match="has format 2 and this release reads format 1"):
        read(tmp_path / "file", later)
    with pytest.raises(UserError, match="'zookeeper' store, and this is cassandra"):
        read(tmp_path / "file", FORMAT_1, StoreKind.CASSANDRA)


def test_a_file_that_appears_during_a_backup_is_not_replaced(tmp_path):
    (file := tmp_path / "file").write_text("another's")
    with pytest.raises(UserError, match="exists"):
        write(file)
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "another's")
