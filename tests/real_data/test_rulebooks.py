"""Every rulebook that comes with the real data runs to its end, and moves with a related index."""

import pandas as pd
import pytest

from tests.desk import Desk
from tests.support import real_data

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def desks(tmp_path_factory):
    """Returns a function that builds, once, a home for a data set with all its rulebooks run."""
    homes = {}

    def desk_for(name):
        if name not in homes:
            folder, desk = real_data(name), Desk(tmp_path_factory.mktemp(name))
            desk.do("load", folder / "inputs")
            desk.do("run", *sorted(folder.glob("*.toml")))
            homes[name] = desk
        return homes[name]

    return desk_for


@pytest.mark.parametrize(
    ("name", "index", "variant", "related", "least"),
    [
        ("us-market", "us-500", "price", "SPX", 0.99),
        ("us-market", "us-1000", "price", "SPX", 0.99),
        ("us-market", "us-3000", "gross", "IWV_etf_adj", 0.98),
        ("us-market", "us-small-2000", "price", "RUT", 0.95),
        ("us-market", "us-kix", "gross", "IAK_etf_adj", 0.9),
        ("eurozone-banks", "banks", "price", "SX7E", 0.95),
        ("europe", "europe-erc", "price", "SXXR", 0.85),
    ],
)
def test_daily_returns_move_with_a_related_index(desks, name, index, variant, related, least):
    desk = desks(name)
    ours = desk.levels(index=index, variant=variant)
    theirs = pd.read_csv(real_data(name) / "related_levels.csv", index_col="date")[related]
    returns = pd.concat([ours, theirs], axis="columns").dropna().sort_index().pct_change().dropna()
    correlation = returns.corr().iloc[0, 1]
    print(f"{index} {variant} against {related}: {correlation:.4f} over {len(returns)} days to {ours.index[-1]}")
    assert ours.index[-1] == str(desk.query("SELECT max(date) FROM prices")[0][0])
    assert correlation > least


def test_kix_runs_every_review(desks):
    weights = desks("us-market").export("weights", index="us-kix").groupby("implementation_date")["weight"]
    months = [f"{year}-{month:02}" for year in range(2021, 2025) for month in (3, 6, 9, 12)][2:-2]
    print(f"us-kix: members by review: {weights.size().tolist()}")
    assert [day[:7] for day in weights.groups] == months
    assert weights.max().max() <= 0.08 + 1e-12
    assert weights.apply(lambda review: review.nlargest(6).min()).max() <= 0.04 + 1e-12


def test_no_company_is_in_two_disjoint_ranges_after_a_reconstitution(desks):
    both = desks("us-market").query(
        "SELECT month(implementation_date) FROM weights WHERE index_id IN ('us-1000', 'us-small-2000') "
        "GROUP BY implementation_date, security_id HAVING count(*) > 1"
    )
    assert not {month for (month,) in both} & {3, 9}


def test_real_risk_contributions_are_equal(desks):
    reviews = desks("europe").export("weights", index="europe-erc").groupby("implementation_date")
    spread = reviews["risk_contribution"].max() - reviews["risk_contribution"].min()
    uncapped = reviews["uncapped_weight"].max() < 0.05
    print(
        f"europe-erc: {len(spread)} reviews, {uncapped.sum()} with no cap; widest spread {spread[uncapped].max():.1e}"
    )
    assert uncapped.sum() > 100
    assert spread[uncapped].max() < 1e-10
