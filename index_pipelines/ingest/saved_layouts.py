"""The layouts that a home's users have saved, one file each."""

import re
from collections.abc import Sequence

import tomli_w

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.mapping import SavedLayout
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import InputFile
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.section import ID_PATTERN
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.settings import validated


def saved_layouts(home: Home) -> dict[str, SavedLayout]:
    """Returns a home's saved layouts, by name."""
    return {path.stem: validated(SavedLayout, read_toml(path), path) for path in sorted(home.layouts.glob("*.toml"))}


def layout_of(name: str, files: Sequence[InputFile], hints: Hints, conventions: Conventions) -> SavedLayout:
    """Returns the layout that `--save-as` keeps of a load, after checking its name and that the files share it."""
    if not re.fullmatch(ID_PATTERN, name):
        raise InputError(f"--save-as '{name}' cannot be a name. Use up to 64 letters, digits, '-', '_' and '.'.")
    if len({tuple(file.headers) for file in files}) > 1:
        raise InputError("--save-as keeps one layout, and these files have several. Load one of them.")
    return SavedLayout.of(files[0].name, files[0].headers, hints, conventions)


def save_layout(home: Home, name: str, layout: SavedLayout) -> str:
    """Saves a layout, replacing any earlier one of its name, and returns a notice of which files it serves."""
    home.layouts.mkdir(exist_ok=True)
    path = home.layouts / f"{name}.toml"
    write_atomically(path, tomli_w.dumps(layout.model_dump(mode="json", exclude_none=True)).encode())
    return f"Saved {path}, for files called {layout.files} that have these columns."
