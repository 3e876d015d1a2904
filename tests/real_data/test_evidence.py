"""The checks of closes against a fund's figures and against dividends, on real data. Run with -s to see the counts."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from index_pipelines.indices.equity.quality.holdings import holdings_flags
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.market.basis_tests import basis_of
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market
from tests.real_data.test_false_alarms import market
from tests.support import real_data

pytestmark = pytest.mark.slow


def test_spys_weights_agree_with_real_closes_until_they_are_adjusted_for_a_later_split():
    us = market("us-market")
    path = real_data("vendor-files") / "spdr_SPY_2023-01-10.xlsx"
    [holdings] = [file.rows for file in read_file(path, Hints(), Conventions(), print) if file.table == "compositions"]

    def contradicted(prices):
        tables = {"compositions": holdings, "prices": prices}
        with_holdings = Market(lambda name: tables[name] if name in tables else us.table(name))
        return [flag.security_id for flag in holdings_flags(with_holdings, "spy", np.datetime64("2023-01-10"), 1.2)]

    prices = us.table("prices")
    prices = prices[prices["date"].between("2023-01-01", "2023-01-31")]
    assert contradicted(prices) == []
    # Nvidia split ten for one in June 2024.
    adjusted = prices.assign(close=prices["close"] / np.where(prices["security_id"] == "NVDA", 10, 1))
    assert contradicted(adjusted) == ["NVDA"]


def test_the_dividends_seldom_give_the_wrong_basis():
    us = market("us-market")
    closes_by_id = us.table("prices").sort_values("date").groupby("security_id")
    verdicts = Counter()
    for position, security_id in enumerate(us.securities.ids):
        events = us.events.take(us.events.security == position)
        if (
            not len(events.ex_date)
            or set(events.action) != {Action.ORDINARY_DIVIDEND}
            or security_id not in closes_by_id.groups
        ):
            continue
        rows = closes_by_id.get_group(security_id)
        dates, quoted = rows["date"].to_numpy("datetime64[D]"), rows["close"].to_numpy()
        adjusted = quoted.copy()
        for row, amount in zip(dates.searchsorted(events.ex_date), events.amount, strict=True):
            if 0 < row < len(dates) and amount < quoted[row - 1]:
                adjusted[:row] *= 1 - amount / quoted[row - 1]
        for truth, close in (("nothing", quoted), ("dividends", adjusted)) if (adjusted != quoted).any() else ():
            tested = basis_of(events, events.amount, dates, np.full(len(dates), dates[-1]), close)
            verdict = "flagged" if len(tested.doubtful_yields) else "right" if tested.basis == truth else "wrong"
            verdicts[truth, verdict] += 1
    print(pd.Series(verdicts).unstack())
    assert verdicts.total() > 2000
    assert verdicts["nothing", "wrong"] + verdicts["dividends", "wrong"] < verdicts.total() / 100
