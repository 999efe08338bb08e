"""The commands of docs/tutorial/local.md print what the page shows."""

import os
from pathlib import Path

import pytest

from tests.support.ports import free_port
from tests.support.zookeeper import ZooKeeperServer
from tests.tutorial.page import PAGES, read_steps
from tests.tutorial.shell import Shell

pytestmark = pytest.mark.slow


def test_the_tutorial_prints_what_it_shows(tmp_path: Path) -> None:
    home, server = tmp_path / "home", tmp_path / "server"
    home.mkdir()
    # The plain server stands for the reader's own, which the page observes.
    with ZooKeeperServer(server, plain=True) as plain, Shell(home, os.environ) as shell:
        ports = {"2180": plain.port, "2181": free_port()}
        steps = read_steps((PAGES / "local.md").read_text(), ports)
        assert steps
        for step in steps:
            shell.follow(step)
