"""Records a traced request in system_traces.

The rows go through the root shard's log, so that any proxy can show them.
"""

import ipaddress
import time
import uuid
from typing import Final

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.commands import Tracing
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, Opcode

KEPT_SECONDS: Final = 86_400
MAX_EVENTS: Final = 32
MAX_CHARACTERS: Final = 1024
"""How much of the statement's text a trace keeps."""
_REQUESTS: Final = {
    Opcode.QUERY: "Execute CQL3 query",
    Opcode.PREPARE: "Preparing CQL3 query",
    Opcode.EXECUTE: "Execute CQL3 prepared query",
    Opcode.BATCH: "Execute batch of CQL3 queries",
}
TRACEABLE: Final = frozenset(_REQUESTS)


class Trace:
    """The proxy's events for one traced request."""

    def __init__(
        self, opcode: int, client: Address, proxy: Address, wall_microseconds: int
    ) -> None:
        self.id = _timeuuid()
        self.statement = ""
        self._request = _REQUESTS[Opcode(opcode)]
        self._client, self._proxy = client, proxy
        self._began, self._started_at = time.perf_counter(), wall_microseconds // 1000
        self._events: list[tuple[bytes, str, bytes]] = []
        self.note("Received by Zoolander's proxy")

    def note(self, activity: str) -> None:
        if len(self._events) < MAX_EVENTS and all(activity != e[1] for e in self._events):
            self._events.append((_timeuuid(), activity, self._elapsed()))

    def ended(self) -> Tracing:
        """Ends the trace, and returns the command that stores it.

        The session's row comes last, since a driver takes it as a sign that all events are stored.
        """
        self.note("Answered")
        source, port = packed(self._proxy), INT.pack(self._proxy.port)
        rows = [
            _insert(
                "events",
                session_id=self.id,
                event_id=name,
                activity=activity.encode(),
                source=source,
                source_port=port,
                source_elapsed=elapsed,
                thread=b"proxy",
            )
            for name, activity, elapsed in self._events
        ]
        parameters = [b"query", self.statement[:MAX_CHARACTERS].encode()] if self.statement else []
        session = _insert(
            "sessions",
            session_id=self.id,
            client=packed(self._client),
            command=b"QUERY",
            coordinator=source,
            coordinator_port=port,
            duration=self._elapsed(),
            parameters=wire.collection(parameters, per_entry=2),
            request=self._request.encode(),
            started_at=LONG.pack(self._started_at),
        )
        return Tracing((*rows, session))

    def _elapsed(self) -> bytes:
        return INT.pack(min(round((time.perf_counter() - self._began) * 1e6), (1 << 31) - 1))


def packed(address: Address) -> bytes:
    return ipaddress.ip_address(address.host.removeprefix("::ffff:")).packed


def _timeuuid() -> bytes:
    return uuid.uuid1(node=uuid.uuid4().node | 1 << 40).bytes


def _insert(table: str, **values: bytes) -> Cql:
    markers = ", ".join("?" * len(values))
    text = f"INSERT INTO system_traces.{table} ({', '.join(values)}) VALUES ({markers})"
    return Cql(f"{text} USING TTL {KEPT_SECONDS}", tuple(values.values()))
