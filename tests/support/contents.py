"""What a real store holds, read behind its agent's back."""

from contextlib import suppress

from kazoo.exceptions import NoNodeError

from tests.support.rig import kazoo


def contents(port):
    """Every znode in a real store and its bytes, the agent's records included."""
    found, level = {}, ["/"]
    with kazoo(port) as direct:
        while level:
            gets = [(direct.get_async(path), direct.get_children_async(path)) for path in level]
            below = []
            for path, (data, children) in zip(level, gets, strict=True):
                with suppress(NoNodeError):  # The record of a session that has just expired.
                    found[path] = data.get()[0]
                    below += [f"{path.rstrip('/')}/{name}" for name in children.get()]
            level = below
    for own in ("/zookeeper/zoolander", "/zookeeper/config"):
        del found[own]
    return {
        path: data for path, data in found.items() if "/zoolander/" not in path or _is_node(data)
    }


def _is_node(record):
    """Sessions come and go by themselves, so only znodes' records are compared."""
    return record[3:4] != b"#"
