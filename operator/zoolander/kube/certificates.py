"""The Secrets that `spec.tls` names. The operator reads them, and never writes or owns one."""

import base64
from contextlib import suppress

from zoolander.api.tls import Tls
from zoolander.control.certificates import Certificates
from zoolander.errors import UserError
from zoolander.kube.api import Api
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind
from zoolander_sidecar.trust import Credentials, Trust


class TlsSecrets:
    def __init__(self, api: Api, identity: Identity) -> None:
        self._api = api
        self._identity = identity
        self._clients, self._peers = Certificates(), Certificates()
        self.problem: str | None = None

    async def load(self, tls: Tls) -> Trust | None:
        """The peers'. Without it no sidecar could be asked anything, so the step ends."""
        identity, trust, problems = self._identity, None, []
        if peers := tls.peers:
            terms = peers.terms(identity.name, identity.namespace)
            credentials, source = await self._read(peers.secret_name)
            trust = self._peers.take(credentials, terms, source)
            problems.append(self._peers.problem)
        if clients := tls.clients:
            credentials, source = await self._read(clients.secret_name)
            with suppress(UserError):  # New proxies fail to start, and the old ones stay.
                self._clients.take(credentials, clients.terms, source)
            problems.append(self._clients.problem)
        self.problem = next(filter(None, problems), None)
        return trust

    async def _read(self, name: str) -> tuple[Credentials, str]:
        stored = await self._api.get(Kind.SECRET, self._identity.namespace, name)
        files = {
            key: base64.b64decode(text) for key, text in (stored or {}).get("data", {}).items()
        }
        return Credentials.of(files), f"the {'Secret' if stored else 'missing Secret'} {name}"
