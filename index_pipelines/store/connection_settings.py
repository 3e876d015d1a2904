"""The tables of `settings.toml` that connect a home to others: its feeds, its deliveries and its publisher."""

import datetime as dt
import re
from typing import Annotated, Any, Self
from urllib.parse import urlsplit
from zoneinfo import available_timezones

from pydantic import Field, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.section import Date, IndexId, Section
from index_pipelines.store.tables import INPUT_KEYS

_Url = Annotated[str, Field(min_length=1)]
_Address = Annotated[str, Field(pattern=r"^[^\r\n]*[^\s@]+@[^\s@]+$")]


class Publisher(Section):
    """The table `[publisher]`, which puts your name on the home's own indices.

    The shipped methodologies, and the rulebooks that extend them, keep the notice that their levels are not official.
    """

    name: str = Field(min_length=1)
    """Your firm's name."""
    notice: str | None = None
    """The sentence in each manifest, and under each factsheet and announcement. Unset: `Published by NAME.`"""
    logo: Annotated[str, Field(pattern=r"(?i)\.(png|jpe?g|svg)$")] | None = None
    """A PNG, JPEG or SVG file in the home, of at most 500 kB."""


class Feed(Section):
    """One `[[feeds]]` table: a place that data is fetched from."""

    name: IndexId
    """The feed's name in commands, alerts and Dagster."""
    url: _Url
    """With a `query`, a database's URL for SQLAlchemy. Otherwise a folder, a file or a pattern with `*`, for fsspec.

    `${NAME}` stands for an environment variable.
    """
    query: str | None = None
    """The SQL that gives the rows, with our column names."""
    table: str | None = None
    """The input table. A query needs it, and so do files whose names do not start with it."""
    options: str = ""
    """Further options of `load`, such as `--date-order day-first`."""
    storage_options: dict[str, Any] = Field(default_factory=dict)
    """Options for fsspec, such as `key_filename` for SFTP. `${NAME}` works here too."""
    every_seconds: float = Field(default=60, ge=1)
    """How often the daemon looks for something new."""
    due_by: dt.time | None = None
    """An alert is raised if nothing new has come by this time of day, such as `18:30:00`."""
    time_zone: str = "UTC"
    """The time zone of `due_by`."""
    calendar: str = "weekdays"
    """The days on which data is due: `weekdays`, or an exchange's MIC."""

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.query and not self.table:
            raise ValueError('a query needs a table, as in table = "prices".')
        if self.table and self.table not in INPUT_KEYS:
            raise ValueError(f"'{self.table}' is not an input table. {suggestion(self.table, INPUT_KEYS)}")
        if self.time_zone != "UTC" and self.time_zone not in available_timezones():
            raise ValueError(
                f"'{self.time_zone}' is not a time zone. {suggestion(self.time_zone, available_timezones())}"
            )
        return self


class Delivery(Section):
    """One `[[deliveries]]` table: a client that is sent its files."""

    name: IndexId
    """The delivery's name in commands, alerts and Dagster."""
    url: _Url
    """A folder or an fsspec URL such as `sftp://` or `s3://`; `smtp://` or `smtps://` for e-mail; or `https://` for a
    webhook. `${NAME}` stands for an environment variable.
    """
    indices: tuple[IndexId, ...] = Field(min_length=1)
    """The indices that this client may have."""
    first_day: Date | None = None
    """The first day whose files are sent. Unset: all that the home has."""
    workbook: bool = False
    """Whether each revision also goes as one Excel workbook."""
    fund_size: float | None = Field(default=None, gt=0)
    """The size of the client's fund in the index currency, for a trade file of its own with each pro forma."""
    only_announcements: bool = False
    """Whether only the announcements are sent, and no other file."""
    storage_options: dict[str, Any] = Field(default_factory=dict)
    """Options for fsspec, as for a feed."""
    sender: _Address | None = None
    """For e-mail: the address that it comes from."""
    to: tuple[_Address, ...] = ()
    """For e-mail: the recipients."""
    secret: str | None = None
    """For a webhook: the key that signs each request, as `${NAME}`."""

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        scheme = self.url.partition("://")[0].lower()
        if scheme in ("smtp", "smtps") and not (self.sender and self.to):
            raise ValueError("e-mail needs `sender` and `to`. Add them.")
        if scheme in ("http", "https") and not self.secret:
            raise ValueError('a webhook needs a key to sign with. Add secret = "${NAME}", and set that variable.')
        return self


def shown_address(url: str) -> str:
    """Returns an address without the parts that can be secret: its user, its password, and a web address's path."""
    scheme, separator, rest = url.partition("://")
    if not separator:
        return url
    rest = rest.rpartition("@")[2].partition("?")[0]
    return f"{scheme}://{rest.partition('/')[0] if scheme in ('http', 'https') else rest}"


def written_secrets(connection: Feed | Delivery) -> list[str]:
    """Returns the secrets that are written out in a feed or a delivery, and not taken from the environment."""
    found = [*secrets_in(connection.url, connection.storage_options), getattr(connection, "secret", None)]
    return [secret for secret in found if secret and "${" not in secret]


def secrets_in(url: str, options: dict[str, Any]) -> list[str]:
    """Returns the parts of an address that can be secret, and the values of the options whose names suggest one."""
    found = re.findall(r"://[^/:@]*:(.+)@", url)
    if url.startswith("http"):
        # A web address can have a token as its query, as its user, or as a long part of its path.
        parts = urlsplit(url)
        found += filter(None, [parts.query, *re.findall(r"://([^/:@]+)@", url), *re.findall(r"[\w-]{20,}", parts.path)])
    found += re.findall(r"(?i)[?&;](?:password|pwd|token|odbc_connect)=([^&;]+)", url)
    for name, value in options.items():
        if isinstance(value, dict):
            found += secrets_in("", value)
        elif re.search(r"(?i)pass|secret|token|auth|cookie|key$", name):
            found += [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)]
    return found
