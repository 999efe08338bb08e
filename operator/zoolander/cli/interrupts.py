"""For commands that start a store of their own, and must stop it however they are ended."""

import signal
from typing import Final

_ENDING_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def interrupt_once() -> None:
    """The first ending signal raises KeyboardInterrupt. A second cannot cut the clean-up short."""
    for number in _ENDING_SIGNALS:
        signal.signal(number, _interrupt)


def _interrupt(*_: object) -> None:
    for number in _ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
