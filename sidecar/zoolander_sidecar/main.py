"""The `zoolander-sidecar` command."""

import argparse
import asyncio
import gc
import logging
import os
import resource
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Final

import uvloop

from zoolander_sidecar.agent.agent import Agent
from zoolander_sidecar.agent.member import MemberService
from zoolander_sidecar.agent.witness import WitnessService
from zoolander_sidecar.arguments import parser
from zoolander_sidecar.contract.launch import CLIENT_PORTS, LOOPBACK, TlsPolicy
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.logs import LOG_FORMAT_VARIABLE, LogFormat, configure_logs
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.relay import Relay
from zoolander_sidecar.net.sockets import keep_renewing
from zoolander_sidecar.net.web import Ports
from zoolander_sidecar.protocols.trust import Credentials, Keys, Trust, TrustError
from zoolander_sidecar.protocols.users import UsersError
from zoolander_sidecar.proxy.proxy import ClientPort, Proxy
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.stores.interface import FrontendOptions
from zoolander_sidecar.stores.registry import LOADERS, Store

_FEWEST_OPEN_FILES: Final = 16_384
_MAX_OPEN_FILES: Final = 1 << 20


def main() -> None:
    command = parser()
    options = command.parse_args()
    if bool(options.peer_tls) != bool(options.peer_name):
        command.error("--peer-tls and --peer-name go together")
    try:
        log_format = LogFormat.parse(os.environ.get(LOG_FORMAT_VARIABLE))
    except ValueError as error:
        command.error(str(error))
    place = {name: getattr(options, name) for name in ("partition", "duplicate") if name in options}
    configure_logs(log_format, {"role": options.role, **place})
    _allow_more_open_files()
    store = LOADERS[options.kind]() if "kind" in options else None
    # Objects from start-up never become garbage, and a collection that scans them is a pause.
    gc.freeze()
    try:
        uvloop.run(_until_signalled(_serve(options, store)))
    except (OSError, TrustError, UsersError) as error:
        logging.critical("Cannot start: %s", error)
        sys.exit(1)


def _allow_more_open_files() -> None:
    """At the usual 1,024, clients could leave a proxy no socket with which to reach an agent."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = _FEWEST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(_MAX_OPEN_FILES, hard)
    if soft != resource.RLIM_INFINITY and soft < allowed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if allowed < _FEWEST_OPEN_FILES:
        logging.warning(
            "Only %d files may be open: raise `ulimit -Hn` to %d", allowed, _FEWEST_OPEN_FILES
        )


async def _serve(options: argparse.Namespace, store: Store | None) -> None:
    renewals: list[asyncio.Task[None]] = []

    def trust(directory: Path, policy: TlsPolicy) -> Trust:
        try:
            tls = Trust(Credentials.read(directory), policy)
        except TrustError as error:
            raise TrustError(f"in {directory}, {error}") from error
        renewals.append(asyncio.create_task(keep_renewing(tls, directory)))
        return tls

    among_peers = TlsPolicy(mutual=True, name=options.peer_name, optional=options.peer_tls_optional)
    keys = Keys(options.secret, options.peer_tls and trust(options.peer_tls, among_peers))
    ports = Ports(options.host, options.admin_port, options.metrics_port)
    if store is None:
        witness = WitnessService(options.partition, keys, options.directory, Limits())
        await witness.run(ports, options.peer_port)
        return
    if options.role == "member":
        duplicate = Destination(options.partition, options.duplicate)
        member = MemberService(keys, duplicate, options.member, options.first_port)
        await member.run(ports, options.peer_port, options.relays, store.serves)
        return
    if options.role == "agent":
        relay = Relay(keys, Destination(options.partition, options.duplicate))
        await relay.forward_outbound(
            {at.port: far for at, far in zip(options.store, options.relays, strict=False)}
        )
        backend = partial(store.backend, options.store)
        agent = Agent(
            options.partition, options.duplicate, keys, backend, options.directory, store.limits
        )
        await agent.run(ports, options.peer_port)
        return
    if options.role == "app-proxy":
        address = None
        client_port = ClientPort(LOOPBACK, options.client_port or CLIENT_PORTS[options.kind])
    else:
        policy = TlsPolicy(mutual=options.client_tls_mutual, optional=options.client_tls_optional)
        tls = options.client_tls and trust(options.client_tls, policy)
        address = Address(options.advertise, options.peer_port)
        client_port = ClientPort(options.host, options.client_port, tls)
    frontend = partial(
        store.frontend, FrontendOptions(client_port.port, options.users, options.secondary)
    )
    await Proxy(address, client_port, keys, frontend, store.limits).run(ports, options.layout_file)


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
