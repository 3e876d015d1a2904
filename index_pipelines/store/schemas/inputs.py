"""One Pandera schema for each input table, for loading, the asset checks and the manual's reference page."""

import pandera.pandas as pa

from index_pipelines.market.kinds import ACTIONS
from index_pipelines.rulebook.section import VARIANTS
from index_pipelines.store.schemas import columns as c
from index_pipelines.store.schemas.event_terms import TERMS


def _table(
    name: str, description: str, key: list[str], columns: dict[str, pa.Column], *rules: pa.Check
) -> pa.DataFrameSchema:
    """Returns an input table's schema. A table with `valid_to` also gets a check that its dates are in order."""
    if "valid_to" in columns:
        in_order = c.row_rule(
            "valid_to",
            "valid_to is before valid_from. Swap or correct the dates.",
            lambda rows: ~(rows["valid_to"] < rows["valid_from"]),
        )
        rules = (*rules, in_order)
    return pa.DataFrameSchema(columns, checks=list(rules), name=name, description=description, metadata={"key": key})


def key_of(schema: pa.DataFrameSchema) -> list[str]:
    """Returns the columns that identify a row. Loading another row with the same key supersedes the stored row."""
    return list((schema.metadata or {})["key"])


_SECURITY = c.text("Your permanent identifier of the security.", required=True)
_CONTRACT = {
    "root": c.text("The name that all of a product's contracts share, such as `KC` for coffee.", required=True),
    "contract": c.text("The contract's month, as in `2024-03`, `KCH24`, `H4` or `Mar 24`.", required=True),
}
_VALID_FROM = c.date("The first day on which the row applies. If blank, it has always applied.")
_VALID_TO = c.date("The last day on which the row applies. If blank, it still applies.")
_INDEX = c.text("The index, by the `id` in its rulebook.", required=True)
_STATUS = c.word(
    "`confirmed` (the default), or `cancelled` to take back the row with the same key.", ["confirmed", "cancelled"]
)
_PAIR = {
    "date": c.date("The day on which the rate was fixed.", required=True),
    "base": c.currency("The currency that is being priced, such as `EUR` in EUR/USD.", required=True),
    "quote": c.currency("The currency in which `base` is priced, such as `USD` in EUR/USD.", required=True),
}
_OVERRIDES = ["include", "exclude", "add", "remove", "keep", "set_price"]
_DECISION = {
    "valid_from": c.date("The first day on which the decision applies.", required=True),
    "valid_to": _VALID_TO,
    "reason": c.text("The reason for the decision, which is shown in the results.", required=True),
    "author": c.text("The person or committee that made the decision.", required=True),
    "status": _STATUS,
}

