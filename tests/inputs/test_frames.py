"""A frame with a column of closes for each security is read by a faster path, which must give the same results."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from tests.support import TOY

DAYS = pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05"])
CLOSES = pd.DataFrame({"A": [100.0, 110, 120, 130], "B": [100.0, np.nan, 90, 80]}, DAYS)
# Ten shares of each, with B carried at 100 on the second day.
LEVELS = [1000, 1050, 1050, 1050]


def index_on(prices, **tables):
    members = pd.DataFrame({"index_id": "toy", "date": DAYS[0], "security_id": ["A", "B"], "index_shares": 10})
    securities = pd.DataFrame({"security_id": ["A", "B", "C"], "currency": "USD", "country": "US"})
    return calculate(TOY, prices=prices, securities=securities, compositions=members, **tables)


@pytest.mark.parametrize(
    "prices",
    [
        CLOSES,
        CLOSES[::-1][["B", "A"]],
        CLOSES.assign(UNKNOWN=5.0, C=np.nan),
        CLOSES.reindex([*DAYS, pd.Timestamp("2024-01-08")]),
        CLOSES.rename(columns={"A": " A "}),
        CLOSES.tz_localize("Asia/Tokyo"),
        CLOSES.set_axis(DAYS + pd.Timedelta(hours=16)),
        CLOSES.astype({"A": int}),
        CLOSES.astype("Float64"),
        CLOSES.rename_axis("date").melt(var_name="security_id", value_name="close", ignore_index=False).dropna(),
    ],
)
def test_every_form_of_the_closes_gives_the_same_results(prices):
    index = index_on(prices)
    assert index.levels().to_dict() == pytest.approx(dict(zip(DAYS, LEVELS, strict=True)))
    assert index.table("exceptions")[["date", "security_id", "kind"]].to_numpy().tolist() == [
        [DAYS[1], "B", "stale_price"]
    ]


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (CLOSES.replace(120, 0), "row 3, column A.*above zero"),
        (CLOSES.replace(90, -90), "row 3, column B.*above zero"),
        (CLOSES.replace(80, np.inf), "row 4, column B.*finite"),
        (CLOSES.set_axis(DAYS[[0, 1, 1, 3]]), "duplicate key"),
        (CLOSES.set_axis(["A", "A"], axis="columns"), "duplicate key"),
        (CLOSES.set_axis(pd.DatetimeIndex([*DAYS[:3], None])), "row 4, column date.*blank"),
    ],
)
def test_bad_closes_are_refused_by_row_and_column(prices, words):
    with pytest.raises(IndexPipelinesError, match=words):
        index_on(prices)


def test_a_later_edit_of_the_frame_changes_nothing():
    values = CLOSES.to_numpy(copy=True)
    index = index_on(pd.DataFrame(values, DAYS, ["A", "B"], copy=False))
    values[:] = 1
    assert index.constituents()["price"].tolist() == [130, 80]


def test_a_stated_exit_price_stays_out_of_the_markets_closes():
    exit_at_50 = pd.DataFrame([{"security_id": "B", "ex_date": DAYS[3], "kind": "delisting", "price": 50}])
    closes = CLOSES.fillna(100).assign(C=1.0)
    assert index_on(closes, corporate_actions=exit_at_50).levels().iloc[2] == 850
    assert closes["B"].tolist() == [100, 100, 90, 80]
