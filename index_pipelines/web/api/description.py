"""Describes the API: as OpenAPI for programs, and as a page made from that for people."""

from collections.abc import Iterator
from typing import Any

from fastapi import APIRouter, Request
from fastapi.dependencies.models import Dependant
from starlette.responses import Response

from index_pipelines.errors import InputError, suggestion
from index_pipelines.web.desk.rendering import page
from index_pipelines.web.visits import AsClient

router = APIRouter(prefix="/api/v1", include_in_schema=False)

INTRODUCTION = (
    "Send `Authorization: Bearer TOKEN`, or give the token as the password of HTTP Basic, as Excel does. "
    "Times are in UTC. The shipped methodologies' levels are not official."
)
_SECURITY = {"token": {"type": "http", "scheme": "bearer"}}


@router.get("/openapi.json")
def openapi(visit: AsClient) -> dict[str, Any]:
    description = visit.request.app.openapi()
    components = description["components"] | {"securitySchemes": _SECURITY}
    return {**description, "components": components, "security": [{"token": []}]}


@router.get("")
@router.get("/docs")
def description_page(visit: AsClient) -> Response:
    description = visit.request.app.openapi()
    schemas = description["components"]["schemas"]
    operations = [
        {
            "method": method.upper(),
            "path": path,
            "description": operation["description"],
            "parameters": operation.get("parameters", []),
            "bodies": [
                body
                for content in operation.get("requestBody", {}).get("content", {}).values()
                for body in _objects_in(content["schema"], schemas)
            ],
        }
        for path, methods in description["paths"].items()
        for method, operation in methods.items()
    ]
    return page(visit, "api.html", introduction=INTRODUCTION, operations=operations)


async def require_known_parameters(request: Request) -> None:
    """Refuses a query parameter that a route does not describe. A mistyped `as_of` would give today's numbers."""
    known = list(_query_parameters_of(request.scope["route"].dependant))
    for name in request.query_params:
        # Some clients add `_` with the time, to get past caches.
        if name not in (*known, "_"):
            raise InputError(f"this route has no parameter '{name}'. {suggestion(name, known)}".rstrip())


def _query_parameters_of(function: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in function.query_params)
    for dependency in function.dependencies:
        yield from _query_parameters_of(dependency)


def _objects_in(schema: dict[str, Any], schemas: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yields each kind of object that a request's body can be."""
    if "$ref" in schema:
        yield schemas[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("oneOf", schema.get("anyOf", ())):
        yield from _objects_in(choice, schemas)
