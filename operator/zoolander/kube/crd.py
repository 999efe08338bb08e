"""This module generates the CustomResourceDefinition from the pydantic model. `make crds` writes it
out."""

from typing import Final

import yaml

from zoolander.api.resource import StoreSLO
from zoolander.kube.crd_rules import ADDITIONS
from zoolander.kube.kinds import GROUP, VERSION, Kind, Object

_HEADER: Final = "# Generated from zoolander.api by `make crds`. Do not edit.\n"


def render() -> str:
    return _HEADER + yaml.dump(definition(), Dumper=_Dumper, sort_keys=False, width=100)


def definition() -> Object:
    kind = Kind.STORE_SLO
    version = {
        "name": VERSION,
        "served": True,
        "storage": True,
        "subresources": {"status": {}},
        "additionalPrinterColumns": _columns(),
        "schema": {"openAPIV3Schema": _schema()},
    }
    names = {
        "kind": kind.title,
        "plural": kind.plural,
        "singular": kind.title.lower(),
        "shortNames": ["slo"],
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": f"{kind.plural}.{GROUP}",
            # Deleting a CRD deletes every resource of its kind.
            "annotations": {"helm.sh/resource-policy": "keep"},
        },
        "spec": {"group": GROUP, "scope": "Namespaced", "names": names, "versions": [version]},
    }


def _columns() -> list[Object]:
    columns = [
        ("Objective", "number", ".spec.objective.percentile"),
        ("Within", "string", ".spec.objective.latency"),
        ("Observed", "number", ".status.observedLevel"),
        ("Predicted", "number", ".status.predictedLevel"),
        ("Partitions", "integer", ".status.partitions"),
        ("Duplicates", "integer", ".status.duplicates"),
        ("Wanted", "integer", ".status.recommendation.duplicates"),
        ("Ready", "string", '.status.conditions[?(@.type=="Ready")].status'),
        ("Degraded", "string", '.status.conditions[?(@.type=="Degraded")].status'),
        ("Age", "date", ".metadata.creationTimestamp"),
    ]
    wide = [("Endpoint", "string", ".status.endpoint"), ("Decision", "string", ".status.decision")]
    return [
        {"name": name, "type": kind, "jsonPath": path, "priority": priority}
        for priority, group in enumerate((columns, wide))
        for name, kind, path in group
    ]


def _schema() -> Object:
    source = StoreSLO.model_json_schema()
    schema = _structural(source, source.pop("$defs"))
    # The API server has its own rules for these.
    fields = schema["properties"]
    fields["metadata"] = {"type": "object"}
    for name in ("apiVersion", "kind"):
        del fields[name]["enum"]
    schema["required"] = ["spec"]
    for path, addition in ADDITIONS.items():
        node = schema
        for name in filter(None, path.split(".")):
            node = node["properties"][name]
        for key, value in addition.items():
            if value is None:
                del node[key]
            else:
                node[key] = value
    return schema


def _structural(source: Object, definitions: Object) -> Object:
    """Converts a JSON schema to a structural one. Kubernetes accepts no references, no unions, and
    only OpenAPI 3.0's keywords."""
    node = dict(source)
    if choices := node.pop("anyOf", None):
        [choice] = (each for each in choices if each.get("type") != "null")
        node = choice | node
    if reference := node.pop("$ref", None):
        node = definitions[reference.rpartition("/")[2]] | node
    node.pop("title", None)
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for strict, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
        if strict in node:
            node[bound], node[strict] = node[strict], True
    if "properties" in node:
        node.pop("additionalProperties", None)
        node["properties"] = {k: _structural(v, definitions) for k, v in node["properties"].items()}
    for key in ("items", "additionalProperties"):
        if key in node:
            node[key] = _structural(node[key], definitions)
    if node.get("default") in (None, []):
        node.pop("default", None)
    elif isinstance(node["default"], dict):
        node["default"] = _without_blanks(node["default"])
    return {key: node[key] for key in sorted(node, key=lambda key: (key == "properties", key))}


def _without_blanks(value: Object) -> Object:
    return {
        key: _without_blanks(entry) if isinstance(entry, dict) else entry
        for key, entry in value.items()
        if entry not in (None, [])
    }


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


if __name__ == "__main__":
    print(render(), end="")
