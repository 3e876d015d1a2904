"""The shipped ICE rulebooks, with their rank ranges shrunk to fit a market of eight companies.

The reviews of 2023:    data     release    implementation
    March               02-28    03-03      03-17    reconstitution
    June                05-31    06-02      06-16    rebalance
    September           08-31    09-01      09-15    reconstitution
"""

import datetime as dt
from dataclasses import astuple
from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from index_pipelines.indices.equity.review import eligibility
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.market.calendars import calendar_for
from tests.review.markets import MarketBuilder, assert_rejected, members, review_rows
from tests.support import calculate, levels_of, market_of, rulebook_of

MARCH, JUNE, SEPTEMBER = "2023-03-17", "2023-06-16", "2023-09-15"
BILLION = 1e9

# Market caps in billions. At a close of 50, a billion is 20 million shares.
CAPS = {"A": 80, "B": 70, "C": 60, "D": 50, "E": 40, "F": 30, "G": 20, "H": 10}

# The first rank and the count that stand in for each index's. New listings must rank fifth or better.
RANGES = {"ice-us-500": (1, 2), "ice-us-1000": (1, 3), "ice-us-small-2000": (4, 3), "ice-us-3000": (1, 6)}


def ice(index="ice-us-3000", base_date=MARCH, **fields):
    first_rank, count = RANGES[index]
    selection = {"first_rank": first_rank, "count": count, "new_listing_rank": 5}
    rules = {"extends": index, "id": f"my-{index}", "base_date": base_date, "variants": ["price"]}
    return rules | {"selection": selection} | fields


def companies(first="2023-02-01", last="2023-06-30"):
    market = MarketBuilder(first, last, listing_date="1990-01-02")
    for name, cap in CAPS.items():
        market.add(name, cap * BILLION)
    return market


def run_family(market):
    shared = market_of(**market.tables())
    return [calculate(ice(index), shared) for index in RANGES]


def family_members(family, day):
    """Returns each index's members as one string, in the order of RANGES."""
    return [" ".join(sorted(members(results, day))) for results in family]


def millions_of_shares(results, day):
    return (review_rows(results, "weights", day)["index_shares"] / 1e6).to_dict()


def millions_held(results):
    """Returns the total index shares by day, in millions, for a market in which every close is 50."""
    rows = results["levels"].query("variant == 'price'")
    return pd.Series(rows["market_value"].to_numpy() / 50e6, index=rows["date"].dt.strftime("%Y-%m-%d"))


def changes_held(results):
    """Returns each change in the total index shares, in millions, by the first day that has the new total."""
    change = millions_held(results).diff().round(6).dropna()
    return change[change != 0].to_dict()


def test_the_shipped_ranges():
    rulebooks = [rulebook_of({"extends": index, "id": "mine"}) for index in RANGES]
    ranges = [(rules.selection.first_rank, rules.selection.last_rank) for rules in rulebooks]
    assert ranges == [(1, 500), (1, 1000), (1001, 3000), (1, 3000)]
    assert {
        (rules.selection.new_listing_rank, str(rules.base_date), rules.base_value, str(rules.live_date), rules.variants)
        for rules in rulebooks
    } == {(2700, "2004-03-19", 1000, "2019-06-24", ("price", "gross", "net"))}


