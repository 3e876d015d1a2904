"""Dagster's webserver, with this project's roles and banner, and with forms whose texts are not cut at a `#`.

`services.py` serves it. It subclasses Dagster's internals, so a new release of Dagster can break it.
"""

import re
from contextvars import ContextVar
from importlib.resources import files
from typing import Any

from dagster_webserver.webserver import DagsterWebserver
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, JSONResponse
from starlette.routing import Route
from starlette.websockets import WebSocket

from index_pipelines.assets.dagster_private import retag_new_runs
from index_pipelines.assets.names import USER_TAG
from index_pipelines.schedules.banner import read_banner
from index_pipelines.schedules.forms import with_whole_texts
from index_pipelines.schedules.rights import guarded, role_for_query
from index_pipelines.store.home import Home
from index_pipelines.store.people import Role
from index_pipelines.web.door import Visitor, visitor_of

_VISITOR = ContextVar[Visitor | None]("visitor", default=None)
"""Whoever sent the GraphQL request that is being answered. The daemon's threads have none."""


class Webserver(DagsterWebserver[Any, Any]):
    """Serves the UI of one home."""

    def __init__(self, workspace: Any, home: Home) -> None:
        super().__init__(workspace)
        self._home = home
        retag_new_runs(workspace.instance, _with_the_visitor)

    def build_routes(self) -> list[Any]:
        banner = Route("/index-pipelines/banner", lambda _: JSONResponse(read_banner(self._home)))
        return [guarded(route) for route in (banner, *super().build_routes())]  # type: ignore[no-untyped-call]

    def _make_request_context(self, conn: HTTPConnection) -> Any:
        """Makes the UI read-only for a viewer, which greys out its buttons, and names who starts a backfill."""
        context = super()._make_request_context(conn)
        visitor = visitor_of(conn.scope)
        context._read_only = not visitor.role.includes(Role.OPERATOR)
        context.get_viewer_tags = lambda: {USER_TAG: visitor.name} if visitor.name else {}
        return context

    def index_html_endpoint(self, request: Request) -> HTMLResponse:
        page = super().index_html_endpoint(request)
        headers = {name: value for name, value in page.headers.items() if name != "content-length"}
        # The page runs only the scripts that carry this response's nonce.
        [nonce] = re.findall(r"'nonce-(\w+)'", headers["content-security-policy"])
        banner = files(__package__).joinpath("banner.html").read_text(encoding="utf-8").replace("NONCE", nonce)
        return HTMLResponse(bytes(page.body).decode().replace("</body>", f"{banner}</body>"), headers=headers)

    async def execute_graphql_request(
        self, request: Request, query: str, variables: dict[str, Any] | None, operation_name: str | None
    ) -> JSONResponse:
        visitor = visitor_of(request.scope)
        if refusal := self._refusal(visitor, query):
            return JSONResponse({"data": None, "errors": [refusal]}, 403)
        _VISITOR.set(visitor)
        return await super().execute_graphql_request(request, query, _with_whole_forms(variables), operation_name)

    async def execute_graphql_subscription(
        self, websocket: WebSocket, operation_id: str, query: str, variables: Any, operation_name: str | None
    ) -> Any:
        visitor = visitor_of(websocket.scope)
        if refusal := self._refusal(visitor, query):
            return None, refusal
        _VISITOR.set(visitor)
        return await super().execute_graphql_subscription(websocket, operation_id, query, variables, operation_name)

    def _refusal(self, visitor: Visitor, query: str) -> dict[str, str] | None:
        """Returns a GraphQL error if a query asks for more than the visitor's role may do."""
        needed = role_for_query(query, self._graphene_schema.graphql_schema.mutation_type.fields)
        return None if visitor.role.includes(needed) else {"message": visitor.refusal(needed)}


def _with_the_visitor(tags: dict[str, str]) -> dict[str, str]:
    """Names the signed-in user on a new run. The act jobs take their author from this tag, so it is never typed."""
    visitor = _VISITOR.get()
    if visitor:
        tags.pop(USER_TAG, None)
        tags |= {USER_TAG: visitor.name} if visitor.name else {}
    return tags


def _with_whole_forms(value: Any, name: str = "") -> Any:
    """Repairs each form among a request's variables, whether it is being checked or launched."""
    if isinstance(value, dict):
        return {key: _with_whole_forms(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_whole_forms(item) for item in value]
    return with_whole_texts(value) if name == "runConfigData" and isinstance(value, str) else value
