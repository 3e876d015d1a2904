"""Guards the two ways in which a file can make a decision: rows of decisions, and a rulebook on record.

Without these guards, one person could get round `four_eyes`, or sign with another's name, by writing a file.
"""

from collections.abc import Iterable

from index_pipelines.errors import NeedsSecondPersonError, NotAllowedError
from index_pipelines.store.home import Home
from index_pipelines.store.people import name_key
from index_pipelines.store.settings import settings_of


def require_own_name(home: Home, what: str, authors: Iterable[str]) -> None:
    """Refuses decisions that a signed-in user has put under another name."""
    user = home.actor.user
    for author in authors if user else ():
        if user and name_key(author) != name_key(user):
            raise NotAllowedError(f"{what} names {author} as its author, but you are {user}. Put your own name there.")


def require_confirmed(home: Home, message: str, author: str | None, reason: str | None) -> None:
    """Refuses a decision that nobody has confirmed, if the home has `four_eyes`."""
    if not home.actor.confirmed_by and settings_of(home).four_eyes:
        raise NeedsSecondPersonError(message, author, reason)