# What each company gets wrong, and then the rule that rejects it and the values in its reason.
INELIGIBLE = {
    "OTC": ({"mic": "OTCM"}, ["screens.exchange", "OTCM", "XNYS"]),
    **{
        kind.upper(): ({"security_type": kind}, ["screens.security_type", kind, "common"])
        for kind in ["preferred", "adr", "spac", "bdc", "limited_partnership", "closed_end_fund", "royalty_trust"]
    },
    "CANADIAN": ({"country": "CA", "country_of_incorporation": "US"}, ["screens.country", "CA", "US"]),
    "STATELESS": ({"country": None}, ["screens.country", "blank"]),
    "TINY": ({"market_cap": 9_999_950}, ["screens.size", 9_999_950, 10_000_000]),
    "UNCOUNTED": ({"market_cap": None}, ["screens.size", "blank", "shares.shares_outstanding"]),
    "ONE_DOLLAR": ({"close": 1}, ["screens.price", 1, 1]),
    "TEN_THOUSAND": ({"close": 10_000}, ["screens.price", 10_000, 10_000]),
    "HELD": ({"free_float": 0.0499}, ["screens.free_float", 0.0499, 0.05]),
    "NO_FLOAT": ({"free_float": None}, ["screens.free_float", "blank"]),
    "YOUNG": ({"listing_date": "2022-08-29"}, ["screens.seasoning", 5, 6]),
    "WAS_SPAC": ({"security_type": "spac"}, ["screens.never_spac_or_bdc", "spac"]),
    "WAS_BDC": ({"security_type": "bdc"}, ["screens.never_spac_or_bdc", "bdc"]),
    "HALTED": ({}, ["recent_close", "2023-02-13", "2023-02-14"]),
}
EXCHANGES = ["XNYS", "XASE", "ARCX", "XNGS", "XNMS", "XNCM", "BATS", "BATY", "EDGA", "EDGX", "IEXG"]
JUST_ELIGIBLE = {
    "TEN_MILLION": {"market_cap": 10e6},
    "HALF_UNLISTED": {"market_cap": None},
    "OVER_A_DOLLAR": {"close": 1.01},
    "UNDER_TEN_THOUSAND": {"close": 9999.99},
    "FIVE_PERCENT": {"free_float": 0.05},
    "OLD_FLOAT": {},
    "SIX_MONTHS": {"listing_date": "2022-08-28"},
    "INCORPORATED_ABROAD": {"country_of_incorporation": "IE"},
    "WAS_PARTNERSHIP": {"security_type": "limited_partnership"},
    "BECOMES_BDC": {},
    "TENTH_SESSION": {},
} | {mic: {"mic": mic} for mic in EXCHANGES}


@pytest.fixture(scope="module")
def screened():
    market = MarketBuilder("2023-02-01", MARCH, listing_date="1990-01-02")
    for name, facts in ({name: facts for name, (facts, _) in INELIGIBLE.items()} | JUST_ELIGIBLE).items():
        market.add(name, **{"market_cap": BILLION} | facts)
    for name in ("WAS_SPAC", "WAS_BDC", "WAS_PARTNERSHIP"):
        market.change(name, "2015-01-02", security_type="common")
    market.change("BECOMES_BDC", "2023-03-01", security_type="bdc")
    market.shares("HALF_UNLISTED", "2023-02-01", 100_000, free_float=1, unlisted_shares=100_000)
    market.shares("OLD_FLOAT", "2023-02-15", 20e6)
    market.shares("NO_FLOAT", "2023-03-01", 20e6, free_float=1)
    market.halt("HALTED", "2023-02-14", "2023-02-28")
    market.halt("TENTH_SESSION", "2023-02-15", "2023-02-28")
    return market.run(ice(selection={}))


@pytest.mark.parametrize("name", INELIGIBLE)
def test_each_screen_gives_its_reason(screened, name):
    assert_rejected(screened, MARCH, name, *INELIGIBLE[name][1])


def test_names_at_the_limits_are_in_and_a_short_universe_gives_a_short_index(screened):
    assert members(screened, MARCH) == set(JUST_ELIGIBLE)


