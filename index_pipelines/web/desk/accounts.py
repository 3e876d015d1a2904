"""The pages on which users manage their own password and tokens, and admins manage users."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from starlette.responses import RedirectResponse, Response

from index_pipelines.errors import IndexPipelinesError, InputError, NotAllowedError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People, Role, User
from index_pipelines.store.queries.team import user_changes
from index_pipelines.store.settings import settings_of
from index_pipelines.team import credentials, users
from index_pipelines.web.desk.rendering import Typed, page
from index_pipelines.web.desk.signing_in import check_password
from index_pipelines.web.door import SIGN_IN
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsAdmin, AsClient, Visit

router = APIRouter(prefix="/desk")

_MOST_CHANGES_SHOWN = 100


@router.get("/account")
def account(visit: AsClient) -> Response:
    return _account_page(visit)


@router.post("/account/password")
def change_password(visit: AsClient, typed: Typed) -> Response:
    try:
        user = _signed_in_user(visit)
        if not check_password(visit.request, visit.home, user.name, typed.get("password", "")):
            raise NotAllowedError("that is not your present password.")
        with visit.changing() as home:
            credentials.set_password(home, user, credentials.hash_password(typed.get("new_password", "")))
    except IndexPipelinesError as error:
        return _account_page(visit, status_of(error), error=str(error))
    return RedirectResponse(SIGN_IN, 303)


@router.post("/account/tokens")
def make_token(visit: AsClient, typed: Typed) -> Response:
    def issue(home: Home) -> dict[str, Any]:
        # Otherwise a token that is about to expire, or to be revoked, could leave another behind.
        if visit.visitor.has_token:
            raise NotAllowedError("a token cannot make another token. Sign in to make one.")
        days = _whole_number(typed["days"]) if typed.get("days") else None
        return {"token": credentials.issue_token(home, _signed_in_user(visit), typed.get("label", "")[:200], days)}

    return _after(visit, issue, _account_page)


@router.post("/account/tokens/revoke")
def revoke_token(visit: AsClient, typed: Typed) -> Response:
    def revoke(home: Home) -> dict[str, Any]:
        credentials.revoke_token(home, _signed_in_user(visit), _whole_number(typed.get("number", "")))
        return {}

    return _after(visit, revoke, _account_page)


@router.get("/users")
def list_users(visit: AsAdmin) -> Response:
    return _users_page(visit)


@router.post("/users")
def change_user(visit: AsAdmin, typed: Typed) -> Response:
    def change(home: Home) -> dict[str, Any]:
        _signed_in_user(visit)
        name = typed.get("name", "")
        action = typed.get("action")
        password_hash = credentials.hash_password(typed["password"]) if typed.get("password") else None
        if action in ("disable", "enable"):
            user = users.set_disabled(home, name, disabled=action == "disable")
            return {"notices": [f"{user.name} is {action}d."]}
        if typed.get("role") not in list(Role):
            raise InputError(f"a user needs a role. Choose from: {', '.join(Role)}.")
        rights = (Role(typed["role"]), typed.get("indices", "").replace(",", " ").split())
        present = People(home).find(name)
        # An admin can both propose and confirm, so an account that can do either would make a second person.
        can_decide = any(role.includes(Role.OPERATOR) for role in (rights[0], present.role if present else rights[0]))
        is_demotion = present and present.role.includes(rights[0]) and not password_hash
        if settings_of(home).four_eyes and can_decide and not is_demotion:
            raise NotAllowedError(
                "with four_eyes, operators, approvers and their passwords are set only on the command line. Otherwise "
                "one admin could be both people."
            )
        if action == "add":
            user = users.new_user(home, name, *rights)
            users.add_user(home, user)
        else:
            user = users.change_rights(home, name, *rights)
        if password_hash:
            credentials.set_password(home, user, password_hash)
        return {"notices": [f"{user.name} is {users.describe_rights(user)}.", *users.notices_about(home, user)]}

    return _after(visit, change, _users_page)


def _after(visit: Visit, change: Callable[[Home], dict[str, Any]], show: Callable[..., Response]) -> Response:
    """Makes a change, and shows a page with the values that the change returns, or with its error."""
    try:
        with visit.changing() as home:
            values = change(home)
    except IndexPipelinesError as error:
        return show(visit, status_of(error), error=str(error))
    return show(visit, 200, **values)


def _account_page(visit: Visit, status: int = 200, **values: Any) -> Response:
    user = _signed_in_user(visit)
    known = {"user": user, "rights": users.describe_rights(user), "tokens": People(visit.home).tokens(user.name)}
    return page(visit, "account.html", status, **{"token": None} | known | values)


def _users_page(visit: Visit, status: int = 200, **values: Any) -> Response:
    with visit.home.warehouse.reading() as reader:
        changes = user_changes(reader)[::-1][:_MOST_CHANGES_SHOWN]
    known = {"users": People(visit.home).users(), "roles": list(Role), "changes": changes}
    return page(visit, "users.html", status, **{"notices": []} | known | values)


def _signed_in_user(visit: Visit) -> User:
    if visit.visitor.user is None:
        raise NotAllowedError("this home has no users. Add the first with `index-pipelines user add`.")
    return visit.visitor.user


def _whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"'{text}' is not a whole number.") from None
