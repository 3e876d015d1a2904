"""The shipped Eurozone Banks Select rulebook on a market of 18 banks that is small enough to work out on paper.

The reviews of 2023:    selection    determination    implementation
    June                04-28        05-31            06-16
    September           08-31        08-31            09-15
    December            10-31        11-30            12-15
"""

import datetime as dt
from fractions import Fraction
from random import Random

import pandas as pd
import pytest

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from tests.review.markets import MarketBuilder, assert_rejected, members, rejection, review_rows, shortfall_of
from tests.support import levels_of, rulebook_of

JUNE, SEPTEMBER, DECEMBER = "2023-06-16", "2023-09-15", "2023-12-15"
BILLION = 1e9
BANKS = {"extends": "eurozone-banks-select", "id": "banks", "base_date": JUNE, "base_value": 1000}

# Float market caps in billions, 100 in all.
SIZES = [12, 11, 10, 9, 7] + [5] * 4 + [4] * 4 + [3] * 5
NAMES = [f"B{n:02}" for n in range(len(SIZES))]
# The line runs from the fourth name to the cap. From the fourth on, every weight grows by 20/19.
PERCENT = [10, 9.824561, 9.649123, 9.473684, 7.368421] + [5.263158] * 4 + [4.210526] * 4 + [3.157895] * 5


class Banks(MarketBuilder):
    """French banks at 50 euros that trade 50 million a day, and float half of their shares."""

    def __init__(self, sizes=SIZES, last="2023-06-21"):
        facts = {"currency": "EUR", "mic": "XPAR", "country": "FR", "industry": "Banks - Regional"}
        super().__init__("2023-01-23", last, "weekdays", **facts)
        self.row("withholding_tax", country="FR", rate=0.25)
        for n, size in enumerate(sizes):
            self.bank(f"B{n:02}", size)

    def bank(self, name, size=1, parent="eurozone-large-mid", since=None, until=None, **line):
        self.add(name, size and 2 * size * BILLION, **{"free_float": 0.5} | line)
        if parent:
            self.row("memberships", universe_id=parent, security_id=name, valid_from=since, valid_to=until)


def weights_of(results, day, column="weight"):
    return review_rows(results, "weights", day)[column].to_dict()


# Screens

# What each bank gets wrong, and then the rule that rejects it and the values in its reason. A euro is 1.25 dollars.
INELIGIBLE = {
    "NO_PARENT": ({"parent": None}, ["screens.parent", "eurozone-large-mid"]),
    "SMALL_CAP": ({"parent": "eurozone-small"}, ["screens.parent", "eurozone-small"]),
    "LEFT_THE_DAY_BEFORE": ({"until": "2023-04-27"}, ["screens.parent"]),
    "JOINS_THE_DAY_AFTER": ({"since": "2023-04-29"}, ["screens.parent"]),
    "GREEK": ({"country": "GR"}, ["screens.country", "GR"]),
    "STATELESS": ({"country": None}, ["screens.country", "blank"]),
    "BROKER": ({"industry": "Capital Markets"}, ["screens.industry", "Capital Markets"]),
    "JUST_BANKS": ({"industry": "Banks"}, ["screens.industry", "'Banks'"]),
    "UNCLASSIFIED": ({"industry": None}, ["screens.industry", "blank"]),
    "AT_30": ({"volume": 600_000}, ["screens.liquidity", 30_000_000, 30_000_000]),
    "AT_30_IN_DOLLARS": ({"volume": 750_000, "currency": "USD"}, ["screens.liquidity", 30_000_000, 30_000_000]),
    "NO_SHARES": ({"size": None}, ["weighting", "float_market_cap", "blank"]),
}
ELIGIBLE = {
    "JOINS_ON_THE_DAY": {"since": "2023-04-28"},
    "LEAVES_AFTER_THE_DAY": {"until": "2023-04-28"},
    "INCORPORATED_IN_GREECE": {"country_of_incorporation": "GR"},
    "EN_DASH": {"industry": "Banks \N{EN DASH} Diversified"},
    "EM_DASH": {"industry": "Banks\N{EM DASH}Regional"},
    "CAPITALS": {"industry": "BANKS-DIVERSIFIED"},
    "MORTGAGES": {"industry": "Mortgage finance"},
    "OVER_30": {"volume": 600_001},
    "SECOND_LINE": {"issuer_id": "B00"},
}


