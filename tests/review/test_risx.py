"""The shipped RISX rulebook on markets that are small enough to work out on paper.

Reviews:    determination    implementation
June        2023-05-31       2023-06-16
September   2023-08-31       2023-09-15
December    2023-11-30       2023-12-15
March       2024-02-29       2024-03-15
June        2024-05-31       2024-06-21

Premiums are in millions. With L at Lloyd's and T in all, the formula of 3.4.4 is in proportion to the cube root
of L * min(L, T): a company's "size" below. So T shows in a weight only where it is less than L.
"""

import datetime as dt
from random import Random

import pandas as pd
import pytest

from index_pipelines.errors import CappingError, DataError
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from tests.review.markets import MarketBuilder, assert_rejected, members, review_rows, shortfall_of
from tests.support import levels_of, rulebook_of

JUNE, SEPTEMBER, DECEMBER, MARCH, NEXT_JUNE = "2023-06-16", "2023-09-15", "2023-12-15", "2024-03-15", "2024-06-21"
MILLION = 1e6
RISX = {"extends": "risx", "id": "my-risx", "base_date": JUNE, "base_value": 1000}
PLAIN = {f"P{n:02}" for n in range(22)}


class Insurers(MarketBuilder):
    """Each company controls the syndicate `NAME-1`. The `plain` ones write 64 through it, so their size is 16."""

    def __init__(self, last="2023-06-21", plain=PLAIN):
        super().__init__("2023-02-27", last)
        self.row("withholding_tax", country="US", rate=0.3)
        for name in sorted(plain):
            self.company(name)

    def company(self, name, lloyds=64, total=5000, market_cap=1e9, **line):
        """Adds a company. If `lloyds` is None it has no syndicate, and if `total` is None it has no accounts."""
        self.add(name, market_cap, **line)
        if total is not None:
            self.accounts(name, total)
        if lloyds is not None:
            self.syndicate(f"{name}-1", name, lloyds)

    def syndicate(self, name, issuer, premium, **control):
        self.control(name, issuer, **control)
        self.accounts(name, premium)

    def control(self, syndicate, issuer, since=None, until=None):
        self.row("syndicate_control", syndicate_id=syndicate, issuer_id=issuer, valid_from=since, valid_to=until)

    def accounts(self, entity, written, earned=None, revenue=None, year=2022, published="2023-03-31", **cells):
        amounts = {"net_written_premium": written, "net_earned_premium": earned, "total_revenue": revenue}
        amounts = {column: amount * MILLION for column, amount in amounts.items() if amount is not None}
        cells = {"period_start": f"{year}-01-01", "period_end": f"{year}-12-31", "currency": "USD"} | cells
        self.row("financials", entity_id=entity, published=published, **amounts, **cells)

    def rate(self, date, base, quote, rate):
        self.row("fx", date=date, base=base, quote=quote, rate=rate)


def weights_of(results, day, column="weight"):
    return review_rows(results, "weights", day)[column].to_dict()


def size_of(results, day, name):
    uncapped = weights_of(results, day, "uncapped_weight")
    return 16 * uncapped[name] / uncapped["P00"]


def at_lloyds(results, day, name):
    """Returns the L that a company's weight implies, provided that its T is larger."""
    return size_of(results, day, name) ** 1.5


# Screens

