"""The commands that manage users and their tokens. Whoever can write to the home's folder may give them."""

import getpass
import sys
from dataclasses import asdict
from typing import Annotated, Literal

import typer

from index_pipelines.cli.options import HomeOption, JsonOption, notify
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.errors import InputError

app = typer.Typer(name="user", help="Add, list and change users.", no_args_is_help=True, rich_markup_mode=None)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]
RoleOption = Annotated[
    Literal["client", "viewer", "operator", "approver", "admin"], typer.Option(help="What the user may do.")
]
Indices = Annotated[
    list[str] | None, typer.Option("--index", metavar="ID", help="An index that a client may read. Repeat it for more.")
]
FromInput = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]


@app.command()
def add(
    name: Name, role: RoleOption, indices: Indices = None, password_stdin: FromInput = False, home: HomeOption = None
) -> None:
    """Add a user.

    From the first user on, `ui` answers nobody who has not signed in. A user with no password signs in through the
    company's provider, or uses a token.
    """
    from index_pipelines.store.home import Home
    from index_pipelines.store.people import Role
    from index_pipelines.team import credentials, users

    current_home = Home.at(home)
    user = users.new_user(current_home, name, Role(role), indices or ())
    password_hash = credentials.hash_password(_read_password(from_input=True)) if password_stdin else None
    users.add_user(current_home, user)
    if password_hash:
        credentials.set_password(current_home, user, password_hash)
    print(f"Added {user.name}, as {users.describe_rights(user)}.")
    for notice in users.notices_about(current_home, user):
        notify(notice)
    if not password_hash:
        notify("This user has no password. To set one: index-pipelines user password NAME")


@app.command()
def change(name: Name, role: RoleOption, indices: Indices = None, home: HomeOption = None) -> None:
    """Give a user another role, or a client another list of indices."""
    from index_pipelines.store.home import Home
    from index_pipelines.store.people import Role
    from index_pipelines.team import users

    user = users.change_rights(Home.at(home), name, Role(role), indices or ())
    print(f"{user.name} is now {users.describe_rights(user)}.")
    for notice in users.notices_about(Home.at(home), user):
        notify(notice)


@app.command()
def password(name: Name, password_stdin: FromInput = False, home: HomeOption = None) -> None:
    """Set a user's password, and end that user's sessions."""
    from index_pipelines.store.home import Home
    from index_pipelines.team import credentials, users

    user = users.find_user(Home.at(home), name)
    credentials.set_password(Home.at(home), user, credentials.hash_password(_read_password(from_input=password_stdin)))
    print(f"{user.name} has a new password.")


@app.command()
def disable(name: Name, home: HomeOption = None) -> None:
    """Shut a user out, and end that user's sessions and tokens.

    Users are never removed, so that a name in the audit log always means one person.
    """
    from index_pipelines.store.home import Home
    from index_pipelines.team.users import set_disabled

    print(f"{set_disabled(Home.at(home), name, disabled=True).name} is disabled.")


@app.command()
def enable(name: Name, home: HomeOption = None) -> None:
    """Let a disabled user sign in again."""
    from index_pipelines.store.home import Home
    from index_pipelines.team.users import set_disabled

    print(f"{set_disabled(Home.at(home), name, disabled=False).name} is enabled.")


@app.command("list")
def list_users(as_json: JsonOption = False, home: HomeOption = None) -> None:
    """List the users."""
    from index_pipelines.store.home import Home
    from index_pipelines.store.people import People

    users = People(Home.at(home)).users()
    if as_json:
        print_json([asdict(user) for user in users])
    else:
        rows = [[user.name, user.role, " ".join(user.indices), "disabled" * user.disabled] for user in users]
        print_table(["Name", "Role", "Indices", "State"], rows)


@app.command()
def tokens(name: Name, home: HomeOption = None) -> None:
    """List a user's tokens."""
    from index_pipelines.store.home import Home
    from index_pipelines.store.people import People
    from index_pipelines.team.users import find_user

    user = find_user(Home.at(home), name)
    rows = [[row.id, row.label, row.created_at, row.expires_at] for row in People(Home.at(home)).tokens(user.name)]
    print_table(["Number", "Label", "Made", "Expires"], rows)


@app.command()
def revoke(
    name: Name,
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="The token's number in `user tokens`.")],
    home: HomeOption = None,
) -> None:
    """End one of a user's tokens."""
    from index_pipelines.store.home import Home
    from index_pipelines.team import credentials, users

    credentials.revoke_token(Home.at(home), users.find_user(Home.at(home), name), number)
    print(f"Token {number} is revoked.")


def token(
    name: Name,
    days: Annotated[float | None, typer.Option(help="The days until it expires. Default: it never does.")] = None,
    label: Annotated[str, typer.Option(help="What the token is for.")] = "",
    home: HomeOption = None,
) -> None:
    """Print a new API token for a user.

    Only its hash is stored, so it cannot be shown again.
    """
    from index_pipelines.store.home import Home
    from index_pipelines.team import credentials, users

    print(credentials.issue_token(Home.at(home), users.find_user(Home.at(home), name), label, days))


def _read_password(*, from_input: bool) -> str:
    """Reads a password without showing it. It is never an argument, as other users can see a command's arguments."""
    if from_input and not sys.stdin.isatty():
        return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to type a password in. Give --password-stdin.")
    typed = getpass.getpass("Password: ")
    if typed != getpass.getpass("Again: "):
        raise InputError("the two passwords differ. Try again.")
    return typed
