"""Implements the server's side of SASL's DIGEST-MD5 (RFC 2831), for authentication only.

Each nonce is used for one attempt, so an overheard response cannot be replayed.
"""

import hashlib
import hmac
import re
import secrets
from collections.abc import Mapping
from typing import Final, NamedTuple

MAX_RESPONSE_BYTES: Final = 4096
_REALM: Final = b"zk-sasl-md5"
_URI: Final = b"zookeeper/zk-sasl-md5"
"""ZooKeeper's clients use these, whatever the server's name."""
_FIRST_USE: Final = b"00000001"
_REQUIRED: Final = frozenset({b"username", b"nonce", b"cnonce", b"nc", b"digest-uri", b"response"})
_DIRECTIVE: Final = re.compile(
    rb'([\w-]++)\s*+=\s*+(?:"((?:[^"\\]|\\.)*+)"|([^\s",]*+))\s*+(?:,[\s,]*+|\Z)', re.DOTALL
)
_ESCAPE: Final = re.compile(rb"\\(.)", re.DOTALL)


class SaslError(Exception):
    """The client has not proved who it is. The message is for the log, not for the client."""


class Login(NamedTuple):
    user: str
    proof: bytes
    """The last token, which shows the client that the server knows the password too."""


def new_nonce() -> bytes:
    return secrets.token_urlsafe(30).encode()


def challenge(nonce: bytes) -> bytes:
    return b'realm="%s",nonce="%s",qop="auth",charset=utf-8,algorithm=md5-sess' % (_REALM, nonce)


def verify(response: bytes, nonce: bytes, passwords: Mapping[str, str], uri: bytes = _URI) -> Login:
    """Checks a client's response to the challenge, or raises SaslError.

    As in ZooKeeper, the user is the password's owner, whatever `authzid` asks for.
    """
    fields = _parse(response)
    if (fields[b"nonce"], fields[b"nc"]) != (nonce, _FIRST_USE):
        raise SaslError("the response is not to this challenge")
    if fields.get(b"qop", b"auth") != b"auth":
        raise SaslError("only the qop auth is offered")
    if fields[b"digest-uri"].lower() != uri:
        raise SaslError(f"the service and host should be {uri.decode()}")
    user = _decode(fields[b"username"])
    password = passwords.get(user, secrets.token_hex())
    # The RFC asks for Latin-1 where it will do. kazoo's library always hashes UTF-8.
    for encode in (_latin_1_if_possible, str.encode):
        secret = b":".join([encode(user), fields.get(b"realm", b""), encode(password)])
        if hmac.compare_digest(_digest(secret, fields, b"AUTHENTICATE"), fields[b"response"]):
            return Login(user, b"rspauth=" + _digest(secret, fields, b""))
    raise SaslError(f"the password of {user!r:.80} is wrong, or there is no such user")


def _parse(response: bytes) -> dict[bytes, bytes]:
    if len(response) > MAX_RESPONSE_BYTES:
        raise SaslError(f"the response is over {MAX_RESPONSE_BYTES} bytes")
    fields: dict[bytes, bytes] = {}
    response, offset = response.lstrip(b" \t\r\n,"), 0
    while offset < len(response):
        found = _DIRECTIVE.match(response, offset)
        if found is None or found[1].lower() in fields:
            raise SaslError("the response is not one of DIGEST-MD5")
        fields[found[1].lower()] = found[3] or _ESCAPE.sub(rb"\1", found[2] or b"")
        offset = found.end()
    if missing := _REQUIRED - fields.keys():
        raise SaslError(f"the response lacks {min(missing).decode()}")
    return fields


def _digest(secret: bytes, fields: Mapping[bytes, bytes], method: bytes) -> bytes:
    nonce, cnonce = fields[b"nonce"], fields[b"cnonce"]
    authorized = [fields[b"authzid"]] if b"authzid" in fields else []
    a1 = _hex(hashlib.md5(secret).digest(), nonce, cnonce, *authorized)
    return _hex(a1, nonce, _FIRST_USE, cnonce, b"auth", _hex(method, fields[b"digest-uri"]))


def _hex(*parts: bytes) -> bytes:
    return hashlib.md5(b":".join(parts)).hexdigest().encode()


def _decode(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def _latin_1_if_possible(text: str) -> bytes:
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode()
