"""Fills the desk's templates, and reads its forms. Jinja escapes every value."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from typing import Annotated, Any

import jinja2
import pandas as pd
from fastapi import Depends, Query, Request
from starlette.responses import HTMLResponse

from index_pipelines.publish.reports.templating import escaping_environment
from index_pipelines.publish.revisions import to_the_cent
from index_pipelines.store.people import Role
from index_pipelines.web.visits import Visit
from index_pipelines.wording import count_of, listed

ROWS_ON_A_PAGE = 50
_POLICY = (
    "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)

PageNumber = Annotated[int, Query(alias="page", ge=1, le=10**9)]


async def _read_form(request: Request) -> dict[str, str]:
    async with request.form() as form:
        return {name: value for name, value in form.items() if isinstance(value, str)}


Typed = Annotated[dict[str, str], Depends(_read_form)]
"""The fields of a form that was sent."""


@dataclass(frozen=True)
class Paged:
    """One page of a long list."""

    rows: Sequence[Any]
    number: int
    last_number: int
    total: int


def paged(rows: Sequence[Any], number: int) -> Paged:
    last_number = max(-(-len(rows) // ROWS_ON_A_PAGE), 1)
    number = min(number, last_number)
    return Paged(rows[(number - 1) * ROWS_ON_A_PAGE : number * ROWS_ON_A_PAGE], number, last_number, len(rows))


def page(visit: Visit, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    """Renders a page for a visitor who was let in."""

    def is_generated() -> bool:
        with visit.home.warehouse.reading() as reader:
            return reader.is_generated()

    return plain_page(visit.request, template, status, generated=visit.remembered("generated", is_generated), **values)


def plain_page(request: Request, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    """Renders a page that reads nothing from the warehouse."""
    visitor = request.scope.get("visitor")

    def may(role: str) -> bool:
        return bool(visitor and visitor.role.includes(Role(role)))

    def link_to_page(number: int) -> str:
        return f"?{request.url.include_query_params(page=number).query}"

    common = {"visitor": visitor, "may": may, "path": request.scope["path"], "link_to_page": link_to_page}
    html = _templates().get_template(template).render(common | {"generated": False, "error": None} | values)
    return HTMLResponse(html, status, {"Content-Security-Policy": _POLICY})


def error_page(request: Request, status: int, message: str) -> HTMLResponse:
    return plain_page(request, "error.html", status, heading=HTTPStatus(status).phrase, error=message)


@cache
def _templates() -> jinja2.Environment:
    environment = escaping_environment(__package__)
    environment.finalize = lambda value: "" if value is None or (isinstance(value, float) and pd.isna(value)) else value

    def number(value: float | None, form: str = ",.10g") -> str:
        # Adding zero turns -0.0 into 0.0.
        return "" if value is None or pd.isna(value) else format(value + 0.0, form).replace("-", "\u2212")

    def sentence(text: str) -> str:
        """Gives a message a capital, unless it starts with a name that a user chose, such as an id or a field."""
        first_word = text.partition(" ")[0]
        return text[:1].upper() + text[1:] if first_word in _OPENING_WORDS else text

    def time(moment: dt.datetime) -> str:
        return f"{moment:%Y-%m-%d %H:%M}"

    environment.filters |= {
        "number": number,
        "level": lambda value, decimals: "" if pd.isna(value) else f"{to_the_cent(value, decimals):,f}",
        "bp": lambda fraction: number(round(fraction * 1e4, 2), "+,.2f"),
        "sentence": sentence,
        "time": time,
        "records": lambda frame: frame.to_dict("records"),
        "count_of": count_of,
        "listed": listed,
    }
    return environment


_OPENING_WORDS = ("a", "an", "act", "no", "only", "that", "the", "there", "this", "you", "your")
