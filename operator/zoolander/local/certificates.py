"""This module loads TLS certificates for a local store.

In place of each Secret, it reads a directory of the same name beside the resource's file.
"""

from pathlib import Path

from zoolander.api.resource import StoreSLO
from zoolander.control.certificates import Certificates
from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import TlsFiles, TlsPolicy
from zoolander_sidecar.protocols.trust import Credentials, Trust, TrustError


class SecretDirectory:
    """A directory of certificates that stands in for one Secret. `trust` reads it again at each
    call."""

    def __init__(self, directory: Path, policy: TlsPolicy) -> None:
        self.files = TlsFiles(str(directory.absolute()), policy)
        self._directory = directory
        self._policy = policy
        self._certificates = Certificates()
        self.trust()

    def trust(self) -> Trust:
        source = f"the directory {self._directory}"
        try:
            credentials = Credentials.read(self._directory)
        except TrustError as error:
            raise UserError(f"in {source}, {error}") from error
        return self._certificates.take(credentials, self._policy, source)


class LocalTls:
    """A store's certificates for clients and for peers. The constructor raises UserError for any
    with which a sidecar would not start."""

    def __init__(self, resource: StoreSLO, beside: Path) -> None:
        clients, peers = resource.spec.tls.clients, resource.spec.tls.peers
        name, namespace = resource.metadata.name, resource.metadata.namespace or "default"
        self.for_clients: TlsFiles | None = None
        self.for_peers: TlsFiles | None = None
        self._peers: SecretDirectory | None = None
        if clients:
            self.for_clients = SecretDirectory(beside / clients.secret_name, clients.policy).files
        if peers:
            self._peers = SecretDirectory(beside / peers.secret_name, peers.policy(name, namespace))
            self.for_peers = self._peers.files

    def trust(self) -> Trust | None:
        """The peers' current trust, or None without peer TLS."""
        return self._peers.trust() if self._peers else None
