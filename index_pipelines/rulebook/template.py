"""Writes a first rulebook for a user to edit: a plain one, an extension of another, or one of the examples."""

import json
import re
from pathlib import Path

from index_pipelines.errors import InputError, suggestion
from index_pipelines.rulebook.loader import rulebooks_in

EXAMPLES = Path(__file__).parent / "examples"

_PLAIN_RULES = """\
currency = "USD"
calendar = "XNYS"
variants = ["price", "gross"]
treatment = "ice"

[schedule]
reconstitution_months = [3, 6, 9, 12]
determination = { day = "last", months_before = 1 }
implementation = { day = "third friday" }

[screens.liquidity]
measure = "traded_value"
window = "3 months"
min = 1_000_000

[selection]
count = 50
rank_by = "float_market_cap"

[weighting]
by = "float_market_cap"

[caps.single_name]
limit = 0.10
"""


def template(
    index_id: str,
    base_date: str,
    extends: str | None,
    example: str | None,
    parent: str | None,
    underlying: str | None = None,
) -> str:
    """Returns the text of a new rulebook file.

    The text is a copy of `example` if one is named. Otherwise it inherits its rules from `extends`, or else has a plain
    set of rules. The id, base date, parent and underlying are then written into it.
    """
    toml_values = {"id": f'"{index_id}"', "base_date": base_date}
    if parent:
        toml_values["parent"] = f'"{parent}"'
    if underlying:
        toml_values["underlying"] = json.dumps(underlying)
    if example is None:
        opening = f"extends = '{extends}'\n" if extends else ""
        rules = "" if extends else _PLAIN_RULES
        text = f'{opening}id =\nname = "{index_id}"\nbase_date =\nbase_value = 1000\n{rules}'
    else:
        examples = rulebooks_in(EXAMPLES)
        if example not in examples:
            raise InputError(f"there is no example '{example}'. {suggestion(example, examples)}")
        text = examples[example].read_text(encoding="utf-8")
    for name, value in toml_values.items():
        text = _with_field(text, name, value)
    return text


def _with_field(text: str, name: str, value: str) -> str:
    """Returns a rulebook's text with one field set: on its existing line, or else on a new line after the base."""
    line = f"{name} = {value}"
    # A backslash is special in the replacement of `re.subn`, so it is doubled.
    text, replaced_count = re.subn(rf"^{name} =.*", line.replace("\\", "\\\\"), text, count=1, flags=re.MULTILINE)
    if replaced_count:
        return text
    *_, last_base_line = re.finditer(r"^base_(date|value) =.*\n", text, flags=re.MULTILINE)
    return f"{text[: last_base_line.end()]}{line}\n{text[last_base_line.end() :]}"
