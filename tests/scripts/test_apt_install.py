"""Against stand-ins for apt and the init system, which record what they are asked."""

import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/apt-install.sh"
STAND_IN = """#!/bin/sh
echo "${0##*/} $*" >> "$CALLS"
case "${0##*/} $*" in
    "id -u") echo 0 ;;
    "systemctl cat brought.service") exit 1 ;;
    "apt-get install"*) exit "$APT_STATUS" ;;
esac
"""


@pytest.mark.parametrize("apt_status", [0, 100])
def test_a_new_service_is_never_started_and_an_existing_one_is_left_alone(apt_status, tmp_path):
    for name in ("apt-get", "id", "invoke-rc.d", "systemctl", "update-rc.d"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "env").symlink_to(shutil.which("env"))
    environment = {
        "PATH": str(tmp_path),
        "CALLS": str(tmp_path / "calls"),
        "APT_STATUS": str(apt_status),
        "IDLE_SERVICES": "brought owned",
    }
    result = subprocess.run(["/bin/sh", SCRIPT, "brought"], env=environment, capture_output=True)
    assert result.returncode == apt_status
    calls = (tmp_path / "calls").read_text().splitlines()
    assert [call for call in calls if "owned" in call] == ["systemctl cat owned.service"]
    assert [call for call in calls if "brought" in call][1:] == [
        "systemctl mask --runtime brought.service",
        "apt-get install -qq --no-install-recommends brought",
        "systemctl unmask --runtime brought.service",
        "systemctl disable brought.service",
        "invoke-rc.d brought stop",
        "update-rc.d brought disable",
    ]
