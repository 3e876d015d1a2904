"""The acts that add a row to an input table: accepting flags, and entering or cancelling an override.

The `accept` and `override` commands and their Dagster jobs call these functions. Each act is a load of one row, checked
as a file would be, and the next run reads the row like any other input. Each function returns the text to show the
operator.
"""

import datetime as dt
import hashlib
from typing import Any, NamedTuple

import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.files import InputFile
from index_pipelines.ingest.frames import sheet_of
from index_pipelines.ingest.landing import land
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.ingest.tables.contracts import contract_month
from index_pipelines.market.arrays import as_date
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.rulebook.model import IndexRules, Rulebook
from index_pipelines.store.home import Home
from index_pipelines.store.queries.decisions import acceptances_from, joins_later, override_terms
from index_pipelines.store.queries.holdings import members_at
from index_pipelines.store.queries.inputs import security_ids
from index_pipelines.store.queries.loads import is_all_generated
from index_pipelines.store.queries.record import stored_holds
from index_pipelines.store.queries.reviews import next_review, reviews_selecting
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import chain_of, descendants_of, registered_rulebook
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer
from index_pipelines.wording import listed


class Override(NamedTuple):
    """The terms of a row of `overrides`."""

    security_id: str
    action: str
    valid_from: dt.date
    valid_to: dt.date | None
    price: float | None
    index_shares: float | None
    weight: float | None


def accept_flags(home: Home, index_id: str, through: dt.date | None, signature: Signature) -> str:
    """Accepts the flags that hold the first held day, or every held day up to `through`, and no other flags."""
    chain = chain_of(home, registered_rulebook(home, index_id))
    with home.warehouse.writing("load") as writer:
        holds_by_index = stored_holds(writer)
        holds = holds_by_index.get(index_id, [])
        if not holds:
            held_sources = [source_id for source_id in chain if source_id in holds_by_index]
            if held_sources:
                raise InputError(
                    f"{index_id} has no flags of its own. Accept those of {held_sources[0]}, which it follows."
                )
            raise InputError(f"no flag holds {index_id}. `index-pipelines status {index_id}` says what it waits for.")
        first = as_date(holds[0].day)
        accepted = [hold for hold in holds if as_date(hold.day) <= (through or first)]
        if not accepted:
            raise InputError(f"no flag holds {index_id} up to {through}. The first held day is {first}.")
        for hold in accepted:
            if hold.flag is None:
                raise InputError(f"only new data can end this hold, so it cannot be accepted. {hold}")
        # The new row replaces any acceptance that starts on the same day, so it must carry that one's flags too.
        earlier = acceptances_from(writer, index_id, first)
        flag_ids = [flag_id for _, flags in earlier for flag_id in (flags or "").split()]
        flag_ids += [str(hold.flag) for hold in accepted]
        last = max([as_date(accepted[-1].day), *(day for day, _ in earlier)])
        distinct_ids = " ".join(dict.fromkeys(flag_ids))
        row = {"action": "accept_flags", "valid_from": first, "valid_to": last, "flags": distinct_ids}
        _load_rows(writer, "disruptions", [index_id], row, signature)
    return "\n".join([f"Accepted for {index_id}:", *(f"  {hold}" for hold in accepted)])


def enter_override(
    home: Home, index_id: str, override: Override, signature: Signature, *, cancel: bool, descendants: bool = False
) -> str:
    """Adds a row to `overrides`, or cancels the one for that security and first day.

    With `descendants`, the same is done for the index's children by `parent`, and for theirs, in the same load.
    """
    rules = registered_rulebook(home, index_id)
    rulebook = rules.member_rules
    if not (rulebook or cancel):
        override = override._replace(security_id=_contract_to_price(rules, override))
    elif cancel and rules.futures_terms:
        # A row from a file is stored as it was written, whether or not it names a contract.
        with home.warehouse.reading() as reader:
            is_stored = override_terms(reader, index_id, *override[:3])
        override = override if is_stored else override._replace(security_id=_contract_to_price(rules, override))
    description = f"{override.action} {override.security_id}, from {override.valid_from}"
    children = descendants_of(home, index_id)
    if descendants and override.action == DecisionKind.ADD:
        raise InputError("an addition's size differs from index to index, so enter it for each one by itself.")
    remark = ""
    with home.warehouse.writing("load") as writer:
        if cancel:
            key = (override.security_id, override.action, override.valid_from)
            terms = override_terms(writer, index_id, *key)
            if not terms:
                raise InputError(f"{index_id} has no override to {description}. `index-pipelines acts` lists them.")
            override = Override(*key, *terms)
        elif rulebook:
            known_ids = security_ids(writer)
            if override.security_id not in known_ids:
                hint = suggestion(override.security_id, known_ids)
                raise InputError(f"no security has the id '{override.security_id}'. {hint}".rstrip())
            if override.action == DecisionKind.REMOVE:
                _require_member(writer, index_id, override)
            elif override.action in (DecisionKind.INCLUDE, DecisionKind.EXCLUDE):
                remark = _when_it_acts(writer, rulebook, override)
        lines = [f"{'Cancelled' if cancel else 'Entered'} for {index_id}: {description}.{remark}"]
        index_ids = [index_id]
        effects = {child.id: _effect_on(writer, child, override, cancel=cancel) for child in children}
        if descendants:
            index_ids += [child_id for child_id, effect in effects.items() if effect.is_entered]
            lines += [f"  {child_id}: {effect.text}" for child_id, effect in effects.items()]
        elif changed := [child_id for child_id, effect in effects.items() if effect.changes]:
            lines.append(f"It does not reach {listed(changed)}. To enter it for the children too, add --descendants.")
        row = override._asdict() | {"status": "cancelled" if cancel else None}
        _load_rows(writer, "overrides", index_ids, row, signature)
    return "\n".join(lines)


