"""The trade file that goes with each pro forma: what a fund that tracks the index must buy and sell.

Both sides are valued at the same prices, those of the published close. For example, if A is 60% of the index now and
would be 50% with its new index shares, a fund of 100 million sells 10 million of it.
"""

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.weighting.pro_forma import share_factors
from index_pipelines.kinds.equity.published_days import PublishedDay
from index_pipelines.market.arrays import Day, Floats, Ints, as_day

FUND_SIZE = 100_000_000.0
_SESSIONS_OF_VOLUME = 20


def trade_file(day: PublishedDay, pro_forma: pd.DataFrame) -> pd.DataFrame:
    """Returns a row for each present and each future member, for the first review in a pro forma."""
    today = as_day(day.stored.day)
    market = day.market
    pro_forma = pro_forma[pro_forma["implementation_date"] == pro_forma["implementation_date"].min()]
    members = day.close[day.close["variant"] == day.rulebook.variants[0]].set_index("security_id")
    new_shares = pro_forma.set_index("security_id")["index_shares"]
    ids = members.index.union(new_shares.index[new_shares > 0])
    securities = market.securities.positions(ids.to_series())
    order = np.argsort(securities)
    closes, rates = np.empty((2, len(ids)))
    closes[order] = day.index_market.closes(np.array([today]), securities[order]).values[0]
    rates[order] = day.index_market.rates(np.array([today]), securities[order]).values[0]
    price = members["price"].reindex(ids).fillna(pd.Series(closes, ids)).to_numpy()
    current = members["index_shares"].reindex(ids, fill_value=0.0).to_numpy()
    # A pro forma's shares are those after any split that is still to come, and today's price is that before it.
    growth = np.ones(len(ids))
    implementation = as_day(pro_forma["implementation_date"].iloc[0].date())
    kept = order[ids[order].isin(new_shares.index)]
    growth[kept] = share_factors(day.index_market, securities[kept], today, implementation)
    new = new_shares.reindex(ids, fill_value=0.0).to_numpy() / growth
    current_weight = np.nan_to_num(current * price * rates)
    new_weight = np.nan_to_num(new * price * rates)
    current_weight, new_weight = current_weight / current_weight.sum(), new_weight / new_weight.sum()
    trade_value = FUND_SIZE * (new_weight - current_weight)
    volume = _average_volume(day, securities, today)
    with np.errstate(divide="ignore", invalid="ignore"):
        trade_shares = trade_value / (price * rates)
        days_of_volume = np.where(volume > 0, np.abs(trade_shares) / volume, np.nan)
    return pd.DataFrame(
        {
            "date": pd.Timestamp(today),
            "implementation_date": pro_forma["implementation_date"].iloc[0],
            "security_id": ids,
            "name": market.securities.fact("name", securities, today),
            "change": np.select([current == 0, new == 0], ["joins", "leaves"], "stays"),
            "currency": market.quote_currencies.on(securities, today),
            "price": price,
            "fx_rate": rates,
            "current_index_shares": current,
            "new_index_shares": new,
            "current_weight": current_weight,
            "new_weight": new_weight,
            "fund_size": FUND_SIZE,
            "trade_value": trade_value,
            "trade_shares": trade_shares,
            "average_volume": volume,
            "days_of_volume": days_of_volume,
        }
    )


def _average_volume(day: PublishedDay, securities: Ints, today: Day) -> Floats:
    """Returns the mean number of shares traded in the last sessions, at most, for which a volume is known."""
    prices = day.market.prices
    first = day.index_market.calendar.on_or_before(today, _SESSIONS_OF_VOLUME - 1)
    volumes = prices.volume[(prices.dates >= first) & (prices.dates <= today)][:, securities]
    counts = np.isfinite(volumes).sum(axis=0)
    return np.asarray(np.where(counts > 0, np.nansum(volumes, axis=0) / np.maximum(counts, 1), np.nan))
