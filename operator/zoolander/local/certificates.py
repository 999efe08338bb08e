"""A Secret, on this machine, is a directory of its name beside the resource's file."""

from pathlib import Path

from zoolander.api.resource import StoreSLO
from zoolander.control.certificates import Certificates
from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import Terms, TlsFiles
from zoolander_sidecar.trust import Credentials, Trust, TrustError


class SecretDirectory:
    def __init__(self, directory: Path, terms: Terms) -> None:
        self.files = TlsFiles(str(directory.absolute()), terms)
        self._directory = directory
        self._terms = terms
        self._certificates = Certificates()
        self.trust()

    def trust(self) -> Trust:
        source = f"the directory {self._directory}"
        try:
            credentials = Credentials.read(self._directory)
        except TrustError as error:
            raise UserError(f"in {source}, {error}") from error
        return self._certificates.take(credentials, self._terms, source)


class LocalTls:
    """Raises UserError for certificates that no sidecar would start with."""

    def __init__(self, resource: StoreSLO, beside: Path) -> None:
        clients, peers = resource.spec.tls.clients, resource.spec.tls.peers
        name, namespace = resource.metadata.name, resource.metadata.namespace or "default"
        self.for_clients: TlsFiles | None = None
        self.for_peers: TlsFiles | None = None
        self._peers: SecretDirectory | None = None
        if clients:
            self.for_clients = SecretDirectory(beside / clients.secret_name, clients.terms).files
        if peers:
            self._peers = SecretDirectory(beside / peers.secret_name, peers.terms(name, namespace))
            self.for_peers = self._peers.files

    def trust(self) -> Trust | None:
        """The peers', as it is now."""
        return self._peers.trust() if self._peers else None
