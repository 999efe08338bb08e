"""The peer and admin ports serve only those who hold the store's secret."""

import socket
import urllib.error
import urllib.request
from contextlib import suppress

import msgspec
import pytest

from tests.sidecar.zookeeper.raw import Body, pack
from zoolander_sidecar.contract import admin
from zoolander_sidecar.net.handshake import Destination, answer_challenge
from zoolander_sidecar.replication.messages import CopyRequest

OTHER_SECRET = admin.generate_secret()


@pytest.fixture(params=["agent", "proxy"])
def target(request, rig):
    """A sidecar, and the name to which it answers."""
    if request.param == "agent":
        return rig.agents[1], Destination(0, 1)
    return rig.proxies[0], Destination(0)


def reply_to(sidecar, respond):
    """The frame that follows our response to the challenge, or None if the link is closed."""
    with (
        socket.create_connection(("127.0.0.1", sidecar.peer_port), timeout=60) as connection,
        connection.makefile("rb") as stream,
    ):

        def read():
            with suppress(ConnectionError):
                if header := stream.read(4):
                    return stream.read(Body(header).int())
            return None

        connection.sendall(respond(read()))
        return read()


def hello(secret, whom):
    return lambda challenge: pack(answer_challenge(secret, challenge, whom, b"nonce")[0])


def test_a_peer_with_the_secret_is_let_in_once_for_each_challenge(rig, target):
    sidecar, whom = target
    sent = []

    def respond(challenge):
        sent.extend(answer_challenge(rig.secret, challenge, whom, b"nonce"))
        return pack(sent[0])

    assert reply_to(sidecar, respond) == sent[1]
    assert reply_to(sidecar, lambda _: pack(sent[0])) is None


def test_a_peer_with_another_secret_or_none_is_turned_away(target):
    sidecar, whom = target
    assert reply_to(sidecar, hello(OTHER_SECRET, whom)) is None
    assert reply_to(sidecar, lambda _: pack(msgspec.msgpack.encode(CopyRequest()))) is None


def test_a_peer_that_says_nothing_is_turned_away(rig):
    assert reply_to(rig.agents[0], lambda _: b"") is None


def test_a_peer_that_wants_another_sidecar_is_turned_away(rig, target):
    sidecar, whom = target
    others = {Destination(0), Destination(7), Destination(0, 0), Destination(7, 1)} - {whom}
    for other in others:
        assert reply_to(sidecar, hello(rig.secret, other)) is None


def http_status(port, route, token, body=None):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{route}",
        data=body,
        headers={"Authorization": f"Bearer {token}"} if token else {},
        method="PUT" if body else "GET",
    )
    try:
        with urllib.request.urlopen(request, timeout=60) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_the_admin_port_wants_this_stores_token(rig, target):
    sidecar, _ = target
    layout = (rig.directory / "layout.json").read_bytes()
    for token in (None, admin.admin_token(OTHER_SECRET), rig.secret.decode(), "é"):
        assert http_status(sidecar.admin_port, admin.STATUS_ROUTE, token) == 401
        assert http_status(sidecar.admin_port, admin.LAYOUT_ROUTE, token, layout) == 401
    token = admin.admin_token(rig.secret)
    assert http_status(sidecar.admin_port, admin.STATUS_ROUTE, token) == 200
    assert http_status(sidecar.metrics_port, admin.STATUS_ROUTE, token) == 404