def test_companies_rank_on_all_their_common_shares_and_lines_weigh_their_float():
    market = companies(last=MARCH)
    # TWO is 35 + 30 + 10 = 75 billion and second, though its third line has too little float to be in.
    market.add("TWO.A", 35 * BILLION, issuer_id="TWO", free_float=0.2)
    market.add("TWO.B", 30 * BILLION, issuer_id="TWO", close=100, free_float=0.5)
    market.add("TWO.C", 10 * BILLION, issuer_id="TWO", free_float=0.01)
    # FOUNDER is 5 listed + 60 unlisted = 65 billion and fourth.
    market.add("FOUNDER", None)
    market.shares("FOUNDER", "2023-02-01", 100e6, free_float=0.8, unlisted_shares=1200e6)
    # Preferred shares add nothing, and a company with no qualifying line takes no rank.
    market.add("H.PREFERRED", 500 * BILLION, issuer_id="H", security_type="preferred")
    market.add("FOREIGN", 500 * BILLION, country="JP")

    family = run_family(market)

    assert family_members(family, MARCH) == [
        "A TWO.A TWO.B",
        "A B TWO.A TWO.B",
        "C D FOUNDER",
        "A B C D FOUNDER TWO.A TWO.B",
    ]
    assert millions_of_shares(family[0], MARCH) == pytest.approx({"A": 1600, "TWO.A": 140, "TWO.B": 150})
    assert list(review_rows(family[0], "weights", MARCH)["weight"]) == pytest.approx([80 / 102, 7 / 102, 15 / 102])
    assert millions_of_shares(family[2], MARCH)["FOUNDER"] == pytest.approx(80)
    # E ranks seventh for six places, and B ranks third for a range that starts at the fourth.
    assert_rejected(family[3], MARCH, "E", "selection", 7, 6)
    assert_rejected(family[2], MARCH, "B", "selection", 3, 4)


def test_a_tie_for_the_last_place_goes_to_the_smaller_id():
    market = companies(last=MARCH)
    market.add("EE", 30 * BILLION, close=0.1 * 3 * 10)
    assert members(market.run(ice()), MARCH) == {*"ABCDE", "EE"}


@pytest.fixture(scope="module")
def year():
    """By the end of May the ranks are H 1, NEW1 2, A 3, B 4, NEW2 5, NEW3 6, LATE 7, C 8, D 9, F 10, G 11."""
    market = companies(last=SEPTEMBER)
    market.quote("H", "2023-04-03", close=1000)
    market.quote("E", "2023-04-03", close=0.5)
    market.shares("B", "2023-05-31", 1400e6, free_float=0.99)
    market.add("NEW1", 90 * BILLION, listing_date="2022-08-29")
    market.add("NEW2", 68 * BILLION, listing_date="2022-11-30")
    market.add("NEW3", 66 * BILLION, listing_date="2022-10-03")
    market.add("UNSEASONED", 75 * BILLION, listing_date="2022-12-01")
    market.add("LATE", 64 * BILLION, country="CA")
    market.change("LATE", "2023-04-03", country="US")
    return run_family(market)


def test_march_cuts_each_range_from_the_ranking(year):
    assert family_members(year, MARCH) == ["A B", "A B C", "D E F", "A B C D E F"]


def test_a_rebalance_keeps_every_member_and_adds_new_listings_to_the_ranges_of_their_ranks(year):
    assert family_members(year, JUNE) == ["A B NEW1", "A B C NEW1", "D E F NEW2", "A B C D E F NEW1 NEW2"]
    assert_rejected(year[3], JUNE, "H", "selection", "only new listings")
    # NEW3 ranks sixth, and a new listing needs a rank from 1 to 5.
    assert_rejected(year[3], JUNE, "NEW3", "selection", 6, 1, 5)
    assert_rejected(year[3], JUNE, "UNSEASONED", "screens.seasoning")


def test_a_rebalance_takes_even_a_small_change_of_float(year):
    assert millions_of_shares(year[0], JUNE) == pytest.approx({"A": 1600, "B": 1386, "NEW1": 1800})


def test_september_starts_afresh_with_no_buffer(year):
    assert family_members(year, SEPTEMBER) == ["H NEW1", "A H NEW1", "B NEW2 UNSEASONED", "A B H NEW1 NEW2 UNSEASONED"]
    assert_rejected(year[3], SEPTEMBER, "E", "screens.price")


def test_reviews_do_not_move_the_level(year):
    # In April E's 40 billion become 0.4, of 330. No other member's price ever moves.
    levels = levels_of(year[3])
    assert set(levels[:"2023-03-31"]) == {1000}
    assert levels["2023-04-03":].to_numpy() == pytest.approx(1000 * 290.4 / 330, rel=1e-12)


