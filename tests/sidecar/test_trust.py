import asyncio
from datetime import UTC, datetime

import pytest
import trustme
import uvloop

from tests.support.certificates import PEER_NAME, issue
from tests.support.ports import free_port
from zoolander_sidecar.contract.launch import TlsPolicy
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net.sockets import dial, listen
from zoolander_sidecar.protocols.trust import Credentials, Trust, TrustError

CA = trustme.CA()
GOOD = issue(CA, PEER_NAME, not_after=datetime(2099, 1, 1, tzinfo=UTC))
AMONG_PEERS = TlsPolicy(mutual=True, name=PEER_NAME)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "lacks tls.crt and tls.key and ca.crt"),
        (GOOD | {"ca.crt": b""}, "lacks ca.crt"),
        (GOOD | {"ca.crt": b"\xff words"}, "ca.crt should hold certificates"),
        (GOOD | {"ca.crt": trustme.CA().cert_pem.bytes()}, "unable to get local issuer"),
        (GOOD | {"tls.key": issue(CA, PEER_NAME)["tls.key"]}, "not the key of tls.crt"),
        (GOOD | {"tls.crt": GOOD["tls.crt"][:200]}, "in PEM"),
        (issue(CA, "other-agents.default.svc"), f"needs the DNS name {PEER_NAME}"),
        (issue(CA, "*.default.svc"), "not by a wildcard"),
        (issue(CA, PEER_NAME, not_after=datetime(2020, 1, 1, tzinfo=UTC)), "has expired"),
    ],
)
def test_a_bad_renewal_is_named_and_leaves_the_good_certificate_in_force(files, cause):
    trust = Trust(Credentials.of(GOOD), AMONG_PEERS)
    in_force = trust.server.current
    with pytest.raises(TrustError, match=cause):
        trust.renew(Credentials.of(files))
    assert trust.server.current is in_force
    assert trust.expires_at == datetime(2099, 1, 1, tzinfo=UTC).timestamp()


def test_a_certificate_for_clients_needs_no_authority_unless_they_must_show_theirs():
    credentials = Credentials.of(issue(CA, "carts-client") | {"ca.crt": b""})
    assert Trust(credentials, TlsPolicy()).expires_at > 0
    with pytest.raises(TrustError, match=r"lacks ca\.crt"):
        Trust(credentials, TlsPolicy(mutual=True))


class Greeter(asyncio.Protocol):
    """Speaks first, as a sidecar's peer port does."""

    def connection_made(self, transport):
        self.transport = transport
        transport.write(b"tls" if transport.get_extra_info("ssl_object") else b"plain, and long")

    def data_received(self, data):
        self.transport.close()


class Hearer(asyncio.Protocol):
    def __init__(self):
        self.heard = asyncio.get_running_loop().create_future()

    def data_received(self, data):
        self.heard.set_result(data.partition(b",")[0].decode())


@pytest.mark.parametrize(
    ("caller", "listener", "outcome"),
    [
        ("none", "optional", "plain"),
        ("optional", "none", "plain"),
        ("optional", "optional", "tls"),
        ("optional", "strict", "tls"),
        ("strict", "optional", "tls"),
        ("strict", "none", "refused"),
    ],
)
def test_neighbouring_stages_of_a_changeover_reach_each_other(caller, listener, outcome):
    def trust(stage):
        policy = TlsPolicy(mutual=True, name=PEER_NAME, optional=stage == "optional")
        return None if stage == "none" else Trust(Credentials.of(GOOD), policy)

    async def meet():
        address = Address("127.0.0.1", free_port())
        server = await listen(Greeter, address.host, address.port, trust(listener))
        try:
            return await (await dial(Hearer, address, trust(caller))).heard
        except OSError:
            return "refused"
        finally:
            server.close()

    assert uvloop.run(meet()) == outcome
