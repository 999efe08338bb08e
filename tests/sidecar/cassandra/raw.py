"""A client that shows replies as they are, so that two servers can be compared byte for byte."""

import socket

from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.framing import TRACING, WARNINGS, Envelope, Framing
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.results import ROWS, Rows
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Reader

STARTUP = wire.SHORT.pack(1) + wire.string("CQL_VERSION") + wire.string("3.0.0")


class RawClient:
    def __init__(self, port, version=5, start=True, host="127.0.0.1"):
        self.socket = socket.create_connection((host, port), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.version, self.framing = version, Framing(1 << 30)
        if start:
            self.call(Opcode.STARTUP, STARTUP)
            self.framing.segmented = version == 5

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, opcode, body):
        encoded = self.framing.encode(Envelope(self.version, 0, 1, opcode, body))
        self.socket.sendall(self.framing.wrap([encoded]))

    def receive(self):
        """The body of the next reply. Raises CqlError for an error."""
        while (envelope := self.framing.next()) is None:
            if not (data := self.socket.recv(1 << 16)):
                raise ConnectionError("closed by the server")
            self.framing.feed(data)
        reader = Reader(envelope.body)
        self.trace_id = reader.take(16) if envelope.flags & TRACING else None
        self.warnings = reader.strings() if envelope.flags & WARNINGS else []
        if envelope.opcode == Opcode.ERROR:
            raise CqlError.of(reader.rest())
        return reader.rest()

    def call(self, opcode, body):
        self.send(opcode, body)
        return self.receive()

    def log_in(self, role, password):
        self.call(Opcode.AUTH_RESPONSE, wire.value(f"\0{role}\0{password}".encode()))

    def pages(self, text, *values, **options):
        state = None
        while True:
            given = Options(values=values, paging_state=state, **options)
            body = self.call(Opcode.QUERY, requests.query(text, given))
            if not body.startswith(ROWS):
                return
            yield (page := Rows.parse(body))
            if not (state := page.paging_state):
                return

    def run(self, text, *values, **options):
        """The cells of all the rows."""
        return [row for page in self.pages(text, *values, **options) for row in page.cells()]

    def outcome(self, text, *values, **options):
        """The error, or else the columns and the rows of each page that has any."""
        try:
            pages = list(self.pages(text, *values, **options))
        except CqlError as error:
            return error.code, str(error)
        return [page.columns for page in pages[:1]], [p.cells() for p in pages if p.count]
