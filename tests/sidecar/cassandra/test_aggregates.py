"""The aggregates' corners, which random values seldom reach."""

import math
import struct

import pytest

from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG
from zoolander_sidecar.stores.cassandra.proxy.aggregates import Total

DOUBLE = struct.Struct(">d").pack


def folded(type_name, function, values):
    total = Total(type_name, averages=function == "avg")
    total.add(values)
    return total.result()


@pytest.mark.parametrize(
    ("type_name", "function", "values", "expected"),
    [
        ("int", "sum", [INT.pack(2**31 - 1), INT.pack(1)], INT.pack(-(2**31))),
        ("int", "avg", [INT.pack(-3), INT.pack(0), b""], INT.pack(-1)),
        ("bigint", "avg", [LONG.pack(2**63 - 1)] * 2, LONG.pack(2**63 - 1)),
        ("varint", "sum", [b"\x7f", b"\x01"], b"\x00\x80"),
        ("varint", "sum", [b"\x81", b"\xff"], b"\x80"),
        ("double", "sum", [DOUBLE(math.inf), DOUBLE(1)], DOUBLE(math.inf)),
        ("double", "avg", [DOUBLE(1.5e308)] * 2, DOUBLE(1.5e308)),
        ("double", "avg", [], DOUBLE(0)),
    ],
)
def test_a_result_wraps_rounds_and_overflows_as_cassandras_does(
    type_name, function, values, expected
):
    assert folded(type_name, function, values) == expected


def test_decimals_of_very_different_scales_are_refused_before_their_digits_are_computed():
    with pytest.raises(CqlError, match="scales differ"):
        folded("decimal", "sum", [INT.pack(0) + b"\1", INT.pack(2**30) + b"\1"])
