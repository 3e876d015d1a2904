"""A home's optional `settings.toml`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.section import Section
from index_pipelines.store.connection_settings import Delivery, Feed, Publisher
from index_pipelines.store.home import Home
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

WEBHOOK_VARIABLE = "INDEX_PIPELINES_WEBHOOK"
OIDC_SECRET_VARIABLE = "INDEX_PIPELINES_OIDC_SECRET"
_Model = TypeVar("_Model", bound=Section)


class OpenId(Section):
    """The table `[oidc]`, which lets users sign in through the company's OpenID Connect provider.

    The client's secret comes from the environment variable `INDEX_PIPELINES_OIDC_SECRET`.
    """

    issuer: Annotated[str, Field(pattern=r"^(https://\S+|http://(127\.0\.0\.1|localhost)(:\d+)?(/\S*)?)$")]
    """The provider's `https://` address, without `/.well-known/openid-configuration`."""
    client_id: str
    """The id that the provider gave this installation."""
    claim: str = "email"
    """The claim that holds a user's name. Choose one that users cannot edit at the provider."""


class Settings(Section):
    """The settings of a home, for its alerts, its inbox, its people and its connections."""

    webhook: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """The URL to which alerts are posted.

    The environment variable `INDEX_PIPELINES_WEBHOOK` overrides this field. Backups include `settings.toml`, so use the
    variable to keep a secret URL out of them.
    """
    settle_seconds: float = Field(default=10, ge=0)
    """The number of seconds for which a file in the inbox must stay unchanged before it is loaded."""
    date_order: DateOrder | None = None
    """How the inbox reads a date such as `03/04/2025`: `day-first` makes it 3 April, and `month-first` makes it 4
    March.

    If this is unset, a file whose dates all fit both orders is refused. It is the inbox's `load --date-order`.
    """
    decimal: DecimalMark | None = None
    """Which decimal mark the inbox's files use: `1,234` is 1234 with `point`, and 1.234 with `comma`.

    If this is unset, a file whose numbers do not show the mark is refused. It is the inbox's `load --decimal`.
    """
    four_eyes: bool = False
    """Whether an act, or a change to a rulebook on record, is a proposal until another approver confirms it."""
    public_url: Annotated[str, Field(pattern=r"^https?://[^/\s]+/?$")] | None = None
    """The address at which people reach `ui` through a proxy, such as `https://indices.example.com`."""
    session_hours: float = Field(default=12, gt=0, le=8760)
    """The number of hours after which a sign-in ends."""
    oidc: OpenId | None = None
    """The company's sign-in."""
    publisher: Publisher | None = None
    """Who publishes the home's own indices."""
    feeds: tuple[Feed, ...] = ()
    """Where data is fetched from."""
    deliveries: tuple[Delivery, ...] = ()
    """Where client files are sent."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for connections in (self.feeds, self.deliveries):
            names = [connection.name.casefold() for connection in connections]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two feeds or two deliveries are called '{twice[0]}'. Give each its own name.")
        return self

    def connections(self, kind: Literal["feed", "delivery"]) -> Sequence[Feed | Delivery]:
        return self.feeds if kind == "feed" else self.deliveries


def publisher_of(home: Home) -> Publisher | None:
    """Returns the home's publisher. A fault in another table of the settings must not stop a close, so none is read."""
    fields = read_toml(home.settings).get("publisher") if home.settings.exists() else None
    return validated(Settings, {"publisher": fields}, home.settings).publisher if fields else None


def settings_of(home: Home) -> Settings:
    """Returns a home's settings, with the webhook from the environment if it is set there."""
    fields = read_toml(home.settings) if home.settings.exists() else {}
    if webhook := os.environ.get(WEBHOOK_VARIABLE):
        fields["webhook"] = webhook
    return validated(Settings, fields, home.settings)


def validated(model: type[_Model], fields: dict[str, Any], file: Path) -> _Model:
    """Returns the fields of a settings file as a model. The error for a wrong field names the file and the field."""
    try:
        return model.model_validate(fields)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = "".join(f"{part}: " for part in error["loc"])
        raise InputError(f"{file}: {place}{error['msg'].removeprefix('Value error, ')}") from None
