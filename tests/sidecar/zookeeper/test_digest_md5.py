"""The example of RFC 2831, and what must not pass for it."""

import random

import pytest

from tests.support.garbling import garble
from zoolander_sidecar.stores.zookeeper.proxy.digest_md5 import SaslError, verify

NONCE, URI, PASSWORDS = b"OA6MG9tEQGm2hh", b"imap/elwood.innosoft.com", {"chris": "secret"}
RESPONSE = (
    b'charset=utf-8,username="chris",realm="elwood.innosoft.com",nonce="OA6MG9tEQGm2hh",'
    b'nc=00000001,cnonce="OA6MHXh6VqTrRk",digest-uri="imap/elwood.innosoft.com",'
    b"response=d388dad90d4bbd760a152321f2143af7,qop=auth"
)
LOGIN = ("chris", b"rspauth=ea40f60335c427b5527b84dbabcdfffd")


@pytest.mark.parametrize(
    "response",
    [RESPONSE, RESPONSE.replace(b",", b" ,, "), RESPONSE.replace(b'name="ch', rb'NAME = "\ch')],
)
def test_the_example_is_verified_however_it_is_spelt(response):
    assert verify(response, NONCE, PASSWORDS, URI) == LOGIN


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((RESPONSE, NONCE, {"chris": "other"}, URI), "is wrong"),
        ((RESPONSE, NONCE, {}, URI), "no such user"),
        ((RESPONSE, b"later", PASSWORDS, URI), "not to this challenge"),
        ((RESPONSE, NONCE, PASSWORDS), "zookeeper/zk-sasl-md5"),
        ((RESPONSE + b"-conf", NONCE, PASSWORDS, URI), "only the qop auth"),
        ((RESPONSE + b',authzid="root"', NONCE, PASSWORDS, URI), "is wrong"),
        ((RESPONSE + b',username="root"', NONCE, PASSWORDS, URI), "not one of DIGEST-MD5"),
        ((RESPONSE.ljust(4097), NONCE, PASSWORDS, URI), "over 4096 bytes"),
        ((b"", NONCE, PASSWORDS, URI), "lacks"),
    ],
)
def test_a_refusal_has_its_reason(arguments, reason):
    with pytest.raises(SaslError, match=reason):
        verify(*arguments)


def test_a_garbled_response_is_refused_or_is_still_the_same_login():
    chance, outcomes = random.Random(0), set()
    for _ in range(3000):
        try:
            outcomes.add(verify(garble(RESPONSE, chance), NONCE, PASSWORDS, URI))
        except SaslError:
            outcomes.add(None)
    assert outcomes == {None, LOGIN}
