"""What the heading of a trace's column says: its role, its unit, and whether it is a counter."""

import re
from collections.abc import Sequence
from enum import StrEnum
from typing import Final

from zoolander.samples.format import SamplesError
from zoolander.samples.units import unit_named, words


class Role(StrEnum):
    TIME = "time"
    SHARD = "shard"
    READS = "reads"
    WRITES = "writes"
    ACCESSES = "accesses"
    """Reads and writes together."""


LOAD_WORDS: Final = {
    Role.READS: {"read", "reads", "get", "gets"},
    Role.WRITES: {"write", "writes", "put", "puts", "set", "sets"},
    Role.ACCESSES: {"accesses", "rate", "irate", "requests", "load", "ops", "rps", "qps"},
}
LONG_UNITS: Final = {
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_PERIODS: Final = {**LONG_UNITS, "d": 86_400.0, "day": 86_400.0}
_TIME_WORDS: Final = frozenset({"time", "timestamp", "t", "ts", "date", "datetime", "elapsed"})
_OTHER_WORDS: Final = frozenset(
    {"latency", "ms", "bytes", "size", "error", "errors", "miss", "p", "cpu", "memory", "quantile"}
)
_WINDOW: Final = r"(\d+) ?(s|sec|m|min|minutes?|h|hours?|d)(?![a-z])"
_RATE_FUNCTION: Final = re.compile(r"\b(i?rate|deriv)\s*\(|:i?rate\d")
_INCREASE: Final = re.compile(r"\b(increase|i?delta)\s*\(")
_COUNTER: Final = re.compile(
    r"_(total|count)\b|(?i:cumulative|counter)|packets_(received|sent)\b|\.Count\b"
)
_NODE: Final = re.compile(
    r"""\b(instance|pod|node|host|server)\s*=\s*"?[^",}]*"?|[^\s,{}()]*\d[^\s,{}()]*"""
)


def role_of(heading: str) -> Role | None:
    found = set(words(heading))
    if found - {"id", "number"} == {"shard"}:
        return Role.SHARD
    loads = [role for role, names in LOAD_WORDS.items() if found & names]
    if loads:
        if measures_something_else(heading):
            return None
        return Role.ACCESSES if {Role.READS, Role.WRITES} <= set(loads) else loads[0]
    if found and all(word in LONG_UNITS or unit_named(word) for word in found):
        return Role.TIME
    return Role.TIME if found & _TIME_WORDS and "latency" not in found else None


def measures_something_else(heading: str) -> bool:
    """Cassandra counts its requests in a metric named for their latency, which is a load."""
    found = set(words(re.sub(r"(?i)latency\w*[_.](count|\w+MinuteRate)\b", "", heading)))
    return bool(found & (_OTHER_WORDS | _TIME_WORDS)) or bool(
        re.search(r"_(sum|bucket)\b", heading)
    )


def period_seconds(heading: str) -> float:
    """The time over which each value was counted: 60 for `reads/min`, and otherwise a second.

    The `5m` of `rate(x[5m])` or `Reads (5m avg)` is a window of smoothing, and changes no unit.
    """
    text = " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower().split())
    bare = re.sub(r"\{[^}]*\}", "", text)
    if (_RATE_FUNCTION.search(bare) or _INCREASE.search(bare)) and re.search(
        r"\)\s*[*/]\s*\d|\d\s*\*", bare
    ):
        raise SamplesError(
            f"{heading[:60]!r} is scaled, so its unit is not clear: give plain rate(...), or head "
            "the column with its unit, as in requests/min"
        )
    if _INCREASE.search(bare):
        if not (window := re.search(rf"\[{_WINDOW}\]", bare)) or not int(window[1]):
            raise SamplesError(f"{heading[:60]!r} counts over an unknown time: query rate(...)")
        return int(window[1]) * _PERIODS.get(window[2], 1.0)
    for count, word in re.findall(r"(?:/|\bper\b) ?([1-9]\d{0,5})? ?([a-z]+)\b", bare):
        if word in _PERIODS or word in ("s", "sec", "second", "seconds"):
            return int(count or 1) * _PERIODS.get(word, 1.0)
    return 60.0 if re.search(r"\b(rpm|opm|qpm)\b", bare) else 1.0


def states_a_rate(heading: str) -> bool:
    stated = {"rate", "irate", "rps", "qps", "per", "increase"} & set(words(heading))
    return bool(stated or "/" in heading)


def names_a_counter(heading: str) -> bool:
    return bool(_COUNTER.search(heading)) and not states_a_rate(heading)


def differ_by_node(headings: Sequence[str]) -> bool:
    """Whether they are alike but for a node's name, as `zk-0 requests` and `zk-1 requests` are."""

    def without_node(heading: str) -> str:
        windows = re.findall(rf"(?<![\w-]){_WINDOW}", heading)
        return f"{_NODE.sub('', heading.replace('_', ' '))} {windows}"

    return len(set(headings)) == len(headings) and len(set(map(without_node, headings))) == 1
