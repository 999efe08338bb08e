from pathlib import Path

import pytest
import yaml

from tests.support.resources import document
from zoolander.api.load import MAX_RESOURCE_BYTES, ResourceError, load_resource, parse_resource
from zoolander.api.resource import StoreSLO

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.yaml"))
VALID = yaml.safe_dump(document())


def objective(**fields):
    return {"objective": {"percentile": 99, "latency": "1s", **fields}}


def config(entries):
    return {"store": {"kind": "zookeeper", "config": entries}}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_loads_and_survives_being_written_out(path):
    resource = load_resource(path)
    assert parse_resource(resource.to_document()) == resource


def test_defaults_keep_two_to_four_duplicates_of_one_partition():
    spec = parse_resource(document()).spec
    assert (spec.duplicates.min, spec.max_duplicates, spec.partitions.max) == (2, 4, 1)
    assert (spec.consistency, spec.write_ack, spec.mode) == ("read-my-writes", "first", "auto")


def test_max_nodes_caps_the_duplicates():
    assert parse_resource(document(maxNodes=3)).spec.max_duplicates == 3


def test_config_numbers_and_booleans_become_text():
    spec = parse_resource(document(**config({"snapCount": 5, "syncEnabled": True}))).spec
    assert spec.store.config == {"snapCount": "5", "syncEnabled": "true"}


@pytest.mark.parametrize(
    ("spec", "path", "fix"),
    [
        (objective(fanout=2), "spec.objective.fanout", "did you mean fanOut?"),
        ({"zzz": 1}, "spec.zzz", "the fields here are objective, store"),
        (objective(latency=15), "spec.objective.latency", "write 15ms"),
        (objective(latency="soon"), "spec.objective.latency", "as in 15ms"),
        (objective(latency="0ms"), "spec.objective.latency", "from 50us to 10s"),
        (objective(window="2h"), "spec.objective.window", "from 1s to 1h"),
        (objective(percentile=0.999), "spec.objective.percentile", "99.9"),
        (objective(percentile=100), "spec.objective.percentile", "choose less"),
        (objective(percentile="99%"), "spec.objective.percentile", "write it bare"),
        (objective(percentile=float("nan")), "spec.objective.percentile", "should be"),
        ({"objective": {"percentile": 99}}, "spec.objective.latency", "`latency: 15ms`"),
        ({"duplicates": 3}, "spec.duplicates", "{min: 2, max: 4}"),
        ({"duplicates": {"min": 5}}, "spec.duplicates", "max (4, the default)"),
        ({"duplicates": {"min": True}}, "spec.duplicates.min", "integer"),
        ({"partitions": {"max": 2}}, "spec", "needs sharding"),
        ({"maxNodes": 1}, "spec", "raise maxNodes"),
        ({"writeAck": "some"}, "spec.writeAck", "'first', 'majority' or 'all'"),
        (config({"forceSync": "no"}), "spec.store.config", "remove it"),
        (config({"dataDir": "x"}), "spec.store.config", "remove dataDir"),
        (config({"server.2": "x"}), "spec.store.config", "chooses the members"),
        (config({"a\nb": "x"}), "spec.store.config", "not a zoo.cfg key"),
    ],
)
def test_a_bad_field_is_named_with_its_fix(spec, path, fix):
    with pytest.raises(ResourceError) as caught:
        parse_resource(document(**spec))
    [problem] = str(caught.value).splitlines()[1:]
    assert problem.startswith(f"  {path}: ")
    assert fix in problem


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"- a\n", "the document: should be a mapping"),
        (b"spec: [\n", "line 2"),
        (b"spec: 1\nspec: 2\n", "'spec' is given twice"),
        (b"\x80\x81", "not valid YAML"),
        (b"[" * 5000, "not valid YAML"),
        (b"#" * (MAX_RESOURCE_BYTES + 1), "over the limit"),
        (f"{VALID}---\n{VALID}".encode(), "holds 2 StoreSLOs"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "slo.yaml").write_bytes(content)
    with pytest.raises(ResourceError, match=cause):
        load_resource(tmp_path / "slo.yaml")


@pytest.mark.parametrize(
    ("entry", "why"),
    [
        ({"native_transport_idle_timeout": "5s"}, "would not act on clients"),
        ({"write_consistency_levels_disallowed": "ANY"}, "would not act on clients"),
        ({"use_statements_enabled": "false"}, "would not act on clients"),
        ({"tables_fail_threshold": "10"}, "that Zoolander adds"),
        ({"local_read_size_fail_threshold": "1MiB"}, "that Zoolander adds"),
        ({"authenticator": "MutualTlsAuthenticator"}, "only PasswordAuthenticator"),
    ],
)
def test_a_cassandra_setting_that_clients_would_not_notice_is_refused(entry, why):
    with pytest.raises(ResourceError, match=why):
        parse_resource(document(store={"kind": "cassandra", "config": entry}))


def test_a_guardrail_that_weighs_whole_reads_is_refused_only_with_sharding():
    store = {"kind": "cassandra", "config": {"page_size_fail_threshold": "100"}}
    assert parse_resource(document(store=store)).spec.store.config == store["config"]
    with pytest.raises(ResourceError, match="only parts of a read"):
        parse_resource(document(store=store, sharding={"shards": 8}))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ResourceError, match=r"cannot read .*absent"):
        load_resource(tmp_path / "absent")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_resource_is_found_among_other_documents(tmp_path, encoding):
    (tmp_path / "all.yaml").write_text(f"kind: Namespace\n---\n{VALID}---\n", encoding=encoding)
    assert load_resource(tmp_path / "all.yaml").metadata.name == "carts"


def test_every_field_is_described():
    schema = StoreSLO.model_json_schema()
    for model in (schema, *schema["$defs"].values()):
        for name, field in model.get("properties", {}).items():
            assert field.get("description"), f"{model['title']}.{name}"


def test_max_nodes_counts_an_ensembles_members():
    store = {"kind": "zookeeper", "nodesPerDuplicate": 3}
    assert parse_resource(document(store=store, maxNodes=11)).spec.max_duplicates == 3
    with pytest.raises(ResourceError, match="below the 6 nodes"):
        parse_resource(document(store=store, maxNodes=5))


def test_a_number_may_be_quoted_and_a_whole_one_may_have_a_point():
    store = {"kind": "zookeeper", "nodesPerDuplicate": "3"}
    fields = {**objective(percentile="99.9"), "sharding": {"shards": 7.0}, "store": store}
    spec = parse_resource(document(**fields, maxNodes="12")).spec
    assert (spec.objective.percentile, spec.sharding.shards, spec.max_nodes) == (99.9, 7, 12)
    assert spec.store.is_ensemble
    with pytest.raises(ResourceError, match="integer"):
        parse_resource(document(sharding={"shards": 7.5}))


def test_non_breaking_spaces_are_spaces_outside_quotes(tmp_path):
    entry = config({"a": "b\u00a0c: d"})
    text = yaml.safe_dump(document(**entry), allow_unicode=True).replace("  ", "\u00a0\u00a0")
    (tmp_path / "slo.yaml").write_text(text.replace("kind: ", "kind:\u00a0"))
    assert load_resource(tmp_path / "slo.yaml") == parse_resource(document(**entry))
