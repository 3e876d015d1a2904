"""The shipped R Risk-Based rulebook.

In the worked markets each name's returns are a cosine of its own frequency. Over any 252 days they are uncorrelated,
so equal risk means weights in inverse proportion to volatility, and the riskier half is the more volatile one.

The reviews of 2023:    data     implementation
    March               03-28    03-31    reconstitution
    April               04-25    04-28    rebalance
    May                 05-25    05-31    rebalance
    June                06-27    06-30    reconstitution
"""

import math
from dataclasses import astuple
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.indices.equity.review.measuring.returns import log_returns
from index_pipelines.market.calendars import calendar_for
from tests.review.markets import MarketBuilder, assert_rejected, members, review_rows, sessions, shortfall_of
from tests.support import levels_of, market_of, rulebook_of

MARCH, APRIL, MAY, JUNE = "2023-03-31", "2023-04-28", "2023-05-31", "2023-06-30"
FIRST_DAY, DATA_DATE = "2022-03-01", "2023-03-28"
BILLION = 1e9
EXCHANGES = {
    "AT": "XWBO", "BE": "XBRU", "CZ": "XPRA", "DK": "XCSE", "FI": "XHEL", "FR": "XPAR",
    "DE": "XETR", "GR": "ASEX", "IE": "XDUB", "IT": "XMIL", "LU": "XLUX", "NL": "XAMS",
    "NO": "XOSL", "PT": "XLIS", "ES": "XMAD", "SE": "XSTO", "CH": "XSWX", "GB": "XLON",
}  # fmt: skip


def risk_based(**fields):
    return {"extends": "r-risk-based-europe", "id": "my-risk", "base_date": MARCH, "base_value": 1000} | fields


def uncapped(**fields):
    return risk_based(remove=["caps"], **fields)


def window():
    """Returns the 253 London sessions whose closes the March review uses."""
    return list(sessions("XLON", FIRST_DAY, DATA_DATE)[-253:])


class Europe(MarketBuilder):
    def __init__(self, last=MARCH, calendar="XLON"):
        super().__init__(FIRST_DAY, last, calendar, currency="EUR", mic="XPAR", country="FR", listing_date="2000-01-03")
        self.closes = {}
        self._frequency = 0

    def add_returns(self, name, returns, market_cap=BILLION, **facts):
        """Adds a name with these daily log returns, scaled to have its `close` on the March data date."""
        self.add(name, market_cap, **facts)
        path = pd.Series(np.exp(np.cumsum(returns)), index=self.days)
        self.closes[name] = path * facts.get("close", 50) / path[DATA_DATE]
        self.quote(name, close=self.closes[name])

    def wave(self, size):
        """Returns daily returns that are uncorrelated with all earlier ones.

        Their mean is 0, and their root mean square is `size`.
        """
        self._frequency += 1
        return size * 2**0.5 * np.cos(2 * np.pi * self._frequency * np.arange(len(self.days)) / 252)

    def add_wave(self, name, percent, market_cap=BILLION, **facts):
        self.add_returns(name, self.wave(percent / 100), market_cap, **facts)

    def rate(self, currency, euros):
        for day, rate in zip(self.days, np.broadcast_to(euros, len(self.days)), strict=True):
            self.row("fx", date=day, base=currency, quote="EUR", rate=rate)


def column_of(results, day, column="weight"):
    return review_rows(results, "weights", day)[column].to_dict()


def shares_of(sizes, total=1):
    return {name: total * size / sum(sizes.values()) for name, size in sizes.items()}


def unweighted(results):
    return list(results["exceptions"].query("kind == 'no_weight'")["security_id"])


def test_the_shipped_figures():
    rules = rulebook_of({"extends": "r-risk-based-europe", "id": "mine"})
    assert (str(rules.base_date), rules.base_value, rules.currency) == ("2014-12-24", 1058.5423, "EUR")
    assert (rules.selection.count, rules.variants, rules.treatment.preset) == (250, ("price", "net"), "rbis")


