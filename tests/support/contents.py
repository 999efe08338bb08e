"""What a store holds, read behind its agent's back and decoded as docs/reference/formats.md
describes."""

import base64
import json
import zlib
from contextlib import suppress

from kazoo.exceptions import NoNodeError
from msgspec import msgpack

from tests.support.rig import kazoo

HEADER = "/zookeeper/zoolander"


def unpacked(znodes):
    """The same znodes, but with `HEADER:name` for each record in place of the agent's own."""
    own = {path: data for path, data in znodes.items() if path.startswith(HEADER)}
    records = dict(msgpack.decode(data) for path, data in own.items() if _is_loose(path))
    if extent := json.loads(own[HEADER]).get("records"):
        for number in range(extent["first_page"], extent["first_page"] + extent["pages"]):
            page = own[f"{HEADER}/{number % 256:02x}/page-{number}"]
            records |= msgpack.decode(zlib.decompress(page))
        records |= msgpack.decode(base64.b64decode(extent["recent"]))
    return {path: data for path, data in znodes.items() if path not in own} | {
        f"{HEADER}:{name.decode()}": tuple(map(str, fields))
        for name, fields in records.items()
        if fields is not None
    }


def contents(port):
    """Of a real store. Sessions come and go by themselves, so their records are left out."""
    with kazoo(port) as direct:
        found = _walk(direct, "/")
        # Pages are only added and deleted, so a second look at their numbers tells of a race.
        while _pages(header := direct.get(HEADER)[0]) != _pages(found[HEADER]):
            found = {p: d for p, d in found.items() if not p.startswith(HEADER)}
            found |= _walk(direct, HEADER) | {HEADER: header}
    del found["/zookeeper/config"]
    return {p: data for p, data in unpacked(found).items() if not p.startswith(f"{HEADER}:#")}


def _walk(direct, top):
    found, level = {}, [top]
    while level:
        gets = [(direct.get_async(path), direct.get_children_async(path)) for path in level]
        below = []
        for path, (data, children) in zip(level, gets, strict=True):
            with suppress(NoNodeError):  # Deleted since it was listed.
                found[path] = data.get()[0]
                below += [f"{path.rstrip('/')}/{name}" for name in children.get()]
        level = below
    return found


def _pages(header):
    extent = json.loads(header).get("records", {})
    return extent.get("first_page"), extent.get("pages")


def _is_loose(path):
    return path.count("/") == 4 and "/page-" not in path