def test_a_listing_that_was_just_seasoned_in_march_is_not_new_in_june():
    market = companies()
    market.add("RISER", BILLION, listing_date="2022-08-28")
    market.quote("RISER", "2023-04-03", close=5000)
    assert_rejected(market.run(ice()), JUNE, "RISER", "selection", "only new listings")


def test_the_family_is_ranked_once_for_each_review(monkeypatch):
    days, rank_candidates = [], eligibility.rank_candidates

    def counted(rules, evaluator, *more):
        days.append(str(evaluator.day))
        return rank_candidates(rules, evaluator, *more)

    monkeypatch.setattr(eligibility, "rank_candidates", counted)
    run_family(companies(last=SEPTEMBER))
    assert days == ["2023-02-28", "2023-05-31", "2023-08-31"]


@pytest.mark.parametrize(
    ("ex_date", "expected"),
    [
        ("2023-03-08", ["A C", "A C D", "E F G", "A C D E F G"]),
        (MARCH, ["A C", "A C D", "E F G", "A C D E F G"]),
        ("2023-03-20", ["A C", "A C D", "E F G", "A C D E F G"]),
        ("2023-03-21", ["A B", "A B C", "D E F", "A B C D E F"]),
    ],
)
def test_a_name_lost_by_the_implementation_date_is_replaced_down_the_family(ex_date, expected):
    market = companies(last="2023-03-31")
    market.event("B", ex_date, "takeover", amount=50)
    market.halt("B", ex_date)
    # The replacement still comes from the ranking of February.
    market.quote("H", "2023-03-01", close=500)
    assert family_members(run_family(market), MARCH) == expected


@pytest.mark.parametrize("ex_date", ["2023-04-12", "2023-06-07"])
def test_a_name_lost_before_a_rebalance_is_not_replaced(ex_date):
    market = companies()
    market.event("B", ex_date, "delisting")
    assert family_members(run_family(market), JUNE) == ["A", "A C", "D E F", "A C D E F"]


@pytest.mark.parametrize(
    ("date", "outstanding", "free_float", "changes"),
    [
        pytest.param("2023-04-11", 1680e6, 1, {}, id="exactly 5% more"),
        pytest.param("2023-04-11", 1600e6, 0.95, {}, id="exactly 5% less"),
        pytest.param("2023-04-11", 1681e6, None, {"2023-04-17": 81}, id="more shares"),
        pytest.param("2023-04-11", 1600e6, 0.94, {"2023-04-17": -96}, id="less float"),
        pytest.param("2023-04-11", 3200e6, 0.5, {}, id="changes that cancel"),
        pytest.param("2023-04-14", 1700e6, 1, {"2023-04-17": 100}, id="known on the Friday"),
        pytest.param("2023-04-06", 1700e6, 1, {"2023-04-10": 100}, id="the week ends before Good Friday"),
        pytest.param("2023-04-07", 1700e6, 1, {"2023-04-17": 100}, id="known on Good Friday"),
    ],
)
def test_weekly_updates(date, outstanding, free_float, changes):
    market = companies(last="2023-04-28")
    market.shares("A", date, outstanding, free_float=free_float)
    results = market.run(ice())
    assert changes_held(results) == changes
    assert levels_of(results).to_numpy() == pytest.approx(1000, rel=1e-12)


def test_small_changes_add_up_against_the_index_shares():
    market = companies(last="2023-04-28")
    market.shares("A", "2023-04-11", 1650e6)
    market.shares("A", "2023-04-18", 1700e6)
    assert changes_held(market.run(ice())) == {"2023-04-24": 100}


def test_a_split_is_no_reason_for_an_update():
    market = companies(last="2023-04-28")
    market.split("A", "2023-04-11", 2)
    assert changes_held(market.run(ice())) == {}


