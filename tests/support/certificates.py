"""Certificates for tests, laid out as a `kubernetes.io/tls` Secret is."""

import ssl
from pathlib import Path

import trustme

from zoolander.local.files import write_atomically

PEER_NAME = "carts-agents.default.svc"


def issue(issuer: trustme.CA, *names: str, believed=(), **options) -> dict[str, bytes]:
    leaf = issuer.issue_cert(*names, **options)
    return {
        "tls.crt": b"".join(pem.bytes() for pem in leaf.cert_chain_pems),
        "tls.key": leaf.private_key_pem.bytes(),
        "ca.crt": b"".join(each.cert_pem.bytes() for each in (issuer, *believed)),
    }


def place(directory: Path, files: dict[str, bytes]) -> Path:
    """A file at a time, which is worse than what a kubelet does."""
    directory.mkdir(exist_ok=True)
    for name, content in files.items():
        write_atomically(directory / name, content, durable=False)
    return directory


def context(own: Path | None = None) -> ssl.SSLContext:
    """A caller's that believes anyone, so that only the listener can refuse."""
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    made.check_hostname, made.verify_mode = False, ssl.CERT_NONE
    if own:
        made.load_cert_chain(own / "tls.crt", own / "tls.key")
    return made


def der(files: dict[str, bytes]) -> bytes:
    return ssl.PEM_cert_to_DER_cert(files["tls.crt"].decode())
