"""The part of a StoreSLO that turns on TLS."""

from pydantic import Field

from zoolander.api.declared import Declared
from zoolander.api.pods import ObjectName
from zoolander_sidecar.contract.launch import TlsPolicy


class ClientTls(Declared):
    """TLS on the port to which clients connect."""

    secret_name: ObjectName = Field(
        alias="secretName", description="A kubernetes.io/tls Secret with the proxies' certificate."
    )
    require_certificate: bool = Field(
        default=False,
        alias="requireCertificate",
        strict=True,
        description="Whether a TLS client needs a certificate issued by the Secret's ca.crt.",
    )
    optional: bool = Field(
        default=False,
        strict=True,
        description="Whether the same port takes plain connections too, while clients change over.",
    )

    @property
    def policy(self) -> TlsPolicy:
        return TlsPolicy(mutual=self.require_certificate, optional=self.optional)


class PeerTls(Declared):
    """Mutual TLS among the proxies, the agents and the operator."""

    secret_name: ObjectName = Field(
        alias="secretName",
        description="A kubernetes.io/tls Secret with ca.crt, whose certificate has the DNS name "
        "NAME-agents.NAMESPACE.svc and the usages server auth and client auth.",
    )
    optional: bool = Field(
        default=False,
        strict=True,
        description="Whether plain connections are made and taken too. A running store passes "
        "through this on its way to TLS or from it.",
    )

    def policy(self, store: str, namespace: str) -> TlsPolicy:
        return TlsPolicy(
            mutual=True, name=f"{store}-agents.{namespace}.svc", optional=self.optional
        )


class Tls(Declared):
    """Certificates are read again when their Secrets change, with no restart."""

    clients: ClientTls | None = Field(default=None, description="For clients. If absent, none.")
    peers: PeerTls | None = Field(default=None, description="For the rest. If absent, none.")
