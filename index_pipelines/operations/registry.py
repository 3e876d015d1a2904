"""The rulebooks of a home. Each is kept with nothing left to inherit, so that no upgrade changes an index."""

import re
from collections.abc import Iterable
from pathlib import Path

from index_pipelines.errors import RulebookError, suggestion
from index_pipelines.home import Home, write_atomically
from index_pipelines.operations.stored_rules import require_same_past
from index_pipelines.rulebook.loader import SHIPPED, as_toml, load_rulebook, rulebooks_in
from index_pipelines.rulebook.model import ID_PATTERN, AnyRulebook, Rulebook


def find_rulebook(home: Home, name: str) -> AnyRulebook:
    """The rulebook of a file, a registered index or a shipped one."""
    if name.lower().endswith(".toml"):
        return load_rulebook(Path(name), home.rulebooks)
    # Without listing the folder, as a close asks this for each of thousands.
    if re.fullmatch(ID_PATTERN, name) and (path := home.rulebooks / f"{name}.toml").exists():
        return _registered(home, path)
    in_home, shipped = rulebooks_in(home.rulebooks), rulebooks_in(SHIPPED)
    if name in shipped:
        return load_rulebook(shipped[name])
    raise RulebookError(f"no index is called '{name}'. {suggestion(name, in_home | shipped)}")


def registered_rulebook(home: Home, index_id: str) -> AnyRulebook:
    """The rulebook of an index that this home runs."""
    if index_id not in (known := rulebooks_in(home.rulebooks)):
        raise RulebookError(f"no index '{index_id}' is registered in this home. {suggestion(index_id, known)}".rstrip())
    return _registered(home, known[index_id])


def followers_of(home: Home, index_id: str) -> list[str]:
    """The registered indices that follow an index, at any remove."""
    others = (rulebook for rulebook in registered(home).values() if rulebook.id != index_id)
    return [rulebook.id for rulebook in others if index_id in with_underlyings(home, [rulebook])]


def with_underlyings(home: Home, rulebooks: Iterable[AnyRulebook]) -> dict[str, AnyRulebook]:
    """Some rulebooks and those that they follow, by id, each after its underlying."""
    given = {rulebook.id: rulebook for rulebook in rulebooks}
    ordered: dict[str, AnyRulebook] = {}
    for rulebook in given.values():
        chain = [rulebook]
        while not isinstance(last := chain[-1], Rulebook):
            if any(link.id == last.underlying for link in chain):
                raise RulebookError(f"{rulebook.id}: underlying: it leads back to {last.underlying}. Name another.")
            try:
                chain.append(given.get(last.underlying) or find_rulebook(home, last.underlying))
            except RulebookError as error:
                raise RulebookError(f"{last.id}: underlying: {error} Run that index first, or with it.") from None
        ordered |= {link.id: link for link in reversed(chain)}
    return ordered


def root_of(home: Home, rulebook: AnyRulebook) -> Rulebook:
    """The index of securities behind an index: itself, unless it follows another. That one sets its days."""
    return next(link for link in with_underlyings(home, [rulebook]).values() if isinstance(link, Rulebook))


def registered(home: Home) -> dict[str, AnyRulebook]:
    """Every rulebook of the home, by id."""
    return {name: _registered(home, path) for name, path in rulebooks_in(home.rulebooks).items()}


def register(home: Home, rulebook: AnyRulebook) -> None:
    """Keeps a rulebook in the home under its id, in place of an earlier one."""
    path, content = home.rulebooks / f"{rulebook.id}.toml", as_toml(rulebook).encode()
    if path.exists() and path.read_bytes() == content:
        return
    for other in rulebooks_in(home.rulebooks):
        if other != rulebook.id and other.casefold() == rulebook.id.casefold():
            raise RulebookError(f"id: '{rulebook.id}' differs from the registered '{other}' only by case. Change it.")
    require_may_replace(home, rulebook)
    write_atomically(path, content)


def require_may_replace(home: Home, rulebook: AnyRulebook) -> None:
    """Stops if these rules would change what the home has on record under their id."""
    if home.warehouse.path.exists():
        with home.warehouse.reading() as reader:
            require_same_past(reader, rulebook)


def _registered(home: Home, path: Path) -> AnyRulebook:
    rulebook = load_rulebook(path, home.rulebooks)
    if rulebook.id != path.stem:
        raise RulebookError(f"{path}: id: is '{rulebook.id}', so the file must be called {rulebook.id}.toml.")
    return rulebook
