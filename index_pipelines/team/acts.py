"""Describes each act as data, so that it can be typed into any form, stored as a proposal, tried out and done later.

The fields are those of `POST /api/v1/acts`, and the desk's forms are made from their titles and descriptions.
"""

import datetime as dt
import hashlib
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from index_pipelines.errors import InputError
from index_pipelines.governance import decisions, rulings, withdrawing
from index_pipelines.ingest.inbox import digest
from index_pipelines.ingest.loading import FileLoad
from index_pipelines.ingest.reading.refusals import Options
from index_pipelines.market.arrays import LATEST, as_day
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.store.home import Home
from index_pipelines.store.queries.record import stored_holds
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import register, require_sources
from index_pipelines.store.signature import Signature


def _as_date(given: Any) -> dt.date:
    """Reads a date. Pydantic by itself would take a number for a Unix timestamp."""
    try:
        return given if isinstance(given, dt.date) else dt.date.fromisoformat(given.strip())
    except (AttributeError, ValueError):
        raise ValueError(f"'{given}' is not a date. Write it as YYYY-MM-DD.") from None


IsoDate = Annotated[dt.date, BeforeValidator(_as_date)]
# With any constraint, such as a length, pydantic also refuses text that is not valid Unicode and cannot be stored.
_Text = Annotated[str, Field(max_length=100_000)]


class Request(BaseModel):
    """An act that someone asks for."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        validate_by_name=True,
    )
    comes_from_a_file: ClassVar[bool] = False
    """`four_eyes` applies to every act that is typed in. Whether it applies to a file depends on what is in it."""

    author: _Text = ""
    """Who makes the decision. It counts only in a home with no users. Otherwise the author is whoever is signed in."""
    reason: _Text
    """Why the decision is made, for the audit log."""

    @property
    def signature(self) -> Signature:
        return Signature(self.author, self.reason)

    @property
    def index_concerned(self) -> str | None:
        """Returns the index that the act is about, or None if it can concern any."""
        return None

    def summary(self) -> str:
        """Says in one line what is asked for."""
        raise NotImplementedError

    def decides_on(self, reader: Reader) -> str:
        """Returns a fingerprint of the held flags or levels that the act would decide on, or an empty text.

        `confirm` compares it with the one that the approver saw, so that nobody decides on flags that were not shown.
        """
        return ""

    def perform(self, home: Home) -> str:
        """Does the act in one transaction, and returns the text to show. The next run calculates what follows."""
        raise NotImplementedError


class _OnIndex(Request):
    index_id: _Text = Field(title="Index")
    """The index's id."""

    @property
    def index_concerned(self) -> str:
        return self.index_id


class Accept(_OnIndex):
    """Accepts the flags that hold a day, so that the day is published."""

    act: Literal["accept"] = "accept"
    through: IsoDate | None = None
    """The last day whose flags are accepted. The default is the first held day."""

    def summary(self) -> str:
        return f"Accept the flags of {self.index_id}" + (f" through {self.through}" if self.through else "")

    def decides_on(self, reader: Reader) -> str:
        holds = stored_holds(reader).get(self.index_id, [])
        last_day = as_day(self.through) if self.through else min((hold.day for hold in holds), default=LATEST)
        return " ".join(sorted(str(hold.flag) for hold in holds if hold.day <= last_day))

    def perform(self, home: Home) -> str:
        return decisions.accept_flags(home, self.index_id, self.through, self.signature)


class Approve(_OnIndex):
    """Decides on a correction that waits for approval."""

    act: Literal["approve"] = "approve"
    forward: bool = Field(False, title="Correct going forward only")
    """Leave the published levels as they are, and correct from the next day."""

    def summary(self) -> str:
        return f"Correct {self.index_id} going forward" if self.forward else f"Restate {self.index_id}"

    def decides_on(self, reader: Reader) -> str:
        rows = reader.results("corrections", self.index_id)
        levels = rows.loc[rows["status"] == "held", ["date", "variant", "correct_level"]].to_csv(
            float_format="%.9g", index=False
        )
        return hashlib.sha256(levels.encode()).hexdigest()[:12]

    def perform(self, home: Home) -> str:
        return rulings.approve(home, self.index_id, self.signature, restate=not self.forward)


class Withdraw(Request):
    """Takes back a loaded file. The rows that it superseded become current again."""

    act: Literal["withdraw"] = "withdraw"
    file: _Text
    """The file's name, or the number of its load."""
    sha256: _Text = Field("", title="SHA-256")
    """The hash of the file's content, which is tried before its name. It is rarely needed."""

    def summary(self) -> str:
        return f"Withdraw load {self.file}" if self.file.isdecimal() else f"Withdraw {self.file}"

    def perform(self, home: Home) -> str:
        return withdrawing.withdraw(home, self.file, self.signature, self.sha256)


class Reopen(_OnIndex):
    """Reopens a fixed review, so that the next run decides it again on the present data."""

    act: Literal["reopen"] = "reopen"
    implementation_date: IsoDate = Field(validation_alias=AliasChoices("implementation_date", "date"))
    """The review's implementation date."""

    def summary(self) -> str:
        return f"Reopen the review of {self.implementation_date} of {self.index_id}"

    def perform(self, home: Home) -> str:
        return rulings.reopen(home, self.index_id, self.implementation_date, self.signature)


