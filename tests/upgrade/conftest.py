"""The first release, from this repository's own history."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

FIRST_RELEASE = "62d3a8e8aeea80fb54dffbdfe9c89eb2636b2918"


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The environment in which Python imports that release."""
    directory = tmp_path_factory.mktemp("released")
    command = ["git", "archive", FIRST_RELEASE, "operator", "sidecar"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    assert archive.returncode == 0, f"these tests need a clone with its history: {archive.stderr}"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(directory, filter="data")
    return os.environ | {"PYTHONPATH": f"{directory}/operator{os.pathsep}{directory}/sidecar"}
