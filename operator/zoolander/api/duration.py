"""Parses and formats durations such as 15ms, 1.5s and 1m30s."""

import re
from decimal import Decimal
from typing import Final

_UNIT_SECONDS: Final = {
    "us": Decimal("1e-6"),
    "µs": Decimal("1e-6"),  # the micro sign
    "μs": Decimal("1e-6"),  # the Greek letter
    "ms": Decimal("1e-3"),
    "s": Decimal(1),
    "m": Decimal(60),
    "h": Decimal(3600),
}
_TERM: Final = rf"([0-9]+(?:\.[0-9]+)?) ?({'|'.join(_UNIT_SECONDS)})"
DURATION_PATTERN: Final = rf"^(?:{_TERM})+$"
MAX_DURATION_CHARACTERS: Final = 32


def parse_duration(text: str) -> float:
    """The duration in seconds. Raises ValueError, with the fix, for anything else."""
    text = text.strip()
    if len(text) > MAX_DURATION_CHARACTERS:
        raise ValueError(f"a duration has at most {MAX_DURATION_CHARACTERS} characters")
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        raise ValueError(f"{text} has no unit: write {text}ms or {text}s")
    if not re.fullmatch(DURATION_PATTERN, text):
        raise ValueError(
            f"{text!r} is not a duration: write a number and one of the units us, ms, s, m, h, "
            "as in 15ms"
        )
    terms = re.findall(_TERM, text)
    return float(sum(Decimal(number) * _UNIT_SECONDS[unit] for number, unit in terms))


def format_duration(seconds: float) -> str:
    """Text that `parse_duration` reads back, to six figures."""
    for unit in ("h", "m"):
        whole, rest = divmod(seconds, float(_UNIT_SECONDS[unit]))
        if whole and not rest:
            return f"{whole:.0f}{unit}"
    if seconds >= 1 or seconds == 0:
        return f"{seconds:g}s"
    return f"{seconds * 1e3:g}ms" if seconds >= 1e-3 else f"{seconds * 1e6:g}us"
