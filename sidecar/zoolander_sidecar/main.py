"""The `zoolander-sidecar` command. contract/launch.py builds its arguments."""

import argparse
import asyncio
import gc
import logging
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
from zoolander_sidecar.contract.admin import MIN_SECRET_BYTES
from zoolander_sidecar.contract.layout import Address, StoreKind
from zoolander_sidecar.net.web import Ports
from zoolander_sidecar.proxy.proxy import Proxy
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.stores.registry import STORES

_OPEN_FILES: Final = 16_384
"""Room for the most client connections and the most links."""


def main() -> None:
    options = _parser().parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    _allow_more_open_files()
    # What start-up made is never garbage, and a full collection that walks it is a pause.
    gc.freeze()
    try:
        uvloop.run(_until_signalled(_serve(options)))
    except OSError as error:
        sys.exit(f"zoolander-sidecar: {error}")


def _allow_more_open_files() -> None:
    """At the usual 1,024, clients could leave a proxy no socket with which to reach an agent."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if soft != resource.RLIM_INFINITY and soft < allowed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if allowed < _OPEN_FILES:
        logging.warning("Only %d files may be open: raise `ulimit -Hn` to %d", allowed, _OPEN_FILES)


async def _serve(options: argparse.Namespace) -> None:
    store, secret = STORES[options.kind], options.secret_file
    ports = Ports(options.host, options.peer_port, options.admin_port, options.metrics_port)
    if options.role == "agent":
        backend = partial(store.backend, options.store)
        await Agent(options.partition, options.duplicate, secret, backend, Limits()).run(ports)
    else:
        proxy = Proxy(Address(options.advertise, ports.peer), secret, store.frontend, Limits())
        await proxy.run(ports, options.client_port, options.layout_file)


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="zoolander-sidecar", description="The data path. The operator starts these."
    )
    roles = parser.add_subparsers(dest="role", required=True)
    agent = roles.add_parser("agent", help="run beside a store, as its only client")
    agent.add_argument("--partition", type=int, required=True)
    agent.add_argument(
        "--duplicate", type=_ordinal, required=True, help="an index, or a pod name that ends in one"
    )
    agent.add_argument("--store", type=Address.parse, required=True, metavar="HOST:PORT")
    proxy = roles.add_parser("proxy", help="serve clients in the store's own protocol")
    proxy.add_argument("--layout-file", type=Path, required=True)
    proxy.add_argument("--client-port", type=int, required=True)
    proxy.add_argument("--advertise", required=True, help="this proxy's host, for the others")
    for role in (agent, proxy):
        role.add_argument("--kind", type=StoreKind, choices=list(StoreKind), required=True)
        role.add_argument("--host", default="127.0.0.1", help="the address to listen on")
        role.add_argument("--peer-port", type=int, required=True)
        role.add_argument("--admin-port", type=int, required=True)
        role.add_argument("--metrics-port", type=int, required=True)
        role.add_argument("--secret-file", type=_secret, required=True)
    return parser


def _ordinal(text: str) -> int:
    digits = text.rpartition("-")[2]
    if not digits.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} does not end in an index")
    return int(digits)


def _secret(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            secret = file.read(4096).strip()
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {path}: {error.strerror}") from error
    if len(secret) < MIN_SECRET_BYTES:
        raise argparse.ArgumentTypeError(f"{path} must hold at least {MIN_SECRET_BYTES} bytes")
    return secret
