"""Reads what an operator types into the Launchpad.

`webserver.py` passes each form through `with_whole_texts` before Dagster parses it.
"""

import datetime as dt
import json
import re

import yaml

from index_pipelines.errors import InputError

_FREE_TEXT_FIELDS = ("author", "reason", "file")
# The rest of a line, and the indented lines after it.
_REST_OF_FIELD = re.compile(r".*(\n([ \t]*\n)*[ \t]+\S.*)*")


def parse_form_date(text: str) -> dt.date:
    """Reads a field that holds a date."""
    try:
        return dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"'{text}' is not a date. Write it as YYYY-MM-DD.") from None


def with_whole_texts(form: str) -> str:
    """Puts quotes around each field of free text that YAML would cut short at a `#`.

    In `reason: see ticket #12`, YAML takes `#12` for a comment. The job gets only what YAML has read, so this has to
    be done to the form as it was typed. A text that is in quotes or in a block already is left as it is.
    """
    try:
        root = yaml.compose(form, yaml.SafeLoader)
    except yaml.YAMLError:
        # Dagster refuses it, and says where the fault is.
        return form
    if not isinstance(root, yaml.MappingNode):
        return form
    # Each field ends where the next begins. The last ends with the form, or before the `}` of a form in braces.
    form_end = root.end_mark.index - 1 if root.flow_style else root.end_mark.index
    ends = [name.start_mark.index for name, _ in root.value[1:]] + [form_end]
    # Going from the last field to the first, each change leaves the earlier positions right.
    for (name, value), end in reversed(list(zip(root.value, ends, strict=False))):
        if name.value not in _FREE_TEXT_FIELDS or not isinstance(value, yaml.ScalarNode) or value.style:
            continue
        start = form.index(":", name.end_mark.index) + 1
        typed = _REST_OF_FIELD.match(form, start, end)
        assert typed
        text = typed[0].rstrip()
        if "#" in form[value.end_mark.index : typed.end()] or "#" in form[start : value.start_mark.index]:
            words = " ".join(line.strip() for line in text.splitlines() if line.strip())
            comma = "," if root.flow_style else ""
            quoted = json.dumps(words.removesuffix(comma).rstrip(), ensure_ascii=False)
            after = form[start + len(text) :]
            if after.lstrip().startswith(","):
                comma = ""
            form = f"{form[:start]} {quoted}{comma}{after}"
    return form
