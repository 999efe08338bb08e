"""A connection through kazoo. Each value is a znode, two levels below the root."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from kazoo.client import KazooClient
from kazoo.exceptions import KazooException
from kazoo.handlers.threading import KazooTimeoutError

from zoolander.errors import UserError
from zoolander.lab.load.connection import Done
from zoolander.lab.load.libraries import from_any_thread

_CONNECT_SECONDS: Final = 30


class KazooConnection:
    def __init__(
        self, hosts: str, group: str, new_value: Callable[[], bytes], sessions: int
    ) -> None:
        self._hosts, self._group, self._new_value = hosts, group, new_value
        self._sessions = [KazooClient(hosts, timeout=_CONNECT_SECONDS) for _ in range(sessions)]
        self._in_turn = itertools.cycle(self._sessions)
        with self._preparing():
            for session in self._sessions:
                session.start(_CONNECT_SECONDS)

    def fill(self, values: Iterable[bytes]) -> None:
        with self._preparing():
            for key, value in enumerate(values):
                self._sessions[0].ensure_path(self._path(key))
                self._sessions[0].set(self._path(key), value)
            for session in self._sessions:
                session.sync("/")

    def send(self, key: int, writes: bool, done: Done) -> None:
        session, path, report = next(self._in_turn), self._path(key), from_any_thread(done)
        result = session.set_async(path, self._new_value()) if writes else session.get_async(path)
        result.rawlink(lambda ended: report(ended.successful()))

    def close(self) -> None:
        for session in self._sessions:
            session.stop()
            session.close()

    def _path(self, key: int) -> str:
        return f"/zoolander-{self._group}/{key}"

    @contextlib.contextmanager
    def _preparing(self) -> Iterator[None]:
        try:
            yield
        except (KazooException, KazooTimeoutError) as error:
            self.close()
            raise UserError(f"cannot prepare the load on {self._hosts}: {error!r}") from error
