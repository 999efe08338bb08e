"""Networks and disks that exist only inside a fault run's own namespaces."""

import ctypes
import errno
import os
import pickle
import subprocess
import sys
from contextlib import contextmanager
from itertools import count
from pathlib import Path

UNSHARE = (
    *("unshare", "--user", "--map-root-user", "--net", "--mount"),
    *("--pid", "--fork", "--kill-child", "--mount-proc"),
)
"""Needs no root. Whatever runs inside ends with it, and can signal nothing outside."""

_SUBNET = "192.0.2"
_NOBODYS_MAC = "02:00:00:00:00:00"
_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def _checked(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _own_network():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def _returning():
    home = _own_network()
    try:
        yield
    finally:
        _checked(_libc.setns(home, _CLONE_NEWNET))
        os.close(home)


class Machine:
    """A network namespace on the bridge: a place for a Rig's processes."""

    def __init__(self, number):
        self.host = f"{_SUBNET}.{number}"
        with _returning():
            _checked(_libc.unshare(_CLONE_NEWNET))
            self.namespace = _own_network()

    @contextmanager
    def entered(self):
        with _returning():
            _checked(_libc.setns(self.namespace, _CLONE_NEWNET))
            yield


class Sandbox:
    def __init__(self):
        assert os.getpid() == 1, "this changes networks and mounts: run it under UNSHARE"
        self._numbers = count(2)
        _ip("link set lo up")
        _ip("link add name hub up type bridge")
        _ip(f"address add {_SUBNET}.1/24 dev hub")

    def new_machine(self):
        """The clients, which are on the hub itself, can always reach it."""
        number = next(self._numbers)
        machine = Machine(number)
        namespace = f"/proc/1/fd/{machine.namespace}"
        _ip(f"link add name port{number} up master hub type veth peer name eth0 netns {namespace}")
        with machine.entered():
            _ip("link set lo up")
            _ip("link set eth0 up")
            _ip(f"address add {machine.host}/24 dev eth0")
        return machine

    def mount_small_disk(self, directory, megabytes):
        directory.mkdir(parents=True)
        size = f"size={megabytes}m"
        subprocess.run(["mount", "-t", "tmpfs", "-o", size, "disk", directory], check=True)


@contextmanager
def cut(pairs):
    """What the first of each pair sends to the second vanishes, with no error and no reset."""
    for sender, receiver in pairs:
        with sender.entered():
            _ip(f"neighbour replace {receiver.host} lladdr {_NOBODYS_MAC} dev eth0 nud permanent")
    yield
    for sender, receiver in pairs:
        with sender.entered():
            _ip(f"neighbour flush to {receiver.host} dev eth0 nud permanent")


def cut_off(side, machines):
    rest = [machine for machine in machines if machine not in side]
    return cut([pair for a in side for b in rest for pair in ((a, b), (b, a))])


@contextmanager
def full(directory: Path):
    assert directory.is_mount(), "only a small disk of the sandbox's may be filled"
    ballast = directory / "ballast"
    with ballast.open("wb", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    yield
    ballast.unlink()


def sandboxed(function, directory: Path, *arguments):
    """The result of `function(sandbox, directory, *arguments)`, called in a new sandbox."""
    call = pickle.dumps((function, directory, arguments))
    command = [*UNSHARE, sys.executable, "-m", __name__]
    subprocess.run(command, input=call, cwd=Path(__file__).parents[2], check=True)
    return pickle.loads((directory / "result.pickle").read_bytes())


if __name__ == "__main__":
    function, directory, arguments = pickle.load(sys.stdin.buffer)
    result = function(Sandbox(), directory, *arguments)
    (directory / "result.pickle").write_bytes(pickle.dumps(result))
