"""Reads a StoreSLO from a YAML or JSON file. Each error says what to change."""

import difflib
import json
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Final, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from zoolander.api.resource import StoreSLO
from zoolander.api.store_config import Tolerance, tolerate_none
from zoolander.errors import UserError

MAX_RESOURCE_BYTES: Final = 1 << 20
_MAX_PROBLEMS_SHOWN: Final = 10
_QUOTED_OR_ODD_SPACE: Final = re.compile(
    r"""((?<!\w)"[^"\n]*"|(?<!\w)'[^'\n]*')|[\u00a0\u2007\u2009\u202f]"""
)
_EXAMPLES: Final = {
    "apiVersion": "zoolander.dev/v1alpha1",
    "kind": "StoreSLO",
    "metadata": "{name: carts}",
    "metadata.name": "carts",
    "spec": "{objective: {percentile: 99.9, latency: 15ms}, store: {kind: zookeeper}}",
    "spec.objective": "{percentile: 99.9, latency: 15ms}",
    "spec.objective.percentile": "99.9",
    "spec.objective.latency": "15ms",
    "spec.store": "{kind: zookeeper}",
    "spec.store.kind": "zookeeper",
    "spec.store.config": "{snapCount: 50000}",
    "spec.sasl": "{secretName: carts-users}",
    "spec.duplicates": "{min: 2, max: 4}",
    "spec.partitions": "{min: 1, max: 1}",
}


class ResourceError(UserError):
    """The file or document is not a valid StoreSLO."""


def load_resource(path: Path | str, tolerance: Tolerance = tolerate_none) -> StoreSLO:
    """Reads the one StoreSLO in a file, and skips documents of other kinds."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_RESOURCE_BYTES + 1)
    except OSError as error:
        raise ResourceError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_RESOURCE_BYTES:
        raise ResourceError(f"{path} is over the limit for a resource, {MAX_RESOURCE_BYTES} bytes")
    documents = _parse_yaml(data, str(path))
    if not documents:
        raise ResourceError(f"{path} is empty: it should hold a StoreSLO")
    if len(documents) > 1:
        documents = [d for d in documents if isinstance(d, dict) and d.get("kind") == "StoreSLO"]
        if len(documents) != 1:
            raise ResourceError(f"{path} holds {len(documents)} StoreSLOs: it should hold one")
    return parse_resource(documents[0], source=str(path), tolerance=tolerance)


def parse_resource(
    document: object, *, source: str = "the resource", tolerance: Tolerance = tolerate_none
) -> StoreSLO:
    """Validates a decoded document. `source` names it in the error."""
    try:
        return StoreSLO.model_validate(document, context=tolerance)
    except ValidationError as error:
        problems = [_explain(details) for details in error.errors()]
        if len(problems) > _MAX_PROBLEMS_SHOWN:
            problems[_MAX_PROBLEMS_SHOWN:] = [f"and {len(problems) - _MAX_PROBLEMS_SHOWN} more"]
        raise ResourceError(
            "\n  ".join([f"{source} is not a valid StoreSLO:", *problems])
        ) from None


class _Loader(yaml.SafeLoader):
    """A YAML loader that rejects a repeated key. The default one silently keeps the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} is given twice: keep one",
                        problem_mark=key.start_mark,
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _parse_yaml(data: bytes, source: str) -> list[object]:
    try:
        # Text copied from a web page has non-breaking spaces, which YAML takes for letters.
        text = data.decode(json.detect_encoding(data))
        text = _QUOTED_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)
        return [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise ResourceError(f"{source}{place} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise ResourceError(f"{source} is not valid YAML: {cause}") from None


def _explain(details: ErrorDetails) -> str:
    path = ".".join(str(part) for part in details["loc"])
    example = ""
    if path in _EXAMPLES:
        example = f", as in `{details['loc'][-1]}: {_EXAMPLES[path]}`"
    match details["type"]:
        case "extra_forbidden":
            problem = f"unknown field: {_suggest_field(details['loc'])}"
        case "missing":
            problem = f"missing: add it{example}"
        case "model_type" | "dict_type":
            problem = f"should be a mapping of fields{example}"
        case "string_type":
            problem = "should be text: put a value in quotes"
        case "value_error":
            problem = str(details["ctx"]["error"])
        case _:
            problem = details["msg"].removeprefix("Input ")
            if isinstance(details["input"], str | int | float):
                problem += f", not {details['input']!r:.60}"
    return f"{path or 'the document'}: {problem}"


def _suggest_field(location: tuple[int | str, ...]) -> str:
    fields = _fields_of(StoreSLO)
    for part in location[:-1]:
        if isinstance(part, str):  # A number is a place in a list, whose items are all alike.
            fields = _fields_of(next(iter(get_args(fields[part])), fields[part]))
    close = difflib.get_close_matches(str(location[-1]), fields, n=1)
    if close:
        return f"did you mean {close[0]}?"
    return f"remove it; the fields here are {', '.join(fields)}"


def _fields_of(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}
