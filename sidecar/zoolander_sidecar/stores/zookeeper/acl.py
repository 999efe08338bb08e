"""Access control lists, kept in their wire form, with the schemes world, auth, digest and ip."""

import base64
import hashlib
import ipaddress
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Final, NamedTuple

from zoolander_sidecar.stores.zookeeper.wire import INT, Code, Reader, RefusedError, buffer

MAX_ACL_BYTES: Final = 16 << 10


class Permission(IntEnum):
    READ = 1
    WRITE = 2
    CREATE = 4
    DELETE = 8
    ADMIN = 16


class Identity(NamedTuple):
    scheme: bytes
    id: bytes


class Rule(NamedTuple):
    permissions: int
    identity: Identity


ANYONE: Final = Identity(b"world", b"anyone")


def encode(rules: Sequence[Rule]) -> bytes:
    return INT.pack(len(rules)) + b"".join(
        INT.pack(permissions) + buffer(scheme) + buffer(id_) for permissions, (scheme, id_) in rules
    )


OPEN: Final = encode([Rule(31, ANYONE)])
READ_ONLY: Final = encode([Rule(Permission.READ, ANYONE)])


def read_rules(reader: Reader) -> list[Rule]:
    return [
        Rule(reader.int32(), Identity(reader.text(), reader.text())) for _ in range(reader.int32())
    ]


def resolve(rules: Sequence[Rule], identities: Sequence[Identity]) -> bytes:
    """The ACL to store: repeats dropped, and `auth` replaced with the caller's own identities."""
    resolved = []
    for rule in dict.fromkeys(rules):
        if rule.identity.scheme == b"auth":
            own = [Rule(rule.permissions, i) for i in identities if i.scheme == b"digest"]
            if not own:
                raise RefusedError(Code.INVALID_ACL)
            resolved += own
        elif _is_valid(rule.identity):
            resolved.append(rule)
        else:
            raise RefusedError(Code.INVALID_ACL)
        if len(resolved) > MAX_ACL_BYTES:
            break
    acl = encode(resolved)
    if not resolved or len(acl) > MAX_ACL_BYTES:
        raise RefusedError(Code.INVALID_ACL)
    return OPEN if acl == OPEN else acl


def allows(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> bool:
    """Whether any of `permissions` is granted."""
    return acl == OPEN or _grants(acl, permissions, identities)


def require(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> None:
    if not allows(acl, permissions, identities):
        raise RefusedError(Code.NO_AUTH)


def without_digests(acl: bytes) -> bytes:
    """What a reader who lacks ADMIN is shown."""
    return encode(
        [
            Rule(permissions, Identity(scheme, id_.partition(b":")[0] + b":x"))
            if scheme == b"digest"
            else Rule(permissions, Identity(scheme, id_))
            for permissions, (scheme, id_) in _rules(acl)
        ]
    )


def digest_identity(credentials: bytes) -> Identity:
    digest = base64.b64encode(hashlib.sha1(credentials).digest())
    return Identity(b"digest", credentials.partition(b":")[0] + b":" + digest)


@lru_cache(maxsize=1024)
def _grants(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> bool:
    """A long ACL takes milliseconds, and one multi can ask tens of thousands of times."""
    return any(
        rule.permissions & permissions and _matches(rule.identity, identities)
        for rule in _rules(acl)
    )


@lru_cache(maxsize=256)
def _rules(acl: bytes) -> list[Rule]:
    return read_rules(Reader(acl))


def _is_valid(identity: Identity) -> bool:
    if identity.scheme == b"digest":
        return identity.id.rstrip(b":").count(b":") == 1
    if identity.scheme == b"ip":
        return _network(identity.id) is not None
    return identity == ANYONE


def _matches(wanted: Identity, identities: Sequence[Identity]) -> bool:
    if wanted.scheme != b"ip":
        return wanted == ANYONE or wanted in identities
    network = _network(wanted.id)
    return network is not None and any(
        scheme == b"ip" and (own := _network(id_)) and own.network_address in network
        for scheme, id_ in identities
    )


def _network(text: bytes) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
    try:
        return ipaddress.ip_network(text.decode(), strict=False)
    except ValueError:
        return None