@pytest.fixture(scope="module")
def screened():
    market = Banks()
    market.row("fx", date="2023-01-23", base="EUR", quote="USD", rate=1.25)
    for name, facts in (ELIGIBLE | {name: facts for name, (facts, _) in INELIGIBLE.items()}).items():
        market.bank(name, **facts)
    # Three months before 28 April is Saturday 28 January.
    for name, busy in {
        "27_JAN": "2023-01-27",
        "30_JAN": "2023-01-30",
        "28_APR": "2023-04-28",
        "1_MAY": "2023-05-01",
    }.items():
        market.bank(name, volume=600_000)
        market.quote(name, busy, busy, volume=1e7)
    for name, volume in {"BLANK_VOLUMES": float("nan"), "ZERO_VOLUMES": 0}.items():
        market.bank(name)
        market.quote(name, until="2023-03-31", volume=volume)
    return market.run(BANKS)


@pytest.mark.parametrize("name", INELIGIBLE)
def test_each_screen_gives_its_reason(screened, name):
    assert_rejected(screened, JUNE, name, *INELIGIBLE[name][1])


def test_every_other_bank_is_in(screened):
    assert members(screened, JUNE) == {*NAMES, *ELIGIBLE, "30_JAN", "28_APR", "BLANK_VOLUMES"}


def test_traded_value_is_a_mean_over_three_months_in_which_zeros_count(screened):
    for name in ("27_JAN", "1_MAY"):
        assert_rejected(screened, JUNE, name, "screens.liquidity", 30_000_000, 30_000_000)
    # It trades 50 million on 20 of the 65 weekdays.
    zero_volumes = rejection(screened, JUNE, "ZERO_VOLUMES")
    assert zero_volumes["rule"] == "screens.liquidity"
    assert "15384615." in zero_volumes["reason"]


# Half a year of reviews


@pytest.fixture(scope="module")
def reviewed():
    market = Banks([5] * 20, last=DECEMBER)
    market.bank("JOINS_IN_MAY", since="2023-05-02")
    market.bank("JOINS_IN_NOVEMBER", since="2023-11-01")
    market.bank("LEAVES_IN_MAY", until="2023-05-02")
    for name in ("DRIES_UP", "RECLASSIFIED", "DELISTS"):
        market.bank(name)
    market.quote("DRIES_UP", since="2023-05-01", volume=10)
    market.change("RECLASSIFIED", "2023-05-01", industry="Asset Management")
    market.event("DELISTS", SEPTEMBER, "delisting")
    market.halt("DELISTS", since=SEPTEMBER)
    # All start with 200 million shares, half of them floating.
    market.shares("B01", "2023-05-31", 240e6)
    market.shares("B02", "2023-06-01", 240e6)
    market.shares("B03", "2023-08-31", 200e6, free_float=0.4)
    market.quote("B04", since="2023-05-31", close=60)
    market.quote("B05", since="2023-06-01", close=60)
    market.split("B06", "2023-06-05", 2)
    market.quote("B06", since="2023-06-05", volume=2e6)
    return market.run(BANKS)


