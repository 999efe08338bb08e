import json
import subprocess

import pytest
import yaml
from typer.testing import CliRunner

from tests.support.local_run import ZOOLANDER
from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.api.scaling import Boundary, Calibration
from zoolander.cli.main import app
from zoolander.lab.calibration.fit import CopyTrial, Trial, fit_copy_factor
from zoolander.lab.calibration.measure import CalibrationResult

FIELDS = {
    "objective": {"percentile": 90, "latency": "250ms"},
    "duplicates": {"min": 1, "max": 2},
    "partitions": {"copyRate": "1Mi"},
}


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "store.yaml"
    path.write_text(json.dumps(document(**FIELDS)))
    return path


def test_a_trial_out_of_range_is_refused_before_a_store_starts(file):
    result = CliRunner().invoke(app, ["calibrate", str(file), "--trial", "2h"])
    assert "--trial: choose from 1s to 1m" in str(result.exception)


def test_what_is_printed_in_either_form_goes_under_the_spec_as_it_is(file, monkeypatch):
    copy = CopyTrial(allowed_bytes_per_second=2**20, reads=600, writes=30, bytes=2**22, seconds=5)
    trial = Trial(reads=380, writes=20, service_level=1.0, met=True)
    measured = Calibration(
        format=1,
        **FIELDS["objective"],
        duplicates=1,
        capacity=Boundary(reads=1760, writes=630.9),
        copyFactor=fit_copy_factor([copy]),
    )
    outcome = CalibrationResult(measured, [trial], [copy])
    monkeypatch.setattr("zoolander.lab.calibration.measure.calibrate", lambda *_: outcome)
    monkeypatch.setattr("zoolander.local.runner.find_store", lambda *_: None)
    monkeypatch.setattr("zoolander.cli.calibrate.interrupt_once", lambda: None)
    for form, parse in (("text", yaml.safe_load), ("json", json.loads)):
        printed = parse(CliRunner().invoke(app, ["calibrate", str(file), "-o", form]).stdout)
        resource = parse_resource(document(**FIELDS, calibration=printed["calibration"]))
        assert resource.spec.calibration == measured
    assert printed["trials"][0]["serviceLevel"] == 1
    assert printed["copies"][0]["allowedBytesPerSecond"] == 2**20


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_real_store_gives_a_calibration_that_its_resource_accepts(file):
    command = [*ZOOLANDER, "calibrate", file, "--trial", "1s", "-o", "json"]
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    outcome = json.loads(result.stdout)
    print(outcome["calibration"])
    given = parse_resource(document(**FIELDS, calibration=outcome["calibration"])).spec.calibration
    assert {trial["met"] for trial in outcome["trials"]} == {True, False}
    assert given.copy_factor
    assert len({copy["allowedBytesPerSecond"] for copy in outcome["copies"]}) > 1
    assert all(copy["bytes"] > 0 for copy in outcome["copies"])