# What each company gets wrong, and then the rule that rejects it and the values in its reason. A pound is 1.25 dollars.
INELIGIBLE = {
    "FUND": ({"security_type": "closed_end_fund"}, ["screens.security_type", "closed_end_fund"]),
    "SEOUL": ({"mic": "XKRX"}, ["screens.exchange", "XKRX"]),
    "SMALL": ({"market_cap": 99_999_950}, ["screens.size", 99_999_950, 100_000_000]),
    "SMALL_IN_PENCE": ({"market_cap": 7.9e9, "currency": "GBX", "close": 400}, ["screens.size", 98_750_000]),
    "NO_SHARES": ({"market_cap": None}, ["screens.size", "blank"]),
    "THIN": ({"volume": 19_999}, ["screens.liquidity", 999_950, 1_000_000]),
    "DEAR": ({"close": 50_001}, ["screens.price", 50_001, 50_000]),
    "DEAR_IN_POUNDS": ({"close": 40_004, "currency": "GBP"}, ["screens.price", 50_005]),
    "HELD": ({"free_float": 0.199}, ["screens.free_float", 0.199, 0.2]),
    "NOT_AT_LLOYDS": ({"lloyds": None}, ["screens.syndicates", "NOT_AT_LLOYDS", "syndicate_control"]),
    "AT_25": ({"lloyds": 25}, ["screens.syndicates", "AT_25-1", 25_000_000, 25_000_000]),
    "NO_ACCOUNTS": ({"total": None}, ["screens.syndicates", "NO_ACCOUNTS", "financials"]),
}
ELIGIBLE = {
    "PREFERRED": {"security_type": "preferred"},
    "ADR": {"security_type": "adr"},
    "GDR": {"security_type": "gdr"},
    "EXACT_SIZE": {"market_cap": 100 * MILLION},
    "EXACT_SIZE_IN_PENCE": {"market_cap": 8e9, "currency": "GBX", "close": 400},
    "EXACT_LIQUIDITY": {"volume": 20_000},
    "EXACT_PRICE": {"close": 50_000},
    "EXACT_FLOAT": {"free_float": 0.2},
    "A_DOLLAR_OVER_25": {"lloyds": 25.000001},
}
APPENDIX_A = """XNYS XASE XNCM XNGS BATS XNMS XASX WBAH XBRU XTSE NEOE XCSE XHEL XPAR XETR XHKG XDUB XTAE MTAA XTKS XAMS
XNZE XOSL XLIS DSMD XSES XMAD XSTO XSWX XLON"""


@pytest.fixture(scope="module")
def screened():
    market = Insurers(plain=())
    market.rate("2023-02-27", "GBP", "USD", 1.25)
    for name, facts in (ELIGIBLE | {name: facts for name, (facts, _) in INELIGIBLE.items()}).items():
        market.company(name, **facts)
    for mic in APPENDIX_A.split():
        market.company(mic, mic=mic)
    # The ordinary lines trade 5 million dollars a day, in pence. The receipts trade a little more, or a little less.
    for issuer, volume in (("X", 100_001), ("Y", 99_999)):
        market.add(f"{issuer}_ORDINARY", 1e11, close=400, currency="GBX", mic="XLON", issuer_id=issuer)
        market.add(f"{issuer}_RECEIPT", 1e9, volume=volume, security_type="adr", issuer_id=issuer)
        market.accounts(issuer, 5000)
        market.syndicate(f"{issuer}-1", issuer, 64)
    market.add("Y_OTC", 1e9, volume=1e9, security_type="adr", mic="OTCM", issuer_id="Y")
    market.company("TWO_OF_20", lloyds=20)
    market.syndicate("TWO_OF_20-2", "TWO_OF_20", 20)
    return market.run(RISX)


@pytest.mark.parametrize("name", INELIGIBLE)
def test_each_screen_gives_its_reason(screened, name):
    assert_rejected(screened, JUNE, name, *INELIGIBLE[name][1])


def test_every_other_company_is_in(screened):
    assert members(screened, JUNE) == {*ELIGIBLE, *APPENDIX_A.split(), "X_RECEIPT", "Y_ORDINARY"}


def test_an_issuer_keeps_its_most_traded_line_on_an_eligible_exchange(screened):
    assert_rejected(screened, JUNE, "X_ORDINARY", "screens.one_per_issuer", 5_000_000, "X_RECEIPT", 5_000_050)
    assert_rejected(screened, JUNE, "Y_RECEIPT", "screens.one_per_issuer", 4_999_950, "Y_ORDINARY")
    assert_rejected(screened, JUNE, "Y_OTC", "screens.exchange", "OTCM")


def test_the_threshold_is_for_each_syndicate_and_not_their_sum(screened):
    for syndicate in ("TWO_OF_20-1", "TWO_OF_20-2"):
        assert_rejected(screened, JUNE, "TWO_OF_20", "screens.syndicates", syndicate, 20_000_000, 25_000_000)


# Net premium

