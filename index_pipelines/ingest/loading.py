"""Loads users' files into a home. Either all the files of one call are stored, or none is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from index_pipelines.errors import InputError
from index_pipelines.ingest.advice import Adviser
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import InputFile, Notify, Surroundings, read_file, read_paths
from index_pipelines.ingest.guessed_ids import GuessedIdError
from index_pipelines.ingest.landing import Loaded, land
from index_pipelines.ingest.options import read_options
from index_pipelines.ingest.preview import Preview, preview_of
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.refusals import Options
from index_pipelines.ingest.saved_layouts import layout_of, save_layout, saved_layouts
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.actor import Actor
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loading import exchanges
from index_pipelines.store.queries.loads import is_all_generated
from index_pipelines.store.registry import register
from index_pipelines.store.second_person import require_confirmed, require_own_name


@dataclass(frozen=True)
class FileLoad:
    """One load of some files into a home, which can be stored or only previewed."""

    home: Home
    paths: Sequence[Path]
    notify: Notify
    hints: Hints
    conventions: Conventions
    save_as: str | None = None
    """A name under which to save the options as a layout."""
    adviser: Adviser | None = None

    @classmethod
    def of_command(
        cls,
        home: Home,
        paths: Sequence[Path],
        notify: Notify,
        options: Options,
        elsewhere: Options,
        save_as: str | None,
    ) -> "FileLoad":
        """Returns the load of a command, whose refusals suggest other commands. See `Adviser` for the options."""
        load = cls(home, paths, notify, *read_options(options), save_as)
        return replace(load, adviser=Adviser(options, elsewhere, load._attempt))

    def store(self, *, generated: bool = False) -> list[Loaded]:
        """Stores the files, and registers the shadow index of any fund's holdings. `generated` marks the demo's data.

        Every file is read and checked first, so the warehouse is locked only for one short transaction.
        """
        files = self._read()
        self._require_authority(files, is_trial=False)
        layout = layout_of(self.save_as, files, self.hints, self.conventions) if self.save_as else None
        loaded, _ = self._land(files, generated=generated, is_trial=False)
        if self.save_as and layout:
            self.notify(save_layout(self.home, self.save_as, layout))
        for rulebook in self._new_rulebooks(files):
            register(self.home, rulebook)
            self.notify(
                f"Registered {self.home.rulebooks / rulebook.id}.toml. Once its prices are loaded, calculate it with "
                f"`index-pipelines run {rulebook.id}`."
            )
        return loaded

    def preview(self) -> tuple[list[Loaded], Preview]:
        """Does all that `store` does, with the same notices and refusals, and then takes it all back."""
        files = self._read()
        self._require_authority(files, is_trial=True)
        if self.save_as:
            layout_of(self.save_as, files, self.hints, self.conventions)
        loaded, preview = self._land(files, generated=False, is_trial=True)
        for rulebook in self._new_rulebooks(files):
            self.notify(f"The load would register the index {rulebook.id}.")
        assert preview
        return loaded, preview

    def _require_authority(self, files: Sequence[InputFile], *, is_trial: bool) -> None:
        """Holds a file of decisions to the same rules as a decision that is typed in."""
        for file in files:
            if file.table in ("overrides", "disruptions") and len(file.rows):
                signatures = file.rows[["author", "reason"]].dropna()
                require_own_name(self.home, file.name, signatures["author"].unique())
                # A proposal is of one file, so that the data beside it does not have to wait.
                is_alone = len(self.paths) == 1 and self.paths[0].is_file() and len(signatures)
                author, reason = signatures.iloc[0] if is_alone else (None, None)
                message = f"{file.name} has decisions, which need a second person. Load it by itself, to propose it."
                if not is_trial:
                    require_confirmed(self.home, message, author, reason)

    def _surroundings(self) -> Surroundings:
        # A layout that is about to be replaced must not be applied to the files.
        layouts = {name: layout for name, layout in saved_layouts(self.home).items() if name != self.save_as}
        return Surroundings(layouts, partial(_stored_exchanges, self.home))

    def _read(self) -> list[InputFile]:
        return read_paths(self.paths, self.hints, self.conventions, self.notify, self._surroundings(), self._advice)

    def _advice(self, path: Path | None, error: InputError) -> str:
        return self.adviser(path, error) if self.adviser and path else ""

    def _land(
        self, files: Sequence[InputFile], *, generated: bool, is_trial: bool
    ) -> tuple[list[Loaded], Preview | None]:
        """Stores files in one transaction. A trial is described, and is then rolled back."""
        try:
            with self.home.warehouse.writing("load") as writer:
                if not generated and is_all_generated(writer):
                    self.notify("This home holds the demo's generated data. Keep real data in a home of its own.")
                loaded = land(writer, files, self.notify, generated=generated)
                if not is_trial:
                    return loaded, None
                preview = preview_of(writer, files)
                writer.changed = False
                return loaded, preview
        except GuessedIdError as error:
            # The advice tries loads of its own, so it has to wait until the warehouse is free.
            raise InputError(f"{error}{self._advice(error.path, error)}\nNothing was loaded.") from None

    def _attempt(self, path: Path, options: Options) -> None:
        """Tries to load one file with other options, in silence and without storing anything."""
        files = read_file(path, *read_options(options), lambda _: None, self._surroundings())
        if not any(len(file.rows) for file in files):
            raise InputError(f"{path} then has no rows.")
        with self.home.used_by(Actor()).warehouse.writing("load") as writer:
            land(writer, files, lambda _: None)
            writer.changed = False

    def _new_rulebooks(self, files: Sequence[InputFile]) -> list[IndexRules]:
        """Returns the rulebook of each fund's first holdings. An index that exists keeps its rules."""
        rulebooks = sorted((file.rulebook for file in files if file.rulebook), key=lambda rules: rules.base_date)
        registered = rulebooks_in(self.home.rulebooks) if rulebooks else {}
        earliest: dict[str, IndexRules] = {}
        for rulebook in rulebooks:
            earliest.setdefault(rulebook.id, rulebook)
        return [rulebook for index_id, rulebook in earliest.items() if index_id not in registered]


def load_paths(
    home: Home,
    paths: Sequence[Path],
    notify: Notify,
    conventions: Conventions | None = None,
    *,
    generated: bool = False,
) -> list[Loaded]:
    """Loads files and folders into a home with no options, as the inbox and the demo do."""
    return FileLoad(home, paths, notify, Hints(), conventions or Conventions()).store(generated=generated)


def _stored_exchanges(home: Home) -> dict[str, str]:
    with home.warehouse.reading() as reader:
        return exchanges(reader)
