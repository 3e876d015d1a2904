"""A JSON Schema of rulebook files, for editors. Any field may be inherited, so it requires none."""

from typing import Any

from index_pipelines.rulebook.model import Rulebook, StrategyRulebook
from index_pipelines.rulebook.treatments import PRESETS

_INHERITANCE = {
    "extends": {
        "type": "string",
        "description": "A shipped index, one registered in the home, or a `.toml` file. Its fields are the defaults.",
    },
    "remove": {
        "type": "array",
        "items": {"type": "string"},
        "description": "Inherited fields or tables to drop, such as `screens.seasoning`.",
    },
}


def json_schema() -> dict[str, Any]:
    """The schema of a file of either kind."""
    schema, strategy = (_for_toml(model.model_json_schema()) for model in (Rulebook, StrategyRulebook))
    fields = _INHERITANCE | schema["properties"]
    for name, own in strategy["properties"].items():
        other = fields.setdefault(name, own)
        if other.get("$ref") != own.get("$ref"):
            fields[name] = {
                "anyOf": [{"$ref": other["$ref"]}, {"$ref": own["$ref"]}],
                "description": own["description"],
            }
        elif name in ("currency", "calendar"):
            other["description"] += f" Of a strategy index: {own['description'][0].lower()}{own['description'][1:]}"
    fields["base_value"] = strategy["properties"]["base_value"]
    treatment = fields["treatment"]
    fields["treatment"] = {"anyOf": [{"enum": list(PRESETS)}, {"$ref": treatment.pop("$ref")}], **treatment}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": "An index of securities, or a strategy index, which follows others.",
        "type": "object",
        "additionalProperties": False,
        "properties": fields,
        "$defs": schema["$defs"] | strategy["$defs"],
    }


def _for_toml(part: Any) -> Any:
    """TOML has no null: an unset field is left out."""
    if not isinstance(part, dict):
        return part
    kept = {
        name: _for_toml(value)
        for name, value in part.items()
        if name not in ("required", "title") and value is not None
    }
    if "anyOf" in kept:
        options = [option for option in kept.pop("anyOf") if option != {"type": "null"}]
        kept |= options[0] if len(options) == 1 else {"anyOf": options}
    return kept