# A company's own accounts, and the T that they give. Each writes 1,000 at Lloyd's.
OWN_ACCOUNTS = {
    "WRITTEN": ({"written": 300, "earned": 280}, 300),
    "EARNED": ({"written": None, "earned": 280}, 280),
    "AT_67": ({"written": 201, "revenue": 300}, 201),
    "UNDER_67": ({"written": 200.999, "earned": 290, "revenue": 300}, 300),
    "EARNED_UNDER_67": ({"written": None, "earned": 200, "revenue": 300}, 300),
    "REVENUE_ONLY": ({"written": None, "revenue": 300}, 300),
    "OWN_EUROS": ({"written": 300, "currency": "EUR"}, 300 * (1.0 + 1.2 + 1.4) / 3),
}
# A syndicate's accounts, and the L that they give.
HALF_YEAR = {"period_start": "2022-10-01", "period_end": "2023-03-31", "published": "2023-05-01"}
TO_MARCH = {"period_start": "2022-04-01", "period_end": "2023-03-31", "published": "2023-05-01"}
SYNDICATE_ACCOUNTS = {
    "S_WRITTEN": ([{"written": 40, "earned": 50}], 40),
    "S_EARNED": ([{"written": None, "earned": 50}], 50),
    "S_NO_67_TEST": ([{"written": 40, "revenue": 100}], 40),
    "S_INTERIM": ([{"written": 40}, {"written": 90, **HALF_YEAR}], 40),
    "S_53_WEEKS": ([{"written": 40, "period_start": "2021-12-26"}], 40),
    "S_ON_THE_DAY": ([{"written": 40, "year": 2021}, {"written": 90, "published": "2023-05-31"}], 90),
    "S_A_DAY_LATE": ([{"written": 40, "year": 2021}, {"written": 90, "published": "2023-06-01"}], 40),
    "S_RESTATED": ([{"written": 45, "published": "2023-05-01"}, {"written": 40}], 45),
    "S_OLD_YEAR_RESTATED": ([{"written": 40}, {"written": 90, "year": 2021, "published": "2023-05-01"}], 40),
    # 24 million pounds pass the threshold only in dollars. See FX.
    "S_POUNDS": ([{"written": 24, "currency": "GBP"}], 24 * (1.25 + 1.5) / 2),
    "S_POUNDS_TO_MARCH": ([{"written": 24, "currency": "GBP", **TO_MARCH}], 24 * (1.5 + 2.5) / 2),
    "S_FRANCS": ([{"written": 40, "currency": "CHF"}], 40 * (1 / 0.8 + 1 / 1.25) / 2),
}
# Date, dollars for a euro, pounds for a euro. On the days with both, a pound is worth 4, 1.25, 1.5 and 2.5 dollars.
FX = [
    ("2021-12-31", 2.0, 0.5),
    ("2022-01-01", 1.0, 0.8),
    ("2022-06-15", 1.4, None),
    ("2022-09-15", None, 0.1),
    ("2022-12-31", 1.2, 0.8),
    ("2023-01-01", 1.5, 0.6),
]


@pytest.fixture(scope="module")
def premiums():
    market = Insurers()
    for name, (accounts, _) in OWN_ACCOUNTS.items():
        market.company(name, lloyds=1000, total=None)
        market.accounts(name, **accounts)
    for name, (rows, _) in SYNDICATE_ACCOUNTS.items():
        market.company(name, lloyds=None)
        market.control(f"{name}-1", name)
        for accounts in rows:
            market.accounts(f"{name}-1", **accounts)
    for date, *rates in FX:
        for quote, rate in zip(("USD", "GBP"), rates, strict=True):
            if rate:
                market.rate(date, "EUR", quote, rate)
    market.rate("2022-02-01", "USD", "CHF", 0.8)
    market.rate("2022-02-02", "USD", "CHF", 1.25)
    market.company("THREE", lloyds=30)
    market.syndicate("THREE-2", "THREE", 70)
    market.syndicate("THREE-3", "THREE", 25)
    market.company("INTERIM_ONLY", lloyds=None)
    market.control("NEW", "INTERIM_ONLY")
    market.accounts("NEW", 90, **HALF_YEAR)
    return market.run(RISX)


@pytest.mark.parametrize("name", OWN_ACCOUNTS)
def test_the_net_premium_of_an_issuer(premiums, name):
    assert size_of(premiums, JUNE, name) ** 3 / 1000 == pytest.approx(OWN_ACCOUNTS[name][1], rel=1e-9)


