"""Rules that no shipped index uses, alone and combined."""

import warnings
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

from index_pipelines.errors import CappingError, DataError, IndexPipelinesError
from index_pipelines.indices.equity.review.caps.capping import apply_caps
from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.treatments import PRESETS
from tests.review.markets import MarketBuilder, assert_rejected, members, review_rows, shortfall_of
from tests.support import calculate, levels_of, market_of

JANUARY, FEBRUARY = "2024-01-19", "2024-02-16"
RULES = {
    "id": "own",
    "currency": "USD",
    "calendar": "weekdays",
    "base_date": JANUARY,
    "base_value": 1000,
    "treatment": "ice",
    # The data dates are 10 January and 9 February.
    "schedule": {"reconstitution_months": [1, 2], "determination": {"day": 10}},
}
SCORE = "attributes.score"


def market_with(sizes, **facts):
    """Returns a market of securities A, B, ... with these market caps. Each fact has a value for each security."""
    market = MarketBuilder("2024-01-02", "2024-02-29", "weekdays")
    for position, size in enumerate(sizes):
        market.add(chr(ord("A") + position), size * 1e9, **{name: values[position] for name, values in facts.items()})
    return market


def score(market, date="2024-01-02", **values):
    for name, value in values.items():
        market.row("attributes", date=date, security_id=name, attribute="score", value=value, text=value)
    return market


def weights_of(results, day=JANUARY):
    return review_rows(results, "weights", day)["weight"].to_dict()


def run(market, **rules):
    """Calculates the index. The attributes are read from a wide file, as a user would give them."""
    tables = market.tables()
    if "attributes" in tables:
        tables["attributes"] = tables["attributes"][["date", "security_id", "text"]].rename(columns={"text": "score"})
    return calculate(RULES | rules, **tables)


class TestWeights:
    def test_equal_weights_drift_and_are_reset(self):
        market = market_with([90, 9, 1, 5])
        market.quote("C", "2024-01-22", close=100)
        market.quote("C", "2024-02-19", close=200)
        results = run(market, weighting={"by": "equal"})
        assert weights_of(results, FEBRUARY) == pytest.approx(dict.fromkeys("ABCD", 0.25))
        assert list(levels_of(results)[["2024-01-22", "2024-02-19"]]) == pytest.approx([1250, 1250 * 1.25])

    @pytest.mark.parametrize(("fixed_at", "level"), [("determination", 1000 * 5 / 3), ("implementation", 1500)])
    def test_the_weights_hold_on_the_day_that_shares_are_fixed(self, fixed_at, level):
        market = market_with([1, 1])
        market.quote("A", "2024-01-15", close=100)
        market.quote("A", "2024-01-22", close=200)
        results = run(market, weighting={"by": "equal", "shares_fixed_at": fixed_at})
        assert levels_of(results)["2024-01-22"] == pytest.approx(level)

    def test_a_column_gives_the_weights_as_it_stood_on_the_data_date(self):
        market = score(market_with([1, 2, 3]), A=5, B=3, C=2)
        score(market, "2024-01-11", A=15)
        score(market, "2024-02-09", B=8)
        score(market, "2024-02-12", C=99)
        results = run(market, weighting={"by": SCORE})
        assert weights_of(results) == pytest.approx({"A": 0.5, "B": 0.3, "C": 0.2})
        assert weights_of(results, FEBRUARY) == pytest.approx({"A": 0.6, "B": 0.32, "C": 0.08})

    def test_a_name_with_no_positive_value_is_left_out(self):
        results = run(score(market_with([1] * 5), A=3, B=1, C=0, D=-2), weighting={"by": SCORE})
        assert weights_of(results) == pytest.approx({"A": 0.75, "B": 0.25})
        assert_rejected(results, JANUARY, "D", "weighting", SCORE, -2, 0)
        assert_rejected(results, JANUARY, "E", "weighting", SCORE, "blank")

    def test_a_misspelt_column_is_named(self):
        with pytest.raises(DataError, match=r"'scroe'.*'score'"):
            run(score(market_with([1]), A=1), weighting={"by": "attributes.scroe"})


