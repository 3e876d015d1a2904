"""The rulebooks of a home. Each is kept with nothing left to inherit, so that no upgrade changes an index."""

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
    """The rulebook of a file, a registered index or a shipped one."""
    if name.lower().endswith(".toml"):
        return rulebook_in(home, Path(name))
    # Without listing the folder, as a close asks this for each of thousands.
    if re.fullmatch(ID_PATTERN, name) and (path := home.rulebooks / f"{name}.toml").exists():
        return _registered(home, path)
    in_home, shipped = rulebooks_in(home.rulebooks), rulebooks_in(SHIPPED)
    if name in shipped:
        return load_rulebook(shipped[name])
    raise RulebookError(f"no index is called '{name}'. {suggestion(name, in_home | shipped)}")


def rulebook_in(home: Home, path: Path) -> IndexRules:
    """Reads a user's rulebook file for a home.

    A file that extends a shipped rulebook inherits its corrections with an upgrade. An index on record can take
    those only by an amendment, so until then it keeps the rules that it was registered with.
    """
    rulebook = load_rulebook(path, home.rulebooks)
    copy = home.rulebooks / f"{rulebook.id}.toml"
    if rulebook.member_rules and rulebook.record_from and copy.exists():
        try:
            require_may_replace(home, rulebook)
        except RulebookError:
            if registered_rules := _registered(home, copy).member_rules:
                return without_new_corrections(rulebook.member_rules, registered_rules)
    return rulebook


def registered_rulebook(home: Home, index_id: str) -> IndexRules:
    """The rulebook of an index that this home runs."""
    if index_id not in (known := rulebooks_in(home.rulebooks)):
        raise RulebookError(f"no index '{index_id}' is registered in this home. {suggestion(index_id, known)}".rstrip())
    return _registered(home, known[index_id])


def followers_of(home: Home, index_id: str) -> list[str]:
    """The registered indices that have an index as their underlying, at any remove."""
    return [
        name for name, rulebook in registered(home).items() if name != index_id and index_id in chain_of(home, rulebook)
    ]


def with_sources(home: Home, rulebooks: Iterable[IndexRules]) -> dict[str, IndexRules]:
    """Some rulebooks and all that they follow, by id, each after those that it follows."""
    given = {rulebook.id: rulebook for rulebook in rulebooks}
    ordered: dict[str, IndexRules] = {}

    def add(rulebook: IndexRules, path: list[str]) -> None:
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

    for own in given.values():
        add(own, [own.id])
    return ordered


def _is_series(home: Home, name: str) -> bool:
    """A registered index comes before a series of its name, and that before a shipped index."""
    if not re.fullmatch(ID_PATTERN, name):
        return True
    if (home.rulebooks / f"{name}.toml").exists():
        return False
    return not (SHIPPED / f"{name}.toml").exists() or name in series_in(home)


def series_in(home: Home) -> list[str]:
    """The ids in `index_levels`."""
    if not home.warehouse.path.exists():
        return []
    with home.warehouse.reading() as reader:
        return [name for (name,) in reader.rows("SELECT DISTINCT index_id FROM index_levels")]


def series_as_index(home: Home, name: str) -> IndexRules | None:
    """Rules that give a loaded series as it is, so that an index can be compared with it. None if it is no series."""
    if not _is_series(home, name) or name not in series_in(home):
        return None
    with home.warehouse.reading() as reader:
        [(day, variants)] = reader.rows(
            "SELECT max(first), list(variant ORDER BY variant DESC) "
            "FROM (SELECT variant, min(date) AS first FROM index_levels WHERE index_id = ? GROUP BY ALL)",
            name,
        )
    own = {"id": f"{re.sub('[^A-Za-z0-9_.-]', '', name)[:57].lstrip('_.-')}-series".lstrip("-"), "underlying": name}
    return build_rulebook(
        own | {"base_date": day, "base_value": 1000, "variants": variants, "decrement": {"points": 0}}
    )


