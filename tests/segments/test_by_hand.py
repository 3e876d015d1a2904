"""Small families whose levels can be worked out by hand."""

import pandas as pd
import pytest

from index_pipelines import calculate
from index_pipelines.errors import DataError, RulebookError
from tests.desk import price_rows
from tests.support import TOY, assert_has_values, rulebook_of

DAYS = pd.bdate_range("2024-07-08", periods=6).strftime("%Y-%m-%d").tolist()
BY_COUNTRY = {"id": "toy-{country}"}
RULES = TOY | {"base_date": DAYS[0], "variants": ["price", "gross"], "treatment": "morningstar-cap"}
COUNTRIES = {"A": "ES", "B": "ES", "C": "FR"}


def family(closes, *tables, members=None, securities=None, rules=(), **more):
    """Calculates an index of 10 shares of each member. `members` has the members after some closes, by day number."""
    length = max(map(len, closes.values()))
    members = members or {0: "".join(closes)}
    compositions = [
        {"index_id": "toy", "date": DAYS[day], "security_id": name, "index_shares": 10}
        for day, names in members.items()
        for name in names
    ]
    securities = securities or [{"security_id": name, "country": COUNTRIES.get(name)} for name in closes]
    return calculate(
        RULES | {"segments": list(tables or [BY_COUNTRY])} | dict(rules),
        securities=pd.DataFrame(securities).assign(currency="USD"),
        prices=pd.DataFrame(price_rows(DAYS[:length], **closes)),
        compositions=pd.DataFrame(compositions),
        **{name: pd.DataFrame(rows) for name, rows in more.items()},
    )


def levels(index, segment_id, variant="price", currency=None):
    """Returns a segment's level on each of the index's days, with None where it has none."""
    series = index.segment(segment_id).levels(variant, currency).reindex(index.levels().index)
    return [None if pd.isna(level) else pytest.approx(level) for level in series]


def ids(index):
    return sorted(index.table("segments")["segment_id"])


def event(kind, security_id, day, **terms):
    return {"security_id": security_id, "ex_date": DAYS[day], "kind": kind, **terms}


def test_each_segment_has_the_return_of_its_own_members():
    dividend = event("cash_dividend", "C", 2, amount=6)
    index = family({"A": [10, 12, 12], "B": [30, 30, 36], "C": [60, 54, 48]}, corporate_actions=[dividend])
    assert levels(index, "toy-es") == [1000, 1050, 1200]
    assert levels(index, "toy-fr") == [1000, 900, 800]
    assert levels(index, "toy-fr", "gross") == [1000, 900, 900]
    assert index.segment("toy-es").table("levels")["divisor"].tolist() == [0.4] * 6


def test_an_id_is_made_of_each_value_and_a_blank_is_unclassified():
    securities = [
        {"security_id": "A", "country": "ES", "industry": "Oil & Gas"},
        {"security_id": "B", "country": "ES", "industry": "OIL & GAS"},
        {"security_id": "C", "country": "FR"},
    ]
    table = {"id": "toy-{country}-{industry}", "name": "Toy {industry} in {country}"}
    index = family({name: [10, 11] for name in "ABC"}, table, securities=securities)
    assert index.table("segments").set_index("segment_id")["name"].to_dict() == {
        "toy-es-oil-gas": "Toy Oil & Gas in ES",
        "toy-fr-unclassified": "Toy Unclassified in FR",
    }