@pytest.mark.parametrize("name", SYNDICATE_ACCOUNTS)
def test_the_net_premium_of_a_syndicate(premiums, name):
    assert at_lloyds(premiums, JUNE, name) == pytest.approx(SYNDICATE_ACCOUNTS[name][1], rel=1e-9)


def test_only_syndicates_that_count_are_added_up(premiums):
    assert at_lloyds(premiums, JUNE, "THREE") == pytest.approx(30 + 70)


def test_interim_accounts_alone_do_not_qualify(premiums):
    assert_rejected(premiums, JUNE, "INTERIM_ONLY", "screens.syndicates", "NEW", "financials")


def test_revenue_in_place_of_an_undisclosed_premium_is_noted(premiums):
    noted = premiums["exceptions"].query("kind == 'assumed_value'")["detail"]
    assert {detail.split()[0] for detail in noted} == {"REVENUE_ONLY"}


def test_a_financial_year_with_no_rate_of_its_own_is_an_error():
    market = Insurers()
    market.accounts("P00-1", 64, currency="GBP", published="2023-05-01")
    market.rate("2021-12-31", "GBP", "USD", 1.25)
    with pytest.raises(DataError, match=r"GBP/USD.*2022-01-01.*2022-12-31.*P00-1"):
        market.run(RISX)


def test_accounts_published_before_their_year_ends_see_no_later_rate():
    market = Insurers()
    market.accounts("P01-1", 40, currency="GBP", year=2023, published="2023-05-01")
    market.rate("2023-05-31", "GBP", "USD", 1.25)
    market.rate("2023-06-01", "GBP", "USD", 2.0)
    assert at_lloyds(market.run(RISX), JUNE, "P01") == pytest.approx(40 * 1.25)


# A year of reviews


@pytest.fixture(scope="module")
def year():
    market = Insurers(last=NEXT_JUNE)
    for name, premium in {"TO_15": 15, "OVER_15": 15.000001, "TO_10": 10, "RUN_OFF": -1}.items():
        market.company(name)
        market.accounts(f"{name}-1", premium, year=2023, published="2024-02-29")
    market.company("NEVER_IN", lloyds=20)
    for name, premium in {"BUYS_25": 25, "BUYS_26": 26}.items():
        market.company(name)
        market.syndicate(f"{name}-2", name, premium, since="2023-07-01")
    market.company("ONE_FADES")
    market.syndicate("FADING", "ONE_FADES", 30)
    market.accounts("FADING", 12, year=2023, published="2024-02-01")
    for name, until in {"SELLS_BEFORE": "2023-08-30", "SELLS_AFTER": "2023-08-31"}.items():
        market.company(name, lloyds=None)
        market.syndicate(f"{name}-1", name, 100, until=until)
    market.company("MEMBER_BUYER")
    market.control("SELLS_BEFORE-1", "MEMBER_BUYER", since="2023-08-31")
    market.company("OUTSIDE_BUYER", lloyds=None)
    market.control("SELLS_AFTER-1", "OUTSIDE_BUYER", since="2023-09-01")
    # Its syndicate counts in June, stops counting when it is sold, and comes back with 20.
    market.company("LAPSES", lloyds=None)
    market.syndicate("LAPSED", "LAPSES", 64, until="2023-07-31")
    market.control("LAPSED", "LAPSES", since="2024-01-01")
    market.accounts("LAPSED", 20, year=2023, published="2024-02-01")
    market.company("SHRINKS")
    market.shares("SHRINKS", "2023-07-03", 1e6, free_float=0.1)
    market.quote("SHRINKS", since="2023-07-03", volume=100)
    market.company("TAKEN_OVER")
    market.event("TAKEN_OVER", SEPTEMBER, "takeover", amount=50)
    market.halt("TAKEN_OVER", since=SEPTEMBER)
    return market.run(RISX)


REVIEWS = [JUNE, SEPTEMBER, DECEMBER, MARCH, NEXT_JUNE]


