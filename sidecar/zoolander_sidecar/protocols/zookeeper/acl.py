"""Validates and evaluates access control lists (ACLs), which are kept in their wire form."""

import base64
import hashlib
import ipaddress
import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, Reader, RefusedError, buffer

_USUAL_BYTES: Final = 16 << 10
"""The max size of an ACL plus a caller's identities for the large cache of permission checks.
Longer ones go to a much smaller cache."""
_PROVEN: Final = (b"digest", b"sasl", b"x509")
"""The schemes of the caller's identities that an `auth` rule expands to."""
_PRINCIPAL: Final = re.compile(rb"[^@]*|[^/@]*(?:/[^/@]*)?@[^/@]*")
_ATTRIBUTE: Final = rb'\s*+[\w.]++\s*+=(?:\s*+"[^"]*+"\s*+|(?:[^,;+\\]|\\.)*+)'
_DISTINGUISHED_NAME: Final = re.compile(rb"%s(?:[,;+]%s)*+" % (_ATTRIBUTE, _ATTRIBUTE))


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
    """One entry of an ACL: a mask of Permission bits, and the identity that is granted them."""

    permissions: int
    identity: Identity


ANYONE: Final = Identity(b"world", b"anyone")
SUPER_USER: Final = Identity(b"super", b"")
"""The identity that passes every ACL."""
_SASL_SUPER: Final = Identity(b"sasl", b"super")
"""As in ZooKeeper, the user of this name satisfies every `sasl` rule."""
OTHER_DIGEST: Final = b"other-digest"
"""The scheme for a password's digest by an algorithm other than the store's configured one.

Such an identity satisfies a `digest` rule, so that neither an import nor a change of algorithm
locks an owner out.
"""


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


def resolve(rules: Sequence[Rule], identities: Sequence[Identity], max_bytes: int) -> bytes:
    """The ACL to store: repeats dropped, and `auth` replaced with the caller's own identities."""
    resolved, size = [], 0
    for rule in dict.fromkeys(rules):
        if rule.identity.scheme == b"auth":
            meant = [identity for identity in identities if identity.scheme in _PROVEN]
        else:
            meant = [rule.identity] if _is_valid(rule.identity) else []
        size += sum([12 + len(scheme) + len(id_) for scheme, id_ in meant])
        if not meant or size > max_bytes:
            raise RefusedError(Code.INVALID_ACL)
        resolved += [Rule(rule.permissions, identity) for identity in meant]
    if not resolved:
        raise RefusedError(Code.INVALID_ACL)
    acl = encode(resolved)
    return OPEN if acl == OPEN else acl


def allows(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> bool:
    """Whether any of `permissions` is granted."""
    if acl == OPEN:
        return True
    size = len(acl) + sum([len(identity.id) for identity in identities])
    grants = _grants_usual if size <= _USUAL_BYTES else _grants_long
    return grants(acl, permissions, identities)


def require(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> None:
    if not allows(acl, permissions, identities):
        raise RefusedError(Code.NO_AUTH)


def without_digests(acl: bytes) -> bytes:
    """Returns the ACL as a reader without ADMIN sees it, with each digest replaced by `x`."""
    return encode(
        [
            Rule(permissions, Identity(scheme, id_.partition(b":")[0] + b":x"))
            if scheme == b"digest"
            else Rule(permissions, Identity(scheme, id_))
            for permissions, (scheme, id_) in read_rules(Reader(acl))
        ]
    )


def digest_identity(credentials: bytes, algorithm: str = "sha1") -> Identity:
    digest = base64.b64encode(hashlib.new(algorithm, credentials).digest())
    return Identity(b"digest", credentials.partition(b":")[0] + b":" + digest)


def _grants(acl: bytes, permissions: int, identities: tuple[Identity, ...]) -> bool:
    held = {
        Identity(b"digest", each.id) if each.scheme == OTHER_DIGEST else each for each in identities
    }
    addresses = [id_ for scheme, id_ in identities if scheme == b"ip"]
    for granted, wanted in read_rules(Reader(acl)):
        if not granted & permissions:
            continue
        if wanted.scheme != b"ip":
            if wanted == ANYONE or wanted in held:
                return True
            if wanted.scheme == b"sasl" and _SASL_SUPER in held:
                return True
        elif _includes(wanted.id, addresses):
            return True
    return SUPER_USER in held


# Checks are cached: a long ACL takes milliseconds, and one multi can need tens of thousands.
_grants_usual: Final = lru_cache(maxsize=1024)(_grants)
_grants_long: Final = lru_cache(maxsize=16)(_grants)


def _is_valid(identity: Identity) -> bool:
    if identity.scheme == b"digest":
        return identity.id.rstrip(b":").count(b":") == 1
    if identity.scheme == b"ip":
        return _network(identity.id) is not None
    if identity.scheme == b"sasl":
        return _PRINCIPAL.fullmatch(identity.id) is not None
    if identity.scheme == b"x509":
        return not identity.id or _DISTINGUISHED_NAME.fullmatch(identity.id) is not None
    return identity == ANYONE


def _includes(wanted: bytes, addresses: list[bytes]) -> bool:
    network = _network(wanted)
    return network is not None and any(
        (own := _network(address)) and own.network_address in network for address in addresses
    )


def _network(text: bytes) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
    try:
        return ipaddress.ip_network(text.decode(), strict=False)
    except ValueError:
        return None
