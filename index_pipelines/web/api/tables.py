"""Answers with a table, as JSON or as CSV, a page at a time."""

import datetime as dt
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request
from pydantic import BaseModel
from pydantic_core import to_json
from starlette.responses import Response

from index_pipelines.errors import InputError
from index_pipelines.publish.csv_text import write_csv
from index_pipelines.store.queries.pages import Page

MOST_ROWS = 100_000


class Refusal(BaseModel):
    """Why a request was refused, and what to do."""

    detail: str


REFUSALS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Refusal, "description": "The request is refused."}}
TABLE: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "A list of rows. `X-Total-Count` counts all pages' rows, and `Link` has the next page.",
        "content": {
            "application/json": {"schema": {"type": "array", "items": {"type": "object"}}},
            "text/csv": {"schema": {"type": "string"}},
        },
    }
}


@dataclass
class _Paging:
    request: Request
    limit: Annotated[int | None, Query(ge=1, le=MOST_ROWS, description="The most rows to give. Default: all.")] = None
    offset: Annotated[int, Query(ge=0, le=10**12, description="The number of rows to skip.")] = 0
    format: Annotated[Literal["json", "csv"] | None, Query(description="Default: by `Accept`, or else JSON.")] = None

    @property
    def size(self) -> int:
        return self.limit or MOST_ROWS

    def answer_with_all(self, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Response:
        """Answers with the page that was asked for, given the rows of all pages."""
        return self.answer(Page(header, rows[self.offset : self.offset + self.size], len(rows)))

    def answer(self, page: Page) -> Response:
        end = self.offset + len(page.rows)
        headers = {"X-Total-Count": str(page.total)}
        if end < page.total:
            # A spreadsheet reads no headers, and would take a first page for the whole table.
            if self.limit is None:
                raise InputError(
                    f"there are {page.total:,} rows, and a page holds {MOST_ROWS:,}. Narrow the dates, or give `limit` "
                    "and follow the `Link` header."
                )
            following = self.request.url.include_query_params(offset=end)
            headers["Link"] = f'<{following}>; rel="next"'
        if self.format == "csv" or (not self.format and self.request.headers.get("accept", "").startswith("text/csv")):
            text = io.StringIO()
            write_csv(text, page.header, ([_in_one_cell(value) for value in row] for row in page.rows))
            return Response(text.getvalue(), headers=headers, media_type="text/csv")
        rows = [dict(zip(page.header, map(_in_utc, row), strict=True)) for row in page.rows]
        return Response(to_json(rows, inf_nan_mode="null"), headers=headers, media_type="application/json")


Paging = Annotated[_Paging, Depends()]


def _in_utc(value: Any) -> Any:
    return value.replace(tzinfo=dt.UTC) if isinstance(value, dt.datetime) else value


def _in_one_cell(value: Any) -> Any:
    return " ".join(value) if isinstance(value, list) else value
