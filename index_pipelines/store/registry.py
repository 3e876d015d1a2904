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
from index_pipelines.rulebook.model import ROLES_WITH_MEMBERS, IndexRules, Rulebook, SegmentLink
from index_pipelines.rulebook.section import ID_PATTERN
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.queries.record import retirements
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.reader import Reader
from index_pipelines.store.rule_versions import (
    record_registrations,
    replaced_rules,
    require_same_past,
    require_signed_if_looser,
)
from index_pipelines.store.second_person import require_confirmed, require_own_name
from index_pipelines.store.signature import Signature

_PARSED: dict[bytes, IndexRules] = {}
# A nightly close asks for the sources of each of thousands of followers, so these two are kept for each home.
_FAMILY_PATHS: dict[Path, tuple[int, list[Path]]] = {}
_FAMILY_IDS: dict[tuple[Path, str], str] = {}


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
    _refuse_segment(home, name)
    raise RulebookError(f"no index is called '{name}' in the home {home.path}. {suggestion(name, in_home | shipped)}")


def _refuse_segment(home: Home, name: str) -> None:
    """Says where to turn if a name that has no rulebook is a segment's."""
    if family := family_behind(home, name):
        raise RulebookError(f"{name} has no rules or record of its own, as a segment of {family.id}. Name {family.id}.")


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
        _refuse_segment(home, index_id)
        raise RulebookError(
            f"no index '{index_id}' is registered in {home.path}. {suggestion(index_id, paths)}".rstrip()
        )
    return _read_registered(home, paths[index_id])


def family_behind(home: Home, name: str, others: Iterable[IndexRules] = ()) -> IndexRules | None:
    """Returns the rulebook of the family that a segment's id belongs to, or None if the name is no segment's.

    The segment need not have been calculated yet, and its family can be among some `others` that are not registered.
    A registered index of that name takes precedence, and so does a loaded series over a segment that is still to come.
    """
    families = _registered_families(home) | {rules.id: rules for rules in others if rules.segment_tables}
    fitting = [
        (len(table.id), rules)
        for rules in families.values()
        for table in rules.segment_tables
        if table.could_have(name)
    ]
    if not fitting or name in families or (home.rulebooks / f"{name}.toml").exists():
        return None
    if (home.path, name) not in _FAMILY_IDS and home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            if family_id := family_of(reader, name):
                _FAMILY_IDS[home.path, name] = family_id
        if not family_id and name in series_in(home):
            return None
    by_id = {rules.id: rules for _, rules in fitting}
    return by_id.get(_FAMILY_IDS.get((home.path, name), "")) or max(fitting, key=lambda pair: pair[0])[1]


def _registered_families(home: Home) -> dict[str, IndexRules]:
    """Returns the registered rulebooks that have segments, by id. The folder is read again only when it has changed."""
    changed_at = home.rulebooks.stat().st_mtime_ns if home.rulebooks.exists() else 0
    if _FAMILY_PATHS.get(home.path, (None,))[0] != changed_at:
        paths = [path for path in rulebooks_in(home.rulebooks).values() if b"segments" in path.read_bytes()]
        _FAMILY_PATHS[home.path] = (changed_at, paths)
    rulebooks = (_read_registered(home, path) for path in _FAMILY_PATHS[home.path][1] if path.exists())
    return {rulebook.id: rulebook for rulebook in rulebooks if rulebook.segment_tables}


def indices_read(home: Home, rulebook: IndexRules, others: Iterable[IndexRules] = ()) -> dict[str, str]:
    """Returns what a rulebook `follows`, with each segment replaced by its family, which is what has to be run."""
    others = list(others)
    read = {}
    for name, role in rulebook.follows.items():
        family = None if any(other.id == name for other in others) else family_behind(home, name, others)
        if family and role not in ("underlying", "part"):
            raise RulebookError(
                f"{rulebook.id}: {role}: {name} is a segment of {family.id}, and only a strategy index can follow a "
                f"segment. Name {family.id}, and screen its members."
            )
        read[family.id if family else name] = role
    return read


def followers_of(home: Home, index_id: str) -> list[str]:
    """Returns the ids of the registered indices that have an index as their underlying, directly or through others."""
    return [
        name for name, rulebook in registered(home).items() if name != index_id and index_id in chain_of(home, rulebook)
    ]


def descendants_of(home: Home, index_id: str) -> list[Rulebook]:
    """Returns the rulebooks of an index's children by `parent`, of theirs, and so on, each after its parent."""
    rulebooks = [rulebook.member_rules for rulebook in registered(home).values() if rulebook.member_rules]
    ids = [index_id]
    descendants = []
    # The list grows while it is read.
    for parent_id in ids:
        children = [rulebook for rulebook in rulebooks if rulebook.parent == parent_id and rulebook.id not in ids]
        descendants += children
        ids += [child.id for child in children]
    return descendants


