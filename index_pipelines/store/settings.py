"""A home's optional `settings.toml`."""

import os
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.section import Section
from index_pipelines.store.home import Home
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

WEBHOOK_VARIABLE = "INDEX_PIPELINES_WEBHOOK"
_Model = TypeVar("_Model", bound=Section)


class Settings(Section):
    """How a home is operated."""

    webhook: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """Where alerts are posted."""
    settle_seconds: float = Field(default=10, ge=0)
    """How long a file in the inbox must stay unchanged before it is loaded."""
    date_order: DateOrder | None = None
    """As `load --date-order`, for the inbox."""
    decimal: DecimalMark | None = None
    """As `load --decimal`, for the inbox."""


def settings_of(home: Home) -> Settings:
    """The settings, with the webhook from the environment if it is set there."""
    fields = read_toml(home.settings) if home.settings.exists() else {}
    if webhook := os.environ.get(WEBHOOK_VARIABLE):
        fields["webhook"] = webhook
    return validated(Settings, fields, home.settings)


def validated(model: type[_Model], fields: dict[str, Any], file: Path) -> _Model:
    """A settings file's fields. A wrong one is named with its file."""
    try:
        return model.model_validate(fields)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = "".join(f"{part}: " for part in error["loc"])
        raise InputError(f"{file}: {place}{error['msg'].removeprefix('Value error, ')}") from None
