"""The one format of the operator's and the sidecars' logs. docs/reference/operations.md lists the
keys."""

import json
import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from enum import StrEnum
from types import MappingProxyType, TracebackType
from typing import Final, Self

LOG_FORMAT_VARIABLE: Final = "ZOOLANDER_LOG_FORMAT"

Fields = Mapping[str, str | int]

_subject: Final[ContextVar[Fields]] = ContextVar("subject", default=MappingProxyType({}))


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"

    @classmethod
    def parse(cls, value: str | None) -> Self:
        """From the value of LOG_FORMAT_VARIABLE. Raises ValueError with a sentence for the user."""
        try:
            return cls(value or cls.TEXT)
        except ValueError:
            raise ValueError(f"{LOG_FORMAT_VARIABLE} is {value!r}: use text or json") from None


def configure_logs(
    log_format: LogFormat, fields: Fields, *, level: int = logging.INFO, brief: bool = False
) -> None:
    """Sends every logger to standard error. `fields` say which process this is, in JSON only.

    `brief` text is for someone who is watching: it has no date and no level.
    """
    handler = logging.StreamHandler()
    if log_format is LogFormat.JSON:
        handler.setFormatter(_JsonFormatter(fields))
        # Python would print these by itself, as lines that are not JSON.
        logging.captureWarnings(True)
        sys.excepthook = _log_crash
    elif brief:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    else:
        handler.setFormatter(_TextFormatter())
    logging.basicConfig(level=level, handlers=[handler], force=True)


@contextmanager
def logging_about(**fields: str | int) -> Iterator[None]:
    """Adds `fields` to all that this task logs meanwhile, and the tasks that it starts."""
    token = _subject.set({**_subject.get(), **fields})
    try:
        yield
    finally:
        _subject.reset(token)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        subject = "/".join(map(str, _subject.get().values()))
        message = f"{subject}: {record.message}" if subject else record.message
        return f"{self.formatTime(record)} {record.levelname} {message}"


class _JsonFormatter(logging.Formatter):
    """A record's `extra` is left out: libraries put whole objects there, like kopf's settings."""

    def __init__(self, fields: Fields) -> None:
        super().__init__()
        self._fields = dict(fields)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **self._fields,
            **_subject.get(),
        }
        if record.exc_info and record.exc_info[0]:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def _log_crash(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    logging.critical("Stopping after %r", error, exc_info=(kind, error, trace))