# What each company gets wrong, and then the rule that rejects it and the values in its reason.
INELIGIBLE = {
    "PREFERRED": ({"security_type": "preferred"}, ["screens.security_type", "'preferred'", "common"]),
    "FUND": ({"security_type": "closed_end_fund"}, ["screens.security_type", "closed_end_fund"]),
    "WARSAW": ({"mic": "XWAR"}, ["screens.exchange", "XWAR", "XLON"]),
    "POLISH": ({"country": "PL"}, ["screens.country", "PL", "GB"]),
    "STATELESS": ({"country": None}, ["screens.country", "blank"]),
    "SECOND_LINE": (
        {"issuer_id": "PARTICIPATING", "volume": 999_999},
        ["screens.one_per_issuer", 49_999_950, "PARTICIPATING"],
    ),
    "THIN": ({"volume": 19_999}, ["screens.liquidity", 999_950, 1_000_000]),
    "THIN_IN_PENCE": ({"currency": "GBX", "close": 4000, "volume": 19_999}, ["screens.liquidity", 999_950]),
    "WAS_LIQUID": ({}, ["screens.liquidity", 999_950]),
    "YOUNG": ({"listing_date": "2022-03-29"}, ["screens.seasoning", 11, 12]),
    "ONE_CLOSE_SHORT": ({}, ["screens.history", 252, 253]),
    "UNCOUNTED": ({"market_cap": None}, ["selection", "blank", "shares.shares_outstanding"]),
    "HALTED": ({}, ["recent_close", "2023-03-14", "2023-03-15"]),
}
JUST_ELIGIBLE = (
    {
        "PARTICIPATING": {"security_type": "participating_preferred", "market_cap": 1e6},
        "ONE_MILLION": {"volume": 20_000},
        "ONE_MILLION_IN_PENCE": {"currency": "GBX", "close": 4000, "volume": 20_000},
        "BLANK_VOLUMES": {"volume": 20_000},
        "TWELVE_MONTHS": {"listing_date": "2022-03-28"},
        "ENOUGH_CLOSES": {},
    }
    | {mic: {"mic": mic, "country": country} for country, mic in EXCHANGES.items()}
    | {mic: {"mic": mic} for mic in ["MTAA", "WBAH", "XATH", "XFRA", "XMCE"]}
)


@pytest.fixture(scope="module")
def screened():
    market = Europe()
    market.rate("GBP", 1.25)
    market.add_wave("MOVING", 1)
    for name, facts in ({name: facts for name, (facts, _) in INELIGIBLE.items()} | JUST_ELIGIBLE).items():
        market.add(name, **{"market_cap": BILLION} | facts)
    market.quote("WAS_LIQUID", "2022-12-29", volume=19_999)
    market.quote("BLANK_VOLUMES", "2023-02-01", "2023-02-28", volume=np.nan)
    for name in ("ENOUGH_CLOSES", "ONE_CLOSE_SHORT"):
        market.halt(name, until=market.days[market.days < window()[0]][-1])
    market.halt("ONE_CLOSE_SHORT", "2022-07-01", "2022-07-01")
    market.halt("HALTED", "2023-03-15", DATA_DATE)
    return market.run(uncapped())


@pytest.mark.parametrize("name", INELIGIBLE)
def test_each_screen_gives_its_reason(screened, name):
    assert_rejected(screened, MARCH, name, *INELIGIBLE[name][1])


def test_names_at_the_limits_are_components(screened):
    assert members(screened, MARCH) == {"MOVING", *JUST_ELIGIBLE}


def test_253_closes_are_not_enough_without_one_by_the_first_london_day():
    market = Europe(calendar="weekdays")
    market.add_wave("OLD", 1)
    market.add_wave("LATE", 1)
    market.halt("LATE", until=window()[0])
    assert_rejected(market.run(uncapped()), MARCH, "LATE", "weighting", window()[0])


