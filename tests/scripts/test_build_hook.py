"""Wheels and development builds of a checkout whose sidecar is one hot module and one constant."""

import fcntl
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from scripts.compiled import CHECKOUT, evict

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

COPIED = (
    *("LICENSE", "README.md", "constraints.txt", "pyproject.toml", "operator", "scripts"),
    "sidecar/zoolander_sidecar/__init__.py",
)
HOT = """from zoolander_sidecar.cold import FACTOR

def answer() -> int:
    return 6 * FACTOR
"""
COLD = "from typing import Final\n\nFACTOR: Final = 7\n"
REPORT = "import zoolander_sidecar.meters as m; print(m.answer(), m.__file__.rpartition('.')[2])"


class Checkout:
    def __init__(self, root, cache):
        self.root, self.cache = root, cache
        self.package = root / "sidecar/zoolander_sidecar"
        self.package.mkdir(parents=True)
        for name in COPIED:
            (shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy)(
                CHECKOUT / name, root / name
            )
        (self.package / "meters.py").write_text(HOT)
        (self.package / "cold.py").write_text(COLD)

    def python(self, *arguments, **variables):
        """The PYTHONPATH stands for an editable install."""
        own = {"ZOOLANDER_CACHE": self.cache, "PYTHONPATH": self.root / "sidecar"}
        environment = os.environ | own | {"ZOOLANDER_COMPILE": ""} | variables
        command = [sys.executable, "-B", *arguments]
        return subprocess.run(
            command, cwd=self.root, env=environment, capture_output=True, text=True, check=False
        )

    def as_make(self, **variables):
        return self.python("-m", "scripts.compiled", sys.executable, "-Bc", REPORT, **variables)

    def build(self, **variables):
        """An sdist, and then a wheel from that."""
        return self.python("-m", "build", "--no-isolation", "--skip-dependency-check", **variables)

    def install(self, **variables):
        """The wheel's name, and the directory that it is unpacked in."""
        built = self.build(**variables)
        assert built.returncode == 0, built.stdout + built.stderr
        [wheel] = self.root.glob("dist/*.whl")
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(self.root / "site")
        return wheel.name, self.root / "site"


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """Shared, so that mypyc's runtime is compiled once."""
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def checkout(tmp_path, cache):
    return Checkout(tmp_path, cache)


def test_a_wheel_from_the_sdist_is_compiled_and_tagged_for_this_python(checkout):
    name, site = checkout.install()
    assert f"-cp{sysconfig.get_config_var('py_version_nodot')}-" in name
    assert not name.endswith("-any.whl")
    assert checkout.python("-c", REPORT, PYTHONPATH=site).stdout == "42 so\n"
    asked = "import zoolander_sidecar; print(zoolander_sidecar.is_compiled())"
    assert checkout.python("-c", asked, PYTHONPATH=site).stdout == "True\n"


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"CC": "/missing/cc"}, "no working C compiler"),
        ({"CC": "false"}, "no working C compiler"),
        ({"CC": """sh -c 'shift 2; exec cc "$@"' cc"""}, "Python's C headers were not found"),
        ({"ZOOLANDER_COMPILE": "0"}, "ZOOLANDER_COMPILE was 0"),
    ],
    ids=["no compiler", "a broken compiler", "no headers", "not wanted"],
)
def test_a_wheel_that_is_not_compiled_works_and_its_version_says_why(checkout, variables, reason):
    shutil.copytree(CHECKOUT / "sidecar", checkout.root / "sidecar", dirs_exist_ok=True)
    name, site = checkout.install(**variables)
    assert name.endswith("-py3-none-any.whl")
    version = checkout.python("-m", "zoolander", "--version", PYTHONPATH=site).stdout
    assert f" (sidecars interpreted: {reason}" in version


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"ZOOLANDER_COMPILE": "1", "CC": "false"}, "requires compiled sidecars, but no working"),
        ({"ZOOLANDER_COMPILE": "yes"}, "set it to 0 or 1"),
        ({"CFLAGS": "--no-such-flag"}, "the sidecars did not compile"),
    ],
    ids=["required", "a bad setting", "an error from the compiler"],
)
def test_a_build_fails_rather_than_fall_back(checkout, variables, message):
    built = checkout.build(**variables)
    assert built.returncode != 0
    assert message in built.stdout + built.stderr


def test_source_that_mypyc_refuses_runs_no_older_build(checkout):
    assert checkout.as_make().stdout == "42 so\n"
    (checkout.package / "meters.py").write_text(HOT.replace("-> int", "-> str"))
    refused = checkout.as_make()
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "Incompatible return value" in refused.stderr
    assert checkout.as_make(ZOOLANDER_COMPILE="0").stdout == "42 py\n"


@pytest.mark.parametrize(("name", "old", "answer"), [("meters.py", "6", 14), ("cold.py", "7", 12)])
def test_an_edit_runs_at_once_though_its_size_and_time_are_the_same(checkout, name, old, answer):
    assert checkout.as_make().stdout == "42 so\n"
    path = checkout.package / name
    before = path.stat()
    path.write_text(path.read_text().replace(old, "2"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert checkout.python("-c", REPORT).stdout == f"{answer} py\n"
    assert checkout.as_make().stdout == f"{answer} so\n"


def test_a_wheel_and_an_unchanged_checkout_share_one_build(checkout):
    checkout.install()
    again = checkout.as_make()
    assert (again.stdout, again.stderr) == ("42 so\n", "")


def test_an_edit_that_changes_no_c_makes_no_object_file(checkout):
    def objects():
        return {path: path.stat().st_ino for path in checkout.cache.glob("compiled/objects/*")}

    checkout.as_make()
    before = objects()
    (checkout.package / "cold.py").write_text(COLD + "# A comment.\n")
    assert "compiled the sidecars" in checkout.as_make().stderr
    assert objects() == before


def test_a_running_command_keeps_its_build_from_eviction(checkout):
    script = f"import pathlib, scripts.compiled as c; c.evict(pathlib.Path(%r), 0); {REPORT}"
    command = (sys.executable, "-c", script % str(checkout.cache / "compiled"))
    assert checkout.python("-m", "scripts.compiled", *command).stdout == "42 so\n"
    assert len(list(checkout.cache.glob("compiled/*/*"))) == 1


def test_the_least_recently_used_are_evicted_unless_in_use(tmp_path):
    names = ("builds/busy", "objects/old.o", "builds/old", "objects/new.o", "builds/new")
    for moment, name in enumerate(names):
        file = tmp_path / (name if Path(name).suffix else f"{name}/library.so")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(bytes(100_000))
        os.utime(tmp_path / name, (moment, moment))
    busy = os.open(tmp_path / "builds/busy", os.O_RDONLY)
    fcntl.flock(busy, fcntl.LOCK_SH)
    evict(tmp_path, 250_000)
    os.close(busy)
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*")}
    assert left == {"builds/busy", "builds/new", "objects/new.o"}