def test_members_are_chosen_only_in_june_and_december(reviewed):
    steady = {f"B{n:02}" for n in range(20)}
    assert members(reviewed, JUNE) == steady | {"LEAVES_IN_MAY", "DRIES_UP", "RECLASSIFIED", "DELISTS"}
    assert members(reviewed, SEPTEMBER) == steady | {"LEAVES_IN_MAY", "DRIES_UP", "RECLASSIFIED"}
    assert members(reviewed, DECEMBER) == steady | {"JOINS_IN_MAY"}
    assert_rejected(reviewed, SEPTEMBER, "JOINS_IN_MAY", "selection", "adds none")


@pytest.mark.parametrize(("day", "sizes"), [(JUNE, [6, 5, 5, 6, 5, 5]), (SEPTEMBER, [6, 6, 4, 6, 6, 5])])
def test_weights_use_the_last_weekday_of_the_month_before(reviewed, day, sizes):
    weights = weights_of(reviewed, day)
    assert [5 * weights[name] / weights["B00"] for name in NAMES[1:7]] == pytest.approx(sizes)


def test_index_shares_are_fixed_then_and_follow_a_split(reviewed):
    shares = weights_of(reviewed, JUNE, "index_shares")
    assert [shares[name] / shares["B00"] for name in NAMES[1:7]] == pytest.approx([1.2, 1, 1, 1, 1, 2])


def test_reviews_do_not_move_a_flat_market(reviewed):
    assert reviewed["levels"]["level"].to_numpy() == pytest.approx(1000)


# The cap and the levels


@pytest.fixture(scope="module")
def worked():
    market = Banks()
    market.row("withholding_tax", country="NL", rate=0.15)
    market.change("B00", "2023-02-01", country_of_incorporation="NL")
    market.quote("B00", since="2023-06-01", close=100)
    market.quote("B00", since="2023-06-19", close=111)
    market.event("B00", "2023-06-20", "cash_dividend", amount=11)
    market.quote("B00", since="2023-06-20", close=100)
    market.quote("B00", since="2023-06-21", close=210)
    return market.run(BANKS)


def test_a_name_that_breached_the_cap_can_end_below_it(worked):
    assert [100 * weight for weight in weights_of(worked, JUNE, "uncapped_weight").values()] == pytest.approx(SIZES)
    assert [100 * weight for weight in weights_of(worked, JUNE).values()] == pytest.approx(PERCENT, abs=5e-7)


@pytest.mark.parametrize(("variant", "reinvested"), [("price", 0), ("gross", 20), ("net", 17)])
def test_levels(worked, variant, reinvested):
    # B00 doubled after its shares were fixed, so it starts at 2/11 of the index: 11 euros on it are 20 points, and
    # 110 are a fifth. The dividend goes into the whole index, less 15% in the net variant.
    after = 1000 + reinvested
    expected = {JUNE: 1000, "2023-06-19": 1020, "2023-06-20": after, "2023-06-21": after * 1.2}
    assert levels_of(worked, variant, "EUR").to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sizes", "percent"),
    [
        ([10] + [9] * 10, [10] + [9] * 10),
        ([20, 20] + [5] * 12, [10, 10] + [80 / 12] * 12),
        ([40, 20, 10, 8, 7, 5, 4, 3, 2, 1], [10] * 10),
    ],
    ids=["exactly at the cap", "a tie at the top", "ten names"],
)
def test_edges_of_the_cap(sizes, percent):
    weights = weights_of(Banks(sizes, JUNE).run(BANKS), JUNE)
    assert [100 * weight for weight in weights.values()] == pytest.approx(percent)


def two_part_weights(sizes):
    """Returns the exact capped weights for sizes that run from the largest down.

    The height of each kink is solved from the sum of the weights.
    """
    x, cap = [Fraction(size, sum(sizes)) for size in sizes], Fraction(1, 10)

    def mapped(kink, height):
        return [height + (cap - height) * (w - kink) / (x[0] - kink) if w > kink else w * height / kink for w in x]

    if x[0] <= cap:
        return x
    for kink in (weight for weight in x if weight < x[0]):
        at_zero, at_one = sum(mapped(kink, 0)), sum(mapped(kink, 1))
        if (height := (1 - at_zero) / (at_one - at_zero)) <= cap:
            return mapped(kink, height)
    raise AssertionError("ten names or more always have a solution")