def test_the_largest_by_float_in_euros_are_the_components():
    market = Europe()
    market.rate("SEK", 0.1)
    market.add_wave("OPEN", 1, 5 * BILLION)
    market.add_wave("HALF", 1, 8 * BILLION, free_float=0.5)
    market.add_wave("CLOSED", 1, 30 * BILLION, free_float=0.1)
    market.add_wave("SWEDISH", 1, 20 * BILLION, currency="SEK")
    results = market.run(uncapped(selection={"count": 2}))
    assert members(results, MARCH) == {"OPEN", "HALF"}
    # They rank third and fourth for two places.
    assert_rejected(results, MARCH, "CLOSED", "selection", 3, 2)
    assert_rejected(results, MARCH, "SWEDISH", "selection", 4, 2)


def test_each_currency_loses_its_riskier_half_rounded_down():
    market = Europe()
    for currency, euros in {"GBP": 1.25, "CHF": 1.0}.items():
        market.rate(currency, euros)
    for name, percent in {"E1": 0.5, "E2": 1, "E3": 1.25, "E4": 1.5, "E5": 1.75}.items():
        market.add_wave(name, percent)
    market.add_wave("POUNDS", 3, currency="GBP")
    market.add_wave("PENCE", 2, currency="GBX", close=4000)
    market.add_wave("FRANCS", 4, currency="CHF")
    results = market.run(uncapped())

    invested = {"E1": 0.5, "E2": 1, "E3": 1.25, "PENCE": 2, "FRANCS": 4}
    assert members(results, MARCH) == {*invested, "E4", "E5", "POUNDS"}
    assert column_of(results, MARCH) == pytest.approx(shares_of({name: 1 / v for name, v in invested.items()}))
    assert column_of(results, MARCH, "risk_contribution") == pytest.approx(dict.fromkeys(invested, 0.2), rel=1e-10)
    yearly = {name: percent / 100 * math.sqrt(252 / 251 * 252) for name, percent in invested.items()}
    assert column_of(results, MARCH, "volatility") == pytest.approx(yearly, rel=1e-10)


def test_riskier_means_more_covariance_with_all_the_components():
    # In squared percent, TWIN has 1 + 3 with the Swiss name, and LONER has 2.25.
    market = Europe()
    market.rate("CHF", 1.0)
    common = market.wave(0.01)
    market.add_returns("TWIN", common)
    market.add_returns("SWISS", 3 * common, currency="CHF")
    market.add_wave("LONER", 1.5)
    assert column_of(market.run(uncapped()), MARCH) == pytest.approx({"LONER": 2 / 3, "SWISS": 1 / 3})


def test_a_name_with_no_volatility_is_left_out_before_the_halving_and_noted():
    market = Europe()
    market.add("FLAT", BILLION)
    market.split("FLAT", "2022-10-03", 3)
    for name, percent in {"A": 1, "B": 2, "C": 3}.items():
        market.add_wave(name, percent)
    results = market.run(uncapped())
    assert column_of(results, MARCH) == pytest.approx({"A": 2 / 3, "B": 1 / 3})
    assert unweighted(results) == ["FLAT"]


# A name, its ex-date, the event, and what the event makes of the previous close.
EVENTS = [
    ("N0", "2022-06-15", "cash_dividend", {"amount": 2}, lambda p: p - 2),
    ("N0", "2022-09-19", "split", {"new_shares": 3, "old_shares": 1}, lambda p: p / 3),  # London is shut
    ("N1", "2022-07-12", "special_dividend", {"amount": 5}, lambda p: p - 5),
    ("N1", "2023-03-28", "cash_dividend", {"amount": 1}, lambda p: p - 1),  # the last return
    ("N2", "2022-03-10", "cash_dividend", {"amount": 3}, lambda p: p - 3),  # before the first
    ("N2", "2022-11-08", "consolidation", {"new_shares": 1, "old_shares": 5}, lambda p: p * 5),
    ("N3", "2022-10-11", "rights_issue", {"new_shares": 1, "old_shares": 4, "price": 10}, lambda p: (p + 2.5) / 1.25),
    ("N3", "2023-01-10", "bonus", {"new_shares": 1, "old_shares": 10}, lambda p: p / 1.1),
    ("N4", "2022-08-09", "cash_dividend", {"amount": 1, "currency": "GBP"}, lambda p: p - 100),
    ("N5", "2022-12-06", "spin_off", {"new_shares": 1, "old_shares": 2, "other_price": 400}, lambda p: p - 200),
    (
        "N6",
        "2022-11-15",
        "cash_dividend",
        {"amount": 4, "announced_date": "2022-11-22", "pay_date": "2022-12-15"},
        lambda p: p - 4,
    ),
]


