import tomllib
from pathlib import Path

import pytest
import yaml

from zoolander.kube import crd

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.parametrize("directory", ["crds", "charts/zoolander/files"])
def test_the_committed_crd_is_the_models(directory):
    committed = (CHECKOUT / directory / "storeslos.yaml").read_text()
    assert committed == crd.render(), "it is stale: run `make crds`"


def test_every_field_is_described():
    def undescribed(node, path):
        for name, field in node.get("items", node).get("properties", {}).items():
            if "description" not in field:
                yield f"{path}.{name}"
            yield from undescribed(field, f"{path}.{name}")

    schema = crd.definition()["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    assert list(undescribed(schema, "")) == [".metadata"]


def test_the_chart_installs_this_release():
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    chart = yaml.safe_load((CHECKOUT / "charts/zoolander/Chart.yaml").read_text())
    assert (chart["version"], chart["appVersion"]) == (version, version)