# Each company's L at the five reviews. None: it is not a member.
@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "TO_15": [64, 64, 64, 15, None],
        "OVER_15": [64, 64, 64, 15.000001, 15.000001],
        "TO_10": [64, 64, 64, 10, None],
        "RUN_OFF": [64, 64, 64, None, None],
        "NEVER_IN": [None] * 5,
        "BUYS_25": [64] * 5,
        "BUYS_26": [64, 90, 90, 90, 90],
        "ONE_FADES": [94, 94, 94, 76, 64],
        "SELLS_BEFORE": [100, None, None, None, None],
        "SELLS_AFTER": [100, 100, None, None, None],
        "MEMBER_BUYER": [64, 164, 164, 164, 164],
        "OUTSIDE_BUYER": [None, None, None, None, 100],
        "LAPSES": [64, None, None, None, None],
        "SHRINKS": [64, 64, 64, 64, None],
        "TAKEN_OVER": [64, None, None, None, None],
    }.items(),
)
def test_a_company_through_the_year(year, name, expected):
    premiums_at_lloyds = [at_lloyds(year, day, name) if name in members(year, day) else None for day in REVIEWS]
    assert premiums_at_lloyds == [premium and pytest.approx(premium, rel=1e-9) for premium in expected]


@pytest.mark.parametrize(
    ("day", "name", "rule", "values"),
    [
        (SEPTEMBER, "SELLS_BEFORE", "screens.syndicates", ["SELLS_BEFORE", "syndicate_control"]),
        (SEPTEMBER, "TAKEN_OVER", "exit", ["takeover", "2023-09-15"]),
        (DECEMBER, "OUTSIDE_BUYER", "selection", ["adds none"]),
        (NEXT_JUNE, "TO_15", "screens.syndicates", ["TO_15-1", 15_000_000, 15_000_000]),
        (NEXT_JUNE, "LAPSES", "screens.syndicates", ["LAPSED", 20_000_000, 25_000_000]),
        (NEXT_JUNE, "SHRINKS", "screens.size", [50_000_000, 100_000_000]),
    ],
)
def test_reasons_through_the_year(year, day, name, rule, values):
    assert_rejected(year, day, name, rule, *values)


def test_reviews_do_not_move_a_flat_market(year):
    assert year["levels"]["level"].to_numpy() == pytest.approx(1000)


# Weights and levels

# L and T, for sizes of 225, 144, 81, 64, 60 and 49. Eighteen more of size 25, 16 or 9 bring the sum to 1,000.
LARGE = {"A1": (3375, 4000), "A2": (1728, 90_000), "A3": (729, 729), "A4": (512, 600), "B1": (600, 360)}
LARGE |= {"B2": (343, 1000)}
SMALL = {f"C{n:02}": root for n, root in enumerate([5] * 13 + [4] + [3] * 4)}
UNCAPPED = {"A1": 0.225, "A2": 0.144, "A3": 0.081, "A4": 0.064, "B1": 0.06, "B2": 0.049}
UNCAPPED |= {name: root**2 / 1000 for name, root in SMALL.items()}
# The first pass cuts A1, A2 and B1. A3 and A4 neither give nor receive. B2 rises to 4.9% * 60.5 / 42.6 = 6.96%, so
# the second pass cuts it. The small names, 377 in size, share the 55.5% that is left.
WEIGHTS = {"A1": 0.1, "A2": 0.1, "A3": 0.081, "A4": 0.064, "B1": 0.05, "B2": 0.05}
WEIGHTS |= {name: 0.555 * root**2 / 377 for name, root in SMALL.items()}


@pytest.fixture(scope="module")
def worked():
    market = Insurers(plain=())
    for name, (lloyds, total) in LARGE.items():
        market.company(name, lloyds, total, country_of_incorporation="CH" if name == "A3" else None)
    for name, root in SMALL.items():
        market.company(name, root**3, market_cap=root * 1e11)
    market.row("withholding_tax", country="CH", rate=0.35)
    market.quote("A1", since="2023-06-05", close=100)
    market.quote("A1", since="2023-06-20", close=110)
    market.event("A3", "2023-06-21", "cash_dividend", amount=5)
    market.quote("A3", since="2023-06-21", close=45)
    return market.run(RISX)


def test_weights_follow_the_cube_root_and_not_the_market_cap(worked):
    assert weights_of(worked, JUNE, "uncapped_weight") == pytest.approx(UNCAPPED, abs=1e-12)


