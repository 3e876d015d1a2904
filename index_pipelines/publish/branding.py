"""Decides whose name and notice go on an index's files and pages."""

import base64
import mimetypes
from dataclasses import dataclass
from functools import cache

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import SHIPPED, read_toml, rulebooks_in
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.settings import publisher_of

NOTICE = "Calculated independently of any index owner. These levels are not official."
_MOST_LOGO_BYTES = 500_000


@dataclass(frozen=True)
class Branding:
    """The notice under a page, with the publisher's name and logo if the index is the publisher's own."""

    notice: str = NOTICE
    publisher: str | None = None
    logo: str | None = None
    """The image as a `data:` address, so that a page needs no other file."""


def branding_of(home: Home, rulebook: IndexRules) -> Branding:
    publisher = publisher_of(home)
    if publisher is None or is_anothers(rulebook):
        return Branding()
    logo = None
    if publisher.logo:
        path = home.path / publisher.logo
        if not path.is_file() or path.stat().st_size > _MOST_LOGO_BYTES:
            raise InputError(f"the publisher's logo, {path}, is missing or over 500 kB. Correct {home.settings.name}.")
        logo = f"data:{mimetypes.guess_type(path)[0]};base64,{base64.b64encode(path.read_bytes()).decode()}"
    return Branding(publisher.notice or f"Published by {publisher.name}.", publisher.name, logo)


def is_anothers(rulebook: IndexRules) -> bool:
    """Says whether an index follows someone else's methodology, so that its levels are not the official ones."""
    # A copy that an earlier release registered has no `owner`, and is known by what it has inherited.
    is_shipped = (SHIPPED / f"{rulebook.id}.toml").exists()
    return bool(rulebook.owner or is_shipped or rulebook.name.endswith("(unofficial)") or _has_shipped_notes(rulebook))


def _has_shipped_notes(rulebook: IndexRules) -> bool:
    return not _shipped_assumptions().isdisjoint(rulebook.assumptions) if rulebook.assumptions else False


@cache
def _shipped_assumptions() -> frozenset[str]:
    return frozenset(note for path in rulebooks_in(SHIPPED).values() for note in read_toml(path).get("assumptions", ()))
