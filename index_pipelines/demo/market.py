"""One seeded, generated market with every table that the shipped indices read. None of it is real.

`install.py` writes the tables to files and loads them.
"""

import numpy as np
import pandas as pd

from index_pipelines.demo.companies import PER_EURO, generate_companies
from index_pipelines.demo.story import SPIN_OFFS, play
from index_pipelines.demo.tape import Tape
from index_pipelines.market.arrays import Day

SEED = 20230616
FIRST_DAY = Day("2022-05-02")
LAST_DAY = Day("2025-06-30")
# Only the European securities need a year of closes before the first review.
_FIRST_US_DAY = Day("2023-02-01")

_TAX = {"US": 0.3, "GB": 0.0, "FR": 0.25, "DE": 0.26375, "ES": 0.19, "IT": 0.26, "NL": 0.15, "FI": 0.35, "CH": 0.35}


def generate_market() -> dict[str, pd.DataFrame]:
    """Returns the input tables, by name."""
    rng = np.random.default_rng(SEED)
    companies = generate_companies(rng)
    children = companies.loc[[parent for parent, _ in SPIN_OFFS]].rename(lambda parent: f"{parent}S")
    children = children.assign(issuer_id=children.index, name="Generated spin-off " + children.index)
    companies = pd.concat([companies, children]).sort_index()
    days = np.arange(FIRST_DAY, LAST_DAY + 1)
    tape = Tape(rng, companies, days[np.is_busday(days)])
    tape.trading[np.ix_(tape.days < _FIRST_US_DAY, (companies["country"] == "US").to_numpy())] = False
    listed = play(tape, rng, companies)

    facts = ["name", "issuer_id", "currency", "security_type", "mic", "country", "industry"]
    flags = ["has_options", "pending_deal", "in_bankruptcy", "audit_opinion_withdrawn"]
    first_close = pd.Series(tape.days[tape.trading.argmax(axis=0)], companies.index)
    listing_date = first_close.where(companies.index.isin([*listed, *children.index]), pd.Timestamp("2010-01-04"))
    eurozone = companies.index[(companies["currency"] == "EUR") & (companies["size"] > 3e9)]
    # Both of these draw random numbers, so their order must stay.
    prices = tape.prices()
    fx = _fx_rates(rng, tape.days)
    return {
        "securities": companies[facts + flags].assign(listing_date=listing_date).reset_index(),
        "prices": prices,
        "shares": tape.share_counts(),
        "corporate_actions": pd.DataFrame(tape.events).sort_values(["ex_date", "security_id", "kind"]),
        "fx": fx,
        "withholding_tax": pd.DataFrame([*_TAX.items(), ("SE", 0.3), ("GR", 0.05)], columns=["country", "rate"]),
        "memberships": pd.DataFrame({"universe_id": "eurozone-large-mid", "security_id": eurozone}),
        **_lloyds_tables(rng, companies[companies.index.str.fullmatch(r"IN\d+")].head(30)),
        "attributes": _attributes(companies),
        **_money_market(fx),
        **_futures(tape.days),
    }


def _attributes(companies: pd.DataFrame) -> pd.DataFrame:
    """Returns the `attributes` table: the accounts and scores that the example rulebooks read."""
    rng = np.random.default_rng(SEED + 1)
    count = len(companies)
    is_heavy_industry = companies["industry"].isin(["Oil and Gas", "Utilities", "Machinery"])
    is_fossil = companies["industry"] == "Oil and Gas"
    columns = {
        "roe": rng.normal(0.13, 0.08, count),
        "debt_to_equity": rng.lognormal(-0.4, 0.7, count),
        "earnings_variability": rng.lognormal(-1.5, 0.6, count),
        "sales": companies["size"] * rng.lognormal(-0.7, 0.6, count),
        "cash_flow": companies["size"] * rng.normal(0.08, 0.05, count),
        "book_value": companies["size"] * rng.lognormal(-1, 0.5, count),
        "esg_score": rng.uniform(10, 95, count),
        "theme_exposure": rng.choice([0, 0.5, 0.75, 1], count, p=[0.94, 0.02, 0.02, 0.02]),
        "carbon_intensity": rng.lognormal(np.where(is_heavy_industry, 5.5, 4), 1),
        "high_impact": is_heavy_industry.astype(int),
        "fossil_revenue": np.where(is_fossil, rng.uniform(0, 0.15, count), 0),
    }
    return pd.DataFrame(columns).round(3).reset_index().assign(date=FIRST_DAY)


