"""The pass-through proxy. Bytes are forwarded first and timed afterwards, and never changed.

Whatever the timing makes of a connection, the forwarding goes on. An end of stream is passed on
as an end of stream and a reset as a reset, and while every node refuses connections, so does this.
"""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections.abc import Callable, Sequence
from typing import Final

from zoolander.errors import UserError
from zoolander.observe.recording import FAILED, UNANSWERED, Recorder, Sink, Tracker
from zoolander_sidecar.contract.layout import Address

MAX_CONNECTIONS: Final = 10_000
CONNECT_TIMEOUT_SECONDS: Final = 5.0
_CHUNK_BYTES: Final = 64 << 10
"""The most that one direction of a connection holds. It reads no more until that is sent."""
_RETRY_SECONDS: Final = 0.1
_SUSPECT_SECONDS: Final = 30.0
"""A node that left a client with no reply is the last choice for this long. Otherwise it would get
every new client, since it has the fewest."""
_RESET_ON_CLOSE: Final = struct.pack("ii", 1, 0)
_SLOW_CLIENT_SECONDS: Final = 0.002
"""If a client leaves replies unread for longer, the waits of its pending accesses are its own."""


class _Direction:
    """Forwards from one socket to another. Sockets are used directly, since a transport would
    hold each write back until the end of the event loop's turn."""

    def __init__(
        self,
        source: socket.socket,
        target: socket.socket,
        connection: "_Connection",
        forwarded: Callable[[bytes, float], None],
    ) -> None:
        self.has_ended = False
        self.blocked_since: float | None = None
        self.unblocked_at = -math.inf
        """When the target last took bytes that it had kept waiting for long."""
        self._source, self._target = source, target
        self._connection, self._forwarded = connection, forwarded
        self._unsent = b""
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(source.fileno(), self._read)

    def stop(self) -> None:
        self._loop.remove_reader(self._source.fileno())
        self._loop.remove_writer(self._target.fileno())

    def _read(self) -> None:
        try:
            data = self._source.recv(_CHUNK_BYTES)
        except BlockingIOError:
            return
        except OSError:
            self._connection.on_reset(self._source)
            return
        now = time.perf_counter()
        if not data:
            self._end()
            return
        self._send(data)
        if self._unsent:
            self.blocked_since = now
            self._loop.remove_reader(self._source.fileno())
            self._loop.add_writer(self._target.fileno(), self._send_rest)
        self._forwarded(data, now)

    def _send(self, data: bytes) -> None:
        try:
            self._unsent = data[self._target.send(data) :]
        except BlockingIOError:
            self._unsent = data
        except OSError:
            # The target is gone, but what it sent before must still be delivered. The other
            # direction does that, and then meets the reset.
            self._unsent = b""
            self._connection.on_unwritable(self._target)

    def _send_rest(self) -> None:
        self._send(self._unsent)
        if self._unsent or self._connection.is_closed:
            return
        now = time.perf_counter()
        if now - (self.blocked_since or now) > _SLOW_CLIENT_SECONDS:
            self.unblocked_at = now
        self.blocked_since = None
        self._loop.remove_writer(self._target.fileno())
        self._loop.add_reader(self._source.fileno(), self._read)

    def _end(self) -> None:
        self.has_ended = True
        self._loop.remove_reader(self._source.fileno())
        with contextlib.suppress(OSError):
            self._target.shutdown(socket.SHUT_WR)
        self._connection.on_end(self._source)


