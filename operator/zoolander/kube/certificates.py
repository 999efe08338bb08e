"""This module reads the Secrets that `spec.tls` names. The operator never writes or owns one."""

import base64
from contextlib import suppress

from zoolander.api.tls import Tls
from zoolander.control.certificates import Certificates
from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind
from zoolander_sidecar.protocols.trust import Credentials, Trust


class TlsSecrets:
    """Loads and checks one store's certificates for peers and for clients."""

    def __init__(self, api: Api, identity: Identity) -> None:
        self._api = api
        self._identity = identity
        self._clients, self._peers = Certificates(), Certificates()
        self.problem: str | None = None

    async def load(self, tls: Tls) -> Trust | None:
        """Returns the peers' trust, or None without peer TLS, and sets `problem`.

        It raises UserError if there are no usable peer certificates. That ends the step, since no
        sidecar could be reached.
        """
        identity, trust, problems = self._identity, None, []
        if peers := tls.peers:
            policy = peers.policy(identity.name, identity.namespace)
            credentials, source = await self._read(peers.secret_name)
            trust = self._peers.take(credentials, policy, source)
            problems.append(self._peers.problem)
        if clients := tls.clients:
            credentials, source = await self._read(clients.secret_name)
            with suppress(UserError):  # New proxies fail to start, and the old ones stay.
                self._clients.take(credentials, clients.policy, source)
            problems.append(self._clients.problem)
        self.problem = next(filter(None, problems), None)
        return trust

    async def _read(self, name: str) -> tuple[Credentials, str]:
        stored = await self._api.get(Kind.SECRET, self._identity.namespace, name)
        files = {
            key: base64.b64decode(text) for key, text in (stored or {}).get("data", {}).items()
        }
        return Credentials.of(files), f"the {'Secret' if stored else 'missing Secret'} {name}"