def _contract_to_price(rules: IndexRules, override: Override) -> str:
    """Returns the name of the contract whose price an override sets. An index with no members takes no other."""
    terms = rules.futures_terms
    if not terms:
        remedy = "Enter the override for what it follows." if rules.follows else "To correct a rate, load it again."
        raise InputError(f"{rules.id} has no members of its own. {remedy}")
    if override.action != DecisionKind.SET_PRICE:
        raise InputError(f"{rules.id} holds the contracts that its roll names, so its only override is set_price.")
    try:
        return terms.name_of(contract_month(override.security_id, terms.root, override.valid_from))
    except ValueError as error:
        raise InputError(f"'{override.security_id}' {error} Write its month, as in 2024-03.") from None


class _Effect(NamedTuple):
    """What an override does to one descendant."""

    text: str
    is_entered: bool
    changes: bool = False


def _effect_on(reader: Reader, child: Rulebook, override: Override, *, cancel: bool) -> _Effect:
    """Says whether an override is entered for a descendant, and which of its holdings and reviews it changes."""
    security_id, action, day = override[:3]
    if cancel:
        has_it = bool(override_terms(reader, child.id, security_id, action, day))
        return _Effect("cancelled." if has_it else "unchanged, as it has no such override.", has_it, has_it)
    is_held = security_id in set(members_at(reader, child.id, day - dt.timedelta(days=1)))
    reviews = reviews_selecting(reader, child.id, security_id, day - dt.timedelta(days=1))
    places = ["holds it"] if is_held else []
    places += [f"has it in the {'fixed ' if is_fixed else ''}review of {review}" for review, is_fixed in reviews]
    if action == DecisionKind.INCLUDE:
        return _Effect(f"entered.{_when_it_acts(reader, child, override)}", is_entered=True)
    if places:
        return _Effect(f"changed, as it {' and '.join(places)}.", is_entered=True, changes=True)
    # A removal needs a member. The other actions also serve a security that joins later.
    has_not_run = reader.last_level_date(child.id) is None
    if action != DecisionKind.REMOVE or has_not_run or joins_later(reader, child.id, security_id, day):
        return _Effect("entered, though it does not hold the security then.", is_entered=True)
    return _Effect("unchanged, as it neither holds nor has selected the security.", is_entered=False)


def _require_member(reader: Reader, index_id: str, override: Override) -> None:
    """Checks that the index holds a security on the eve of its removal, or that the security joins later.

    An index that has not been run has no known members, so it passes.
    """
    security_id = override.security_id
    day = override.valid_from
    if reader.last_level_date(index_id) is None:
        return
    members = set(members_at(reader, index_id, day - dt.timedelta(days=1)))
    if security_id not in members and not joins_later(reader, index_id, security_id, day):
        raise InputError(
            f"{security_id} is not a member of {index_id} before {day}. To keep it out at reviews, use exclude."
        )


def _when_it_acts(reader: Reader, rulebook: Rulebook, override: Override) -> str:
    """Says when an `include` or `exclude` will first matter, as people expect it to act at once."""
    at_once = f"To act between reviews, use {'add' if override.action == 'include' else 'remove'}."
    if rulebook.composition == "supplied":
        return f" It changes nothing, as a supplied composition is taken as given. {at_once}"
    day = next_review(reader, rulebook.id, override.valid_from - dt.timedelta(days=1))
    if day and override.valid_to and day > override.valid_to:
        day = None
    if not day:
        return f" Nothing changes until the next review in that time. {at_once}"
    if day < (reader.last_level_date(rulebook.id) or day):
        return f" The next run decides the review of {day} again, which can restate the levels since."
    return f" Nothing changes until the next review, of {day}. {at_once}"


def _load_rows(writer: Writer, table: str, index_ids: list[str], row: dict[str, Any], signature: Signature) -> None:
    """Loads one signed row for each of some indices into an input table, through the same checks as a file."""
    row = {"index_id": index_ids, **row, "author": signature.author, "reason": signature.reason}
    given = pd.DataFrame({name: value for name, value in row.items() if value is not None})
    name = f"{row['action']} for {index_ids[0]}"
    rows = build_table(name, sheet_of(given), SCHEMAS[table], Conventions(), lambda _: None)
    file = InputFile(name, hashlib.sha256(given.to_csv().encode()).hexdigest(), table, rows)
    # A decision about the demo's market does not make that home one of real data.
    land(writer, [file], lambda _: None, generated=is_all_generated(writer))