class TestScreens:
    @pytest.mark.parametrize(
        ("test", "expected"),
        [
            ({"min": 2}, "BC"),
            ({"above": 2}, "C"),
            ({"max": 2}, "AB"),
            ({"below": 2}, "A"),
            ({"above": -1, "below": 3}, "B"),
            ({"min": 3, "blank": "pass"}, "CD"),
        ],
    )
    def test_on_a_number(self, test, expected):
        market = score(market_with([1] * 4), A=-1, B=2, C=3)
        assert members(run(market, screens={"own": {"measure": SCORE} | test}), JANUARY) == set(expected)

    @pytest.mark.parametrize(
        ("test", "january", "february"),
        [
            ({"one_of": ["LIGHT green"]}, "A", "AC"),
            ({"none_of": ["red"]}, "AB", "ABC"),
            ({"contains": "green"}, "AB", "ABC"),
        ],
    )
    def test_on_text_as_it_stood_on_the_data_date(self, test, january, february):
        market = score(market_with([1] * 4), A="Light Green", B="Dark Green", C="Red")
        score(market, "2024-01-11", C="Light Green")
        results = run(market, screens={"own": {"measure": SCORE} | test})
        assert (members(results, JANUARY), members(results, FEBRUARY)) == (set(january), set(february))


class TestSelection:
    @pytest.mark.parametrize(
        ("rules", "expected"),
        [
            pytest.param({}, "BC", id="highest, and a tie goes to the smaller id"),
            pytest.param({"lowest_first": True}, "AE", id="lowest, and a blank is not low"),
            pytest.param({"lowest_first": True, "count": 3}, "ACE", id="lowest, with the same tie"),
            pytest.param({"first_rank": 3}, "AD", id="a range"),
            pytest.param({"count": 9}, "ABCDE", id="too few"),
        ],
    )
    def test_ranks_by_a_column(self, rules, expected):
        market = score(market_with([1] * 6), A=1, B=9, C=5, D=5, E=-3)
        assert members(run(market, selection={"rank_by": SCORE, "count": 2} | rules), JANUARY) == set(expected)

    @pytest.mark.parametrize("sign", [1, -1], ids=["highest first", "lowest first"])
    @pytest.mark.parametrize(
        ("order", "buffers", "expected"),
        [
            pytest.param("ABEFCDGH", {}, "ABEF", id="no buffers"),
            pytest.param("ABEFCDGH", {"entry_rank": 2, "exit_rank": 6}, "ABCD", id="members stay down to exit_rank"),
            pytest.param("ABEFCGDH", {"entry_rank": 2, "exit_rank": 6}, "ABCE", id="one rank further is out"),
            pytest.param("AEBCDFGH", {"entry_rank": 2, "exit_rank": 6}, "ABCE", id="entry_rank displaces the last"),
            pytest.param("ABECDFGH", {"entry_rank": 2, "exit_rank": 6}, "ABCD", id="one rank further does not"),
            pytest.param("EFABCDGH", {"exit_rank": 6}, "ABCD", id="without entry_rank nobody displaces"),
            pytest.param("EFGHABCD", {"keep_members": True}, "ABCD", id="members kept at any rank"),
        ],
    )
    def test_buffers(self, order, buffers, expected, sign):
        market = score(market_with([1] * 8), **{name: -sign * position for position, name in enumerate("ABCDEFGH")})
        score(market, "2024-02-01", **{name: -sign * position for position, name in enumerate(order)})
        results = run(market, selection={"rank_by": SCORE, "count": 4, "lowest_first": sign < 0} | buffers)
        assert (members(results, JANUARY), members(results, FEBRUARY)) == (set("ABCD"), set(expected))

    @pytest.mark.parametrize(("adds", "expected"), [("nothing", "A"), ("vacancies", "AD")])
    def test_a_rebalance_does_not_rank_members_out(self, adds, expected):
        market = score(score(market_with([1] * 4), A=4, B=3, C=2, D=1), "2024-02-01", A=0, D=9)
        market.event("B", "2024-01-25", "delisting")
        schedule = RULES["schedule"] | {"reconstitution_months": [1], "rebalance_months": [2]}
        results = run(market, schedule=schedule, selection={"rank_by": SCORE, "count": 2, "rebalance_adds": adds})
        assert members(results, FEBRUARY) == set(expected)

    @pytest.mark.parametrize(("by_issuer", "expected"), [(False, "AB"), (True, "ABCE")])
    def test_an_issuer_takes_one_place_at_its_best_line(self, by_issuer, expected):
        market = market_with([9, 8, 7, 6, 1, 5], issuer_id="XXYZYZ")
        assert members(run(market, selection={"count": 2, "by_issuer": by_issuer}), JANUARY) == set(expected)


