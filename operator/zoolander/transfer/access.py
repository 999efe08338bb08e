"""Finds one proxy's admin port and its keys, on this machine or through a port-forward."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from zoolander.errors import UserError
from zoolander.local.certificates import SecretDirectory
from zoolander.local.directory import StoreDirectory
from zoolander_sidecar.contract.launch import ADMIN_PORT, LOOPBACK
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.trust import Keys

_FORWARD_SECONDS: Final = 60.0
_FORWARDING: Final = re.compile(rb"Forwarding from (\S+) ->")


@dataclass(frozen=True, slots=True)
class Access:
    """The address of a proxy's admin port, and the keys that it requires."""

    address: Address
    keys: Keys


@contextmanager
def local(path: Path) -> Iterator[Access]:
    directory = StoreDirectory(path)
    running = {p["port"] for p in directory.read_status()["processes"] if p["role"] == "proxy"}
    record = directory.load_record()
    ports, files = record.ports, record.peer_tls
    proxy = next((use.partition(".")[0] for use, port in ports.items() if port in running), None)
    if proxy is None:
        raise UserError(f"no proxy is running in {directory.path} yet: try again")
    trust = SecretDirectory(Path(files.directory), files.policy).trust() if files else None
    yield Access(Address(LOOPBACK, ports[f"{proxy}.admin"]), Keys(directory.load_secret(), trust))


@contextmanager
def in_cluster(name: str, namespace: str | None, context: str | None) -> Iterator[Access]:
    from zoolander.kube.lookup import find_proxy  # The Kubernetes client is slow to import.

    proxy = find_proxy(name, namespace, context)
    with _forwarded(proxy.pod, proxy.identity.namespace, context) as address:
        yield Access(address, proxy.keys)


@contextmanager
def _forwarded(pod: str, namespace: str, context: str | None) -> Iterator[Address]:
    flags = [f"--namespace={namespace}", *([f"--context={context}"] if context else [])]
    target = [f"--address={LOOPBACK}", f"pod/{pod}", f":{ADMIN_PORT}"]
    # A file, since kubectl writes a line for each connection and would fill a pipe.
    with tempfile.NamedTemporaryFile() as log:
        try:
            kubectl = subprocess.Popen(
                ["kubectl", *flags, "port-forward", *target],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        except OSError as error:
            raise UserError(
                f"cannot run kubectl ({error.strerror}), which forwards a port to the store: "
                "put it on PATH"
            ) from error
        try:
            deadline = time.monotonic() + _FORWARD_SECONDS
            while not (found := _FORWARDING.search(Path(log.name).read_bytes())):
                if kubectl.poll() is not None or time.monotonic() > deadline:
                    said = Path(log.name).read_text(errors="replace").strip()[-600:]
                    raise UserError(f"kubectl cannot forward a port to pod {pod}: {said}")
                time.sleep(0.05)
            yield Address.parse(found[1].decode())
        finally:
            kubectl.kill()
            kubectl.wait()