def _fx_rates(rng: np.random.Generator, days: np.ndarray) -> pd.DataFrame:
    days = np.arange(Day("2021-01-01"), days[-1] + 1)
    days = days[np.is_busday(days)]
    walks = {quote: np.exp(np.cumsum(rng.normal(0, 0.002, len(days)))) for quote in ("USD", "GBP", "CHF", "SEK")}
    return pd.concat(
        pd.DataFrame({"date": days, "base": "EUR", "quote": quote, "rate": (PER_EURO[quote] * walk).round(5)})
        for quote, walk in walks.items()
    )


def _money_market(fx: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Returns an overnight rate for the euro that starts below zero, and forwards at a fixed gap to that rate."""
    days = fx["date"].drop_duplicates()
    rate = np.interp(days.dt.year + days.dt.month / 12, [2022.5, 2023.75, 2024.5, 2025.5], [-0.005, 0.039, 0.039, 0.02])
    gap = fx["quote"].map({"USD": 0.015, "GBP": 0.012, "CHF": -0.02, "SEK": 0.0})
    return {
        "interest_rates": pd.DataFrame({"rate_id": "generated-eur", "date": days, "rate": rate.round(5)}),
        "fx_forwards": fx.assign(rate=(fx["rate"] * (1 + gap / 12)).round(5)),
    }


def _futures(days: np.ndarray) -> dict[str, pd.DataFrame]:
    """Returns monthly contracts on a commodity, each of which trades in its last eight months at a premium."""
    spot = 80 * np.exp(np.cumsum(np.random.default_rng(SEED + 2).normal(0.0002, 0.014, len(days))))
    months = np.arange(days[0].astype("datetime64[M]") - 1, days[-1].astype("datetime64[M]") + 9)
    expiries = np.busday_offset(months.astype("datetime64[D]") + 19, 0, roll="backward")
    contracts = pd.DataFrame({"root": "GEN", "contract": months.astype(str), "expiry": expiries})
    rows = pd.DataFrame({"date": days, "spot": spot}).merge(contracts, how="cross")
    years_left = (rows["expiry"] - rows["date"]).dt.days / 365
    rows = rows.assign(settlement=(rows["spot"] * (1 + 0.04 * years_left)).round(2))[years_left.between(0, 8 / 12)]
    return {"futures_prices": rows[["date", "root", "contract", "settlement"]], "futures_contracts": contracts}


def _lloyds_tables(rng: np.random.Generator, insurers: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Returns Lloyd's syndicates for the insurers, and the annual accounts of both."""
    control = []
    premiums = {}
    for number, (issuer_id, insurer) in enumerate(insurers.iterrows()):
        premiums[issuer_id] = ("GBP" if insurer["country"] == "GB" else "USD", insurer["size"] * rng.uniform(0.3, 0.7))
        # Every fourth insurer controls two syndicates.
        for letter in "AB" if number % 4 == 0 else "A":
            syndicate = f"SYN{number + 1:02}{letter}"
            control.append({"syndicate_id": syndicate, "issuer_id": issuer_id, "valid_to": None})
            premiums[syndicate] = ("GBP", 3e9 / (number + 1) ** 1.5 * rng.uniform(0.8, 1.2))
    control[9]["valid_to"] = "2024-07-31"
    accounts = [
        {
            "entity_id": entity_id,
            "period_start": f"{year}-01-01",
            "period_end": f"{year}-12-31",
            "published": f"{year + 1}-03-25",
            "currency": currency,
            "net_written_premium": round(premium * rng.uniform(0.85, 1.15), -3),
        }
        for entity_id, (currency, premium) in premiums.items()
        for year in (2021, 2022, 2023, 2024)
    ]
    return {"syndicate_control": pd.DataFrame(control), "financials": pd.DataFrame(accounts)}
