"""This module holds a store's TLS certificates for the control loop."""

from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import TlsPolicy
from zoolander_sidecar.protocols.trust import Credentials, Trust, TrustError


class Certificates:
    """The certificates for one purpose, such as peers or clients. As in a sidecar, the last good
    ones stay in use after a bad renewal."""

    def __init__(self) -> None:
        self.problem: str | None = None
        """Why the latest credentials could not be used, if so."""
        self._trust: Trust | None = None

    def take(self, credentials: Credentials, policy: TlsPolicy, source: str) -> Trust:
        """Loads or renews the certificates. `source` names their origin in messages. Raises
        UserError if they are bad and there are no earlier ones under the same `policy`."""
        try:
            if self._trust and self._trust.policy == policy:
                self._trust.renew(credentials)
            else:
                self._trust = Trust(credentials, policy)
            self.problem = None
        except TrustError as error:
            self.problem = f"{source} cannot be used for TLS: {error}"
            if not self._trust or self._trust.policy != policy:
                raise UserError(self.problem) from error
        return self._trust