@pytest.fixture(scope="module")
def eventful():
    """Returns a correlated market that trades on every weekday, its returns by a plain loop, and its currencies."""
    market, random = Europe(calendar="weekdays"), np.random.default_rng(7)
    count = len(market.days)
    euros = {"EUR": pd.Series(1.0, index=market.days)}
    for currency in ("GBP", "CHF"):
        euros[currency] = pd.Series(np.exp(random.normal(0, 0.005, count).cumsum()), index=market.days)
        market.rate(currency, euros[currency].to_numpy())
    euros["GBX"] = euros["GBP"] / 100
    common = random.normal(0, 0.01, count)
    currencies = {f"N{n}": code for n, code in enumerate(["EUR"] * 4 + ["GBX"] * 2 + ["CHF"] * 2 + ["EUR"] * 2)}

    returns = {}
    for name, currency in currencies.items():
        daily_returns = common * random.uniform(0.3, 1.5) + random.normal(0, random.uniform(0.005, 0.02), count)
        market.add_returns(name, daily_returns, currency=currency, close=4000 if currency == "GBX" else 50)
        # The path without events is what a holder who reinvests everything has.
        reinvested, raw = market.closes[name], market.closes[name].copy()
        for _, ex_date, kind, terms, adjust in (event for event in EVENTS if event[0] == name):
            market.event(name, ex_date, kind, **terms)
            previous = raw[raw.index < ex_date].iloc[-1]
            raw[ex_date:] *= adjust(previous) / previous
        market.quote(name, close=raw)
        if name == "N7":
            # London was shut on 29 August, and that day's close serves the 30th and the 31st.
            market.halt(name, "2022-08-30", "2022-08-31")
            reinvested = reinvested.drop(["2022-08-30", "2022-08-31"])
        values = [reinvested[:day].iloc[-1] * euros[currency][day] for day in window()]
        returns[name] = [math.log(today / yesterday) for yesterday, today in pairwise(values)]
    return market, pd.DataFrame(returns), pd.Series(currencies)


def returns_in(market, count):
    day = np.datetime64(DATA_DATE)
    index_market = EquityCalculator(rulebook_of(risk_based()), market_of(**market.tables()), day).index_market
    return log_returns(index_market, np.arange(count), day, 252)


def test_returns_are_in_euros_with_every_distribution_reinvested(eventful):
    market, expected, _ = eventful
    assert expected.shape == (252, 10)
    np.testing.assert_allclose(returns_in(market, 10), expected, rtol=0, atol=1e-13)


def test_a_spin_off_is_no_loss_even_if_the_parent_was_not_eligible_then():
    market = Europe()
    market.add("PARENT", BILLION, mic="XWAR")
    market.event("PARENT", "2022-10-03", "spin_off", new_shares=1, old_shares=1, other_price=20)
    market.quote("PARENT", "2022-10-03", close=30)
    market.change("PARENT", "2023-01-03", mic="XPAR")
    assert np.abs(returns_in(market, 1)).max() < 1e-13