class TestGroupCaps:
    @pytest.mark.parametrize("per", ["issuer_id", "country", "industry", SCORE])
    def test_a_group_is_cut_pro_rata_and_may_lift_another_to_the_cap(self, per):
        groups = ["US", "US", "GB", "FR", "DE"]
        market = market_with([45, 15, 25, 10, 5], **({} if per == SCORE else {per: groups}))
        score(market, **dict(zip("ABCDE", groups, strict=True)))
        weights = weights_of(run(market, caps={"group": {"per": per, "limit": 0.35}}))
        assert list(weights.values()) == pytest.approx([0.2625, 0.0875, 0.35, 0.2, 0.1])

    def test_a_name_without_a_group_is_left_out(self):
        market = market_with([3, 1, 1], industry=["Food", "Media", None])
        results = run(market, caps={"sector": {"per": "industry", "limit": 0.6}})
        assert weights_of(results) == pytest.approx({"A": 0.6, "B": 0.4})
        assert_rejected(results, JANUARY, "C", "caps.sector", "industry", "blank")

    def test_too_few_groups_say_how_many_are_needed(self):
        market = market_with([1] * 5, country=["US", "US", "GB", "GB", "FR"])
        with pytest.raises(CappingError, match=r"\bcountry\b") as error:
            run(market, caps={"country": {"per": "country", "limit": 0.3}})
        assert shortfall_of(error.value) == (JANUARY, 4, 3)

    @pytest.mark.parametrize("step", [1, -1], ids=["name first", "group first"])
    def test_with_a_cap_on_names(self, step):
        caps = [Cap(limit=0.25), Cap(limit=0.4, per="country")][::step]
        assert capped([30, 30, 24, 10, 6], caps, country="UUGFD") == pytest.approx(
            [0.2, 0.2, 0.25, 0.35 * 10 / 16, 0.35 * 6 / 16]
        )

    def test_the_order_of_caps_sets_the_proportions_within_a_group(self):
        sizes, name, country = [50, 10, 10, 10, 10, 10], Cap(limit=0.3), Cap(limit=0.33, per="country")
        rest = [0.67 / 4] * 4
        assert capped(sizes, [country, name], country="UUABCD") == pytest.approx([0.275, 0.055, *rest])
        # The cap on names makes the first two 30% and 14%.
        assert capped(sizes, [name, country], country="UUABCD") == pytest.approx([0.225, 0.105, *rest])

    def test_two_groupings_at_once(self):
        # Both caps bind, so the weights are a, 0.5 - a, 0.5 - a, a. Scaling rows and columns keeps the cross ratio.
        caps = [Cap(limit=0.5, per="country"), Cap(limit=0.5, per="industry")]
        odds = (60 * 10 / (20 * 10)) ** 0.5
        a = 0.5 * odds / (1 + odds)
        assert capped([60, 20, 10, 10], caps, country="UUGG", industry="XYXY") == pytest.approx(
            [a, 0.5 - a, 0.5 - a, a]
        )

    def test_a_name_that_one_cap_has_pinned_takes_weight_again_after_a_cap_on_groups(self):
        # Only equal weights meet the last cap, and no group has more than two names.
        caps = [Cap(limit=0.3), Cap(limit=0.4, per="country"), Cap(limit=0.4, per="industry"), Cap(limit=0.2)]
        assert capped([40, 40, 10, 10, 20], caps, country="UGFUG", industry="XXYZY") == pytest.approx([0.2] * 5)

    def test_random_caps_are_met_unless_no_weights_could_meet_them(self):
        random, refused = np.random.default_rng(6), 0
        for _ in range(120):
            count = int(random.integers(5, 40))
            sizes = random.lognormal(0, random.uniform(0.1, 2), count)
            groupings = ["country", "industry", "issuer_id"][: random.integers(1, 4)]
            groups = {per: random.integers(random.integers(3, 9), size=count).astype(str) for per in groupings}
            caps = [Cap(limit=random.uniform(0.2, 0.6), per=per) for per in groups]
            caps += [Cap(limit=random.uniform(0.04, 0.3)) for _ in range(random.integers(3))]
            caps = [caps[position] for position in random.permutation(len(caps))]
            labels = [groups.get(cap.per, np.arange(count)) for cap in caps]
            rows = [(of == one, cap.limit) for cap, of in zip(caps, labels, strict=True) for one in np.unique(of)]
            sums, limits = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
            if linprog(np.zeros(count), sums, limits, np.ones((1, count)), [1]).success:
                weights = np.array(capped(sizes, caps, **groups))
                assert weights.sum() == pytest.approx(1, abs=1e-12)
                assert weights.min() > 0
                assert (sums @ weights <= limits + 1e-12).all()
            else:
                with pytest.raises(CappingError) as error:
                    capped(sizes, caps, **groups)
                shortfall = shortfall_of(error.value)
                assert shortfall.needed > shortfall.present
                refused += 1
        assert 10 < refused < 80


def capped(sizes, caps, **groups):
    sizes = np.array(sizes, dtype=float)
    with warnings.catch_warnings(action="error"):
        return list(
            apply_caps(sizes / sizes.sum(), caps, {per: np.array(list(of), object) for per, of in groups.items()})
        )