def with_sources(home: Home, rulebooks: Iterable[IndexRules]) -> dict[str, IndexRules]:
    """Returns some rulebooks and the rulebooks of all the indices that they are calculated from, by id.

    Each index comes after its sources. An underlying that is a loaded series has no rulebook, and is left out.
    """
    given = {rulebook.id: rulebook for rulebook in rulebooks}
    given_families = [rulebook for rulebook in given.values() if rulebook.segment_tables]
    ordered: dict[str, IndexRules] = {}

    def add(rulebook: IndexRules, path: list[str]) -> None:
        """Adds a rulebook after its sources. `path` has the ids that led to the rulebook, to detect a cycle."""
        others = [*given_families, *(given[name] for name in rulebook.follows if name in given)]
        for name, role in indices_read(home, rulebook, others).items():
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
            if role in ROLES_WITH_MEMBERS and not ordered[name].member_rules:
                raise RulebookError(f"{rulebook.id}: {role}: {name} has no members. Name an index of securities.")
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
            if family_behind(home, name, ordered.values()):
                continue
            series_ids = series_ids or series_in(home)
            if name not in series_ids:
                hint = suggestion(name, [*rulebooks_in(home.rulebooks), *rulebooks_in(SHIPPED), *series_ids])
                raise RulebookError(
                    f"{rulebook.id}: {rulebook.follows[name]}: no index is called '{name}'. {hint} Run that index "
                    "first, or with it, or load its levels into index_levels."
                )
    return ordered


def chain_of(home: Home, rulebook: IndexRules) -> dict[str, IndexRules]:
    """Returns the rulebooks of an index and of each calculated underlying or part behind it, by id, without parents.

    A segment is a link of its own, which leads to its family.
    """
    chain = {}
    sources = with_sources(home, [rulebook]) if rulebook.underlyings else {}
    # The queue grows while it is read, so the search is breadth first.
    queue = [rulebook]
    for link in queue:
        if link.id not in chain:
            chain[link.id] = link
            for name in link.underlyings:
                if name in sources:
                    queue.append(sources[name])
                elif family := family_behind(home, name):
                    queue.append(SegmentLink.of(family, name))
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
    if home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            require_second_person(home, reader, rulebook, signature)
    # Unless someone signs for it, a new index gets its first version with its first results.
    if signature or (path.exists() and home.warehouse.path.exists()):
        with home.warehouse.writing("register") as writer:
            require_signed_if_looser(writer, rulebook, signature)
            record_registrations(writer, [rulebook], signature)
    write_atomically(path, content)
    _FAMILY_PATHS.pop(home.path, None)


def require_second_person(home: Home, reader: Reader, rulebook: IndexRules, signature: Signature | None = None) -> None:
    """With `four_eyes`, refuses new rules for an index on record, or for one that it follows, until they are confirmed.

    It also refuses a new amendment that a signed-in user has put under another name.
    """
    old = replaced_rules(reader, rulebook)
    if old is None:
        return
    amendments = [amendment for amendment in rulebook.dated_changes if amendment not in old.dated_changes]
    require_own_name(home, f"an amendment of {rulebook.id}", [amendment.author for amendment in amendments])
    if home.settings.exists() and (old.record_from or _is_source_of_a_record(home, rulebook.id)):
        signed = signature or next(iter(amendments), None)
        message = (
            f"{rulebook.id} is on record, or is the source of an index that is, so a change of its rules needs a "
            "second person. Leave the registered file as it was, and propose the change: `index-pipelines run FILE "
            "--author NAME --reason TEXT`. If a confirmed change was cut off by a fault, that command finishes it."
        )
        require_confirmed(home, message, signed.author if signed else None, signed.reason if signed else None)


def _is_source_of_a_record(home: Home, index_id: str) -> bool:
    on_record = [rulebook for rulebook in registered(home).values() if rulebook.record_from and rulebook.follows]
    return index_id in with_sources(home, on_record)


def require_may_replace(home: Home, rulebook: IndexRules) -> None:
    """Checks that a rulebook would neither change its index's record nor hide a series that an index follows.

    Nor may it take the id of a segment, or the pattern of another family's segments.
    """
    patterns = {table.id for table in rulebook.segment_tables}
    for family in _registered_families(home).values() if patterns else ():
        for pattern in patterns & {table.id for table in family.segment_tables if family.id != rulebook.id}:
            raise RulebookError(
                f"segments: {family.id} has the segments {pattern} already. Give these another id. If they are "
                'inherited, write remove = ["segments"] at the top.'
            )
    if home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            if family_id := family_of(reader, rulebook.id):
                raise RulebookError(f"id: '{rulebook.id}' is a segment of {family_id}. Give this index another id.")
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
