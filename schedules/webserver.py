"""Dagster's webserver, with this project's banner on its pages, and with forms whose texts are not cut at a `#`.

`services.py` serves it. It subclasses Dagster's internals, so a new release of Dagster can break it.
"""

import re
from importlib.resources import files
from typing import Any

from dagster_webserver.webserver import DagsterWebserver
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse
from starlette.routing import Route

from index_pipelines.schedules.banner import read_banner
from index_pipelines.schedules.forms import with_whole_texts
from index_pipelines.store.home import Home


class Webserver(DagsterWebserver[Any, Any]):
    """Serves the UI of one home."""

    def __init__(self, workspace: Any, home: Home) -> None:
        super().__init__(workspace)
        self._home = home

    def build_routes(self) -> list[Any]:
        banner = Route("/index-pipelines/banner", lambda _: JSONResponse(read_banner(self._home)))
        return [banner, *super().build_routes()]  # type: ignore[no-untyped-call]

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
        return await super().execute_graphql_request(request, query, _with_whole_forms(variables), operation_name)


def _with_whole_forms(value: Any, name: str = "") -> Any:
    """Mends each form among a request's variables, whether it is being checked or launched."""
    if isinstance(value, dict):
        return {key: _with_whole_forms(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_whole_forms(item) for item in value]
    return with_whole_texts(value) if name == "runConfigData" and isinstance(value, str) else value
