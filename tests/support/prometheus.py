"""A real Prometheus on loopback, and what the chart ships for it."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.support.ports import free_port
from tests.support.waiting import wait_until

CHECKOUT = Path(__file__).parents[2]
ALERTS = CHECKOUT / "charts/zoolander/files/alerts.yaml"
DASHBOARD = CHECKOUT / "charts/zoolander/files/dashboard.json"


def rules() -> list[dict[str, Any]]:
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def fetch(address: str, path: str) -> str:
    """Never through the environment's HTTP proxy."""
    with build_opener(ProxyHandler({})).open(f"http://{address}{path}", timeout=30) as reply:
        return reply.read().decode()


class Prometheus:
    def __init__(self, address: str) -> None:
        self._address = address

    def api(self, path: str, **parameters: str) -> Any:
        try:
            reply = fetch(self._address, f"/api/v1/{path}?{urlencode(parameters)}")
        except HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from error
        return json.loads(reply)["data"]

    def values(self, query: str) -> list[float]:
        """Without NaN, which is how a quantile or a ratio says that it has no data."""
        found = [each["value"][1] for each in self.api("query", query=query)["result"]]
        return [float(value) for value in found if value != "NaN"]

    def is_ready(self) -> bool:
        try:
            return bool(fetch(self._address, "/-/ready"))
        except URLError:
            return False


@contextmanager
def prometheus(directory: Path, targets: list[dict[str, Any]]) -> Iterator[Prometheus]:
    """Scrapes the static configs in `targets`, and evaluates the chart's rules, every second."""
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "all", "honor_labels": True, "static_configs": targets}],
    }
    file, log = directory / "prometheus.yaml", directory / "prometheus.log"
    file.write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = [
        "prometheus",
        f"--config.file={file}",
        f"--storage.tsdb.path={directory / 'tsdb'}",
        f"--web.listen-address={address}",
    ]
    server = Prometheus(address)
    with log.open("wb") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            wait_until(lambda: process.poll() is not None or server.is_ready())
            assert process.poll() is None, log.read_text()
            yield server
        finally:
            process.kill()
