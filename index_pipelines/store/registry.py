"""Registers and finds the rulebooks of a home, and works out which indices are calculated from which.

A registered rulebook is stored with all its inherited fields written out, so that no upgrade changes an index.
"""

import datetime as dt
import re
from collections.abc import Iterable
from pathlib import Path

from index_pipelines.errors import RulebookError, suggestion
from index_pipelines.rulebook.corrected_rules import without_new_corrections
from index_pipelines.rulebook.loader import SHIPPED, as_toml, build_rulebook, load_rulebook, rulebooks_in
from index_pipelines.rulebook.model import IndexRules, Rulebook
from index_pipelines.rulebook.section import ID_PATTERN
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.queries.record import retirements
from index_pipelines.store.reader import Reader
from index_pipelines.store.rule_versions import record_registrations, require_same_past, require_signed_if_looser
from index_pipelines.store.signature import Signature

_PARSED: dict[bytes, IndexRules] = {}


def find_rulebook(home: Home, name: str) -> IndexRules:
    """Returns the rulebook that a name refers to: a TOML file, a registered index, or else a shipped index."""
    if name.lower().endswith(".toml"):
        return rulebook_in(home, Path(name))
    # The folder is not listed first, because a nightly close asks for each of thousands of indices.
    if re.fullmatch(ID_PATTERN, name):
        path = home.rulebooks / f"{name}.toml"
        if path.exists():
            return _read_registered(home, path)
    in_home = rulebooks_in(home.rulebooks)
    shipped = rulebooks_in(SHIPPED)
    if name in shipped:
        return load_rulebook(shipped[name])
    raise RulebookError(f"no index is called '{name}' in the home {home.path}. {suggestion(name, in_home | shipped)}")


def rulebook_in(home: Home, path: Path) -> IndexRules:
    """Reads a user's rulebook file for a home.

    An upgrade can correct a shipped rulebook, and a file that extends that rulebook inherits the corrections. An index
    on record can take them only by an amendment, so until then the index keeps the rules that it was registered with.
    """
    rulebook = load_rulebook(path, home.rulebooks)
    registered_path = home.rulebooks / f"{rulebook.id}.toml"
    if rulebook.member_rules and rulebook.record_from and registered_path.exists():
        try:
            require_may_replace(home, rulebook)
        except RulebookError:
            if registered_rules := _read_registered(home, registered_path).member_rules:
                return without_new_corrections(rulebook.member_rules, registered_rules)
    return rulebook


def registered_rulebook(home: Home, index_id: str) -> IndexRules:
    """Returns the rulebook of an index that is registered in this home."""
    paths = rulebooks_in(home.rulebooks)
    if index_id not in paths:
        raise RulebookError(
            f"no index '{index_id}' is registered in {home.path}. {suggestion(index_id, paths)}".rstrip()
        )
    return _read_registered(home, paths[index_id])


def followers_of(home: Home, index_id: str) -> list[str]:
    """Returns the ids of the registered indices that have an index as their underlying, directly or through others."""
    return [
        name for name, rulebook in registered(home).items() if name != index_id and index_id in chain_of(home, rulebook)
    ]


def with_sources(home: Home, rulebooks: Iterable[IndexRules]) -> dict[str, IndexRules]:
    """Returns some rulebooks and the rulebooks of all the indices that they are calculated from, by id.

    Each index comes after its sources. An underlying that is a loaded series has no rulebook, and is left out.
    """
    given = {rulebook.id: rulebook for rulebook in rulebooks}
    ordered: dict[str, IndexRules] = {}

    def add(rulebook: IndexRules, path: list[str]) -> None:
        """Adds a rulebook after its sources. `path` has the ids that led to the rulebook, to detect a cycle."""
        for name, role in rulebook.follows.items():
            if name not in given and name in rulebook.underlyings and _is_series(home, name):
                continue
            if name in path:
                cycle = " follows ".join([*path[path.index(name) :], name])
                raise RulebookError(f"{path[0]}: {role}: it leads back to {name}, in a cycle: {cycle}. Name another.")
            if name not in ordered:
                try:
                    source = given.get(name) or find_rulebook(home, name)
                except RulebookError as error:
                    raise RulebookError(f"{rulebook.id}: {role}: {error} Run that index first, or with it.") from None
                add(source, [*path, name])
            if role == "parent" and not ordered[name].member_rules:
                raise RulebookError(f"{rulebook.id}: parent: {name} has no members. Name an index of securities.")
        ordered.setdefault(rulebook.id, rulebook)

    for given_rulebook in given.values():
        add(given_rulebook, [given_rulebook.id])
    return ordered


def _is_series(home: Home, name: str) -> bool:
    """Says whether an underlying's name refers to a series in `index_levels`, rather than to a calculated index.

    A registered index takes precedence over a loaded series of the same name, and a loaded series over a shipped index.
    """
    if not re.fullmatch(ID_PATTERN, name):
        return True
    if (home.rulebooks / f"{name}.toml").exists():
        return False
    return not (SHIPPED / f"{name}.toml").exists() or name in series_in(home)


def series_in(home: Home) -> list[str]:
    """Returns the ids of the series in `index_levels`."""
    if not home.warehouse.path.exists():
        return []
    with home.warehouse.reading() as reader:
        return [name for (name,) in reader.rows("SELECT DISTINCT index_id FROM index_levels")]