@pytest.mark.parametrize(
    ("counted", "update"),
    [("2023-04-10", {}), ("2023-04-11", {"2023-04-17": -200}), ("2023-04-19", {"2023-04-24": -200})],
)
def test_only_a_count_from_the_merger_on_updates_the_acquirer(counted, update):
    # A takes over F's 600 million shares one for one, which gives it 2,200 million and leaves the total alone.
    market = companies(last="2023-04-28")
    market.event("F", "2023-04-11", "merger", other_security_id="A", new_shares=1, old_shares=1)
    market.shares("A", counted, 2000e6)
    assert changes_held(market.run(ice())) == update


@pytest.mark.parametrize(
    ("date", "outstanding", "pro_forma", "changes"),
    [
        pytest.param("2023-05-26", 1700e6, 1700, {"2023-05-30": 100}, id="the week before the release"),
        pytest.param("2023-06-01", 1700e6, 1700, {"2023-06-20": 100}, id="the week of the release"),
        pytest.param("2023-06-07", 1700e6, 1700, {"2023-06-20": 100}, id="the week between"),
        pytest.param("2023-06-16", 1700e6, 1700, {"2023-06-20": 100}, id="the implementation date"),
        pytest.param("2023-06-07", 1616e6, 1616, {"2023-06-20": 16}, id="only 1%"),
        pytest.param("2023-06-20", 1700e6, 1600, {"2023-06-26": 100}, id="the week after"),
    ],
)
def test_updates_from_the_release_on_wait_in_the_pro_forma_shares(date, outstanding, pro_forma, changes):
    market = companies()
    market.shares("A", date, outstanding)
    results = market.run(ice())
    assert millions_of_shares(results, JUNE)["A"] == pytest.approx(pro_forma)
    assert changes_held(results) == changes


def test_pro_forma_shares_follow_a_split_once():
    market = companies(last=MARCH)
    for name in "ABC":
        market.split(name, "2023-03-08", 2)
    market.shares("B", "2023-03-06", 1500e6)
    market.shares("C", "2023-03-13", 2400e6)
    assert millions_of_shares(market.run(ice("ice-us-1000")), MARCH) == pytest.approx({"A": 3200, "B": 3000, "C": 2400})


def test_share_updates_start_with_the_rebalance_that_launches_the_index():
    market = companies("2019-02-01", "2019-07-05")
    market.shares("A", "2019-03-05", 1700e6)
    market.shares("B", "2019-04-09", 1600e6)
    market.shares("C", "2019-06-11", 1600e6)
    market.shares("D", "2019-06-25", 1800e6)
    results = market.run(ice(base_date="2019-03-15"))
    assert millions_of_shares(results, "2019-03-15")["A"] == pytest.approx(1600)
    assert changes_held(results) == {"2019-06-24": 100 + 200 + 400, "2019-07-01": 800}


def test_the_back_test_takes_the_first_float_ever_known():
    market = companies("2019-02-01", "2019-03-15")
    market.add("A", 80 * BILLION, free_float=None)
    market.shares("A", "2020-01-02", 9000e6, free_float=0.25)
    market.shares("A", "2021-01-04", 9000e6, free_float=0.75)
    market.add("B", 70 * BILLION, free_float=None)
    results = market.run(ice("ice-us-500", "2019-03-15"))
    assert millions_of_shares(results, "2019-03-15") == pytest.approx({"A": 400, "C": 1200})
    assert list(results["exceptions"].query("kind == 'assumed_value'")["security_id"]) == ["A"]


def test_the_launch_review_takes_no_later_float():
    market = companies("2019-05-01", "2019-06-21")
    market.add("A", 80 * BILLION, free_float=None)
    market.shares("A", "2019-06-03", 1600e6, free_float=0.25)
    assert_rejected(market.run(ice(base_date="2019-06-21")), "2019-06-21", "A", "screens.free_float")


