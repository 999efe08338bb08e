"""A Secret, on this machine, is a directory of its name beside the resource's file."""

from pathlib import Path

from zoolander.api.resource import StoreSLO
from zoolander.control.certificates import Certificates, tls_files
from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import TlsFiles
from zoolander_sidecar.trust import Credentials, Terms, Trust, TrustError


class LocalSecret:
    def __init__(self, directory: Path, terms: Terms) -> None:
        self.files: TlsFiles = tls_files(str(directory.absolute()), terms)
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
        self.clients = clients and LocalSecret(beside / clients.secret_name, clients.terms)
        self.peers = peers and LocalSecret(beside / peers.secret_name, peers.terms(name, namespace))