@pytest.mark.parametrize(
    ("industries", "tables", "message"),
    [
        (["Oil & Gas", "Oil/Gas"], ["toy-{industry}"], "two segments.*toy-oil-gas"),
        (["ES", "Banks"], ["toy-{industry}", "toy-{country}"], "two segments.*toy-es"),
        (["銀行", "Banks"], ["toy-{industry}"], "no usable id.*銀行"),
    ],
)
def test_two_segments_cannot_have_one_id(industries, tables, message):
    securities = pd.DataFrame({"security_id": ["A", "B"], "country": "ES", "industry": industries}).to_dict("records")
    with pytest.raises(DataError, match=message):
        family({"A": [10], "B": [10]}, *({"id": pattern} for pattern in tables), securities=securities)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"id": "toy-{contry}"}, "Did you mean 'country'"),
        ({"id": "toy-{market_cap}"}, "not text"),
        ({"id": "toy-{universes}"}, "several values"),
        ({"id": "toy/{country}"}, "cannot be an id"),
        ({"id": "toy"}, "the index itself"),
        ({"id": "toy-{country}", "name": "{industry}"}, "its id does not"),
        ({"id": "toy-x", "rule": "price"}, "not true or false"),
        ({"id": "toy-x", "caps": {"big": {"limit": 0.1, "trigger": 0.2}}}, "trigger"),
    ],
)
def test_a_faulty_table_is_refused(table, message):
    with pytest.raises(RulebookError, match=message):
        rulebook_of(RULES | {"segments": [table]})


def test_a_member_changes_segment_only_at_a_review():
    securities = [{"security_id": name, "country": country} for name, country in COUNTRIES.items()]
    securities.append({"security_id": "B", "country": "FR", "valid_from": DAYS[1]})
    closes = {"A": [10] * 4, "B": [10, 12, 12, 18], "C": [12] * 4}
    index = family(closes, members={0: "ABC", 2: "ABC"}, securities=securities)
    assert levels(index, "toy-es") == [1000, 1100, 1100, 1100]
    assert levels(index, "toy-fr") == [1000, 1000, 1000, 1250]
    [move] = index.segment("toy-fr").table("adjustments").query("variant == 'price'").to_dict("records")
    assert (move["security_id"], move["shares_before"], move["shares_after"]) == ("B", 0, 10)
    assert (move["divisor_before"], move["divisor_after"]) == pytest.approx((0.12, 0.24))


def test_a_segment_starts_at_the_base_value_empties_and_goes_on_from_its_last_level():
    closes = {"A": [10] * 6, "C": [10, 20, 22, 30, 40, 50]}
    index = family(closes, members={0: "A", 1: "AC", 3: "A", 4: "AC"})
    # C is bought at 40 again, and rises by a quarter on its first day back.
    assert levels(index, "toy-fr") == [None, None, 1000, 1000 * 30 / 22, None, 1250 * 30 / 22]


def test_a_merger_across_two_segments_moves_neither():
    merger = event("merger", "B", 1, other_security_id="C", new_shares=1, old_shares=2)
    index = family({"A": [10, 10, 11], "B": [30, None, None], "C": [60, 60, 57]}, corporate_actions=[merger])
    assert levels(index, "toy-es") == [1000, 1000, 1100]
    assert levels(index, "toy-fr") == [1000, 1000, 950]
    assert index.segment("toy-fr").constituents()["index_shares"].tolist() == [15]


@pytest.mark.parametrize("stated_price", [4, 0])
def test_a_company_that_is_spun_off_into_another_segment_moves_neither(stated_price):
    securities = [{"security_id": name, "country": country} for name, country in (COUNTRIES | {"N": "FR"}).items()]
    spin_off = event("spin_off", "A", 1, other_security_id="N", other_price=stated_price, new_shares=1, old_shares=1)
    closes = {"A": [10, 6, 6], "C": [6, 6, 6], "N": [None, 4, 5]}
    index = family(closes, members={0: "AC"}, securities=securities, corporate_actions=[spin_off])
    assert levels(index, "toy-es") == [1000, 1000, 1000]
    assert levels(index, "toy-fr") == [1000, 1000, 1100]


