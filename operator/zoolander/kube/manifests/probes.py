"""This module builds the probes with which the kubelet restarts a store that hangs.

A store listens on loopback only, so the probe is a shell in the store's own container. Any answer
passes, since a restart does not fix a store that refuses requests or has no quorum. The liveness
probe begins only after the first answer, since a store is silent for as long as it takes to load
its data.
"""

from typing import Final

from zoolander.api.resource import Store
from zoolander.kube.kinds import Object
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import StoreKind

_QUESTIONS: Final = {
    StoreKind.ZOOKEEPER: "ruok",
    StoreKind.CASSANDRA: r"\x04\x00\x00\x00\x05\x00\x00\x00\x00",  # OPTIONS
}
_ANSWER_SECONDS: Final = 10
_START_PERIOD_SECONDS: Final = 3
_MAX_START_SECONDS: Final = 6 * 3600


def store_probes(store: Store, first_port: int) -> Object:
    port = f"$(({first_port} + MEMBER))"
    ask = (
        f"exec 3<>/dev/tcp/{LOOPBACK}/{port} && printf '{_QUESTIONS[store.kind]}' >&3 "
        f"&& read -r -n 1 -t {_ANSWER_SECONDS} <&3"
    )
    # In an image without bash, the probe always passes.
    command = ["sh", "-c", 'command -v bash >/dev/null || exit 0; exec bash -c "$0"', ask]
    probe = {"exec": {"command": command}, "timeoutSeconds": _ANSWER_SECONDS + 2}
    attempts = _MAX_START_SECONDS // _START_PERIOD_SECONDS
    return {
        "startupProbe": probe
        | {"periodSeconds": _START_PERIOD_SECONDS, "failureThreshold": attempts},
        "livenessProbe": probe
        | {"periodSeconds": 15, "failureThreshold": 4, "terminationGracePeriodSeconds": 2},
    }
