"""The pages that begin and end a session."""

import re
import threading
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import RedirectResponse, Response

from index_pipelines.errors import IndexPipelinesError, NotAllowedError, NotFoundError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People, User
from index_pipelines.store.settings import OpenId, settings_of
from index_pipelines.team import credentials
from index_pipelines.web.desk.rendering import Typed, plain_page
from index_pipelines.web.door import SIGN_IN, session_cookie
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsAnyone, AsClient

router = APIRouter()

Destination = Annotated[str, Query(alias="next")]
# Each check of a password takes 64 MB.
_CHECKING = threading.Semaphore(2)


@router.get(SIGN_IN)
def sign_in_form(home: AsAnyone, request: Request, destination: Destination = "") -> Response:
    return _form(request, home, destination) if People(home).exist() else RedirectResponse("/desk", 303)


@router.post(SIGN_IN)
def sign_in(home: AsAnyone, request: Request, typed: Typed) -> Response:
    name = typed.get("name", "")
    destination = typed.get("next", "")
    try:
        user = check_password(request, home, name, typed.get("password", ""))
    except IndexPipelinesError as error:
        return _form(request, home, destination, status_of(error), name, str(error))
    if user is None:
        return _form(request, home, destination, 401, name, "The name or the password is wrong.")
    return _start_session(request, home, user, destination)


@router.get(f"{SIGN_IN}/company")
async def go_to_provider(home: AsAnyone, request: Request, destination: Destination = "") -> Response:
    base = settings_of(home).public_url or str(request.base_url)
    callback = f"{base.rstrip('/')}{SIGN_IN}/callback"
    response: Response = await request.app.state.company.begin(
        request, _provider_of(home), callback, destination[:2000]
    )
    return response


@router.get(f"{SIGN_IN}/callback")
async def return_from_provider(home: AsAnyone, request: Request) -> Response:
    name, destination = await request.app.state.company.finish(request, _provider_of(home))
    user = People(home).find(name)
    if user is None or user.disabled:
        raise NotAllowedError(f"{name} is not a user here. Ask an admin to add you.")
    return await run_in_threadpool(_start_session, request, home, user, destination)


@router.post("/desk/sign-out")
def sign_out(visit: AsClient) -> Response:
    home = visit.site.home
    if visit.visitor.user:
        credentials.end_session(home, visit.request.cookies.get(session_cookie(home), ""))
    response = RedirectResponse(SIGN_IN, 303)
    response.delete_cookie(session_cookie(home))
    return response


def check_password(request: Request, home: Home, name: str, password: str) -> User | None:
    """Returns the user who has a name and a password, or None. Too many wrong ones are refused unchecked."""
    attempts = request.app.state.attempts
    address = request.client.host if request.client else ""
    attempts.begin(name, address)
    with _CHECKING:
        user = credentials.user_with_password(home, name, password)
    if user:
        attempts.succeed(name, address)
    return user


def _provider_of(home: Home) -> OpenId:
    if provider := settings_of(home).oidc:
        return provider
    raise NotFoundError("this home has no company sign-in. Sign in with a password.")


def _form(
    request: Request, home: Home, destination: str, status: int = 200, name: str = "", error: str | None = None
) -> Response:
    has_provider = settings_of(home).oidc is not None
    return plain_page(
        request, "sign_in.html", status, next=destination, name=name, has_provider=has_provider, error=error
    )


def _start_session(request: Request, home: Home, user: User, destination: str) -> Response:
    # Only a path on this site is followed. A browser reads `//host` and `/\host` as another site.
    response = RedirectResponse(destination if re.fullmatch(r"/(?![/\\])[!-~]*", destination) else "/desk", 303)
    secret = credentials.start_session(home, user)
    response.set_cookie(
        session_cookie(home), secret, secure=request.url.scheme == "https", httponly=True, samesite="lax"
    )
    return response
