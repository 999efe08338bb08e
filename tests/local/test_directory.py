import os
import signal
import subprocess
import sys

import pytest

from tests.support.local_run import process_state
from tests.support.waiting import wait_until
from zoolander.errors import UserError
from zoolander.local.directory import StoreDirectory
from zoolander_sidecar.contract.layout import WITNESS


@pytest.fixture
def directory(tmp_path):
    directory = StoreDirectory(tmp_path / "data")
    with directory.claim("carts"):
        return directory


def test_the_secret_is_private_and_outlasts_a_run(directory):
    secret = directory.load_secret()
    with directory.claim("carts"):
        assert directory.load_secret() == secret
    assert directory.secret_file.stat().st_mode & 0o777 == 0o600


def test_a_witnesss_volume_is_listed_until_it_is_deleted(directory):
    for index in (0, WITNESS):
        directory.create_volume(3, index)
    assert directory.volumes() == {(3, 0), (3, WITNESS)}
    directory.delete_volume(3, WITNESS)
    assert directory.volumes() == {(3, 0)}


def test_another_store_cannot_take_the_directory(directory):
    with pytest.raises(UserError, match="holds the store carts"), directory.claim("orders"):
        pass


def test_a_strangers_files_are_not_overwritten(tmp_path):
    (tmp_path / "secret").write_text("mine")
    with pytest.raises(UserError, match="not a store's"), StoreDirectory(tmp_path).claim("carts"):
        pass
    assert (tmp_path / "secret").read_text() == "mine"


@pytest.mark.parametrize(("text", "cause"), [('{"format": 2}', "has format 2"), ("{", "damaged")])
@pytest.mark.parametrize("name", ["store.json", "layout.json"])
def test_a_newer_or_damaged_file_is_refused_and_kept(directory, name, text, cause):
    (directory.path / name).write_text(text)
    with pytest.raises(UserError, match=cause), directory.claim("carts"):
        directory.load_layout()
    assert (directory.path / name).read_text() == text


def test_status_is_read_only_while_a_run_holds_the_directory(directory):
    with directory.claim("carts"):
        directory.publish_status({"pid": 1})
        assert directory.read_status() == {"pid": 1}
    directory.publish_status({"pid": 1})
    with pytest.raises(UserError, match="nothing is running"):
        directory.read_status()


def test_a_child_that_outlived_both_run_and_its_guard_is_ended_by_the_next_run(directory):
    script = (
        "import sys, time, pathlib; from zoolander.local.directory import StoreDirectory\n"
        "with StoreDirectory(pathlib.Path(sys.argv[1])).claim('carts') as group:\n"
        "    print(group.id, group.spawn(['sleep', '200'], sys.stderr).pid, flush=True)\n"
        "    time.sleep(200)"
    )
    command = [sys.executable, "-c", script, directory.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as earlier:
        guard, orphan = map(int, earlier.stdout.readline().split())
        os.kill(guard, signal.SIGKILL)
        earlier.kill()
    assert process_state(orphan)
    with directory.claim("carts"):
        wait_until(lambda: not process_state(orphan))