def test_the_cap_has_two_tiers_and_repeats(worked):
    assert weights_of(worked, JUNE) == pytest.approx(WEIGHTS, abs=1e-12)


def test_weights_hold_at_the_implementation_close_though_a_price_doubled_since_determination(worked):
    values = pd.Series(weights_of(worked, JUNE, "index_shares")) * 50
    values["A1"] *= 2
    assert (values / values.sum()).to_dict() == pytest.approx(WEIGHTS, abs=1e-12)


def test_price_and_net_levels(worked):
    # A1, 100 points, gains a tenth. Then A3, 81 points, pays out a tenth, of which 35% is withheld.
    assert set(worked["levels"]["variant"]) == {"price", "net"}
    assert set(worked["levels"]["currency"]) == {"USD"}
    before = {JUNE: 1000, "2023-06-20": 1010}
    assert levels_of(worked).to_dict() == pytest.approx(before | {"2023-06-21": 1010 - 8.1})
    assert levels_of(worked, "net").to_dict() == pytest.approx(before | {"2023-06-21": 1010 - 8.1 * 0.35})


def market_with(sizes):
    market = Insurers(last=JUNE, plain=())
    for n, size in enumerate(sizes):
        market.company(f"N{n:02}", size**1.5, 1e6)
    return market


def test_sixteen_names_can_fill_the_index():
    weights = weights_of(market_with([500, 400, 300, 200] + [10] * 12).run(RISX), JUNE)
    assert list(weights.values()) == pytest.approx([0.1] * 4 + [0.05] * 12, abs=1e-12)


# In the second market the fourth name has 7% and may receive nothing, so the sixteen reach only 97%.
@pytest.mark.parametrize(
    ("sizes", "needed"), [([500, 400, 300, 200] + [10] * 11, 16), ([300, 290, 220, 70] + [10] * 12, 17)]
)
def test_too_few_names_are_an_error(sizes, needed):
    with pytest.raises(CappingError) as error:
        market_with(sizes).run(RISX)
    assert shortfall_of(error.value) == (JUNE, needed, len(sizes))


def printed_weights(premiums):
    """Returns the weights of section 3.4.4, term by term, from each company's T and its syndicates' premiums."""
    everywhere = sum(total for total, _ in premiums.values())
    all_lloyds = sum(sum(syndicate_premiums) for _, syndicate_premiums in premiums.values())
    roots = {
        name: (
            total
            / everywhere
            * min(sum(syndicate_premiums) / total, 1)
            * sum(premium / all_lloyds for premium in syndicate_premiums)
        )
        ** (1 / 3)
        for name, (total, syndicate_premiums) in premiums.items()
    }
    return {name: root / sum(roots.values()) for name, root in roots.items()}


def printed_caps(uncapped):
    """Returns the weights after the caps of section 3.5, or None if some weight has nowhere to go."""
    order = sorted(uncapped, key=uncapped.get, reverse=True)
    limits = {name: 0.1 if rank < 4 else 0.05 for rank, name in enumerate(order)}
    weights = dict(uncapped)
    while over := [name for name in order if weights[name] > limits[name] + 1e-13]:
        excess = sum(weights[name] - limits[name] for name in over)
        weights |= {name: limits[name] for name in over}
        under = {name: weight for name, weight in weights.items() if weight < 0.05}
        if not under:
            return None
        weights |= {name: weight + excess * weight / sum(under.values()) for name, weight in under.items()}
    return weights


def random_market(random, count, last=JUNE):
    market, premiums = Insurers(last, plain=()), {}
    for name in (f"N{n:02}" for n in range(count)):
        syndicate_premiums = [26 + round(random.lognormvariate(4, 1.6)) for _ in range(random.randint(1, 3))]
        premiums[name] = (round(sum(syndicate_premiums) * random.uniform(0.5, 4)), syndicate_premiums)
        market.company(name, None, premiums[name][0])
        for n, premium in enumerate(syndicate_premiums):
            market.syndicate(f"{name}-{n}", name, premium)
    return market, premiums


