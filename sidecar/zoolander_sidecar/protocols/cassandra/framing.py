"""Converts between a connection's bytes and the protocol's envelopes.

It handles compression, and the checksummed segments of version 5.
"""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Final, NamedTuple
from zlib import crc32

from cramjam import DecompressionError, snappy
from lz4 import block

from zoolander_sidecar.protocols.cassandra.errors import FramingError
from zoolander_sidecar.protocols.cassandra.wire import INT

VERSIONS: Final = (3, 4, 5)
RESPONSE: Final = 0x80
"""The bit of the version byte that marks a response."""
COMPRESSED: Final = 0x01
TRACING: Final = 0x02
CUSTOM_PAYLOAD: Final = 0x04
WARNINGS: Final = 0x08

_HEADER: Final = struct.Struct(">BBhBi")
_LENGTH_BITS: Final = 17
_MAX_SEGMENT_BYTES: Final = (1 << _LENGTH_BITS) - 1
_WORTH_COMPRESSING_BYTES: Final = 512
_PAYLOAD_CRC_SEED: Final = crc32(b"\xfa\x2d\x55\xca")


class Envelope(NamedTuple):
    """One protocol message: its header's fields and its uncompressed body."""

    version: int
    flags: int
    stream: int
    opcode: int
    body: bytes