def test_the_safer_half_has_equal_risk_under_the_plain_returns(eventful):
    market, returns, currencies = eventful
    marginal = returns.cov().sum()
    riskier = [name for _, group in marginal.groupby(currencies) for name in group.nlargest(len(group) // 2).index]
    covariance = returns.drop(columns=riskier).cov()

    rows = review_rows(market.run(uncapped()), "weights", MARCH)

    assert list(rows.index) == list(covariance.index)
    risks = rows["weight"] * (covariance @ rows["weight"])
    assert (risks / risks.sum()).to_numpy() == pytest.approx(0.2, rel=1e-10)
    assert rows["risk_contribution"].to_numpy() == pytest.approx(0.2, rel=1e-10)
    assert rows["volatility"].to_numpy() == pytest.approx(np.sqrt(252 * np.diag(covariance)), rel=1e-10)


def capped(percents):
    """Runs the shipped rules on a market whose safer half has these weights before capping.

    Returns the results, and the capped weights in percent.
    """
    assert sum(percents.values()) == pytest.approx(100)
    market = Europe()
    for name, percent in percents.items():
        market.add_wave(name, 2 / percent)
        market.add_wave(f"RISKY_{name}", 3)
    results = market.run(risk_based())
    before = column_of(results, MARCH, "uncapped_weight")
    assert before == pytest.approx({name: percents[name] / 100 for name in before})
    return results, {name: 100 * weight for name, weight in column_of(results, MARCH).items()}


def small_names(total):
    """Returns twenty slightly different weights that add up to `total`."""
    return shares_of({f"S{n:02}": 70 + n for n in range(20)}, total)


def test_the_eight_percent_pass_repeats():
    # Cutting A to 8 lifts B to 7.5 * 92 / 80 = 8.625.
    results, percents = capped({"A": 20, "B": 7.5} | small_names(72.5))
    assert percents == pytest.approx({"A": 8, "B": 8} | small_names(84))
    # A free name's risk is as 84 / 72.5 squared, A's as 8 / 20 squared and B's as 8 / 7.5 squared.
    risks = {"A": (8 / 20) ** 2, "B": (8 / 7.5) ** 2} | dict.fromkeys(small_names(1), (84 / 72.5) ** 2)
    assert column_of(results, MARCH, "risk_contribution") == pytest.approx(shares_of(risks), rel=1e-10)


def test_the_five_forty_pass_takes_the_gap_from_the_last_name_inside():
    # The first five add up to 37, so L = 5 and E = 3. L' = 7.
    _, percents = capped({"A": 7.8, "B": 7.6, "C": 7.4, "D": 7.2, "E": 7, "F": 6, "G": 5.5} | small_names(51.5))
    expected = {"A": 7.8, "B": 7.6, "C": 7.4, "D": 7.2, "E": 4, "F": 5, "G": 5} | small_names(56)
    assert percents == pytest.approx(expected)


def test_the_five_forty_pass_repeats():
    # The first pass has E = 0.5: it leaves 39 in the first five, and lifts G to 4.9 * 56 / 53.5, above 5.
    # The second has E = 1, and cuts G to 5.
    large = {"A": 7.94, "B": 7.92, "C": 7.9, "D": 7.88}
    _, percents = capped(large | {"E": 7.86, "F": 7, "G": 4.9} | small_names(48.6))
    assert percents == pytest.approx(large | {"E": 6.36, "F": 5, "G": 5} | small_names(52))


@pytest.mark.parametrize(
    "large",
    [
        pytest.param(dict.fromkeys("ABCDE", 7.9) | {"F": 5}, id="exactly 5% does not count"),
        pytest.param(dict.fromkeys("ABCDE", 8), id="exactly 8% and 40%"),
    ],
)
def test_weights_at_the_limits_stay(large):
    percents = large | small_names(100 - sum(large.values()))
    assert capped(percents)[1] == pytest.approx(percents)


def test_six_names_at_eight_percent_empty_the_fourth():
    # The running sum is below 40 for four names only, so E = 8, which is all that the fourth has.
    results, percents = capped(dict.fromkeys("ABCDEF", 9) | small_names(46))
    assert percents == pytest.approx({"A": 8, "B": 8, "C": 8, "E": 5, "F": 5} | small_names(66))
    assert unweighted(results) == ["D"]


def test_too_few_names_for_the_caps():
    # Five at 8% and twelve at 5%.
    with pytest.raises(CappingError) as error:
        capped({f"N{n:02}": 6.25 for n in range(16)})
    assert shortfall_of(error.value) == (MARCH, 17, 16)


@pytest.fixture(scope="module")
def quarter():
    """Six components in March, of which A, B and C are invested. B leaves in April and A's trading dries up."""
    market = Europe(JUNE)
    for name, percent in {"A": 1, "B": 1.5, "C": 2, "D": 2.5, "E": 3, "F": 3.5}.items():
        market.add_wave(name, percent, 100 * BILLION)
    market.add_wave("RISER", 0.5, BILLION)
    market.shares("RISER", "2023-04-03", 1e10)
    market.event("B", "2023-04-12", "delisting")
    market.quote("A", "2023-01-03", volume=40_000)
    market.quote("A", "2023-03-29", volume=0)
    # C leaves after May's data date, and before its implementation.
    market.event("C", "2023-05-30", "takeover", amount=50)
    return market, market.run(uncapped(selection={"count": 6}))


def test_other_months_reweight_the_survivors_and_quarters_choose_afresh(quarter):
    _, results = quarter
    expected = {
        MARCH: ({*"ABCDEF"}, {"A": 1, "B": 1 / 1.5, "C": 1 / 2}),
        APRIL: ({*"ACDEF"}, {"A": 1, "C": 1 / 2, "D": 1 / 2.5}),
        MAY: ({*"ADEF"}, {"A": 1, "D": 1 / 2.5}),
        JUNE: ({*"DEF", "RISER"}, {"RISER": 1 / 0.5, "D": 1 / 2.5}),
    }
    for day, (components, sizes) in expected.items():
        assert members(results, day) == components
        assert column_of(results, day) == pytest.approx(shares_of(sizes))
    assert_rejected(results, APRIL, "RISER", "selection", "adds none")
    assert_rejected(results, JUNE, "A", "screens.liquidity")


@pytest.mark.parametrize(("day", "next_day"), [(MARCH, "2023-04-03"), (APRIL, "2023-05-02"), (MAY, "2023-06-01")])
def test_weights_hold_at_the_implementation_close(quarter, day, next_day):
    market, results = quarter
    closes, weights = market.closes, column_of(results, day)
    shares = {name: 1000 * weight / closes[name][day] for name, weight in weights.items()}
    assert column_of(results, day, "index_shares") == pytest.approx(shares, rel=1e-12)
    growth = sum(weight * closes[name][next_day] / closes[name][day] for name, weight in weights.items())
    for variant in ("price", "net"):
        levels = levels_of(results, variant)
        assert levels[next_day] / levels[day] == pytest.approx(growth, rel=1e-12)


def test_index_shares_take_the_rate_and_the_splits_up_to_the_implementation():
    market = Europe()
    market.rate("GBP", np.where(market.days < MARCH, 1.0, 1.25))
    market.add_wave("PENCE", 1, currency="GBX", close=4000)
    market.split("PENCE", "2023-03-30", 2)
    euros = market.closes["PENCE"][MARCH] / 2 / 100 * 1.25
    assert column_of(market.run(uncapped()), MARCH, "index_shares") == pytest.approx({"PENCE": 1000 / euros})


def random_europe(seed, count):
    market, random = Europe("2023-04-05"), np.random.default_rng(seed)
    days = len(market.days)
    market.rate("GBP", np.exp(random.normal(0, 0.002, days).cumsum()))
    common, returns = random.normal(size=days), {}
    for name in (f"N{n:02}" for n in range(count)):
        returns[name] = random.lognormal(-4.8, 0.55) * (common * random.uniform(0.4, 1) + random.normal(size=days))
        market.add_returns(name, returns[name], random.lognormal(22, 1))
    return market, pd.DataFrame(returns, index=market.days).loc[window()[1:]]


@pytest.mark.parametrize(("seed", "count"), list(enumerate([30, 34, 36, 40, 42, 48, 60])))
def test_random_markets_meet_every_cap_or_say_how_many_names_they_need(seed, count):
    market, returns = random_europe(seed, count)
    try:
        rows = review_rows(market.run(risk_based()), "weights", MARCH)
    except CappingError as error:
        shortfall = shortfall_of(error)
        assert shortfall.needed > shortfall.present == count // 2
        assert shortfall.present < 22
        return
    weights = rows["weight"]
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert 0 < weights.min() <= weights.max() <= 0.08 + 1e-12
    assert weights[weights > 0.05 + 1e-12].sum() <= 0.4 + 1e-12
    risks = weights * (returns[weights.index].cov() @ weights)
    assert rows["risk_contribution"].to_numpy() == pytest.approx(risks / risks.sum(), rel=1e-9)
    # A name under 5% that lost no weight was never pinned.
    free = risks[(weights < 0.05 - 1e-9) & (weights > rows["uncapped_weight"] - 1e-12)]
    assert np.ptp(free) < 1e-9 * free.mean()


@pytest.mark.parametrize("seed", range(2))
def test_a_review_sees_nothing_after_its_data_date(seed):
    market, returns = random_europe(seed, 12)
    random, next_day, rules = np.random.default_rng(seed), "2023-03-29", uncapped(selection={"count": 10})
    before = market.run(rules)
    for name in returns:
        market.quote(name, next_day, close=random.uniform(20, 80), volume=0)
        market.shares(name, next_day, random.uniform(1e6, 1e9), free_float=random.uniform(0.1, 1))
        market.change(name, next_day, country="US", issuer_id="N00")
        market.event(name, next_day, "special_dividend", amount=3)
        market.event(name, "2023-03-21", "cash_dividend", amount=2, announced_date=next_day, pay_date="2023-05-02")
        market.split(name, "2023-03-30", 2)
    after = market.run(rules)

    pd.testing.assert_frame_equal(*(review_rows(results, "universe", MARCH) for results in (before, after)))
    for column in ("weight", "volatility", "risk_contribution"):
        assert column_of(after, MARCH, column) == pytest.approx(column_of(before, MARCH, column), rel=1e-12)
    assert column_of(after, MARCH, "index_shares") != column_of(before, MARCH, "index_shares")


def library_sessions(mic):
    return list(sessions(mic, "2003-12-01", "2031-01-31"))


@cache
def review_dates():
    """Returns each review's kind and its five dates, from selection to effective, by month."""
    reviews = scheduled_reviews(rulebook_of(risk_based()), 2004, 2030)
    return {str(review.implementation_date)[:7]: tuple(map(str, astuple(review))) for review in reviews}


@pytest.mark.parametrize(
    "mic", [mic if mic == "XLON" else pytest.param(mic, marks=pytest.mark.slow) for mic in EXCHANGES.values()]
)
def test_the_sessions_are_the_librarys(mic):
    ours = calendar_for(mic, 2003, 2031).between(np.datetime64("2003-12-01"), np.datetime64("2031-01-31"))
    assert list(map(str, ours)) == library_sessions(mic)


def test_every_review_from_2004_to_2030():
    open_days = {}
    for mic in EXCHANGES.values():
        for day in library_sessions(mic):
            open_days.setdefault(day[:7], {}).setdefault(mic, set()).add(day)
    london, expected = library_sessions("XLON"), {}
    for month in (f"{year}-{number:02}" for year in range(2004, 2031) for number in range(1, 13)):
        position = london.index(max(set.intersection(*open_days[month].values())))
        kind = "rebalance" if int(month[5:]) % 3 else "reconstitution"
        expected[month] = (kind, *[london[position - 3]] * 3, london[position], london[position + 1])
    assert review_dates() == expected


@pytest.mark.parametrize(
    ("data", "implementation", "effective"),
    [
        pytest.param("2015-06-23", "2015-06-26", "2015-06-29", id="Athens shuts on 29 June"),
        pytest.param("2015-07-28", "2015-07-31", "2015-08-03", id="Athens is shut all July"),
        pytest.param("2015-08-25", "2015-08-28", "2015-09-01", id="London's August holiday"),
        pytest.param("2014-12-23", "2014-12-30", "2014-12-31", id="Christmas and New Year's Eve"),
        pytest.param("2018-03-23", "2018-03-28", "2018-03-29", id="Maundy Thursday in Oslo and Copenhagen"),
    ],
)
def test_holidays(data, implementation, effective):
    assert review_dates()[implementation[:7]][1:] == (data, data, data, implementation, effective)
