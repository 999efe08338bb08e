"""Parses amounts as Kubernetes writes them, such as 250m of a CPU or 1Gi of memory."""

import re
from decimal import Decimal
from typing import Annotated, Final

from pydantic import BeforeValidator, WithJsonSchema

_MAX_CHARACTERS: Final = 24
_NUMBER: Final = r"[0-9]+(?:\.[0-9]+)?"
_CORES: Final = rf"^{_NUMBER}m?$"
_BYTES: Final = rf"^{_NUMBER}(?:[MGT]i?)$"
_BYTES_OR_NONE: Final = rf"^(?:0|{_NUMBER}[MG]i?)$"
_FACTORS: Final = {
    "": Decimal(1),
    "m": Decimal("1e-3"),
    **{unit: Decimal(1000) ** power for power, unit in enumerate("MGT", start=2)},
    **{f"{unit}i": Decimal(1024) ** power for power, unit in enumerate("MGT", start=2)},
}


def parse_quantity(text: str) -> Decimal:
    """The cores or bytes in a valid value of the types below."""
    number = text.rstrip("mMGTi")
    return Decimal(number) * _FACTORS[text.removeprefix(number)]


def _matching(pattern: str, advice: str) -> BeforeValidator:
    def check(value: object) -> str:
        text = str(value)
        if len(text) > _MAX_CHARACTERS or not re.fullmatch(pattern, text):
            raise ValueError(f"{value!r:.60} is not {advice}")
        return text

    return BeforeValidator(check)


Cores = Annotated[
    str,
    _matching(_CORES, "a number of CPUs: write it as in 2 or 250m"),
    WithJsonSchema(
        {"x-kubernetes-int-or-string": True, "pattern": _CORES, "maxLength": _MAX_CHARACTERS}
    ),
]
Bytes = Annotated[
    str,
    _matching(_BYTES, "a size: write a number and Mi, Gi, Ti, M, G or T, as in 512Mi"),
    WithJsonSchema({"type": "string", "pattern": _BYTES, "maxLength": _MAX_CHARACTERS}),
]
BytesOrNone = Annotated[
    str,
    _matching(_BYTES_OR_NONE, 'a size: write a number and Mi, Gi, M or G, as in 64Mi, or "0"'),
    WithJsonSchema(
        {
            "x-kubernetes-int-or-string": True,
            "pattern": _BYTES_OR_NONE,
            "maxLength": _MAX_CHARACTERS,
        }
    ),
]
