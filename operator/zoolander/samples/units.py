"""Units of time as they appear in headings, metric names and cells."""

import re
from typing import Final

from zoolander.samples.format import SamplesError, Unit

_SECOND: Final = r"(?:s|secs?|seconds?|sekunden?|secondes?|segundos?)"
_SPELLINGS: Final = {
    Unit.NS: re.compile(rf"n{_SECOND}|nano{_SECOND}"),
    Unit.US: re.compile(rf"[uµμ]{_SECOND}|mi[ck]ro{_SECOND}"),
    Unit.MS: re.compile(rf"m{_SECOND}|mill?i{_SECOND}"),
    Unit.S: re.compile(_SECOND),
}


def unit_named(word: str) -> Unit | None:
    word = word.lower()
    return next((unit for unit, spelling in _SPELLINGS.items() if spelling.fullmatch(word)), None)


def words(heading: str) -> list[str]:
    """The words of `latency_ms`, `Latency (ms)` or `latencyMs`, in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    # An upper-cased µ is a Greek capital mu, which lower() turns into a spelling of micro.
    return re.findall(r"[^\W\d_]+", spaced.lower())


def unit_in(heading: str) -> Unit | None:
    """The unit of a heading that names a time. `ops/s` and `reads per second` are not times."""
    if re.search(r"(?i)(ops|req\w*|bytes|b)/s|(\b|_)per(\b|_)s", heading):
        return None
    found = {
        unit for word in words(re.sub(r"['\u2019]s\b", "", heading)) if (unit := unit_named(word))
    }
    return found.pop() if len(found) == 1 else None


def agreed_unit(name: str, given: Unit | None) -> Unit | None:
    stated = unit_in(name)
    if stated and given and stated is not given:
        raise SamplesError(f"{name!r} is in {stated} but --unit says {given}: leave --unit out")
    return stated or given