def test_floats_count_from_the_reconstitution_of_march_2004():
    market = companies("2003-11-03", "2004-03-19")
    market.add("A", 80 * BILLION, free_float=0.01)
    market.add("B", 70 * BILLION, free_float=0.5)
    results = market.run(ice("ice-us-500", "2003-12-19"))
    assert millions_of_shares(results, "2003-12-19") == pytest.approx({"A": 1600, "B": 1400})
    assert millions_of_shares(results, "2004-03-19") == pytest.approx({"B": 700, "C": 1200})


@pytest.mark.parametrize(("base_date", "level"), [("2018-03-16", 1000 * (40 + 70) / 150), (MARCH, 1000)])
def test_only_the_back_test_holds_a_line_through_its_first_day_over_the_counter(base_date, level):
    year = base_date[:4]
    market = companies(f"{year}-02-01", f"{year}-04-28")
    market.change("A", f"{year}-04-11", mic="OTCM")
    market.event("A", f"{year}-04-11", "listing_change")
    market.quote("A", f"{year}-04-11", close=25)
    market.quote("A", f"{year}-04-12", close=5)
    levels = levels_of(market.run(ice("ice-us-500", base_date)))
    assert levels[f"{year}-04-11" :].to_numpy() == pytest.approx(level)


@pytest.mark.parametrize(("rebase", "scale"), [(False, 1), (True, 1 / 0.8)])
def test_every_variant_in_another_currency(rebase, scale):
    market = companies(last="2023-03-21")
    for day, dollars in {MARCH: 1.25, "2023-03-20": 1.0, "2023-03-21": 2.0}.items():
        market.row("fx", date=day, base="EUR", quote="USD", rate=dollars)
    market.row("withholding_tax", country="US", rate=0.3)
    # The dividend is 8 billion of the index's 150, or 5.6 after tax.
    market.event("A", "2023-03-21", "cash_dividend", amount=5)
    market.quote("A", "2023-03-21", close=45)
    fields = {"rebase_currencies": True} if rebase else {}
    results = market.run(ice("ice-us-500", variants=["price", "gross", "net"], extra_currencies=["EUR"], **fields))
    for variant, last in {"price": 1000 * 142 / 150, "gross": 1000, "net": 1000 * 142 / 144.4}.items():
        assert list(levels_of(results, variant, "USD")) == pytest.approx([1000, 1000, last])
        assert list(levels_of(results, variant, "EUR") / scale) == pytest.approx([800, 1000, last / 2])


@cache
def library_sessions():
    return list(exchange_calendars.get_calendar("XNYS", start="2003-12-01", end="2031-01-31").sessions.date)


def review_dates(index, first_year, last_year):
    """Returns each review's kind, and its selection, determination, release, implementation and effective dates."""
    reviews = scheduled_reviews(rulebook_of({"extends": index, "id": "mine"}), first_year, last_year)
    return [tuple(map(str, astuple(review))) for review in reviews]


def test_the_sessions_are_the_librarys():
    ours = calendar_for("XNYS", 2003, 2031).between(np.datetime64("2003-12-01"), np.datetime64("2031-01-31"))
    assert ours.tolist() == library_sessions()


def test_every_review_from_2004_to_2030():
    sessions, expected = library_sessions(), []
    for year in range(2004, 2031):
        for month, kind in {3: "reconstitution", 6: "rebalance", 9: "reconstitution", 12: "rebalance"}.items():
            days = [dt.date(year, month, day) for day in range(1, 22)]
            fridays = [day for day in days if day.weekday() == 4]
            data = max(day for day in sessions if day < days[0])
            release, implementation = (max(day for day in sessions if day <= friday) for friday in fridays[::2])
            effective = min(day for day in sessions if day > fridays[2])
            expected.append(tuple(map(str, [kind, data, data, release, implementation, effective])))
    for index in RANGES:
        assert review_dates(index, 2004, 2030) == expected


