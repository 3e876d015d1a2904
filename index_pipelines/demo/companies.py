"""The generated companies: who they are, where they list, and how large they start. `market.py` begins with them."""

import numpy as np
import pandas as pd

US_COMPANIES = 3200
US_INSURERS = 45
EUROPEAN_COMPANIES = 330
BANKS = 32

_INDUSTRIES = ["Software", "Machinery", "Retail", "Utilities", "Oil and Gas", "Biotechnology", "Food", "Media"]
_EUROZONE = [("XPAR", "FR"), ("XETR", "DE"), ("XMAD", "ES"), ("MTAA", "IT"), ("XAMS", "NL"), ("XHEL", "FI")]
_OUTSIDE = [("XLON", "GB", "GBX"), ("XLON", "GB", "GBX"), ("XSWX", "CH", "CHF"), ("XSTO", "SE", "SEK")]

# Units of each quote currency for one euro, at the start.
PER_EURO = {"EUR": 1.0, "USD": 1.08, "GBP": 0.86, "GBX": 86.0, "CHF": 0.98, "SEK": 11.2}


def generate_companies(rng: np.random.Generator) -> pd.DataFrame:
    """Returns one row for each security, indexed by its id. `size` is the market cap in euros."""
    companies = pd.concat([_us_companies(rng), _insurers(rng), _european_companies(rng), _banks(rng)])
    count = len(companies)
    per_euro = companies["currency"].map(PER_EURO)
    companies["price"] = (rng.lognormal(3.6, 0.6, count) * per_euro).round(2)
    companies["shares"] = (companies["size"] * per_euro / companies["price"]).round(-3)
    companies["free_float"] = rng.uniform(0.55, 1.0, count).round(2)
    companies["volatility"] = rng.uniform(0.006, 0.02, count)
    companies["beta"] = rng.uniform(0.6, 1.3, count)
    companies["dividend_yield"] = np.where(rng.random(count) < 0.4, rng.uniform(0.01, 0.05, count), 0.0)
    companies.loc[companies["industry"].str.contains("Bank|Insur"), "dividend_yield"] = 0.04
    return companies.assign(
        name="Generated " + companies["industry"] + " " + companies.index,
        issuer_id=companies["issuer_id"].fillna(companies.index.to_series()),
        security_type=companies["security_type"].fillna("common"),
        has_options=True,
        pending_deal=False,
        in_bankruptcy=False,
        audit_opinion_withdrawn=False,
    ).rename_axis("security_id")


def _companies_by_size(prefix: str, count: int, largest: float, decay: float) -> pd.DataFrame:
    """Returns companies whose sizes fall with rank as a power law, as real ones do. That is what makes caps bind."""
    ranks = np.arange(1, count + 1)
    return pd.DataFrame({"size": largest / ranks**decay}, index=[f"{prefix}{rank:04}" for rank in ranks])


def _us_companies(rng: np.random.Generator) -> pd.DataFrame:
    rows = _companies_by_size("US", US_COMPANIES, 2e12, 1.0).assign(country="US", currency="USD")
    rows["mic"] = rng.choice(["XNYS", "XNGS", "XNMS"], len(rows))
    rows["industry"] = rng.choice(_INDUSTRIES, len(rows))
    rows["security_type"] = ["spac" if rank % 211 == 210 else "common" for rank in range(len(rows))]
    # A few large companies have a second class of shares, a third of the size of the first.
    first_classes = rows.iloc[4:400:40]
    second_classes = first_classes.assign(issuer_id=first_classes.index, size=first_classes["size"] / 3)
    return pd.concat([rows, second_classes.set_axis(second_classes.index + "B")])


def _insurers(rng: np.random.Generator) -> pd.DataFrame:
    rows = _companies_by_size("IN", US_INSURERS, 1.5e11, 0.9).assign(country="US", currency="USD", mic="XNYS")
    rows["industry"] = rng.choice(["Life Insurance", "Specialty Insurance", "Insurance Brokers"], len(rows))
    rows.loc[rows.index[5::8], ["country", "currency", "mic"]] = ["GB", "GBX", "XLON"]
    return rows


def _european_companies(rng: np.random.Generator) -> pd.DataFrame:
    rows = _companies_by_size("EU", EUROPEAN_COMPANIES, 3e11, 0.8)
    listings = [(*place, "EUR") for place in _EUROZONE] + _OUTSIDE
    rows[["mic", "country", "currency"]] = [listings[choice] for choice in rng.integers(len(listings), size=len(rows))]
    return rows.assign(industry=rng.choice(_INDUSTRIES, len(rows)))


def _banks(rng: np.random.Generator) -> pd.DataFrame:
    rows = _companies_by_size("BK", BANKS, 1.2e11, 0.85).assign(currency="EUR")
    rows[["mic", "country"]] = [_EUROZONE[choice] for choice in rng.integers(len(_EUROZONE), size=len(rows))]
    rows.loc[rows.index[9], ["mic", "country"]] = ["XATH", "GR"]
    return rows.assign(industry=rng.choice(["Banks - Diversified", "Banks - Regional"], len(rows)))
