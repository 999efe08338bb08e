"""A ZooKeeper client that sends exactly what it is told, written apart from the product's codec."""

import socket
import struct
from typing import NamedTuple

CREATE, DELETE, EXISTS, GET_DATA, SET_DATA, GET_ACL, SET_ACL, GET_CHILDREN, SYNC = range(1, 10)
PING, GET_CHILDREN2, CHECK, MULTI, CREATE2, RECONFIG, CHECK_WATCHES, REMOVE_WATCHES = range(11, 19)
CREATE_CONTAINER, CREATE_TTL, MULTI_READ, CLOSE = 19, 21, 22, -11
AUTH, SET_WATCHES, SASL, GET_EPHEMERALS, COUNT_CHILDREN, SET_WATCHES2 = range(100, 106)
ADD_WATCH, WHO_AM_I = 106, 107
OPEN = [(31, "world", "anyone")]


class Stat(NamedTuple):
    czxid: int
    mzxid: int
    ctime: int
    mtime: int
    version: int
    cversion: int
    aversion: int
    owner: int
    length: int
    children: int
    pzxid: int


class Long(int):
    pass


def pack(*values):
    return b"".join(map(_pack, values))


def _pack(value):
    match value:
        case None:
            return struct.pack(">i", -1)
        case bool():
            return bytes([value])
        case Long():
            return struct.pack(">q", value)
        case int():
            return struct.pack(">i", value)
        case str():
            return _pack(value.encode())
        case bytes():
            return struct.pack(">i", len(value)) + value
        case list():
            return _pack(len(value)) + pack(*value)
        case tuple():
            return pack(*value)
    raise TypeError(value)


def multi(*operations):
    """The fields of a multi, from (op, field, ...) tuples."""
    return (*[(op, False, -1, *fields) for op, *fields in operations], -1, True, -1)


class Body:
    def __init__(self, data):
        self.rest = data

    def take(self, layout):
        size = struct.calcsize(layout)
        values, self.rest = struct.unpack(layout, self.rest[:size]), self.rest[size:]
        return values

    def int(self):
        return self.take(">i")[0]

    def bytes(self):
        size = self.int()
        return None if size < 0 else self.take(f"{size}s")[0]

    def text(self):
        return self.bytes().decode()

    def texts(self):
        return sorted(self.text() for _ in range(self.int()))

    def stat(self):
        return Stat(*self.take(">qqqqiiiqiiq"))

    def result(self, op):
        if op in (CREATE, SYNC):
            return self.text()
        if op in (CREATE2, CREATE_CONTAINER, CREATE_TTL):
            return self.text(), self.stat()
        if op in (EXISTS, SET_DATA, SET_ACL):
            return self.stat()
        if op == GET_DATA:
            return self.bytes(), self.stat()
        if op == GET_ACL:
            return [(self.int(), self.text(), self.text()) for _ in range(self.int())], self.stat()
        if op in (GET_CHILDREN, GET_EPHEMERALS):
            return self.texts()
        if op == GET_CHILDREN2:
            return self.texts(), self.stat()
        if op in (COUNT_CHILDREN, ADD_WATCH, -1):
            return self.int()
        if op == WHO_AM_I:
            return sorted((self.text(), self.text()) for _ in range(self.int()))
        results = []
        while op in (MULTI, MULTI_READ) and not (header := self.take(">i?i"))[1]:
            results.append((header, self.result(header[0])))
        return results


class RawClient:
    def __init__(
        self,
        port,
        session=0,
        password=bytes(16),
        timeout_ms=40_000,
        read_only_flag=True,
        host="127.0.0.1",
        timeout_seconds=60,
    ):
        self.socket = socket.create_connection((host, port), timeout=timeout_seconds)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self.socket.makefile("rb")
        self._xid = 0
        self.zxid = 0
        self.events = []
        flag = (False,) if read_only_flag else ()
        self.send_frame(pack(0, Long(0), timeout_ms, Long(session), password, *flag))
        body = Body(self.read_frame())
        _, self.timeout_ms, self.session = body.take(">iiq")
        self.password, self.handshake_tail = body.bytes(), body.rest

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()

    def hang_up(self):
        self._file.close()
        self.socket.close()

    def reset(self):
        """Unlike one that hangs up, it cannot be taken to be still listening."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.hang_up()

    def send_frame(self, frame):
        self.socket.sendall(_pack(frame))

    def read_frame(self):
        header = self._file.read(4)
        if len(header) < 4:
            raise ConnectionError("closed by the server")
        return self._file.read(struct.unpack(">i", header)[0])

    def send(self, op, *fields):
        self._xid += 1
        self.send_frame(pack({AUTH: -4, PING: -2}.get(op, self._xid), op, *fields))

    def receive(self, op):
        """The next reply's error code and result. Events before it are added to `events`."""
        while True:
            body = Body(self.read_frame())
            xid, zxid, code = body.take(">iqi")
            if xid != -1:
                break
            self.events.append((body.take(">ii")[0], body.text()))
        self.zxid = max(self.zxid, zxid)
        result = body.result(op) if code == 0 else None
        assert body.rest == b"", f"bytes left over after a reply to {op}"
        return code, result

    def call(self, op, *fields):
        self.send(op, *fields)
        return self.receive(op)

    def ok(self, op, *fields):
        code, result = self.call(op, *fields)
        assert code == 0, f"error {code}"
        return result

    def take_events(self):
        """All the events for what any client has had acknowledged."""
        self.ok(SYNC, "/")
        events, self.events = self.events, []
        return events

    def is_closed_by_server(self):
        try:
            while True:
                self.read_frame()
        except ConnectionError:
            return True
