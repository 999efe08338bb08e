"""The sidecar in the pod of one member of an ensemble: a relay, and the pod's probes."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from msgspec import Struct

from zoolander_sidecar.contract.launch import LOOPBACK, member_port
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import Exposition
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.relay import Relay
from zoolander_sidecar.net.web import Ports, expose_certificates, serve_http
from zoolander_sidecar.protocols.trust import Keys

_POLL_SECONDS = 1.0


class _Status(Struct):
    serving: bool


class MemberService:
    def __init__(
        self, keys: Keys, duplicate: Destination, number: int, first_ports: Sequence[int]
    ) -> None:
        """`first_ports` are the ports of member 0, with the client port first."""
        self.ready = False
        self._keys = keys
        self._relay = Relay(keys, duplicate)
        self._number = number
        self._first_ports = first_ports

    async def run(
        self,
        ports: Ports,
        peer_port: int,
        relays: Sequence[Address],
        serves: Callable[[Address], Awaitable[object]],
    ) -> None:
        own = [member_port(first, self._number) for first in self._first_ports]
        routes = {
            member_port(first, number): relay
            for first in self._first_ports
            for number, relay in enumerate(relays)
            if number != self._number
        }
        await self._relay.forward_outbound(routes)
        await self._relay.forward_inbound(ports.host, peer_port, frozenset(own))
        async with serve_http(self, ports, self._keys):
            while True:
                self.ready = bool(await serves(Address(LOOPBACK, own[0])))
                await asyncio.sleep(_POLL_SECONDS)

    def status(self) -> _Status:
        return _Status(self.ready)

    def expose(self, scrape: Exposition) -> None:
        expose_certificates(scrape, peers=self._keys.tls)
