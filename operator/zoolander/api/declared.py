"""The base class of all that a user declares. It is frozen, and rejects unknown fields."""

import re
from typing import Final, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, model_validator

_NUMBER: Final = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?([eE][-+]?[0-9]{1,2})?")


class Declared(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _reads_numbers_as_templates_write_them(cls, given: object) -> object:
        """A numeric field also accepts `"99.9"`, and an integer field also accepts `7.0`."""
        if not isinstance(given, dict):
            return given
        numbers = {
            key: _as_number(given[key], field.annotation)
            for name, field in cls.model_fields.items()
            if (key := field.alias or name) in given
        }
        return given | numbers


def _as_number(value: object, annotation: object) -> object:
    kinds = set(get_args(annotation) or [annotation]) - {type(None)}
    if get_origin(annotation) is Literal:
        kinds = {type(choice) for choice in kinds}
    if kinds not in ({int}, {float}):
        return value
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value)
    if kinds == {int} and isinstance(value, float) and value.is_integer():
        return int(value)
    return value