class Retire(_OnIndex):
    """Ends an index, and the strategy indices that follow it. The history stays."""

    act: Literal["retire"] = "retire"
    on: IsoDate = Field(title="Last day")
    """The day of the index's last level."""

    def summary(self) -> str:
        return f"Retire {self.index_id} on {self.on}"

    def perform(self, home: Home) -> str:
        return rulings.retire(home, self.index_id, self.on, self.signature)


class Override(_OnIndex):
    """Enters a committee's decision on one security."""

    act: Literal["override"] = "override"
    action: Literal["include", "exclude", "add", "remove", "keep", "set_price"]
    """include and exclude act at reviews, and add and remove between them. keep puts off an exit."""
    security_id: _Text = Field(title="Security", validation_alias=AliasChoices("security_id", "security"))
    """The security's id. For set_price on a futures index, it is a contract, such as KCH24."""
    valid_from: IsoDate = Field(title="From", validation_alias="from")
    """The first day on which the override applies."""
    valid_to: IsoDate | None = Field(None, title="To", validation_alias="to")
    """The last day. By default it lasts until it is cancelled."""
    price: float | None = None
    """The price for set_price, or the price to remove at, in the quote currency."""
    index_shares: float | None = None
    """For add: the index shares to hold."""
    weight: float | None = None
    """For add: the weight as a fraction, in place of index shares."""
    cancel: bool = False
    """Cancel the override that starts on that day."""
    descendants: bool = False
    """Also enter it for the index's children by parent, and for theirs."""

    def summary(self) -> str:
        terms = {"from": self.valid_from, "to": self.valid_to, "at": self.price}
        terms |= {"with index shares of": self.index_shares, "with a weight of": self.weight}
        words = " ".join(f"{word} {value}" for word, value in terms.items() if value is not None)
        verb = "Cancel the override" if self.cancel else "Override"
        indices = f"{self.index_id} and its descendants" if self.descendants else self.index_id
        return f"{verb} for {indices}: {self.action} {self.security_id} {words}"

    def perform(self, home: Home) -> str:
        terms = decisions.Override(*(getattr(self, name) for name in decisions.Override._fields))
        return decisions.enter_override(
            home, self.index_id, terms, self.signature, cancel=self.cancel, descendants=self.descendants
        )


class Register(_OnIndex):
    """Registers a rulebook, or a new version of one."""

    comes_from_a_file: ClassVar[bool] = True
    act: Literal["register"] = "register"
    rules: str
    """The rulebook as TOML, with nothing left to inherit."""

    def summary(self) -> str:
        return f"Set the rules of {self.index_id}"

    def perform(self, home: Home) -> str:
        rulebook = build_rulebook(tomllib.loads(self.rules))
        require_sources(home, [rulebook])
        # Without the lock, a run that is under way could finish later, and store its old rules as the latest.
        with home.run_lock():
            register(home, rulebook, self.signature)
        return f"Registered {rulebook.id}."


class Load(Request):
    """Loads a file that waits in the home's folder of uploads, and keeps it in the archive."""

    comes_from_a_file: ClassVar[bool] = True
    act: Literal["load"] = "load"
    name: str
    sha256: str
    options: Options = ()

    def summary(self) -> str:
        return f"Load {self.name}"

    def perform(self, home: Home) -> str:
        path = home.uploads / self.sha256 / self.name
        if digest(path) != self.sha256:
            raise InputError(f"{self.name} is no longer in the home as it was sent. Send it again.")
        notices: list[str] = []
        loaded = FileLoad.of_command(home, [path], notices.append, self.options, (), None).store()
        folder = home.archive / self.sha256
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / self.name)
        return without_folder("\n".join([*notices, *map(str, loaded)]), path)


def without_folder(text: str, upload: Path) -> str:
    """Takes the server's folder out of a text about an upload, as whoever sent the file knows only its name."""
    return text.replace(f"{upload.parent}/", "")


Decision = Annotated[Accept | Approve | Withdraw | Reopen | Retire | Override, Field(discriminator="act")]
"""The acts that are typed in. `Register` and `Load` come from files instead."""
DECISIONS: dict[str, type[Request]] = {
    model.model_fields["act"].default: model for model in (Accept, Approve, Withdraw, Reopen, Retire, Override)
}
_ANY_REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Decision | Register | Load, Field(discriminator="act")])


def read_decision(act: str, fields: Mapping[str, Any]) -> Request:
    """Returns the act that the fields of a command or a form describe. The error names each field that is wrong."""
    try:
        return DECISIONS[act].model_validate(fields)
    except ValidationError as failure:
        raise InputError(describe_faults(failure.errors())) from None


def stored_request(text: str) -> Request:
    """Reads the JSON that a proposal was stored as."""
    return _ANY_REQUEST.validate_json(text)


def describe_faults(errors: Any) -> str:
    """Turns pydantic's errors into one sentence for each field."""
    return " ".join(
        f"{(error['loc'] or ['the request'])[-1]}: {error['msg'].removeprefix('Value error, ').rstrip('.')}."
        for error in errors
    )
