import subprocess
from pathlib import Path

import yaml

from tests.support.prometheus import CHECKOUT, rules

CASES = Path(__file__).with_name("alert_cases.yaml")
NAMES = {rule["alert"] for rule in rules() if "alert" in rule}


def test_the_alerts_fire_when_they_should_and_only_then():
    result = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_case_that_fires_and_one_that_does_not():
    cases = yaml.safe_load(CASES.read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    shown = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert shown == {(name, fires) for name in NAMES for fires in (True, False)}


def test_every_alert_has_a_section_that_says_what_to_do():
    lines = (CHECKOUT / "docs/reference/operations.md").read_text().splitlines()
    assert {line[4:] for line in lines if line.startswith("### Zoolander")} == NAMES