def test_a_segment_that_falls_to_zero_starts_again_and_says_so():
    closes = {"A": [10] * 5, "C": [10, 9, None, None, None], "D": [10, 10, 10, 10, 11]}
    securities = [
        {"security_id": name, "country": country} for name, country in zip("ACD", ["ES", "FR", "FR"], strict=True)
    ]
    gone = event("delisting", "C", 2, price=0)
    index = family(closes, members={0: "AC", 2: "AD"}, securities=securities, corporate_actions=[gone])
    assert levels(index, "toy-fr") == [1000, 0, None, 1000, 1100]
    assert_has_values(index.table("exceptions").set_index("kind")["detail"]["segment_restarted"], "toy-fr")


@pytest.mark.parametrize(("rebase", "expected"), [(False, [None, 800, 990]), (True, [None, 1000, 1237.5])])
def test_another_currency_is_rebased_on_the_segments_own_first_day(rebase, expected):
    fx = [
        {"date": day, "base": "USD", "quote": "EUR", "rate": rate}
        for day, rate in zip(DAYS, [0.5, 0.5, 0.8, 0.9], strict=False)
    ]
    rules = {"extra_currencies": ["EUR"], "rebase_currencies": rebase}
    index = family({"A": [10] * 4, "C": [10, 10, 10, 11]}, members={0: "A", 1: "AC"}, rules=rules, fx=fx)
    assert levels(index, "toy-fr", currency="EUR")[1:] == expected


def test_a_rule_makes_a_segment_and_a_least_number_keeps_one_back():
    closes = {"A": [10, 20], "B": [10, 10], "C": [20, 20]}
    tables = {"id": "toy-ex-a", "rule": 'security_id != "A"'}, {"id": "two-{country}", "min_members": 2}
    index = family(closes, *tables)
    assert ids(index) == ["toy-ex-a", "two-es"]
    assert levels(index, "toy-ex-a") == [1000, 1000]
    assert levels(index, "two-es") == [1000, 1500]


@pytest.mark.parametrize(
    ("fields", "weight_of_a"),
    [
        ({}, 0.8),
        ({"weight_by": "equal"}, 0.5),
        ({"weight_by": "sqrt(price)"}, 2 / 3),
        ({"caps": {"stock": {"limit": 0.6}}}, 0.6),
    ],
)
def test_a_segment_can_be_weighted_afresh_at_each_review(fields, weight_of_a):
    closes = {"A": [40, 80, 80, 160], "B": [10, 20, 20, 20], "C": [10] * 4}
    index = family(closes, BY_COUNTRY | fields, members={0: "ABC", 2: "ABC"})
    assert levels(index, "toy-es") == [1000, 2000, 2000, 2000 * (1 + weight_of_a)]
    segment = index.segment("toy-es")
    assert segment.table("weights").query("security_id == 'A'")["weight"].tolist() == pytest.approx([weight_of_a] * 2)
    assert segment.explain(DAYS[3]).unexplained == pytest.approx(0, abs=1e-14)


def test_a_cap_that_a_small_segment_cannot_meet_gives_equal_weights_and_an_exception():
    index = family({"A": [40, 80], "B": [10, 10], "C": [10, 10]}, BY_COUNTRY | {"caps": {"stock": {"limit": 0.1}}})
    assert levels(index, "toy-es") == [1000, 1500]
    assert_has_values(index.table("exceptions").set_index("kind")["detail"]["segment_caps"], 2, "toy-es", "toy-fr")


def test_a_named_measure_or_a_column_of_your_own_can_be_a_placeholder():
    rules = {"measures": {"size": 'where(rank(price) <= 1, "large", "small")'}}
    attributes = [{"date": DAYS[0], "security_id": "A", "region": "Iberia"}]
    tables = {"id": "toy-{size}"}, {"id": "in-{attributes.region}"}
    index = family({"A": [10, 11], "B": [20, 20], "C": [30, 30]}, *tables, rules=rules, attributes=attributes)
    assert ids(index) == ["in-iberia", "in-unclassified", "toy-large", "toy-small"]
    assert index.segment("toy-small").constituents()["security_id"].tolist() == ["B", "A"]
