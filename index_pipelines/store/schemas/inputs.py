"""One Pandera schema for each input table. Loading, the asset checks and the reference page all use it."""

import pandera.pandas as pa

from index_pipelines.market.kinds import ACTIONS
from index_pipelines.store.schemas import columns as c
from index_pipelines.store.schemas.event_terms import TERMS


def _table(
    name: str, description: str, key: list[str], columns: dict[str, pa.Column], *rules: pa.Check
) -> pa.DataFrameSchema:
    if "valid_to" in columns:
        in_order = c.row_rule(
            "valid_to",
            "valid_to is before valid_from. Swap or correct the dates.",
            lambda rows: ~(rows["valid_to"] < rows["valid_from"]),
        )
        rules = (*rules, in_order)
    return pa.DataFrameSchema(columns, checks=list(rules), name=name, description=description, metadata={"key": key})


def key_of(schema: pa.DataFrameSchema) -> list[str]:
    """The columns that identify a row: loading another row with the same key supersedes it."""
    return list((schema.metadata or {})["key"])


_SECURITY = c.text("Your permanent identifier of the security.", required=True)
_VALID_FROM = c.date("First day that the row holds. Blank: always has.")
_VALID_TO = c.date("Last day that the row holds. Blank: still does.")
_INDEX = c.text("The rulebook's `id`.", required=True)
_STATUS = c.word("`confirmed` (default) or `cancelled`.", ["confirmed", "cancelled"])
_PAIR = {
    "date": c.date("The day of the fixing.", required=True),
    "base": c.currency("The currency being priced.", required=True),
    "quote": c.currency("The currency it is priced in.", required=True),
}
_OVERRIDES = ["include", "exclude", "add", "remove", "keep", "set_price"]
_DECISION = {
    "valid_from": c.date("First day that the decision holds.", required=True),
    "valid_to": _VALID_TO,
    "reason": c.text("Why. It is shown in the results.", required=True),
    "author": c.text("Who decided.", required=True),
    "status": _STATUS,
}