@pytest.mark.parametrize(
    "expected",
    [
        ("rebalance", "2019-05-31", "2019-05-31", "2019-06-07", "2019-06-21", "2019-06-24"),
        ("reconstitution", "2019-08-30", "2019-08-30", "2019-09-06", "2019-09-20", "2019-09-23"),
        ("reconstitution", "2008-02-29", "2008-02-29", "2008-03-07", "2008-03-20", "2008-03-24"),
        ("rebalance", "2026-05-29", "2026-05-29", "2026-06-05", "2026-06-18", "2026-06-22"),
    ],
    ids=["June 2019, from 3.3", "September 2019, from 3.3", "Good Friday", "Juneteenth"],
)
def test_known_dates(expected):
    year = int(expected[1][:4])
    assert expected in review_dates("ice-us-3000", year, year)


def random_companies(seed):
    """Returns a market of thirty securities of up to 20 issuers, and their facts on the last day of February."""
    random = np.random.default_rng(seed)
    lines = pd.DataFrame(
        {
            "issuer_id": [f"I{number}" for number in random.integers(20, size=30)],
            "market_cap": random.lognormal(18, 2, 30),
            "close": random.choice([0.5, 1, 20, 300, 12_000], 30, p=[0.05, 0.05, 0.5, 0.35, 0.05]),
            "free_float": random.choice([0.04, 0.05, 0.6, 1], 30),
            "listing_date": random.choice(["1990-01-02", "2022-10-03"], 30, p=[0.75, 0.25]),
        },
        index=[f"S{number:02}" for number in range(30)],
    )
    market = MarketBuilder("2023-02-01", "2023-06-30")
    for name, facts in lines.to_dict("index").items():
        market.add(name, **facts)
        market.quote(name, "2023-04-03", close=facts["close"] * random.lognormal())
    return market, lines


@pytest.mark.parametrize("seed", range(3))
def test_random_families_match_a_plain_ranking_and_stay_disjoint(seed):
    market, lines = random_companies(seed)
    lines["size"] = lines.groupby("issuer_id")["market_cap"].transform("sum")
    lines = lines.query("size >= 1e7 and 1 < close < 10_000 and free_float >= 0.05 and listing_date < '2022'")
    rank = lines["size"].rank(method="dense", ascending=False)

    family = run_family(market)

    for results, (first, count) in zip(family, RANGES.values(), strict=True):
        floats = (lines["market_cap"] * lines["free_float"])[rank.between(first, first + count - 1)]
        weights = review_rows(results, "weights", MARCH)["weight"]
        assert weights.to_dict() == pytest.approx((floats / floats.sum()).to_dict())
        assert review_rows(results, "weights", JUNE)["weight"].sum() == pytest.approx(1, abs=1e-12)
    for day in (MARCH, JUNE):
        largest, large, small, broad = (members(results, day) for results in family)
        assert largest <= large
        assert not large & small
        assert large | small == broad


@pytest.mark.parametrize(("day", "next_day"), [(MARCH, "2023-03-01"), (JUNE, "2023-06-01")])
@pytest.mark.parametrize("seed", range(2))
def test_a_review_sees_nothing_after_its_data_date(seed, day, next_day):
    market, lines = random_companies(seed)
    before = market.run(ice())
    random = np.random.default_rng(seed)
    for name in lines.index:
        market.quote(name, next_day, close=random.uniform(2, 200))
        market.shares(name, next_day, random.uniform(1e6, 1e8), free_float=random.uniform(0.01, 1))
        market.split(name, next_day, int(random.integers(2, 5)))
    for name in random.choice(lines.index, 8, replace=False):
        market.change(name, next_day, security_type="spac", country="GB", issuer_id="I0")
    after = market.run(ice())

    pd.testing.assert_frame_equal(*(review_rows(results, "universe", day) for results in (before, after)))
    pd.testing.assert_series_equal(*(review_rows(results, "weights", day)["weight"] for results in (before, after)))
    assert millions_of_shares(before, day) != millions_of_shares(after, day)


def test_a_rebalance_keeps_a_halted_member_and_a_reconstitution_does_not():
    market = companies(last="2023-09-29")
    market.halt("B", "2023-05-10", "2023-09-05")
    results = market.run(ice())
    assert "B" in members(results, JUNE)
    assert_rejected(results, SEPTEMBER, "B", "recent_close")
