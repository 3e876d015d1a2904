"""Lets MkDocs build pages that link to files outside `docs/`, such as a test or a shipped rulebook.

Those links work as they are when the manual is read as plain Markdown. For the website, each linked file becomes a page
under `files/`, and the link is pointed at that page. MkDocs then checks it like any other link.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# The target of an inline link, `[text](target)`, or of a definition, `[label]: target`, without any `#anchor`.
LINK_TARGET = re.compile(r"(?m)(?:(?<=\]\()|(?<=\]: ))(?![a-z]+:)[\w./-]+")


def on_files(files, config):
    """Adds a page for each file outside `docs/` that the manual links to, directly or through another such file."""
    unread = [DOCS / page.src_uri for page in files.documentation_pages()]
    added = set()
    while unread:
        source = unread.pop()
        for target in LINK_TARGET.findall(source.read_text(encoding="utf-8")):
            path = (source.parent / target).resolve()
            if path.is_relative_to(DOCS) or not path.is_file() or path in added:
                continue
            added.add(path)
            page = File.generated(config, _place_of(path), content=_as_page(path), inclusion=InclusionLevel.NOT_IN_NAV)
            files.append(page)
            if path.suffix == ".md":
                unread.append(path)
    return files


def on_page_markdown(markdown, page, **_):
    """Points the links of a page of the manual at the added pages."""
    if page.file.generated_by:
        return markdown
    return _with_site_links(markdown, DOCS / page.file.src_uri)


def _place_of(path):
    """Returns where a file of the project is within the website's sources."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"files/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _as_page(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return _with_site_links(text, path)
    # Source code would crowd the manual's pages out of the search results.
    heading = f"---\nsearch:\n  exclude: true\n---\n\n# {path.relative_to(ROOT).as_posix()}"
    return f"{heading}\n\n````{path.suffix[1:]}\n{text}````\n"


def _with_site_links(markdown, source):
    folder = Path(_place_of(source)).parent

    def site_link(target):
        return os.path.relpath(_place_of((source.parent / target[0]).resolve()), folder)

    return LINK_TARGET.sub(site_link, markdown)
