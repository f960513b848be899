"""The JSON Schema of a rulebook's file, with which an editor completes and checks it.

The schema is generated from the Pydantic models. It also allows what the loader resolves before validation:
percentages, settings, templates and `extends`.
"""

from typing import Any

from pydantic import BaseModel, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from index_pipeline.common.models import Model
from index_pipeline.components import KINDS as COMPONENT_KINDS
from index_pipeline.kinds import KINDS, load_added_kinds
from index_pipeline.rulebooks.changes import Change
from index_pipeline.rulebooks.draft import DEFAULT
from index_pipeline.rulebooks.rulebook import Rulebook

Schema = dict[str, Any]

_PERCENTAGE = {"type": "string", "pattern": r"^-?[0-9.]+%$"}
_FILLED_IN_LATER = {
    "description": 'A "$setting", a template\'s "{LETTER}", a choice by a setting, or "<default>".',
    "anyOf": [
        {"type": "string", "pattern": rf"^\$[a-z]\w*$|\{{\w+\}}|^{DEFAULT}$"},
        {"type": "object", "required": ["by"]},
    ],
}
_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_LISTS = {"type": "object", "additionalProperties": {"type": "array"}}
# The definitions once more, for tables that change some keys of an inherited one.
_PARTIAL = "Partial"
_NOT_IN_FILES = ("changing", "uses", "nodes", "components", "changes")


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _or_later(schema: Schema) -> Schema:
    return {"anyOf": [schema, _reference("FilledInLater")]}


class _AsWritten(GenerateJsonSchema):
    """A schema generator that allows each value in every form that a TOML file may use, such as "5%" or "$setting"."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # Pydantic leaves the limits of a number that may be a percentage under its own names.
        return {_LIMITS.get(key, key): value for key, value in super().generate_inner(schema).items()}

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return {key: value for key, value in super().default_schema(schema).items() if value is not None}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        # A number may be a percentage, a formula may be a number, and an overnight rate may be its id alone.
        others = {"number": _PERCENTAGE, "string": {"type": ["number", "boolean"]}}
        return {"anyOf": [inner, others.get(inner.get("type", ""), {"type": "string"})]}

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}

    def model_field_schema(self, schema: Any) -> JsonSchemaValue:
        return _or_later(super().model_field_schema(schema))

    def list_schema(self, schema: Any) -> JsonSchemaValue:
        found = super().list_schema(schema)
        return found | {"items": _or_later(found["items"])}

    def dict_schema(self, schema: Any) -> JsonSchemaValue:
        # The keys are not checked, because a template's letters may be in them.
        return {"type": "object", "additionalProperties": _or_later(self.generate_inner(schema["values_schema"]))}


def _partial(schema: Any) -> Any:
    """Return a copy of a schema in which no key is required, for tables that change only part of an inherited table."""
    if isinstance(schema, list):
        return [_partial(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema and schema != _reference("FilledInLater"):
        return schema | {"$ref": schema["$ref"] + _PARTIAL}
    is_model = "properties" in schema and "title" in schema
    return {key: _partial(item) for key, item in schema.items() if not (is_model and key == "required")}


def _one_of_kinds(kinds: Schema) -> Schema:
    """Return the schema of a node's or a component's table, whose `kind` decides which other keys it may have."""
    by_kind = (
        {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": own}
        for name, own in kinds.items()
    )
    return {
        "title": "A table of some kind",
        "type": "object",
        "properties": {"kind": {"enum": sorted(kinds)}},
        "required": ["kind"],
        "allOf": list(by_kind),
    }


def _tables_of(name: str) -> Schema:
    return {"type": "object", "additionalProperties": _reference(name)}


def rulebook_schema() -> Schema:
    load_added_kinds()
    fields: dict[str, Any] = {
        name: (field.annotation, field) for name, field in Rulebook.model_fields.items() if name not in _NOT_IN_FILES
    }
    top = create_model("Rulebook", __base__=Model, **fields)
    models: list[type[BaseModel]] = [top, Change, *KINDS.values(), *COMPONENT_KINDS.values()]
    references, document = models_json_schema([(model, "validation") for model in models], schema_generator=_AsWritten)
    definitions: Schema = document["$defs"]

    def keys_of(model: type[BaseModel]) -> Schema:
        keys: Schema = definitions[references[model, "validation"]["$ref"].rpartition("/")[2]]["properties"]
        return keys

    for kind in KINDS.values():
        keys = keys_of(kind)
        keys["each"] = _LISTS
        for key in keys.keys() & {"markets", "members"}:
            keys[key] = {"anyOf": [keys[key], {"type": "string", "description": "The name of one of the [lists]."}]}
    for name, kinds in (("Node", KINDS), ("Component", COMPONENT_KINDS)):
        definitions[name] = _one_of_kinds({kind: references[model, "validation"] for kind, model in kinds.items()})
    tables = {"nodes": _tables_of("Node"), "components": _tables_of("Component"), "lists": _LISTS}
    keys_of(top).update(tables, extends={"type": "string"})
    definitions |= {name + _PARTIAL: _partial(definition) for name, definition in definitions.items()}
    keys_of(Change).update(_partial(tables))
    for name in ("Rulebook", "Rulebook" + _PARTIAL):
        definitions[name]["properties"]["changes"] = {"type": "array", "items": references[Change, "validation"]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An index-pipeline rulebook",
        "type": "object",
        # Every key is here too, because editors complete only what they find at the top.
        "properties": definitions["Rulebook" + _PARTIAL]["properties"],
        "additionalProperties": False,
        "if": {"anyOf": [{"required": ["extends"]}, {"not": {"required": ["nodes"]}, "required": ["changes"]}]},
        "then": {"required": ["id"]},
        "else": _reference("Rulebook") | {"required": ["nodes"]},
        "$defs": definitions | {"FilledInLater": _FILLED_IN_LATER},
    }
