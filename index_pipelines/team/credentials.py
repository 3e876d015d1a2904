"""Issues and checks passwords, API tokens and sessions.

A password is hashed with Argon2, which is slow on purpose. A token or a session is 256 random bits, which nobody can
guess, so a quick SHA-256 is enough to make a stolen `people.sqlite` useless for signing in.
"""

import datetime as dt
import hashlib
import secrets
import unicodedata
from functools import cache

import argon2

from index_pipelines.errors import InputError, NotFoundError
from index_pipelines.store.home import Home
from index_pipelines.store.people import CredentialKind, People, User
from index_pipelines.store.settings import settings_of
from index_pipelines.team.users import log_change

SHORTEST_PASSWORD = 8
_LONGEST_PASSWORD = 1000
_MOST_TOKEN_DAYS = 36_500
_HASHER = argon2.PasswordHasher()


def hash_password(password: str) -> str:
    """Checks a new password's length, and returns its hash."""
    if not SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise InputError(f"a password needs {SHORTEST_PASSWORD} to {_LONGEST_PASSWORD:,} characters.")
    return _HASHER.hash(_as_bytes(password))


def set_password(home: Home, user: User, password_hash: str) -> None:
    """Gives a user a new password, which ends all of that user's sessions."""
    People(home).set_password_hash(user.name, password_hash)
    log_change(home, user, "given a new password")


def user_with_password(home: Home, name: str, password: str) -> User | None:
    """Returns the user who has a name and a password, or None.

    An unknown name takes as long as a wrong password, so that the delay does not reveal which names exist.
    """
    people = People(home)
    stored_hash = people.password_hash(name)
    try:
        _HASHER.verify(stored_hash or _hash_of_no_password(), _as_bytes(password))
    except (argon2.exceptions.VerificationError, argon2.exceptions.InvalidHashError):
        return None
    return people.find(name) if stored_hash else None


def issue_token(home: Home, user: User, label: str = "", days: float | None = None) -> str:
    """Returns a new API token, which has its user's rights. It cannot be shown again."""
    if days is not None and not 0 < days <= _MOST_TOKEN_DAYS:
        raise InputError(f"a token lasts more than 0 days, and at most {_MOST_TOKEN_DAYS:,}.")
    token = _issue(home, user, "token", label, None if days is None else dt.timedelta(days=days))
    log_change(home, user, f"given a token: {label}" if label else "given a token")
    return token


def revoke_token(home: Home, user: User, token_id: int) -> None:
    """Ends one of a user's tokens."""
    people = People(home)
    if token_id not in [token.id for token in people.tokens(user.name)]:
        raise NotFoundError(f"{user.name} has no token with the number {token_id}.")
    people.remove_token(token_id)
    log_change(home, user, f"token {token_id} revoked")


def start_session(home: Home, user: User) -> str:
    """Returns the value for a new session's cookie."""
    return _issue(home, user, "session", "", dt.timedelta(hours=settings_of(home).session_hours))


def end_session(home: Home, secret: str) -> None:
    People(home).remove_session(_digest(secret))


def holder_of(home: Home, kind: CredentialKind, secret: str) -> User | None:
    """Returns the user whom a token or a session belongs to, unless it has expired or was revoked."""
    return People(home).holder_of(kind, _digest(secret))


def _issue(home: Home, user: User, kind: CredentialKind, label: str, lifetime: dt.timedelta | None) -> str:
    if user.disabled:
        raise InputError(f"{user.name} is disabled. Enable that user first.")
    # The prefix tells a reader, or a scanner for leaked secrets, what the text is.
    secret = f"ip_{secrets.token_urlsafe(32)}"
    People(home).add_credential(user.name, kind, _digest(secret), label, lifetime)
    return secret


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _as_bytes(password: str) -> bytes:
    """Encodes a password so that an accented letter is the same from every keyboard."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _hash_of_no_password() -> str:
    return _HASHER.hash(secrets.token_bytes())
