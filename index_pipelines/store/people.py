"""Stores a home's users, and the hashes of their passwords, tokens and sessions.

They are in `people.sqlite`, and not in the warehouse, because analysts get copies of the warehouse, and because a
sign-in must not wait for a close. `team.users` and `team.credentials` have the rules.
"""

import datetime as dt
import json
import os
import sqlite3
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

from index_pipelines.errors import WarehouseError
from index_pipelines.store.home import Home

_TABLES = """
CREATE TABLE IF NOT EXISTS users (
    key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, indices TEXT NOT NULL, disabled INTEGER NOT NULL,
    password_hash TEXT
);
CREATE TABLE IF NOT EXISTS credentials (
    id INTEGER PRIMARY KEY AUTOINCREMENT, hash TEXT UNIQUE NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL,
    label TEXT NOT NULL, created_at TEXT NOT NULL, expires_at TEXT
);
"""
_USER = "name, role, indices, disabled, password_hash IS NOT NULL"

CredentialKind = Literal["token", "session"]


class Role(StrEnum):
    """What a user may do. Each role may do all that the roles before it may."""

    CLIENT = "client"
    VIEWER = "viewer"
    OPERATOR = "operator"
    APPROVER = "approver"
    ADMIN = "admin"

    def includes(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)


@dataclass(frozen=True)
class User:
    """A person or a program that can sign in. `indices` has the ids that a client may read."""

    name: str
    role: Role
    indices: tuple[str, ...] = ()
    disabled: bool = False
    has_password: bool = False


@dataclass(frozen=True)
class Token:
    """What is known of an API token. The token itself is never stored."""

    id: int
    label: str
    created_at: str
    expires_at: str | None


def name_key(name: str) -> str:
    """Returns the form in which names are compared, so that `Anna` and `anna` are one person."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


@dataclass(frozen=True)
class People:
    """The users of one home."""

    home: Home

    def exist(self) -> bool:
        """Says whether the home has any user. Users are disabled and never removed, so this never becomes false."""
        return bool(self._rows("SELECT 1 FROM users LIMIT 1"))

    def users(self) -> list[User]:
        return [_as_user(row) for row in self._rows(f"SELECT {_USER} FROM users ORDER BY key")]

    def find(self, name: str) -> User | None:
        return next(map(_as_user, self._rows(f"SELECT {_USER} FROM users WHERE key = ?", name_key(name))), None)

    def save(self, user: User) -> None:
        """Adds or changes a user. Disabling a user also ends all of that user's sessions and tokens."""
        with self._writing() as connection:
            connection.execute(
                "INSERT INTO users VALUES (?, ?, ?, ?, ?, NULL) ON CONFLICT (key) DO UPDATE "
                "SET role = excluded.role, indices = excluded.indices, disabled = excluded.disabled",
                [name_key(user.name), user.name, user.role.value, json.dumps(user.indices), user.disabled],
            )
            if user.disabled:
                connection.execute("DELETE FROM credentials WHERE key = ?", [name_key(user.name)])

    def password_hash(self, name: str) -> str | None:
        rows = self._rows("SELECT password_hash FROM users WHERE key = ? AND NOT disabled", name_key(name))
        return rows[0][0] if rows else None

    def set_password_hash(self, name: str, password_hash: str) -> None:
        """Stores a new password's hash, and ends the user's sessions."""
        with self._writing() as connection:
            connection.execute("UPDATE users SET password_hash = ? WHERE key = ?", [password_hash, name_key(name)])
            connection.execute("DELETE FROM credentials WHERE key = ? AND kind = 'session'", [name_key(name)])

    def add_credential(
        self, name: str, kind: CredentialKind, secret_hash: str, label: str, lifetime: dt.timedelta | None
    ) -> None:
        with self._writing() as connection:
            connection.execute("DELETE FROM credentials WHERE expires_at <= ?", [_from_now()])
            expires_at = None if lifetime is None else _from_now(lifetime)
            row = [secret_hash, kind, name_key(name), label, _from_now(), expires_at]
            connection.execute("INSERT INTO credentials VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def holder_of(self, kind: CredentialKind, secret_hash: str) -> User | None:
        """Returns the user whose token or session has a hash, unless it has expired."""
        sql = (
            f"SELECT {_USER} FROM users JOIN credentials USING (key) "
            "WHERE kind = ? AND hash = ? AND NOT disabled AND coalesce(expires_at > ?, true)"
        )
        return next(map(_as_user, self._rows(sql, kind, secret_hash, _from_now())), None)

    def tokens(self, name: str) -> list[Token]:
        sql = (
            "SELECT id, label, created_at, expires_at FROM credentials "
            "WHERE kind = 'token' AND key = ? AND coalesce(expires_at > ?, true) ORDER BY id"
        )
        return [Token(*row) for row in self._rows(sql, name_key(name), _from_now())]

    def remove_token(self, token_id: int) -> None:
        with self._writing() as connection:
            connection.execute("DELETE FROM credentials WHERE id = ?", [token_id])

    def remove_session(self, secret_hash: str) -> None:
        with self._writing() as connection:
            connection.execute("DELETE FROM credentials WHERE kind = 'session' AND hash = ?", [secret_hash])

    def _rows(self, sql: str, *parameters: Any) -> list[Any]:
        if not self.home.people.exists():
            return []
        with self._connection() as connection:
            return connection.execute(sql, parameters).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        """Opens one transaction. The file is made on first use, and only its owner can read it."""
        path = self.home.people
        if not path.exists():
            # The file appears with its tables, so that a request which arrives meanwhile can read it.
            draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
            draft.touch(0o600)
            with closing(sqlite3.connect(draft)) as connection:
                connection.executescript(_TABLES)
            try:
                path.hardlink_to(draft)
            except FileExistsError:
                pass
            finally:
                draft.unlink()
        with self._connection() as connection, connection:
            yield connection

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.home.people, timeout=30)) as connection:
                yield connection
        except sqlite3.Error as error:
            raise WarehouseError(f"{self.home.people.name} cannot be used: {error}. Nobody can sign in.") from None


def _as_user(row: Any) -> User:
    name, role, indices, disabled, has_password = row
    return User(name, Role(role), tuple(json.loads(indices)), bool(disabled), bool(has_password))


def _from_now(period: dt.timedelta = dt.timedelta()) -> str:
    """Returns a time as text that sorts as the times do."""
    return f"{dt.datetime.now(dt.UTC) + period:%Y-%m-%dT%H:%M:%SZ}"
