"""Reads the file of SASL users, which has one line of NAME:PASSWORD for each."""

import logging
from pathlib import Path
from typing import Final

USERS_FILE: Final = "users"
MAX_USERS_BYTES: Final = 1 << 20

log = logging.getLogger(__name__)


class UsersError(Exception):
    """The file cannot be used. The message shows no password."""


class Users:
    """The passwords, reloaded when the file changes. An invalid file leaves the last in force."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._version = self._stat()
        self._passwords = read_users(directory)

    def passwords(self) -> dict[str, str]:
        if (version := self._stat()) != self._version:
            self._version = version
            try:
                self._passwords = read_users(self._directory)
            except UsersError as error:
                log.warning("Keeping the last good SASL users, since %s", error)
        return self._passwords

    def _stat(self) -> tuple[int, ...]:
        try:
            found = (self._directory / USERS_FILE).stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def read_users(directory: Path) -> dict[str, str]:
    path = directory / USERS_FILE
    try:
        with path.open("rb") as file:
            return parse_users(file.read(MAX_USERS_BYTES + 1), str(path))
    except OSError as error:
        raise UsersError(f"cannot read {path}: {error.strerror}") from error


def parse_users(data: bytes, source: str) -> dict[str, str]:
    """Passwords by name. Blank lines, and those that begin with `#`, are skipped."""
    if len(data) > MAX_USERS_BYTES:
        raise UsersError(f"{source} is over the limit, {MAX_USERS_BYTES >> 20} MiB")
    users: dict[str, str] = {}
    for number, line in enumerate(data.splitlines(), 1):
        if not line.strip() or line.startswith(b"#"):
            continue
        try:
            name, _, password = line.decode().partition(":")
        except UnicodeDecodeError:
            raise UsersError(f"line {number} of {source} is not UTF-8") from None
        if not name or not password:
            raise UsersError(f"line {number} of {source} is not of the form NAME:PASSWORD")
        if name in users:
            raise UsersError(f"line {number} of {source} names {name!r} for the second time")
        users[name] = password
    return users
