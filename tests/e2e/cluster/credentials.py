"""The node's keys, and a kubeconfig that the tests and the node's own programs share."""

import base64
import json
from pathlib import Path

from tests.e2e.cluster.host import run


def write(directory: Path, address: str, service_address: str) -> None:
    def certificate(name: str, subject: str, *options: str) -> None:
        key = ("-newkey", "rsa:2048", "-nodes", "-keyout", f"{name}.key")
        output = ("-x509", "-days", "365", "-subj", subject, "-out", f"{name}.crt")
        run("openssl", "req", *key, *output, *options, cwd=directory)

    def encoded(name: str) -> str:
        return base64.b64encode((directory / name).read_bytes()).decode()

    names = f"IP:{address},IP:{service_address},DNS:kubernetes.default.svc"
    certificate("ca", "/CN=zoolander-e2e", "-addext", "keyUsage=critical,keyCertSign")
    certificate("tokens", "/CN=service-accounts")
    certificate(
        "admin",
        "/O=system:masters/CN=admin",
        *("-CA", "ca.crt", "-CAkey", "ca.key"),
        *("-addext", "basicConstraints=CA:FALSE"),
        *("-addext", f"subjectAltName={names}"),
    )
    cluster = {"server": f"https://{address}:6443", "certificate-authority-data": encoded("ca.crt")}
    user = {
        "client-certificate-data": encoded("admin.crt"),
        "client-key-data": encoded("admin.key"),
    }
    kubeconfig = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "e2e", "cluster": cluster}],
        "users": [{"name": "e2e", "user": user}],
        "contexts": [{"name": "e2e", "context": {"cluster": "e2e", "user": "e2e"}}],
        "current-context": "e2e",
    }
    (directory / "kubeconfig").touch(0o600)
    (directory / "kubeconfig").write_text(json.dumps(kubeconfig))