def series_as_index(home: Home, name: str) -> IndexRules | None:
    """Returns a rulebook that follows a loaded series exactly, or None if the name is not that of a series.

    The rulebook is a decrement of zero points, which lets an index be compared with the series.
    """
    if not _is_series(home, name) or name not in series_in(home):
        return None
    with home.warehouse.reading() as reader:
        [(day, variants)] = reader.rows(
            "SELECT max(first), list(variant ORDER BY variant DESC) "
            "FROM (SELECT variant, min(date) AS first FROM index_levels WHERE index_id = ? GROUP BY ALL)",
            name,
        )
    # An id has at most 64 characters, of which "-series" takes 7.
    stem = re.sub("[^A-Za-z0-9_.-]", "", name)[:57].lstrip("_.-")
    return build_rulebook(
        {
            "id": f"{stem}-series".lstrip("-"),
            "underlying": name,
            "base_date": day,
            "base_value": 1000,
            "variants": variants,
            "decrement": {"points": 0},
        }
    )


def require_sources(home: Home, rulebooks: Iterable[IndexRules]) -> dict[str, IndexRules]:
    """Returns the rulebooks of `with_sources`, after checking that each source is an index or a loaded series."""
    ordered = with_sources(home, rulebooks)
    series_ids = None
    for rulebook in ordered.values():
        # An index whose level is not a return, such as dividend points, is made from what its underlying's members pay.
        if not rulebook.has_returns:
            for name in rulebook.underlyings:
                has_no_members = not ordered[name].member_rules if name in ordered else name in series_in(home)
                if has_no_members:
                    raise RulebookError(
                        f"{rulebook.id}: underlying: {name} has no members. Name an index of securities."
                    )
        for name in rulebook.follows.keys() - ordered:
            series_ids = series_ids or series_in(home)
            if name not in series_ids:
                hint = suggestion(name, [*rulebooks_in(home.rulebooks), *rulebooks_in(SHIPPED), *series_ids])
                raise RulebookError(
                    f"{rulebook.id}: {rulebook.follows[name]}: no index is called '{name}'. {hint} Run that index "
                    "first, or with it, or load its levels into index_levels."
                )
    return ordered


def chain_of(home: Home, rulebook: IndexRules) -> dict[str, IndexRules]:
    """Returns the rulebooks of an index and of each calculated underlying or part behind it, by id, without parents."""
    chain = {}
    sources = with_sources(home, [rulebook]) if rulebook.underlyings else {}
    # The queue grows while it is read, so the search is breadth first.
    queue = [rulebook]
    for link in queue:
        if link.id not in chain:
            chain[link.id] = link
            queue += [sources[name] for name in link.underlyings if name in sources]
    return chain


def roots_of(home: Home, rulebook: IndexRules) -> list[Rulebook]:
    """Returns the rulebooks of the equity indices behind an index. For an equity index, that is its own rulebook."""
    return [link.member_rules for link in chain_of(home, rulebook).values() if link.member_rules]


def first_year(home: Home, rulebook: IndexRules) -> int:
    """Returns the year in which an index's levels start. A decrement index has every date of its underlying."""
    chain = chain_of(home, rulebook) if rulebook.runs_backwards else {}
    while rulebook.runs_backwards and rulebook.underlyings[0] in chain:
        rulebook = chain[rulebook.underlyings[0]]
    return rulebook.base_date.year


def registered(home: Home) -> dict[str, IndexRules]:
    """Returns every registered rulebook of the home, by id."""
    return {name: _read_registered(home, path) for name, path in rulebooks_in(home.rulebooks).items()}


def register(home: Home, rulebook: IndexRules, signature: Signature | None = None) -> None:
    """Stores a rulebook in the home under its id, replacing any earlier version. The audit log shows the change."""
    path = home.rulebooks / f"{rulebook.id}.toml"
    content = as_toml(rulebook).encode()
    if path.exists() and path.read_bytes() == content and signature is None:
        return
    for other in rulebooks_in(home.rulebooks):
        if other != rulebook.id and other.casefold() == rulebook.id.casefold():
            raise RulebookError(f"id: '{rulebook.id}' differs from the registered '{other}' only by case. Change it.")
    require_may_replace(home, rulebook)
    # A new index gets its first version with its first results.
    if (path.exists() or signature) and home.warehouse.path.exists():
        with home.warehouse.writing("register") as writer:
            require_signed_if_looser(writer, rulebook, signature)
            record_registrations(writer, [rulebook], signature)
    write_atomically(path, content)


def require_may_replace(home: Home, rulebook: IndexRules) -> None:
    """Checks that a rulebook would neither change its index's record nor hide a series that an index follows."""
    if home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            require_same_past(reader, rulebook)
            is_series = reader.rows("FROM index_levels WHERE index_id = ? LIMIT 1", rulebook.id)
        if is_series and not (home.rulebooks / f"{rulebook.id}.toml").exists():
            for index_id, other_rulebook in registered(home).items():
                if rulebook.id in other_rulebook.follows:
                    raise RulebookError(
                        f"id: {index_id} follows the loaded series '{rulebook.id}'. Give this index another id."
                    )


def _read_registered(home: Home, path: Path) -> IndexRules:
    """Reads a registered rulebook, and checks that the file is named after the rulebook's id."""
    # Parsed rulebooks are cached, because a nightly close asks for an underlying's rules once for each follower. A file
    # that extends another is always parsed again, as the other may have changed.
    content = path.read_bytes()
    if content not in _PARSED or b"extends" in content:
        _PARSED[content] = load_rulebook(path, home.rulebooks)
    rulebook = _PARSED[content]
    if rulebook.id != path.stem:
        raise RulebookError(f"{path}: id: is '{rulebook.id}', so the file must be called {rulebook.id}.toml.")
    return rulebook


def last_day_of(reader: Reader, home: Home, rulebook: IndexRules) -> dt.date | None:
    """Returns the day of an index's last level if the index or an underlying is retired, and otherwise None."""
    retired = retirements(reader)
    if not retired:
        return None
    last_days = [retired[index_id] for index_id in chain_of(home, rulebook) if index_id in retired]
    return min(last_days, default=None)
