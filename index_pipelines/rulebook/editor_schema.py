"""The JSON Schema of rulebook files, for text editors. Any field may be inherited, so the schema requires none."""

from typing import Any

from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.rulebook.treatments import PRESETS

_INHERITANCE = {
    "extends": {
        "type": "string",
        "description": "The rulebook to inherit from: a shipped index, a registered index, or a `.toml` file.",
    },
    "remove": {
        "type": "array",
        "items": {"type": "string"},
        "description": "Inherited fields or tables to drop, such as `screens.seasoning`.",
    },
}


def json_schema() -> dict[str, Any]:
    """Returns one schema that covers both an index of securities and a strategy index."""
    schema = _for_toml(Rulebook.model_json_schema())
    strategy = _for_toml(StrategyRulebook.model_json_schema())
    fields = _INHERITANCE | schema["properties"]
    for name, strategy_field in strategy["properties"].items():
        merged_field = fields.setdefault(name, strategy_field)
        description = strategy_field["description"]
        if merged_field.get("$ref") != strategy_field.get("$ref"):
            # The two kinds have different tables under this name, and a file may hold either.
            fields[name] = {
                "anyOf": [{"$ref": merged_field["$ref"]}, {"$ref": strategy_field["$ref"]}],
                "description": description,
            }
        elif name in ("currency", "calendar"):
            merged_field["description"] += f" For a strategy index: {description[0].lower()}{description[1:]}"
    fields |= {name: strategy["properties"][name] for name in ("base_value", "variants")}
    treatment = fields["treatment"]
    fields["treatment"] = {"anyOf": [{"enum": list(PRESETS)}, {"$ref": treatment.pop("$ref")}], **treatment}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": "The top-level fields of a rulebook, for an index of securities or for a strategy index.",
        "type": "object",
        "additionalProperties": False,
        "properties": fields,
        "$defs": schema["$defs"] | strategy["$defs"],
    }


def _for_toml(part: Any) -> Any:
    """Returns a part of pydantic's schema without titles, required fields and nulls.

    TOML has no null, so a file leaves an unset field out.
    """
    if not isinstance(part, dict):
        return part
    cleaned = {
        name: _for_toml(value)
        for name, value in part.items()
        if name not in ("required", "title") and value is not None
    }
    if "anyOf" in cleaned:
        options = [option for option in cleaned.pop("anyOf") if option != {"type": "null"}]
        cleaned |= options[0] if len(options) == 1 else {"anyOf": options}
    return cleaned
