"""Detects digest ACLs that would lock their owners out after a transfer.

A digest admits its owner only on a server that hashes passwords with the algorithm that made it. No
call returns a server's algorithm, and a digest's length is the only clue to its own.
"""

import base64
import binascii
import hashlib
from collections import defaultdict
from typing import Final

from zoolander.transfer.zookeeper.session import Session
from zoolander_sidecar.contract.zookeeper import DIGEST_ALGORITHMS
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper import client as steps
from zoolander_sidecar.protocols.zookeeper.acl import Permission, Rule
from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, Op, Reader

LENGTHS: Final = {name: hashlib.new(own).digest_size for name, own in DIGEST_ALGORITHMS.items()}
"""Each algorithm's digest length in bytes, by its Java name. A managed store accepts them all."""
_OTHER_LENGTHS: Final = (16, 28, 48, 64)
"""The digest lengths of Java's other algorithms, such as MD5, SHA-224, SHA-384 and SHA-512."""
_PROBE: Final = b"/.zoolander-probe"
_NO_SUCH_VERSION: Final = 1 << 30


def lengths_by_user(rules: bytes) -> dict[bytes, set[int]]:
    """Returns the lengths of each user's digests in an ACL.

    An id that is no valid digest admits nobody on any server, and is left out.
    """
    found: defaultdict[bytes, set[int]] = defaultdict(set)
    for _, (scheme, id_) in acl.read_rules(Reader(rules)):
        user, _, text = id_.partition(b":")
        try:
            length = len(base64.b64decode(text, validate=True)) if scheme == b"digest" else 0
        except binascii.Error:
            continue
        if length in (*LENGTHS.values(), *_OTHER_LENGTHS):
            found[user].add(length)
    return found


def locks_out(rules: bytes, lengths: set[int]) -> bool:
    """Whether some user has no digest of any of these lengths."""
    return any(own.isdisjoint(lengths) for own in lengths_by_user(rules).values())


async def find_algorithm(session: Session, credentials: bytes) -> str | None:
    """Returns the Java name of the server's digest algorithm, or None if its ACLs hide that.

    `session` must have these credentials and no super user's. For each algorithm, one transaction
    creates a znode that only that digest may write, and then writes to it with a wrong version. It
    fails on the version if the digest matched, and otherwise on the ACL, so it changes nothing.
    """
    admitted = []
    for name, own in DIGEST_ALGORITHMS.items():
        identity = acl.digest_identity(credentials, own)
        create = wire.MULTI_HEADER.pack(Op.CREATE, False, -1) + wire.buffer(_PROBE)
        create += wire.buffer(b"") + acl.encode([Rule(sum(Permission), identity)]) + INT.pack(0)
        body = create + steps.set_data(_PROBE, b"", _NO_SUCH_VERSION) + wire.MULTI_END
        [(code, reader)] = await session.ask((Op.MULTI, body))
        codes = []
        while code == Code.OK and reader.next_op() == Op.ERROR:
            codes.append(reader.int32())
        if codes == [Code.OK, Code.BAD_VERSION]:
            admitted.append(name)
    return admitted[0] if len(admitted) == 1 else None