_TABLES = [
    _table(
        "securities",
        "One row for each security. When a fact changes, add a whole row with a later `valid_from`.",
        ["security_id", "valid_from"],
        {
            "security_id": _SECURITY,
            "currency": c.currency(
                "The currency in which the security is quoted: an ISO code, or one of the minor units `GBX` (also "
                "`GBp`), `ZAc` and `ILA`.",
                required=True,
            ),
            "valid_from": _VALID_FROM,
            "name": c.text("The security's name, for display."),
            "ticker": c.text("The security's ticker, for display."),
            "isin": c.text("The security's ISIN, for display. Other files may use it in place of `security_id`."),
            "issuer_id": c.text("The company that issued the security. If blank, `security_id` is used."),
            "security_type": c.column(
                c.Kind.WORD,
                "The type of security: `common`, `preferred`, `participating_preferred`, `adr`, `gdr`, `spac`, "
                "`bdc`, `limited_partnership`, `closed_end_fund`, `royalty_trust`, or a word of your own.",
            ),
            "mic": c.column(
                c.Kind.CODE, "The ISO 10383 code of the exchange on which the security is listed, such as `XNYS`."
            ),
            "country": c.country("The security's country of risk or classification, as two letters such as `US`."),
            "country_of_incorporation": c.country(
                "The country in which the issuer is incorporated, which sets the withholding tax. If blank, "
                "`country` is used."
            ),
            "industry": c.text(
                "The issuer's industry, in any classification. Screens ignore case and the kind of dash."
            ),
            "listing_date": c.date(
                "The day on which the security was listed. If blank, the date of its first close is used."
            ),
            "has_options": c.flag("Whether options on the security are listed, or could be."),
            "pending_deal": c.flag("Whether the issuer has agreed a deal that would end the security's eligibility."),
            "in_bankruptcy": c.flag("Whether the issuer is in bankruptcy proceedings."),
            "audit_opinion_withdrawn": c.flag(
                "Whether the auditor has withdrawn its opinion on the issuer's annual accounts."
            ),
        },
    ),
    _table(
        "prices",
        "Official closes as quoted on the day. Leave out days without a close.",
        ["date", "security_id"],
        {
            "date": c.date("The trading day.", required=True),
            "security_id": _SECURITY,
            "close": c.positive("The official closing price, in the security's quote currency.", required=True),
            "volume": c.not_negative("The number of shares traded on the day."),
            "adjusted_for": c.word(
                "What a vendor has adjusted the close for: `splits`, `dividends` (which includes splits), or "
                "`unknown` to have it tested against the loaded splits. Leave it blank for a close as quoted.",
                ["splits", "dividends", "unknown"],
            ),
            "adjusted_through": c.date(
                "The last ex-date that an adjusted close allows for. Give it with `adjusted_for`."
            ),
            "currency": c.currency(
                "The currency of `close`: the quote currency, or its major or minor unit. If blank, the quote "
                "currency is used."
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
            "date": c.date("The day from which the count is known and applies.", required=True),
            "security_id": _SECURITY,
            "shares_outstanding": c.positive("The number of shares of this security that are in issue.", required=True),
            "free_float": c.fraction(
                "The fraction of the shares that the public can trade. If blank, the last known value is used."
            ),
            "unlisted_shares": c.not_negative(
                "The issuer's unlisted shares, as an equivalent number of shares of this security."
            ),
        },
    ),
    _table(
        "fx",
        "Closing exchange rates. Inverses and crosses are derived.",
        ["date", "base", "quote"],
        _PAIR | {"rate": c.positive("The number of units of `quote` that one unit of `base` buys.", required=True)},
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
            "kind": c.word("The kind of event, such as `cash_dividend`, `split` or `merger`.", ACTIONS, required=True),
            "event_id": c.text("Your identifier of the event. If blank, it is `security_id:ex_date:kind`."),
            "status": _STATUS,
            "amount": c.not_negative("The cash paid per share, before tax."),
            "currency": c.currency(
                "The currency of `amount`, `price` and `other_price`. If blank, the quote currency is used."
            ),
            "taxable": c.flag("Whether a dividend bears withholding tax. A blank means true."),
            "amount_basis": c.word(
                "Whether the terms are per share before a split on the same day (`old`, the default) or after it "
                "(`new`).",
                ["old", "new"],
            ),
            "new_shares": c.positive("The N in a ratio of N new shares for every O held. It is 2 in a 2-for-1 split."),
            "old_shares": c.positive("The O in a ratio of N new shares for every O held. It is 1 in a 2-for-1 split."),
            "price": c.not_negative("A subscription or tender price, or the price at which a member leaves the index."),
            "other_security_id": c.text(
                "The other security in the event: the one that is spun off, the acquirer, or the new id."
            ),
            "other_price": c.not_negative("The value of one share of the other security."),
            "pay_date": c.date("The day on which a dividend is paid."),
            "announced_date": c.date("The day on which the event's terms became known."),
            "adjusted_through": c.date(
                "For a dividend that a vendor has divided by later splits: the last ex-date of those. Leave it blank "
                "for an amount as it was paid."
            ),
        },
        *TERMS,
    ),
    _table(
        "withholding_tax",
        "Tax on dividends, for `net` levels. A missing rate is an error, so state zero rates too.",
        ["schedule", "country", "valid_from"],
        {
            "country": c.country(
                "The country of incorporation whose companies' dividends are taxed at this rate.", required=True
            ),
            "rate": c.fraction("The fraction of a dividend that is withheld, such as 0.15.", required=True),
            "valid_from": _VALID_FROM,
            "schedule": c.text(
                "The name of a set of rates, which a rulebook chooses with `tax_schedule`. If blank, the rate is in "
                "the default set."
            ),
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
            "index_shares": c.not_negative(
                "The number of shares that the index holds. Where a date has both this column and `weight`, this "
                "one is used."
            ),
            "weight": c.fraction("The member's fraction of the index's value at that close."),
            "stated_price": c.positive(
                "The member's price as the fund states it, in any currency. The closes are "
                "[held against it](data-checks.md#a-funds-own-figures), and against a `weight` beside `index_shares`."
            ),
            "fund_name": c.text("The name of the fund whose holdings these are, which tells its files from another's."),
            "fund_isin": c.text("The ISIN of the fund whose holdings these are."),
        },
        c.row_rule(
            "index_shares",
            "A member needs index_shares or a weight.",
            lambda rows: rows["index_shares"].notna() | rows["weight"].notna(),
        ),
    ),
    _table(
        "memberships",
        "The members of outside universes, from which an index can select its own.",
        ["universe_id", "security_id", "valid_from"],
        {
            "universe_id": c.text("The name by which a rulebook refers to the universe.", required=True),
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
            "entity_id": c.text(
                "The issuer or syndicate that reported the figures: an `issuer_id` or a `syndicate_id`.", required=True
            ),
            "period_start": c.date("The first day of the reporting period.", required=True),
            "period_end": c.date("The last day of the reporting period.", required=True),
            "published": c.date("The day from which a review can see the row.", required=True),
            "currency": c.currency("The currency in which the figures are reported.", required=True),
            "net_written_premium": c.number("The premiums written in the period, less reinsurance ceded."),
            "net_earned_premium": c.number(
                "The net premiums earned in the period. They are used when `net_written_premium` is blank."
            ),
            "total_revenue": c.number("An issuer's total revenue in the period."),
        },
        c.row_rule(
            "period_end",
            "period_end is before period_start. Swap or correct the dates.",
            lambda rows: ~(rows["period_end"] < rows["period_start"]),
        ),
    ),
    _table(
        "syndicate_control",
        "The issuer that controls each Lloyd's syndicate.",
        ["syndicate_id", "valid_from"],
        {
            "syndicate_id": c.text("Your identifier of the syndicate.", required=True),
            "issuer_id": c.text("The company that controls the syndicate.", required=True),
            "valid_from": _VALID_FROM,
            "valid_to": _VALID_TO,
        },
    ),
    _table(
        "attributes",
        "Columns of your own, such as a score or a yield. A file has `date`, `security_id` and one column for each, "
        "which a rulebook calls `attributes.NAME`. A blank cell keeps the last value. Each cell is stored "
        "as one of these rows, and a file may have this form too.",
        ["date", "security_id", "attribute"],
        {
            "date": c.date("The day from which the value is known and applies.", required=True),
            "security_id": _SECURITY,
            "attribute": c.column(c.Kind.WORD, "The column's name, in lower case with `_` for spaces.", required=True),
            "value": c.number("The attribute's value as a number, if it is one."),
            "text": c.text("The attribute's value as text."),
        },
    ),
    _table(
        "index_levels",
        "Levels that someone else publishes, for use as the underlying of a [strategy index](strategies.md).",
        ["index_id", "date", "variant"],
        {
            "index_id": c.text("The name by which a rulebook refers to the series.", required=True),
            "date": c.date("The day of the close.", required=True),
            "level": c.not_negative("The closing level, as it was published.", required=True),
            "variant": c.word(
                "The variant of the level: `price` (the default), `gross`, `net`, `excess` or `total`.", VARIANTS
            ),
            "currency": c.currency("The currency of the level. If blank, results show it as `XXX`."),
        },
    ),
    _table(
        "interest_rates",
        "The interest rates that strategy indices earn on cash or pay for financing.",
        ["rate_id", "date"],
        {
            "rate_id": c.text("The name by which a rulebook refers to the rate.", required=True),
            "date": c.date("The day that the fixing is for.", required=True),
            "rate": c.interest("The annual rate as a fraction, such as 0.0533 for 5.33%.", required=True),
        },
    ),
    _table(
        "fx_forwards",
        "One-month outright forwards, for hedged indices. Inverses and crosses are derived.",
        ["date", "base", "quote"],
        _PAIR
        | {
            "rate": c.positive(
                "The number of units of `quote` that one unit of `base` buys one month forward. Give the outright "
                "rate, and not forward points.",
                required=True,
            )
        },
    ),
    _table(
        "futures_prices",
        "The daily settlements of futures contracts, for [futures indices](strategies.md#futures).",
        ["root", "date", "contract"],
        {
            "date": c.date("The day of the settlement.", required=True),
            **_CONTRACT,
            "settlement": c.number("The settlement price, which can be negative.", required=True),
        },
    ),
    _table(
        "futures_contracts",
        "The expiry of each contract. Only a daily roll between `positions` needs it.",
        ["root", "contract"],
        _CONTRACT | {"expiry": c.date("The day of the final settlement.", required=True)},
    ),
    _table(
        "overrides",
        "A committee's decisions about a security. [Judgment](corrections.md#judgment) says what each action does.",
        ["index_id", "security_id", "valid_from"],
        {
            "index_id": _INDEX,
            "security_id": _SECURITY,
            "action": c.word(f"What was decided: one of `{'`, `'.join(_OVERRIDES)}`.", _OVERRIDES, required=True),
            **_DECISION,
            "price": c.not_negative(
                "The price that `set_price` sets, or at which `remove` takes a member out, in the quote currency."
            ),
            "index_shares": c.positive("The index shares with which `add` brings the security in."),
            "weight": c.fraction("The weight with which `add` brings the security in, if `index_shares` is blank."),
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
                "What was decided: `close_market`, `open_market`, `suspend_publication`, `accept_flags` or "
                "`defer_roll`.",
                ["close_market", "open_market", "suspend_publication", "accept_flags", "defer_roll"],
                required=True,
            ),
            **_DECISION,
            "flags": c.text(
                "The ids of the flags that `accept_flags` accepts, as `holds` gives them, separated by spaces. If "
                "blank, every flag of those days is accepted."
            ),
        },
        c.row_rule(
            "valid_to",
            "This action needs its last day. For one day, repeat valid_from.",
            lambda rows: (rows["action"] == "suspend_publication") | rows["valid_to"].notna(),
        ),
    ),
]

SCHEMAS = {str(schema.name): schema for schema in _TABLES}
