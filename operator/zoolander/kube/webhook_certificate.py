"""This module maintains the admission webhook's self-signed certificate, which all replicas share
through a Secret.

It is renewed a year before it expires. The API server then trusts both the old and the new one, so
no replica has to switch at once.
"""

import base64
import contextlib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Final

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from zoolander.kube.api import Api, ApiError
from zoolander.kube.kinds import Kind, Object

_LIFE: Final = timedelta(days=3650)
_RENEW_WITH: Final = timedelta(days=365)
_PEM: Final = serialization.Encoding.PEM


class WebhookCertificate:
    """Keeps the certificate current in its Secret, in the webhook's configuration and in a local
    file."""

    def __init__(self, api: Api, namespace: str, service: str, file: Path) -> None:
        """The Secret is named `service`, and the webhook's configuration SERVICE.NAMESPACE. The
        certificate and its key are written to `file`."""
        self._api, self._namespace, self._service, self.file = api, namespace, service, file

    async def refresh(self) -> None:
        """Call it before the webhook is served, and then now and again."""
        files = await self._current()
        name = f"{self._service}.{self._namespace}"
        if configuration := await self._api.get(Kind.WEBHOOKS, None, name):
            hooks, bundle = configuration["webhooks"], _encoded(files["ca.crt"])
            if any(hook["clientConfig"].get("caBundle") != bundle for hook in hooks):
                for hook in hooks:
                    hook["clientConfig"]["caBundle"] = bundle
                await self._api.patch(Kind.WEBHOOKS, configuration, {"webhooks": hooks})
        content = files["tls.crt"] + files["tls.key"]
        if not self.file.exists() or self.file.read_bytes() != content:
            scratch = self.file.with_suffix(".new")
            scratch.touch(0o600)
            scratch.write_bytes(content)
            scratch.replace(self.file)

    async def _current(self) -> dict[str, bytes]:
        while True:
            stored = await self._api.get(Kind.SECRET, self._namespace, self._service)
            data = (stored or {}).get("data", {})
            files = {key: base64.b64decode(text) for key, text in data.items()}
            if (left := _time_left(files)) > _RENEW_WITH:
                return files
            certificate, key = _issue(f"{self._service}.{self._namespace}.svc")
            trusted = certificate + (files["tls.crt"] if left else b"")
            files = {"tls.crt": certificate, "tls.key": key, "ca.crt": trusted}
            secret = (stored or self._blank()) | {
                "data": {k: _encoded(v) for k, v in files.items()}
            }
            try:
                await (self._api.replace if stored else self._api.create)(secret)
            except ApiError as error:
                if error.status != 409:  # 409 means that another replica was quicker.
                    raise

    def _blank(self) -> Object:
        metadata = {"name": self._service, "namespace": self._namespace}
        return {"apiVersion": "v1", "kind": Kind.SECRET.title, "metadata": metadata}


def _time_left(files: dict[str, bytes]) -> timedelta:
    with contextlib.suppress(KeyError, ValueError):
        serialization.load_pem_private_key(files["tls.key"], None)
        if files["tls.crt"] in files["ca.crt"]:
            expiry = x509.load_pem_x509_certificate(files["tls.crt"]).not_valid_after_utc
            return max(expiry - datetime.now(UTC), timedelta())
    return timedelta()


def _issue(host: str) -> tuple[bytes, bytes]:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Zoolander's webhook")])
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + _LIFE)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return certificate.public_bytes(_PEM), key.private_bytes(_PEM, *plain)


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