WEIGHTINGS = [
    {"by": "equal"},
    {"by": "market_cap"},
    {"by": "float_market_cap"},
    {"by": SCORE},
    {"by": "traded_value", "window": "10 days"},
    {"by": "equal_risk", "return_days": 40},
    {"by": "equal_risk", "return_days": 40, "drop_riskier_half": True},
]
CAPS = [
    {"limit": 0.15},
    {"limit": 0.05},
    {"limit": 0.1, "spare_largest": 3},
    {"limit": 0.12, "method": "two_part"},
    {"limit": 0.09, "method": "tiered", "largest": 3, "largest_limit": 0.2},
    {"limit": 0.08, "method": "aggregate", "total": 0.45},
    {"limit": 0.35, "per": "country"},
    {"limit": 0.4, "per": "industry"},
    {"limit": 0.15, "per": "issuer_id"},
]
SCHEDULES = [
    {},
    RULES["schedule"],
    {"reconstitution_months": [1], "rebalance_months": [2, 3], "implementation": {"day": "last"}},
    {"rebalance_months": [2], "selection": {"day": "last", "months_before": 1}, "determination": {"day": "first"}},
]
SELECTIONS = [
    {},
    {"count": 16, "entry_rank": 12, "exit_rank": 19, "rebalance_adds": "vacancies"},
    {"count": 15, "rank_by": SCORE, "lowest_first": True, "by_issuer": True},
    {"count": 18, "keep_members": True, "rebalance_adds": "new_listings"},
]


def eventful_market(random):
    market = MarketBuilder("2023-10-02", "2024-03-29", "weekdays")
    for number in range(24):
        name = f"S{number:02}"
        facts = {
            "country": ["US", "GB", "FR", "DE"][number % 4],
            "industry": "XYZWV"[number % 5],
            "issuer_id": f"I{number % 21}",
        }
        market.add(name, 1e9 * random.lognormal(0, 1), free_float=random.uniform(0.3, 1), **facts)
        market.quote(name, close=50 * np.exp(random.normal(0, 0.015, len(market.days)).cumsum()))
        for date in ("2023-10-02", "2024-01-25"):
            score(market, date, **{name: random.uniform(1, 9)})
    market.split("S00", "2024-02-13", 3)
    market.event("S01", "2024-01-24", "cash_dividend", amount=1)
    market.event("S02", "2024-02-14", "special_dividend", amount=4)
    market.event("S03", "2024-02-05", "rights_issue", new_shares=1, old_shares=4, price=20)
    market.event("S04", "2024-01-29", "spin_off", new_shares=1, old_shares=9, other_security_id="S23")
    market.event("S05", "2024-02-12", "merger", new_shares=1, old_shares=1, other_security_id="S06")
    market.event("S07", "2024-03-05", "bankruptcy")
    market.halt("S05", "2024-02-12")
    market.halt("S07", "2024-03-05")
    return market_of(**market.tables())


def test_any_combination_of_rules_runs_or_says_what_is_wrong():
    random = np.random.default_rng(11)
    market, ran = eventful_market(random), Counter()

    def one_of(choices):
        return choices[random.integers(len(choices))]

    for _ in range(80):
        caps = [one_of(CAPS) for _ in range(random.integers(1, 4))]
        rules = {
            "variants": ["price", "gross"],
            "treatment": one_of(list(PRESETS)),
            "schedule": one_of(SCHEDULES),
            "selection": one_of(SELECTIONS),
            "weighting": one_of(WEIGHTINGS) | {"shares_fixed_at": one_of(["determination", "implementation"])},
            "caps": {f"cap{position}": cap for position, cap in enumerate(caps)},
        }
        try:
            results = calculate(RULES | rules, market)
        except IndexPipelinesError as error:
            if not isinstance(error, CappingError):
                pytest.fail(f"only caps can be impossible on this market: {error} {rules}")
            continue
        weights = results["weights"]
        assert np.allclose(weights.groupby("implementation_date")["weight"].sum(), 1, rtol=0, atol=1e-9), rules
        for cap in (cap for cap in caps if not {"spare_largest", "total"} & set(cap)):
            assert weights["weight"].max() <= cap.get("largest_limit", cap["limit"]) + 1e-9, rules
        assert results["levels"]["level"].between(300, 3000).all(), rules
        ran.update([rules["treatment"], rules["weighting"]["by"], *(cap.get("method", "pro_rata") for cap in caps)])
    methods = {"pro_rata", "two_part", "tiered", "aggregate"}
    assert set(ran) == {*PRESETS, *methods, *(weighting["by"] for weighting in WEIGHTINGS)}