def random_sizes(random, count):
    return sorted((1 + round(random.lognormvariate(2, 1.2)) for _ in range(count)), reverse=True)


@pytest.mark.parametrize("count", [3, 9, 11, 12, 15, 20, 30])
def test_random_weights_meet_the_cap_or_ask_for_more_names(count):
    sizes = random_sizes(Random(count), count)
    if count < 10:
        with pytest.raises(CappingError) as error:
            Banks(sizes, JUNE).run(BANKS)
        assert shortfall_of(error.value) == (JUNE, 10, count)
        return
    weights = list(weights_of(Banks(sizes, JUNE).run(BANKS), JUNE).values())
    assert weights == pytest.approx([float(weight) for weight in two_part_weights(sizes)], abs=1e-12)
    assert sum(weights) == pytest.approx(1, abs=1e-12)
    assert max(weights) <= 0.1 + 1e-12


@pytest.mark.parametrize(
    ("day", "table", "since"),
    [(JUNE, "universe", "2023-04-29"), (JUNE, "weights", "2023-06-01"), (SEPTEMBER, "weights", "2023-09-01")],
)
def test_no_review_sees_data_from_after_its_dates(day, table, since):
    random = Random(since)
    market = Banks(random_sizes(random, 20), DECEMBER)
    market.bank("LATE", since=since)
    before = market.run(BANKS)
    for name in random.sample(NAMES, 8):
        market.quote(name, since=since, close=random.uniform(1, 99), volume=random.uniform(0, 1e5))
        market.shares(name, since, random.uniform(1e6, 1e9), free_float=random.uniform(0.1, 1))
        market.change(name, since, country=random.choice(["GR", "FR"]), industry=random.choice(["Steel", None]))
    after = market.run(BANKS)
    pd.testing.assert_frame_equal(review_rows(after, table, day), review_rows(before, table, day), check_exact=True)
    assert "LATE" not in members(after, day)
    assert len(members(after, DECEMBER)) == 20 - 8 + 1


# Dates


def last_weekday_before(year, month):
    day = dt.date(year, month, 1) - dt.timedelta(1)
    return day - dt.timedelta(max(day.weekday() - 4, 0))


def reviews(first_year, last_year):
    scheduled = scheduled_reviews(rulebook_of(BANKS), first_year, last_year)
    return [[str(value) for value in vars(review).values()] for review in scheduled]


def test_every_review_from_2004_to_2030():
    expected = []
    for year, month in ((year, month) for year in range(2004, 2031) for month in (3, 6, 9, 12)):
        friday = next(day for day in (dt.date(year, month, n) for n in range(15, 22)) if day.weekday() == 4)
        kind, selecting = ("reconstitution", month - 1) if month in (6, 12) else ("rebalance", month)
        data = [last_weekday_before(year, selecting), last_weekday_before(year, month)]
        expected.append([kind, *map(str, [*data, friday - dt.timedelta(7), friday, friday + dt.timedelta(3)])])
    assert reviews(2004, 2030) == expected


def test_holidays_are_calculation_days():
    assert reviews(2008, 2008)[0][-2:] == ["2008-03-21", "2008-03-24"]
    assert reviews(2026, 2026)[1][-2:] == ["2026-06-19", "2026-06-22"]


def test_the_first_level_is_on_a_reconstitution():
    rulebook = rulebook_of({"extends": "eurozone-banks-select", "id": "banks"})
    assert (str(rulebook.base_date), rulebook.base_value, str(rulebook.live_date)) == ("2012-12-21", 1000, "2024-02-27")
    assert reviews(2012, 2012)[3][:5] == ["reconstitution", "2012-10-31", "2012-11-30", "2012-12-14", "2012-12-21"]
