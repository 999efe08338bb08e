"""A store's certificates, as the loop holds them."""

from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import Terms
from zoolander_sidecar.trust import Credentials, Trust, TrustError


class Certificates:
    """Those of one use. Like a sidecar, it goes on with the last good ones after a bad renewal."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._trust: Trust | None = None

    def take(self, credentials: Credentials, terms: Terms, source: str) -> Trust:
        try:
            if self._trust and self._trust.terms == terms:
                self._trust.renew(credentials)
            else:
                self._trust = Trust(credentials, terms)
            self.problem = None
        except TrustError as error:
            self.problem = f"{source} cannot be used for TLS: {error}"
            if not self._trust or self._trust.terms != terms:
                raise UserError(self.problem) from error
        return self._trust
