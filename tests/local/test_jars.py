import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from zoolander.errors import UserError
from zoolander.local.jars import CACHE_VARIABLE, HOME_VARIABLE, find_java, zookeeper_classpath


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """The real jars, served into an empty cache by a stand-in for Maven that counts its runs."""
    monkeypatch.delenv(HOME_VARIABLE, raising=False)
    source = tmp_path / "repository"
    source.mkdir()
    for jar in zookeeper_classpath().split(os.pathsep):
        shutil.copy(jar, source)
    maven = tmp_path / "mvn"
    maven.write_text(
        '#!/bin/sh\nhere=$(dirname "$0")\necho >> "$here/runs"\n'
        'mkdir target && cp -r "$here/repository" target/dependency\n'
    )
    maven.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path / "cache"))
    return source


def test_concurrent_first_uses_fetch_once(repository):
    with ThreadPoolExecutor(4) as pool:
        [classpath] = set(pool.map(lambda _: zookeeper_classpath(), range(4)))
    assert all(Path(jar).is_file() for jar in classpath.split(os.pathsep))
    assert (repository.parent / "runs").read_text() == "\n"


def test_a_damaged_jar_in_the_cache_is_fetched_again(repository):
    jar = Path(zookeeper_classpath().split(os.pathsep)[0])
    jar.write_bytes(b"damaged")
    zookeeper_classpath()
    assert jar.read_bytes() == (repository / jar.name).read_bytes()


def test_a_jar_that_is_not_the_pinned_one_is_refused(repository):
    next(repository.glob("zookeeper-3*.jar")).write_bytes(b"other")
    with pytest.raises(UserError, match="pinned checksum"):
        zookeeper_classpath()
    assert not list(repository.parent.glob("cache/*/zookeeper-3*.jar"))


def test_a_failure_of_maven_is_passed_on(repository):
    (repository.parent / "mvn").write_text("#!/bin/sh\necho '[ERROR] offline'; exit 1\n")
    with pytest.raises(UserError, match="offline"):
        zookeeper_classpath()


def test_a_missing_java_or_maven_is_named_with_its_installation(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.delenv(HOME_VARIABLE, raising=False)
    with pytest.raises(UserError, match=r"install (default-jre-headless|openjdk)"):
        find_java()
    with pytest.raises(UserError, match="install maven"):
        zookeeper_classpath()


def test_a_named_installation_is_used_in_place_of_maven(repository):
    assert str(next(repository.glob("zookeeper-3*"))) in zookeeper_classpath(repository)
    assert not (repository.parent / "runs").exists()
    with pytest.raises(UserError, match="holds no zookeeper jar"):
        zookeeper_classpath(repository.parent)
