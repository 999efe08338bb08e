"""Computes `sum` and `avg` as Cassandra does, given the values in its order. It does no I/O.

A sum of floats and an average of decimals depend on that order. So the proxy folds every value
itself: partial results from the partitions would give other digits after each move.
"""

import math
import struct
from collections.abc import Iterable
from fractions import Fraction
from typing import Final

from zoolander_sidecar.protocols.cassandra.cql.literals import INTEGER_BYTES
from zoolander_sidecar.protocols.cassandra.errors import invalid
from zoolander_sidecar.protocols.cassandra.wire import INT, number

MAX_SCALE_GAP: Final = 10_000
"""The max difference in scale between two decimals that are added. Each unit of it is one more
digit to compute."""
_FLOATS: Final = {"float": struct.Struct(">f"), "double": struct.Struct(">d")}


class Total:
    """A running `sum` or `avg` of one CQL type."""

    def __init__(self, type_name: str, *, averages: bool) -> None:
        self._type, self._averages = type_name, averages
        self._count = self._digits = self._scale = 0
        """`_digits` is the sum of integers, or the unscaled running result for decimals."""
        self._sum = self._compensation = self._simple = 0.0
        self._exact: Fraction | None = None
        """An average's sum, once it is too large for a double."""

    def add(self, values: Iterable[bytes]) -> None:
        for value in values:
            if not value:
                continue
            self._count += 1
            if self._type in _FLOATS:
                self._add_float(_FLOATS[self._type].unpack(value)[0])
            elif self._type == "decimal":
                self._add_decimal(number(value[INT.size :]), number(value[: INT.size]))
            else:
                self._digits += number(value)

    def result(self) -> bytes:
        if self._type in _FLOATS:
            return _packed(self._type, self._float_result())
        if self._type == "decimal":
            return INT.pack(self._scale) + _varint(self._digits)
        total = self._digits
        if self._averages and self._count:
            total = math.trunc(Fraction(total, self._count))
        if self._type == "varint":
            return _varint(total)
        size = INTEGER_BYTES[self._type]
        return (total % (1 << 8 * size)).to_bytes(size)

    def _add_float(self, value: float) -> None:
        """Adds a float by Kahan summation."""
        if self._exact is not None and math.isfinite(value):
            self._exact += Fraction(value)
            return
        before, corrected = self._sum, value - self._compensation
        self._simple += value
        self._sum += corrected
        self._compensation = (self._sum - before) - corrected
        if (
            self._averages
            and math.isinf(self._sum)
            and math.isfinite(value)
            and math.isfinite(before)
        ):
            self._exact = Fraction(before) + Fraction(value)

    def _float_result(self) -> float:
        if self._exact is not None:
            return float(self._exact / self._count)
        total = self._sum + self._compensation
        if math.isnan(total) and math.isinf(self._simple):
            total = self._simple
        return total / self._count if self._averages and self._count else total

    def _add_decimal(self, digits: int, scale: int) -> None:
        if abs(scale - self._scale) > MAX_SCALE_GAP:
            raise invalid(
                f"Zoolander adds no decimals whose scales differ by over {MAX_SCALE_GAP:,}"
            )
        common = max(scale, self._scale)
        own, other = self._digits * 10 ** (common - self._scale), digits * 10 ** (common - scale)
        step = round(Fraction(other - own, self._count)) if self._averages else other
        self._digits, self._scale = own + step, common


def _packed(type_name: str, value: float) -> bytes:
    if math.isnan(value):
        value = math.nan  # Java writes one form of it.
    try:
        return _FLOATS[type_name].pack(value)
    except OverflowError:
        return _FLOATS[type_name].pack(math.copysign(math.inf, value))


def _varint(value: int) -> bytes:
    return value.to_bytes((value + (value < 0)).bit_length() // 8 + 1, signed=True)
