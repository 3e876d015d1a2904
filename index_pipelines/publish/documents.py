"""Writes a short document for clients, such as an announcement or a methodology, as plain text or as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from index_pipelines.publish.branding import Branding
from index_pipelines.publish.reports.templating import templates


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Part:
    """A heading, and the paragraphs and tables under it. Text between backquotes is a formula or a name."""

    heading: str
    blocks: Sequence[str | Table]


def as_html(title: str, parts: Sequence[Part], branding: Branding, *, generated: bool = False) -> str:
    values = {"title": title, "parts": parts, "branding": branding, "generated": generated, "made_at": None}
    return templates().get_template("document.html").render(values)


def as_text(title: str, parts: Sequence[Part], branding: Branding, *, generated: bool = False) -> str:
    """Writes the document as text that is also Markdown."""
    blocks = [f"# {_in_one_line(title)}"]
    if generated:
        blocks.append("The market behind these figures is generated. They mean nothing.")
    for part in parts:
        blocks.append(f"## {_in_one_line(part.heading)}")
        blocks += [_table_text(block) if isinstance(block, Table) else _in_one_line(block) for block in part.blocks]
    return "\n\n".join([*blocks, _in_one_line(branding.notice)]) + "\n"


def _table_text(table: Table) -> str:
    rows = [[_in_one_line(cell).replace("|", "\\|") for cell in row] for row in (table.header, *table.rows)]
    # A very long cell would push the whole table out of a mail's window.
    widths = [min(max(map(len, column)), 50) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _in_one_line(text: str) -> str:
    return " ".join(text.split())