@pytest.mark.parametrize("count", [12, 16, 17, 18, 19, 21, 30])
def test_random_weights_meet_the_caps_or_ask_for_more_names(count):
    market, premiums = random_market(Random(count), count)
    expected = printed_caps(printed_weights(premiums))
    if expected is None:
        with pytest.raises(CappingError) as error:
            market.run(RISX)
        shortfall = shortfall_of(error.value)
        assert shortfall.present == count
        assert shortfall.needed >= max(count + 1, 16)
        return
    weights = weights_of(market.run(RISX), JUNE)
    assert weights == pytest.approx(expected, abs=1e-12)
    assert sum(weights.values()) == pytest.approx(1, abs=1e-12)
    assert sorted(weights.values())[-1] <= 0.1 + 1e-12
    assert sorted(weights.values())[-5] <= 0.05 + 1e-12


@pytest.mark.parametrize(("day", "next_day"), [(JUNE, "2023-06-01"), (SEPTEMBER, "2023-09-01")])
def test_no_review_sees_data_from_after_its_date(day, next_day):
    random = Random(day)
    market, premiums = random_market(random, 30, last=DECEMBER)
    before = market.run(RISX)
    for name in premiums:
        market.quote(name, since=next_day, close=random.uniform(1, 90_000), volume=random.uniform(0, 100))
        market.shares(name, next_day, random.uniform(1, 1e6), free_float=random.uniform(0.01, 0.4))
        market.change(name, next_day, mic=random.choice(["XNYS", "OTCM"]))
        market.accounts(name, random.uniform(20, 900), published=next_day)
        market.accounts(f"{name}-0", random.uniform(1, 900), published=next_day)
    market.control("N00-0", "N01", since=next_day)
    after = market.run(RISX)
    pd.testing.assert_frame_equal(review_rows(after, "universe", day), review_rows(before, "universe", day))
    assert weights_of(after, day) == weights_of(before, day)
    assert weights_of(after, DECEMBER) != weights_of(before, DECEMBER)


# Dates


def is_session(day):
    """Says whether New York is open, as far as a review is concerned.

    The only closures that can affect one are Memorial Day, Juneteenth, one Good Friday and a day of mourning.
    """
    memorial = (day.month, day.weekday()) == (5, 0) and day.day > 24
    juneteenth = (
        day.year >= 2022 and day.month == 6 and (day.day == 19 or (day.day, day.weekday()) in {(18, 4), (20, 0)})
    )
    return day.weekday() < 5 and not (memorial or juneteenth or str(day) in {"2004-06-11", "2008-03-21"})


def session(day, step=-1):
    while not is_session(day):
        day += dt.timedelta(step)
    return day


def reviews(first_year, last_year):
    scheduled = scheduled_reviews(rulebook_of(RISX), first_year, last_year)
    return [{field: str(value) for field, value in vars(review).items()} for review in scheduled]


def test_every_review_from_2004_to_2030():
    expected = []
    for first in (dt.date(year, month, 1) for year in range(2004, 2031) for month in (3, 6, 9, 12)):
        fridays = [day for day in (first + dt.timedelta(n) for n in range(21)) if day.weekday() == 4]
        data, implementation = session(first - dt.timedelta(1)), session(fridays[2])
        dates = [data, data, session(fridays[1]), implementation, session(implementation + dt.timedelta(1), 1)]
        expected.append(["reconstitution" if first.month == 6 else "rebalance", *map(str, dates)])
    assert [list(review.values()) for review in reviews(2004, 2030)] == expected


@pytest.mark.parametrize(
    ("field", "day"),
    [
        ("implementation_date", "2008-03-20"),
        ("implementation_date", "2026-06-18"),
        ("effective_date", "2026-06-22"),
        ("determination_date", "2021-05-28"),
        ("release_date", "2004-06-10"),
    ],
)
def test_a_holiday_moves_a_date(field, day):
    assert day in [review[field] for review in reviews(int(day[:4]), int(day[:4]))]


def test_the_base_date_of_appendix_b_is_an_annual_review():
    rulebook, june = rulebook_of({"extends": "risx", "id": "my-risx"}), reviews(2006, 2006)[1]
    assert (str(rulebook.base_date), rulebook.base_value) == ("2006-06-16", 1000)
    assert (june["kind"], june["implementation_date"]) == ("reconstitution", "2006-06-16")
