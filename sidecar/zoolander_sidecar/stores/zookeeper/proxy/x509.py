"""Formats a certificate's subject as Java does (RFC 2253), which is the id in an `x509` ACL.

It parses the DER itself: Python's `ssl` gives the subject only as text, and Java writes some
attributes as their DER bytes.
"""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

_KEYWORDS: Final = {
    "2.5.4.3": "CN",
    "2.5.4.6": "C",
    "2.5.4.7": "L",
    "2.5.4.8": "ST",
    "2.5.4.9": "STREET",
    "2.5.4.10": "O",
    "2.5.4.11": "OU",
    "0.9.2342.19200300.100.1.1": "UID",
    "0.9.2342.19200300.100.1.25": "DC",
}
_ENCODINGS: Final = {12: "utf-8", 19: "ascii", 20: "latin-1", 22: "ascii", 30: "utf-16-be"}
"""The text encoding for each ASN.1 string tag."""
_VERSION_TAG: Final = 0xA0
_SUBJECT_INDEX: Final = 4
"""The subject follows the serial number, the algorithm, the issuer and the validity."""
_SPECIAL: Final = re.compile(r'[,=+<>#;"\\]')
_EDGES: Final = re.compile(r"\A[ \r]+|[ \r]+\Z")


class _Element(NamedTuple):
    tag: int
    content: bytes
    whole: bytes


def subject_of(certificate: bytes) -> str:
    """Raises ValueError if the bytes are not a certificate in DER."""
    (outer,) = _elements(certificate)
    signed, _algorithm, _signature = _elements(outer.content)
    fields = [field for field in _elements(signed.content) if field.tag != _VERSION_TAG]
    subject, *_ = fields[_SUBJECT_INDEX:]
    names = ["+".join(map(_attribute, _elements(n.content))) for n in _elements(subject.content)]
    return ",".join(reversed(names))


def _elements(data: bytes) -> Iterator[_Element]:
    while data:
        tag, length = data[:2]
        start = 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(data[2:start])
        if start + length > len(data):
            raise ValueError("an element ends early")
        yield _Element(tag, data[start : start + length], data[: start + length])
        data = data[start + length :]


def _attribute(pair: _Element) -> str:
    kind, value = _elements(pair.content)
    oid = _dotted(kind.content)
    if oid not in _KEYWORDS or value.tag not in _ENCODINGS:
        return f"{_KEYWORDS.get(oid, oid)}=#{value.whole.hex()}"
    text = _SPECIAL.sub(r"\\\g<0>", value.content.decode(_ENCODINGS[value.tag]))
    text = _EDGES.sub(lambda edge: "".join(f"\\{each}" for each in edge[0]), text)
    return _KEYWORDS[oid] + "=" + text.replace("\0", r"\00")


def _dotted(oid: bytes) -> str:
    numbers, number = [], 0
    for byte in oid:
        number = number << 7 | byte & 0x7F
        if not byte & 0x80:
            numbers.append(number)
            number = 0
    both, *rest = numbers
    first = min(both // 40, 2)
    return ".".join(map(str, [first, both - 40 * first, *rest]))
