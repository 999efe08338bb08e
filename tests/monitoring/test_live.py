"""A real Prometheus scrapes a real `zoolander run` under load."""

import json
import re
from string import Template

import pytest
import trustme

from tests.support.certificates import PEER_NAME, issue, place
from tests.support.local_run import LocalRun, zoolander
from tests.support.ports import free_port
from tests.support.prometheus import CHECKOUT, DASHBOARD, prometheus, rules
from tests.support.waiting import wait_until
from zoolander.control.readings import NAMES
from zoolander.lab.load.background import Load, Workload
from zoolander_sidecar.contract.metrics import LOG_SYNC_SECONDS

pytestmark = pytest.mark.slow

STORE = {"namespace": "default", "store": "carts"}
VARIABLES = STORE | {"__rate_interval": "1m", "__range": "1h"}


@pytest.fixture(scope="module")
def metrics_port():
    return free_port()


@pytest.fixture(scope="module")
def run(tmp_path_factory, metrics_port):
    root = tmp_path_factory.mktemp("run")
    place(root / "peers", issue(trustme.CA(), PEER_NAME))
    with LocalRun(
        root,
        options=[f"--metrics-port={metrics_port}", "--log-format=json"],
        objective={"percentile": 99, "latency": "1s", "window": "8s", "fanOut": 2},
        duplicates={"min": 2, "max": 2},
        tls={"peers": {"secretName": "peers"}},
    ) as run:
        yield run


@pytest.fixture(scope="module")
def server(run, metrics_port, tmp_path_factory):
    state = run.settled(duplicates=2)
    ports = [process["metricsPort"] for process in state["processes"] if process["metricsPort"]]
    targets = [
        {"targets": [f"127.0.0.1:{metrics_port}"], "labels": {"namespace": "operators"}},
        {"targets": [f"127.0.0.1:{port}" for port in ports], "labels": STORE},
    ]
    with (
        Load(state["status"]["endpoint"], Workload(100), seed=0, limit_seconds=600),
        prometheus(tmp_path_factory.mktemp("prometheus"), targets) as server,
    ):
        yield server


def wait_for_data(server, queries):
    empty = set(queries)

    def all_have_data():
        empty.difference_update([query for query in empty if server.values(query)])
        return not empty

    try:
        wait_until(all_have_data, pause_seconds=0.5)
    except AssertionError as error:
        error.add_note("\n".join(empty))
        raise


def test_every_query_of_the_dashboard_has_data(server):
    panels = [each for each in json.loads(DASHBOARD.read_text())["panels"] if each["type"] != "row"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    assert len(queries) > len(panels)
    wait_for_data(server, [Template(query).substitute(VARIABLES) for query in queries])


def test_the_dashboard_offers_the_store_under_its_own_namespace(server):
    wait_for_data(server, ["zoolander_operator_info"])
    offered = {}
    for variable in json.loads(DASHBOARD.read_text())["templating"]["list"]:
        if variable["type"] == "query":
            query = Template(variable["query"]).substitute(VARIABLES)
            selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
            offered[variable["name"]] = server.api(f"label/{label}/values", **{"match[]": selector})
    assert offered == {"namespace": ["default"], "store": ["carts"]}


def test_every_input_of_the_rules_has_data_and_every_rule_evaluates(server):
    selector = re.compile(r"(?:store:)?zoolander_[\w:]+(?:\{.*?\})?")
    inputs = {found for rule in rules() for found in selector.findall(rule["expr"])}
    assert "zoolander_members_down" in inputs
    wait_for_data(server, inputs)
    # The alerts divide one source's series by another's, so their labels must match.
    wait_for_data(
        server, ["store:zoolander_misses:ratio_rate5m / store:zoolander_objective_level:ratio"]
    )

    def health():
        return [
            rule["health"] for group in server.api("rules")["groups"] for rule in group["rules"]
        ]

    wait_until(lambda: "unknown" not in health())
    assert health() == ["ok"] * len(rules())


def test_the_metrics_give_the_objective_and_the_layout(server):
    wait_for_data(server, ['zoolander_condition{condition="Ready", status="true"} == 1'])
    assert server.values("zoolander_objective_level_ratio") == [pytest.approx(0.99**0.5)]
    assert server.values("zoolander_objective_latency_seconds") == [1]
    assert server.values("zoolander_nodes") == [2]
    assert server.values("zoolander_recommended_duplicates") == [2]


def test_the_witness_has_a_log_and_is_no_duplicate(server):
    wait_for_data(server, ['zoolander_log_bytes{duplicate="-1"}', "zoolander_in_sync"])
    of_witness = server.api("label/__name__/values", **{"match[]": '{duplicate="-1"}'})
    of_stores = {name for name in NAMES if not name.startswith(LOG_SYNC_SECONDS)}
    assert not [name for name in of_witness if name in DASHBOARD.read_text() or name in of_stores]


def test_every_exported_metric_is_documented(server):
    wait_for_data(server, ["zoolander_predicted_level_ratio", "zoolander_arrivals_total"])
    names = [name for name in server.api("label/__name__/values") if name.startswith("zoolander_")]
    exported = {re.sub(r"_(bucket|count|sum)$", "", name) for name in names}
    page = (CHECKOUT / "docs/reference/metrics.md").read_text()
    assert exported <= set(re.findall(r"`(zoolander_\w+)`", page))


def test_run_and_its_sidecars_log_json_that_says_who_they_are(run):
    run.settled(duplicates=2)
    entries = [json.loads(line) for line in run.log.read_text().splitlines()]
    ready = next(entry for entry in entries if entry["message"].startswith("Ready: connect to"))
    assert (ready["level"], ready["role"], ready["store"]) == ("info", "operator", "carts")
    entries = map(json.loads, (run.directory / "logs/agent-0-1.log").read_text().splitlines())
    assert {(e["role"], e["partition"], e["duplicate"]) for e in entries} == {("agent", 0, 1)}


def test_a_metrics_port_that_is_taken_is_an_error_that_says_so(run, metrics_port, tmp_path):
    run.settled(duplicates=2)
    ports = f"--port={free_port()}", f"--metrics-port={metrics_port}"
    result = zoolander("run", run.file, f"--dir={tmp_path / 'data'}", *ports)
    assert result.returncode == 1
    assert "choose another --metrics-port" in result.stderr
    assert "Traceback" not in result.stderr