class Framing:
    """Decodes and encodes one connection's envelopes.

    It buffers at most one envelope beyond the bytes that were last fed to it.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        """The max size of a body in bytes, after decompression."""
        self.segmented = False
        """Whether envelopes travel in segments, as they do in version 5 after STARTUP."""
        self.lz4 = self.snappy = False
        self._received = bytearray()
        self._unwrapped = bytearray()

    def feed(self, data: bytes) -> None:
        self._received += data

    def next(self) -> Envelope | None:
        if not self.segmented:
            return self._take_envelope(self._received)
        while (envelope := self._take_envelope(self._unwrapped)) is None and self._take_segment():
            pass
        return envelope

    def encode(self, envelope: Envelope) -> bytes:
        """Serializes one envelope. Pass the result to `wrap` before sending it."""
        version, flags, stream, opcode, body = envelope
        if self.lz4 and not self.segmented and len(body) >= _WORTH_COMPRESSING_BYTES:
            flags, body = flags | COMPRESSED, INT.pack(len(body)) + _compress(body)
        elif self.snappy and len(body) >= _WORTH_COMPRESSING_BYTES:
            flags, body = flags | COMPRESSED, bytes(snappy.compress_raw(body))
        if version & ~RESPONSE < 3:
            return struct.pack(">BBBBi", version, flags, stream, opcode, len(body)) + body
        return _HEADER.pack(version, flags, stream, opcode, len(body)) + body

    def wrap(self, encoded: Iterable[bytes]) -> bytes:
        """Joins encoded envelopes into the bytes to send, in segments if those are in use."""
        if not self.segmented:
            return b"".join(encoded)
        segments, gathered = [], bytearray()
        for each in encoded:
            if gathered and len(gathered) + len(each) > _MAX_SEGMENT_BYTES:
                segments.append(self._segment(bytes(gathered), whole=True))
                gathered.clear()
            if len(each) <= _MAX_SEGMENT_BYTES:
                gathered += each
                continue
            for start in range(0, len(each), _MAX_SEGMENT_BYTES):
                part = each[start : start + _MAX_SEGMENT_BYTES]
                segments.append(self._segment(part, whole=False))
        if gathered:
            segments.append(self._segment(bytes(gathered), whole=True))
        return b"".join(segments)

    def _take_envelope(self, buffer: bytearray) -> Envelope | None:
        if len(buffer) >= 4 and (asked := buffer[0] & ~RESPONSE) not in VERSIONS:
            # Drivers look for these very words, and then try a lower version.
            raise FramingError(
                f"Invalid or unsupported protocol version ({asked}); "
                "supported versions are (3/v3, 4/v4, 5/v5)",
                stream=buffer[2] if asked < 3 else int.from_bytes(buffer[2:4], signed=True),
                version=min(asked, VERSIONS[-1]),
            )
        if len(buffer) < _HEADER.size:
            return None
        version, flags, stream, opcode, size = _HEADER.unpack_from(buffer)
        self._check_size(size, stream)
        if len(buffer) < (end := _HEADER.size + size):
            return None
        body = bytes(buffer[_HEADER.size : end])
        del buffer[:end]
        if flags & COMPRESSED and self.snappy:
            body = self._from_snappy(body, stream)
        elif flags & COMPRESSED and not self.segmented:
            if not self.lz4:
                raise FramingError(
                    "A frame is compressed, but STARTUP named no compression", stream
                )
            size = int.from_bytes(body[:4], signed=True)
            self._check_size(size, stream)
            body = _decompress(body[4:], size, stream)
        return Envelope(version, flags, stream, opcode, body)

    def _from_snappy(self, data: bytes, stream: int) -> bytes:
        try:
            self._check_size(snappy.decompress_raw_len(data), stream)
            return bytes(snappy.decompress_raw(data))
        except DecompressionError:
            raise FramingError("A frame is not valid Snappy", stream) from None

    def _check_size(self, size: int, stream: int) -> None:
        if not 0 <= size <= self.limit:
            raise FramingError(f"A frame of {size} bytes; the limit is {self.limit}", stream)

    def _take_segment(self) -> bool:
        buffer, width = self._received, 5 if self.lz4 else 3
        start = width + 3
        if len(buffer) < start:
            return False
        header = bytes(buffer[:width])
        if buffer[width:start] != _header_crc(header):
            raise FramingError("A segment's header fails its checksum")
        bits = int.from_bytes(header, "little")
        end = start + (bits & _MAX_SEGMENT_BYTES)
        if len(buffer) < end + 4:
            return False
        payload = bytes(buffer[start:end])
        if buffer[end : end + 4] != _payload_crc(payload):
            raise FramingError("A segment fails its checksum")
        del buffer[: end + 4]
        size = bits >> _LENGTH_BITS & _MAX_SEGMENT_BYTES if self.lz4 else 0
        self._unwrapped += _decompress(payload, size, 0) if size else payload
        return True

    def _segment(self, payload: bytes, *, whole: bool) -> bytes:
        if not self.lz4:
            header = (len(payload) | whole << _LENGTH_BITS).to_bytes(3, "little")
        else:
            size = 0  # Stands for a payload that is not compressed.
            if _WORTH_COMPRESSING_BYTES <= len(payload) > len(small := _compress(payload)):
                size, payload = len(payload), small
            bits = len(payload) | size << _LENGTH_BITS | whole << 2 * _LENGTH_BITS
            header = bits.to_bytes(5, "little")
        return b"".join((header, _header_crc(header), payload, _payload_crc(payload)))


def _compress(data: bytes) -> bytes:
    compressed: bytes = block.compress(data, store_size=False)
    return compressed


def _decompress(data: bytes, size: int, stream: int) -> bytes:
    try:
        plain: bytes = block.decompress(data, uncompressed_size=size) if size else b""
    except (block.LZ4BlockError, ValueError):
        raise FramingError("A frame is not valid LZ4", stream) from None
    if len(plain) != size:
        raise FramingError("A compressed frame does not have the size that it states", stream)
    return plain


def _payload_crc(payload: bytes) -> bytes:
    return crc32(payload, _PAYLOAD_CRC_SEED).to_bytes(4, "little")


@lru_cache(maxsize=4096)
def _header_crc(header: bytes) -> bytes:
    crc = 0x875060
    for byte in header:
        crc ^= byte << 16
        for _ in range(8):
            crc = crc << 1 ^ (0x1974F0B if crc & 0x800000 else 0)
    return crc.to_bytes(3, "little")