def require_sources(home: Home, rulebooks: Iterable[IndexRules]) -> dict[str, IndexRules]:
    """As `with_sources`, and stops unless each name that is no index is a loaded series."""
    ordered, loaded = with_sources(home, rulebooks), None
    for rulebook in ordered.values():
        # A level that is no return, such as dividend points, is made from what its underlying's members pay.
        for name in () if rulebook.has_returns else rulebook.underlyings:
            has_no_members = not ordered[name].member_rules if name in ordered else name in series_in(home)
            if has_no_members:
                raise RulebookError(f"{rulebook.id}: underlying: {name} has no members. Name an index of securities.")
        for name in rulebook.follows.keys() - ordered:
            if name not in (loaded := loaded or series_in(home)):
                hint = suggestion(name, [*rulebooks_in(home.rulebooks), *rulebooks_in(SHIPPED), *loaded])
                raise RulebookError(
                    f"{rulebook.id}: {rulebook.follows[name]}: no index is called '{name}'. {hint} Run that index "
                    "first, or with it, or load its levels into index_levels."
                )
    return ordered


def chain_of(home: Home, rulebook: IndexRules) -> dict[str, IndexRules]:
    """An index, and each calculated underlying or part behind it. Parents are not among them."""
    chain, waiting = {}, [rulebook]
    known = with_sources(home, [rulebook]) if rulebook.underlyings else {}
    for link in waiting:
        if link.id not in chain:
            chain[link.id] = link
            waiting += [known[name] for name in link.underlyings if name in known]
    return chain


def roots_of(home: Home, rulebook: IndexRules) -> list[Rulebook]:
    """The indices of securities behind an index, or itself if it is one."""
    return [link.member_rules for link in chain_of(home, rulebook).values() if link.member_rules]


def first_year(home: Home, rulebook: IndexRules) -> int:
    """The year in which its levels start. A decrement has every date of its underlying."""
    chain = chain_of(home, rulebook) if rulebook.runs_backwards else {}
    while rulebook.runs_backwards and rulebook.underlyings[0] in chain:
        rulebook = chain[rulebook.underlyings[0]]
    return rulebook.base_date.year


def registered(home: Home) -> dict[str, IndexRules]:
    """Every rulebook of the home, by id."""
    return {name: _registered(home, path) for name, path in rulebooks_in(home.rulebooks).items()}


def register(home: Home, rulebook: IndexRules, signature: Signature | None = None) -> None:
    """Keeps a rulebook in the home under its id, in place of an earlier one. The change goes into the audit log."""
    path, content = home.rulebooks / f"{rulebook.id}.toml", as_toml(rulebook).encode()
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
    """Stops if these rules would change what the home has on record under their id."""
    if home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            require_same_past(reader, rulebook)
            is_series = reader.rows("FROM index_levels WHERE index_id = ? LIMIT 1", rulebook.id)
        if is_series and not (home.rulebooks / f"{rulebook.id}.toml").exists():
            for name in (name for name, own in registered(home).items() if rulebook.id in own.follows):
                raise RulebookError(
                    f"id: {name} follows the loaded series '{rulebook.id}'. Give this index another id."
                )


def _registered(home: Home, path: Path) -> IndexRules:
    # A close asks for an underlying's rules once for each index that follows it.
    if (content := path.read_bytes()) not in _PARSED or b"extends" in content:
        _PARSED[content] = load_rulebook(path, home.rulebooks)
    rulebook = _PARSED[content]
    if rulebook.id != path.stem:
        raise RulebookError(f"{path}: id: is '{rulebook.id}', so the file must be called {rulebook.id}.toml.")
    return rulebook


def last_day_of(reader: Reader, home: Home, rulebook: IndexRules) -> dt.date | None:
    """The day of its last level, if it or an underlying is retired."""
    retired = retirements(reader)
    return min(filter(None, map(retired.get, chain_of(home, rulebook))), default=None) if retired else None
