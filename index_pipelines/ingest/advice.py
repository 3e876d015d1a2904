"""Finds the commands that would load a refused file, by trying them. A command that fails is never suggested."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from index_pipelines.errors import InputError
from index_pipelines.ingest.options import REPEATABLE, as_command
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, Options

_MOST_SUGGESTIONS = 3
# Each try reads the whole file again, so these keep a refusal quick.
_MOST_TRIES = 24
_MOST_BYTES_TRIED = 64 << 20
_MOST_FILES_ADVISED = 5


@dataclass
class Adviser:
    """Advises on the refused files of one `load` command."""

    given: Options
    """The options that the user gave about the files."""
    elsewhere: Options
    """The user's other options, such as `--home`, which a suggested command repeats."""
    attempt: Callable[[Path, Options], object]
    """Tries to load a file with some options, stores nothing, and raises the refusal if there is one."""
    _advised: list[Path] = field(default_factory=list)

    def __call__(self, path: Path, error: InputError) -> str:
        """Returns the lines to add to a file's refusal, which may be none."""
        if not (isinstance(error, MendableError) and error.remedies and path.is_file()):
            return ""
        self._advised.append(path)
        if len(self._advised) > _MOST_FILES_ADVISED:
            return ""
        working, dead_end = self._search(path, error)
        if not working:
            return f"\n{dead_end}" if dead_end else ""
        if len(working) == 1:
            opening = "This command loads the file. Before you give it, check that its options describe the file:"
        else:
            opening = "Each of these commands loads the file. Choose the one whose options describe it:"
        lines = ["", opening, *(f"  {as_command(path, [*self.given, *added, *self.elsewhere])}" for added in working)]
        if any(value == ANY_ID for added in working for _, value in added):
            lines.append(f"Put an id of your own in place of {ANY_ID}.")
        if any(option in ("--map", "--where") for added in working for option, _ in added):
            lines.append("Add --save-as NAME, and later files with these columns need no options.")
        return "\n".join(lines)

    def _search(self, path: Path, error: MendableError) -> tuple[list[Options], str | None]:
        """Returns the added options under which the file loads, and a description of the first try that led nowhere.

        One remedy often uncovers the next fault, so the search goes on from there, with the fewest options first.
        """
        waiting = deque(self._after((), error))
        working: list[Options] = []
        dead_end = None
        for _ in range(min(_MOST_TRIES, _MOST_BYTES_TRIED // max(path.stat().st_size, 1))):
            if not waiting or len(working) == _MOST_SUGGESTIONS:
                break
            added = waiting.popleft()
            try:
                self.attempt(path, (*self.given, *added))
            except InputError as further:
                next_tries = self._after(added, further)
                waiting += next_tries
                if not (next_tries or dead_end):
                    tried = " ".join(f"{option} {value}" for option, value in added)
                    dead_end = f"Reading it with {tried} was tried, and meets another fault:\n{further}"
            else:
                working.append(added)
        return working, dead_end

    def _after(self, added: Options, error: InputError) -> list[Options]:
        """Returns the options to try after a refusal. None of them overrules what the user or an earlier step said."""
        so_far = (*self.given, *added)
        settled = {option for option, _ in so_far if option not in REPEATABLE}
        return [
            (*added, *remedy)
            for remedy in (error.remedies if isinstance(error, MendableError) else ())
            if remedy and not any(option in settled or (option, value) in so_far for option, value in remedy)
        ]