class _Connection:
    def __init__(
        self, client: socket.socket, store: socket.socket, node: int, relay: "Relay"
    ) -> None:
        self.node = node
        self.is_closed = False
        self._was_asked = self._has_replied = False
        self._client, self._store, self._relay = client, store, relay
        self._recorder = relay.recorder
        self._tracker: Tracker | None = relay.new_tracker(self._record)
        self._unwritable: socket.socket | None = None
        self._requests = _Direction(client, store, self, self._on_requests)
        self._replies = _Direction(store, client, self, self._on_replies)

    def on_end(self, source: socket.socket) -> None:
        if source is self._unwritable:
            self.on_reset(source)
        elif self._requests.has_ended and self._replies.has_ended:
            self.close()
        elif source is self._store:
            self._give_up(has_failed=True)

    def on_unwritable(self, target: socket.socket) -> None:
        self._unwritable = target
        if (self._replies if target is self._store else self._requests).has_ended:
            self.on_reset(target)

    def on_reset(self, source: socket.socket) -> None:
        self._give_up(has_failed=source is self._store)
        other = self._client if source is self._store else self._store
        other.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self.close()

    def close(self) -> None:
        if not self.is_closed:
            self.is_closed = True
            self._give_up(has_failed=False)
            self._requests.stop()
            self._replies.stop()
            self._client.close()
            self._store.close()
            self._relay.connections.discard(self)

    def _on_requests(self, data: bytes, now: float) -> None:
        self._was_asked = True
        self._track(self._tracker.on_requests if self._tracker else None, data, now)

    def _on_replies(self, data: bytes, now: float) -> None:
        self._has_replied = True
        self._track(self._tracker.on_replies if self._tracker else None, data, now)

    def _track(self, feed: Callable[[bytes, float], None] | None, data: bytes, now: float) -> None:
        self._recorder.relayed_bytes += len(data)
        if feed:
            try:
                feed(data, now)
            except Exception:  # No fault of the timing may reach the forwarding.
                self._tracker = None
            else:
                return
        self._recorder.untimed_bytes += len(data)

    def _record(self, sent: float, replied: float, flags: int) -> None:
        if sent > self._replies.unblocked_at:
            self._recorder.record(self.node, sent, replied, flags)

    def _give_up(self, *, has_failed: bool) -> None:
        """Pending accesses fail if the store hung up. Otherwise only those that are late count."""
        tracker, self._tracker, now = self._tracker, None, time.perf_counter()
        if not self._has_replied and (has_failed or self._was_asked):
            self._relay.suspect(self.node)
        if tracker and self._replies.blocked_since is None:
            for sent, flags in tracker.unanswered():
                if has_failed or now - sent > self._recorder.latency_seconds:
                    self._record(sent, now, flags | FAILED | UNANSWERED)


class Relay:
    """Gives each client to the serving node that has the fewest, or to the next if that refuses."""

    def __init__(
        self,
        nodes: Sequence[Address],
        listen: Address,
        recorder: Recorder,
        new_tracker: Callable[[Sink], Tracker],
    ) -> None:
        self.recorder, self.new_tracker = recorder, new_tracker
        self.connections: set[_Connection] = set()
        self._nodes, self._listen = nodes, listen
        self._dialling = [0] * len(nodes)
        self._suspect_until = [0.0] * len(nodes)
        self._is_down = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._listener = self._bind()

    async def serve(self) -> None:
        """Runs until it is cancelled."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                loop.add_reader(self._listener.fileno(), self._accept)
                await self._is_down.wait()
                self._stop_listening()
                while not (await self._any_node_accepts() and self._listen_again()):
                    await asyncio.sleep(_RETRY_SECONDS)
                self._is_down.clear()
        finally:
            self._stop_listening()
            for task in self._tasks:
                task.cancel()
            for connection in list(self.connections):
                connection.close()

    def suspect(self, node: int) -> None:
        self._suspect_until[node] = time.monotonic() + _SUSPECT_SECONDS

    def _listen_again(self) -> bool:
        try:
            self._listener = self._bind()
        except UserError:
            return False
        return True

    def _bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._listen.host else socket.AF_INET
        try:
            listener = socket.create_server(
                (self._listen.host, self._listen.port), family=family, backlog=1024
            )
        except (OSError, UnicodeError) as error:
            raise UserError(f"cannot listen on {self._listen}: {error}") from error
        listener.setblocking(False)
        return listener

    def _stop_listening(self) -> None:
        if self._listener.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._listener.fileno())
            self._listener.close()

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # No file descriptor is free. Refusing is better than spinning.
            self._is_down.set()
            return
        task = asyncio.create_task(self._connect(client))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _connect(self, client: socket.socket) -> None:
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(_reset, client)
            if len(self.connections) + len(self._tasks) > MAX_CONNECTIONS:
                self.recorder.refused_connections += 1
                return
            for node in self._best_first():
                self._dialling[node] += 1
                store = await _dial(self._nodes[node])
                self._dialling[node] -= 1
                if store:
                    self.connections.add(_Connection(_tuned(client), store, node, self))
                    on_failure.pop_all()
                    return
                self.suspect(node)
            self.recorder.refused_connections += 1
            self._is_down.set()

    def _best_first(self) -> list[int]:
        counts, now = list(self._dialling), time.monotonic()
        for connection in self.connections:
            counts[connection.node] += 1
        return sorted(
            range(len(counts)), key=lambda n: (max(now, self._suspect_until[n]), counts[n])
        )

    async def _any_node_accepts(self) -> bool:
        for address in self._nodes:
            if store := await _dial(address):
                store.close()
                return True
        return False


async def _dial(address: Address) -> socket.socket | None:
    loop = asyncio.get_running_loop()
    with contextlib.suppress(OSError):
        async with asyncio.timeout(CONNECT_TIMEOUT_SECONDS):
            found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
            for family, kind, _, _, target in found:
                with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                    store = _tuned(on_failure.enter_context(socket.socket(family, kind)))
                    await loop.sock_connect(store, target)
                    on_failure.pop_all()
                    return store
    return None


def _tuned(connection: socket.socket) -> socket.socket:
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _reset(client: socket.socket) -> None:
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    client.close()
