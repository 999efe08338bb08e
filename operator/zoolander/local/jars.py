"""This module finds the stores' jars in a named installation, or fetches them with Maven into a
cache."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Final

from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import StoreKind

HOME_VARIABLE: Final = "ZOOLANDER_ZOOKEEPER_HOME"
CACHE_VARIABLE: Final = "ZOOLANDER_CACHE"
_PLUGIN: Final = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
_OTHERWISE: Final = f"For ZooKeeper, you can instead set {HOME_VARIABLE} to an unpacked 3.9"
_MAVEN_LIMIT_SECONDS: Final = 900
_PROGRESS_SECONDS: Final = 5
_INSTALL: Final = {
    "java": ("sudo apt-get install default-jre-headless", "brew install openjdk"),
    "mvn": ("sudo apt-get install maven", "brew install maven"),
}

Progress = Callable[[str], None]


@dataclass(frozen=True)
class _Jar:
    """A jar that is pinned by its Maven coordinates and its checksum."""

    coordinates: str
    sha256: str

    @property
    def file_name(self) -> str:
        _, artifact, version = self.coordinates.split(":")
        return f"{artifact}-{version}.jar"

    def is_in(self, directory: Path) -> bool:
        try:
            data = (directory / self.file_name).read_bytes()
        except FileNotFoundError:
            return False
        return hashlib.sha256(data).hexdigest() == self.sha256


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    if not java:
        raise UserError(f"the store needs Java, which is not installed: {_how_to_install('java')}")
    return java


def zookeeper_classpath(home: Path | None = None, progress: Progress = _to_stderr) -> str:
    """The class path of the installation at `home` or $ZOOLANDER_ZOOKEEPER_HOME, if one is named,
    else of the pinned release, fetched if the cache lacks it."""
    if home is None and os.environ.get(HOME_VARIABLE):
        home = Path(os.environ[HOME_VARIABLE])
    paths = _installed(home.absolute()) if home else store_jars(StoreKind.ZOOKEEPER, progress)
    return os.pathsep.join(map(str, paths))


def _installed(home: Path) -> list[Path]:
    jars = sorted([*home.glob("*.jar"), *home.glob("lib/*.jar")])
    if not any(jar.name.startswith("zookeeper") for jar in jars):
        raise UserError(
            f"{home} holds no zookeeper jar, nor does its lib directory: name the directory "
            "into which ZooKeeper 3.9's binary release is unpacked"
        )
    # Without the logging configuration in conf, a release logs every request.
    return [home / "conf", *jars]


def store_jars(kind: StoreKind, progress: Progress = _to_stderr) -> list[Path]:
    pins = tomllib.loads(resources.files(__package__).joinpath(f"{kind}.toml").read_text())
    return pinned_jars(f"{kind}-{pins['version']}", pins["sha256"], progress)


def pinned_jars(
    name: str, sha256: Mapping[str, str], progress: Progress = _to_stderr
) -> list[Path]:
    """The jars with these Maven coordinates and checksums, kept in the cache under `name`."""
    jars = [_Jar(*pin) for pin in sha256.items()]
    directory = _cache_root() / name
    if not all(jar.is_in(directory) for jar in jars):
        try:
            directory.mkdir(parents=True, exist_ok=True)
            with (directory / "lock").open("w") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    progress(f"Waiting for another process that is fetching {name}")
                    fcntl.flock(lock, fcntl.LOCK_EX)
                if missing := [jar for jar in jars if not jar.is_in(directory)]:
                    _fetch(missing, directory, progress)
        except OSError as error:
            raise UserError(
                f"cannot fill the cache {directory}: {error.strerror}. "
                f"Set {CACHE_VARIABLE} to a directory that you can write"
            ) from error
    return [directory / jar.file_name for jar in jars]


def _cache_root() -> Path:
    if named := os.environ.get(CACHE_VARIABLE):
        return Path(named).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "zoolander"


def _fetch(jars: list[_Jar], directory: Path, progress: Progress) -> None:
    maven = shutil.which("mvn")
    if not maven:
        raise UserError(
            f"the store is fetched with Maven, which is not installed: {_how_to_install('mvn')}. "
            + _OTHERWISE
        )
    progress(f"Fetching {len(jars)} jars with Maven into {directory} (first run only)")
    with tempfile.TemporaryDirectory(dir=directory, prefix="fetch-") as name:
        scratch = Path(name)
        (scratch / "pom.xml").write_text(_pom(jars))
        _run_maven([maven, "--batch-mode", f"{_PLUGIN}:copy-dependencies"], scratch, progress)
        fetched = scratch / "target" / "dependency"
        for jar in jars:
            if not jar.is_in(fetched):
                raise UserError(
                    f"{jar.coordinates} from Maven does not have its pinned checksum: delete it "
                    "from Maven's local repository (~/.m2), check your mirror, and try again"
                )
            (fetched / jar.file_name).replace(directory / jar.file_name)
    progress(f"Fetched {len(jars)} jars; their checksums match")


def _run_maven(command: list[str], directory: Path, progress: Progress) -> None:
    log = directory / "maven.log"
    started = time.monotonic()
    with log.open("wb") as output:
        maven = subprocess.Popen(
            command, cwd=directory, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        while maven.returncode is None and time.monotonic() - started < _MAVEN_LIMIT_SECONDS:
            try:
                maven.wait(_PROGRESS_SECONDS)
            except subprocess.TimeoutExpired:
                files = log.read_bytes().count(b"Downloaded from")
                progress(f"  {files} files downloaded in {time.monotonic() - started:.0f} s")
    finally:
        maven.kill()
    if maven.wait() != 0:
        lines = log.read_text(errors="replace").splitlines()
        cause = next((line for line in lines if "ERROR" in line), " ".join(lines[-2:]))
        raise UserError(
            f"Maven could not fetch the store: {cause[:600]}\nCheck the network and "
            f"~/.m2/settings.xml. {_OTHERWISE}"
        )


def _pom(jars: list[_Jar]) -> str:
    dependencies = "".join(
        "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
        "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion>"
        "</exclusions></dependency>".format(*jar.coordinates.split(":"))
        for jar in jars
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion><groupId>dev.zoolander</groupId>"
        "<artifactId>jars</artifactId><version>1</version><packaging>pom</packaging>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )


def _how_to_install(program: str) -> str:
    debian, mac = _INSTALL[program]
    return f"run `{mac}`" if sys.platform == "darwin" else f"on Debian or Ubuntu run `{debian}`"
