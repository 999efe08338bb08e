"""Values as znodes, through kazoo."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from kazoo.client import KazooClient
from kazoo.exceptions import KazooException
from kazoo.handlers.threading import KazooTimeoutError

from zoolander.errors import UserError

_CONNECT_SECONDS: Final = 30


class ZooKeeperClient:
    def __init__(self, hosts: str, sessions: int) -> None:
        self._hosts = hosts
        self._sessions = [KazooClient(hosts, timeout=_CONNECT_SECONDS) for _ in range(sessions)]
        self._in_turn = itertools.cycle(self._sessions)
        with self._preparing():
            for session in self._sessions:
                session.start(_CONNECT_SECONDS)

    def fill(self, group: str, values: Iterable[bytes]) -> None:
        with self._preparing():
            for key, value in enumerate(values):
                self._sessions[0].ensure_path(_path(group, key))
                self._sessions[0].set(_path(group, key), value)
            for session in self._sessions:
                session.sync("/")

    def read(self, group: str, key: int, done: Callable[[bool], None]) -> None:
        result = next(self._in_turn).get_async(_path(group, key))
        result.rawlink(lambda ended: done(ended.successful()))

    def write(self, group: str, key: int, value: bytes, done: Callable[[bool], None]) -> None:
        result = next(self._in_turn).set_async(_path(group, key), value)
        result.rawlink(lambda ended: done(ended.successful()))

    def close(self) -> None:
        for session in self._sessions:
            session.stop()
            session.close()

    @contextlib.contextmanager
    def _preparing(self) -> Iterator[None]:
        try:
            yield
        except (KazooException, KazooTimeoutError) as error:
            self.close()
            raise UserError(f"cannot prepare the load on {self._hosts}: {error!r}") from error


def _path(group: str, key: int) -> str:
    return f"/zoolander-{group}/{key}"
