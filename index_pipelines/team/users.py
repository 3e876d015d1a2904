"""Adds and changes users. Each change is logged in the warehouse, with who made it."""

from collections.abc import Sequence
from dataclasses import replace

from index_pipelines.errors import InputError, NotAllowedError, NotFoundError, suggestion
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.store.home import Home
from index_pipelines.store.people import People, Role, User, name_key
from index_pipelines.store.registry import family_behind

_LONGEST_NAME = 100


def find_user(home: Home, name: str) -> User:
    """Returns a user, and refuses a name that nobody has."""
    people = People(home)
    if user := people.find(name):
        return user
    hint = suggestion(name, [user.name for user in people.users()])
    raise NotFoundError(f"no user is called '{name}'. {hint}".rstrip())


def new_user(home: Home, name: str, role: Role, indices: Sequence[str]) -> User:
    """Checks a new user's name and rights, and returns the user, who is not yet stored."""
    name = name.strip()
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(f"a user's name needs 1 to {_LONGEST_NAME} printable characters, such as an e-mail address.")
    if other := People(home).find(name):
        raise InputError(f"the user {other.name} exists. Change that user, or choose another name.")
    return _with_rights(User(name, role), role, indices)


def add_user(home: Home, user: User) -> None:
    """Stores a user that `new_user` has returned."""
    People(home).save(user)
    log_change(home, user, f"added as {describe_rights(user)}")


def change_rights(home: Home, name: str, role: Role, indices: Sequence[str]) -> User:
    """Gives a user another role, or a client other indices. It applies from the user's next request."""
    user = _with_rights(_another_user(home, name), role, indices)
    People(home).save(user)
    log_change(home, user, f"made {describe_rights(user)}")
    return user


def set_disabled(home: Home, name: str, *, disabled: bool) -> User:
    """Disables a user, which ends all sessions and tokens, or enables the user again."""
    user = replace(_another_user(home, name), disabled=disabled)
    People(home).save(user)
    log_change(home, user, "disabled" if disabled else "enabled")
    return user


def notices_about(home: Home, user: User) -> list[str]:
    """Warns of a client with no index, or with an unknown one. That is no error, as it may be registered later."""
    if user.role is Role.CLIENT and not user.indices:
        return [f"{user.name} is a client of no index, and so can read nothing."]
    registered = rulebooks_in(home.rulebooks)
    unknown = [name for name in user.indices if name not in registered and not family_behind(home, name)]
    return [f"No index is called '{name}' yet. {suggestion(name, registered)}".rstrip() for name in unknown]


def describe_rights(user: User) -> str:
    """Returns a user's role, with a client's indices, as in `client of kix, risx`."""
    return f"{user.role} of {', '.join(user.indices)}" if user.indices else user.role.value


def log_change(home: Home, user: User, change: str) -> None:
    """Logs a change. Callers make the change first, so that it does not have to wait while the warehouse is busy."""
    with home.warehouse.writing("user") as writer:
        writer.append("user_changes", name=user.name, change=change)


def _another_user(home: Home, name: str) -> User:
    """Returns a user, and refuses the one who is signed in, so that the last admin cannot lock everyone out."""
    user = find_user(home, name)
    if home.actor.user and name_key(home.actor.user) == name_key(user.name):
        raise NotAllowedError("you cannot change your own rights. Ask another admin.")
    return user


def _with_rights(user: User, role: Role, indices: Sequence[str]) -> User:
    if indices and role is not Role.CLIENT:
        raise InputError(f"the role {role} reads every index. Name indices only for a client.")
    return replace(user, role=role, indices=tuple(dict.fromkeys(indices)))
