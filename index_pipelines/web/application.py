"""Puts the desk, the API and Dagster together behind the door, and turns errors into answers."""

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from index_pipelines.errors import IndexPipelinesError, describe_os_error
from index_pipelines.store.home import Home
from index_pipelines.store.people import Role
from index_pipelines.team.acts import describe_faults
from index_pipelines.web.api import acts, description, indices, live
from index_pipelines.web.attempts import Attempts
from index_pipelines.web.company_sign_in import CompanySignIn
from index_pipelines.web.desk import accounts, connections, decisions, index_pages, records, signing_in, today, uploads
from index_pipelines.web.desk.rendering import error_page
from index_pipelines.web.door import Door, visitor_of
from index_pipelines.web.listening import Listening
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import Site

API_ROUTERS = [live.router, indices.router, acts.router, description.router]
DESK_ROUTERS = [
    module.router for module in (today, index_pages, decisions, uploads, records, connections, accounts, signing_in)
]


def application(home: Home, dagster: ASGIApp, listening: Listening) -> ASGIApp:
    """Returns all that `ui` serves."""
    ours = _desk_and_api(home)

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            app = dagster
        elif scope["path"].partition("/")[2].partition("/")[0] in ("desk", "api"):
            app = ours
        elif scope["path"] == "/" and _is_a_clients_browser(scope):
            app = RedirectResponse("/desk", 303)
        else:
            app = dagster
        await app(scope, receive, send)

    return Door(dispatch, home, listening)


def _is_a_clients_browser(scope: Scope) -> bool:
    is_page = scope["type"] == "http" and "text/html" in Request(scope).headers.get("accept", "")
    return is_page and visitor_of(scope).role is Role.CLIENT


def _desk_and_api(home: Home) -> FastAPI:
    # FastAPI's own pages fetch their scripts from elsewhere, so `api/description.py` serves the description instead.
    app = FastAPI(title="Index Pipelines", version="1", openapi_url=None, description=description.INTRODUCTION)
    app.state.site = Site(home)
    app.state.attempts = Attempts()
    app.state.company = CompanySignIn()
    for router in API_ROUTERS:
        app.include_router(router, dependencies=[Depends(description.require_known_parameters)])
    for router in DESK_ROUTERS:
        app.include_router(router, include_in_schema=False)
    for failure in (IndexPipelinesError, RequestValidationError, HTTPException, OSError):
        app.add_exception_handler(failure, _answer_to)
    return app


def _answer_to(request: Request, error: Exception) -> Response:
    """Answers a request that failed in an expected way: with JSON on the API, and with a page on the desk."""
    headers = None
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, message = 422, describe_faults(error.errors())
    elif isinstance(error, OSError):
        status, message = 503, describe_os_error(error)
    else:
        status, message = status_of(error), str(error)
    # A refusal can repeat what was sent, which need not be text that can be encoded.
    message = message.encode(errors="replace").decode()
    if request.scope["path"].startswith("/api"):
        return JSONResponse({"detail": message}, status, headers)
    return error_page(request, status, message)