_TABLES = [
    _table(
        "securities",
        "One row per listed line. When a fact changes, add a whole row with a later `valid_from`.",
        ["security_id", "valid_from"],
        {
            "security_id": _SECURITY,
            "currency": c.currency("Of the quote: ISO, or `GBX` (also `GBp`), `ZAc`, `ILA`.", required=True),
            "valid_from": _VALID_FROM,
            "name": c.text("For display."),
            "ticker": c.text("For display."),
            "isin": c.text("For display."),
            "issuer_id": c.text("The company behind the line. Blank: `security_id`."),
            "security_type": c.column(
                c.Kind.WORD,
                "`common`, `preferred`, `participating_preferred`, `adr`, `gdr`, `spac`, `bdc`, "
                "`limited_partnership`, `closed_end_fund`, `royalty_trust`, or a word of your own.",
            ),
            "mic": c.column(c.Kind.CODE, "ISO 10383 code of the listing exchange."),
            "country": c.country("Of risk or classification."),
            "country_of_incorporation": c.country("Sets the withholding tax. Blank: `country`."),
            "industry": c.text("In any classification. Screens ignore case and the kind of dash."),
            "listing_date": c.date("Blank: the date of the first close."),
            "has_options": c.flag("Options on it are listed, or could be."),
            "pending_deal": c.flag("The issuer has agreed a deal that would end its eligibility."),
            "in_bankruptcy": c.flag("The issuer is in bankruptcy proceedings."),
            "audit_opinion_withdrawn": c.flag("The opinion on its annual accounts is withdrawn."),
        },
    ),
    _table(
        "prices",
        "Official closes as quoted on the day. Leave out days without a close.",
        ["date", "security_id"],
        {
            "date": c.date("The trading day.", required=True),
            "security_id": _SECURITY,
            "close": c.positive("In the quote currency.", required=True),
            "volume": c.not_negative("Shares traded."),
            "adjusted_for": c.word(
                "For a vendor's adjusted close: `splits`, `dividends` for both, or `unknown` to test it against the "
                "splits.",
                ["splits", "dividends", "unknown"],
            ),
            "adjusted_through": c.date("The last ex-date that it is adjusted for."),
            "currency": c.currency(
                "Of `close`: the quote currency, or its major or minor unit. Blank: the quote currency."
            ),
        },
        c.row_rule(
            "adjusted_through",
            "adjusted_for and adjusted_through go together. Give both, or neither.",
            lambda rows: rows["adjusted_for"].isna() == rows["adjusted_through"].isna(),
        ),
    ),
    _table(
        "shares",
        "Share counts. A count dated before a split is scaled by that split.",
        ["date", "security_id"],
        {
            "date": c.date("The day from which the count is known and holds.", required=True),
            "security_id": _SECURITY,
            "shares_outstanding": c.positive("All shares of this line.", required=True),
            "free_float": c.fraction("The investable fraction. Blank: the last known."),
            "unlisted_shares": c.not_negative("The issuer's unlisted shares, in units of this line."),
        },
    ),
    _table(
        "fx",
        "Closing exchange rates. Inverses and crosses are derived.",
        ["date", "base", "quote"],
        _PAIR | {"rate": c.positive("1 `base` = `rate` `quote`.", required=True)},
        c.row_rule(
            "rate",
            "A currency's rate against itself is 1. Correct base or quote.",
            lambda rows: (rows["base"] != rows["quote"]) | (rows["rate"] == 1),
        ),
    ),
    _table(
        "corporate_actions",
        "Dividends, splits, mergers and the rest. [Corporate actions](corporate-actions.md) gives the "
        "terms of each kind. To amend or cancel an event, load it again under the same `event_id`.",
        ["event_id"],
        {
            "security_id": _SECURITY,
            "ex_date": c.date("The first day on which the event shows in the price.", required=True),
            "kind": c.word("What happens.", ACTIONS, required=True),
            "event_id": c.text("Blank: `security_id:ex_date:kind`."),
            "status": _STATUS,
            "amount": c.not_negative("Cash per share, before tax."),
            "currency": c.currency("Of `amount`, `price` and `other_price`. Blank: the quote currency."),
            "taxable": c.flag("Whether a dividend bears withholding tax. Blank: true."),
            "amount_basis": c.word(
                "`old` (default): terms are per share before a split of the same day. `new`: after it.",
                ["old", "new"],
            ),
            "new_shares": c.positive("The N of N new for every O held."),
            "old_shares": c.positive("The O of N new for every O held."),
            "price": c.not_negative("A subscription or tender price, or the price at which a name leaves."),
            "other_security_id": c.text("The spun-off child, the acquirer, or the new id."),
            "other_price": c.not_negative("What one share of the other security is worth."),
            "pay_date": c.date("When a dividend is paid."),
            "announced_date": c.date("When the terms became known."),
        },
        *TERMS,
    ),
    _table(
        "withholding_tax",
        "Tax on dividends, for `net` levels. A missing rate is an error, so state zero rates too.",
        ["schedule", "country", "valid_from"],
        {
            "country": c.country("Of incorporation.", required=True),
            "rate": c.fraction("The part withheld.", required=True),
            "valid_from": _VALID_FROM,
            "schedule": c.text("Blank: the default. A rulebook's `tax_schedule` names another."),
        },
    ),
    _table(
        "compositions",
        "Members that someone else decides. One date's rows are the whole membership after that day's "
        "close, all by `index_shares` or all by `weight`. A later file's rows for that date replace them all.",
        ["index_id", "date", "security_id"],
        {
            "index_id": _INDEX,
            "date": c.date("The composition applies after this day's close.", required=True),
            "security_id": _SECURITY,
            "index_shares": c.not_negative("Shares held. Wins where a date has both columns."),
            "weight": c.fraction("Part of the index at that close."),
        },
        c.row_rule(
            "index_shares",
            "A member needs index_shares or a weight.",
            lambda rows: rows["index_shares"].notna() | rows["weight"].notna(),
        ),
    ),
    _table(
        "memberships",
        "Parent universes that an index selects from.",
        ["universe_id", "security_id", "valid_from"],
        {
            "universe_id": c.text("The parent universe.", required=True),
            "security_id": _SECURITY,
            "valid_from": _VALID_FROM,
            "valid_to": _VALID_TO,
        },
    ),
    _table(
        "financials",
        "Premiums and revenue of issuers and Lloyd's syndicates, in whole currency units.",
        ["entity_id", "period_end", "published"],
        {
            "entity_id": c.text("An `issuer_id` or a `syndicate_id`.", required=True),
            "period_start": c.date("First day of the period.", required=True),
            "period_end": c.date("Last day of the period.", required=True),
            "published": c.date("The day from which a review can see the row.", required=True),
            "currency": c.currency("Of the accounts.", required=True),
            "net_written_premium": c.number("Premiums written less reinsurance ceded."),
            "net_earned_premium": c.number("Used when the written figure is blank."),
            "total_revenue": c.number("Of an issuer."),
        },
        c.row_rule(
            "period_end",
            "period_end is before period_start. Swap or correct the dates.",
            lambda rows: ~(rows["period_end"] < rows["period_start"]),
        ),
    ),
    _table(
        "syndicate_control",
        "Which issuer controls each Lloyd's syndicate.",
        ["syndicate_id", "valid_from"],
        {
            "syndicate_id": c.text("The syndicate.", required=True),
            "issuer_id": c.text("The company that controls it.", required=True),
            "valid_from": _VALID_FROM,
            "valid_to": _VALID_TO,
        },
    ),
    _table(
        "attributes",
        "Columns of your own, such as a score or a yield. A file has `date`, `security_id` and one column for each, "
        "which a rulebook calls `attributes.NAME`. A blank cell leaves the last value standing. Each cell is stored "
        "as one of these rows, and a file may have this form too.",
        ["date", "security_id", "attribute"],
        {
            "date": c.date("The day from which the value is known and holds.", required=True),
            "security_id": _SECURITY,
            "attribute": c.column(c.Kind.WORD, "The column's name, in lower case with `_` for spaces.", required=True),
            "value": c.number("The cell as a number, if it is one."),
            "text": c.text("The cell as text."),
        },
    ),
    _table(
        "index_levels",
        "Published levels, as the underlying of a [strategy index](strategies.md).",
        ["index_id", "date", "variant"],
        {
            "index_id": c.text("What a rulebook calls the series.", required=True),
            "date": c.date("The day of the close.", required=True),
            "level": c.not_negative("As published.", required=True),
            "variant": c.word("`price` (default), `gross` or `net`.", ["price", "gross", "net"]),
            "currency": c.currency("Of the level. Blank: not stated, which shows as `XXX`."),
        },
    ),
    _table(
        "interest_rates",
        "Fixings for the financing of strategy indices.",
        ["rate_id", "date"],
        {
            "rate_id": c.text("What a rulebook calls the rate.", required=True),
            "date": c.date("The day that the fixing is for.", required=True),
            "rate": c.interest("A year, as a fraction.", required=True),
        },
    ),
    _table(
        "fx_forwards",
        "One-month outright forwards, for hedged indices. Inverses and crosses are derived.",
        ["date", "base", "quote"],
        _PAIR | {"rate": c.positive("1 `base` = `rate` `quote`. Not forward points.", required=True)},
    ),
    _table(
        "overrides",
        "A committee's decisions about a security. [Judgment](corrections.md#judgment) says what each action does.",
        ["index_id", "security_id", "valid_from"],
        {
            "index_id": _INDEX,
            "security_id": _SECURITY,
            "action": c.word(f"`{'`, `'.join(_OVERRIDES)}`.", _OVERRIDES, required=True),
            **_DECISION,
            "price": c.not_negative("For `set_price`, or to `remove` at. In the quote currency."),
            "index_shares": c.positive("For `add`."),
            "weight": c.fraction("For `add`, in place of `index_shares`."),
        },
        c.row_rule(
            "price",
            "set_price needs a price above 0.",
            lambda rows: (rows["action"] != "set_price") | (rows["price"] > 0),
        ),
        c.row_rule(
            "index_shares",
            "add needs index_shares, or a weight above 0 and below 1.",
            lambda rows: (
                (rows["action"] != "add") | rows["index_shares"].notna() | rows["weight"].between(0, 1, "neither")
            ),
        ),
    ),
    _table(
        "disruptions",
        "A committee's decisions about a whole index.",
        ["index_id", "action", "valid_from"],
        {
            "index_id": _INDEX,
            "action": c.word(
                "`close_market`, `open_market`, `suspend_publication` or `accept_flags`.",
                ["close_market", "open_market", "suspend_publication", "accept_flags"],
                required=True,
            ),
            **_DECISION,
            "flags": c.text("For `accept_flags`: the ids of the flags, from `holds`, between spaces. Blank: any."),
        },
        c.row_rule(
            "valid_to",
            "This action needs its last day. For one day, repeat valid_from.",
            lambda rows: (rows["action"] == "suspend_publication") | rows["valid_to"].notna(),
        ),
    ),
]

SCHEMAS = {str(schema.name): schema for schema in _TABLES}
