"""A first rulebook, to edit: a plain one, an extension, or one of the examples."""

import json
import re
from pathlib import Path

from index_pipelines.errors import InputError, suggestion
from index_pipelines.rulebook.loader import rulebooks_in

EXAMPLES = Path(__file__).parent / "examples"

_OWN = """\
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
    """The text of a new file."""
    own = {"id": f'"{index_id}"', "base_date": base_date} | ({"parent": f'"{parent}"'} if parent else {})
    own |= {"underlying": json.dumps(underlying)} if underlying else {}
    if example is None:
        opening = f"extends = '{extends}'\n" if extends else ""
        text = f'{opening}id =\nname = "{index_id}"\nbase_date =\nbase_value = 1000\n{"" if extends else _OWN}'
    elif example in (known := rulebooks_in(EXAMPLES)):
        text = known[example].read_text(encoding="utf-8")
    else:
        raise InputError(f"there is no example '{example}'. {suggestion(example, known)}")
    for name, value in own.items():
        text, count = re.subn(
            rf"^{name} =.*", f"{name} = {value}".replace("\\", "\\\\"), text, count=1, flags=re.MULTILINE
        )
        text = text if count else text.replace("base_value = 1000\n", f"base_value = 1000\n{name} = {value}\n")
    return text
