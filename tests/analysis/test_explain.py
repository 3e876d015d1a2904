"""`explain`, which splits a move of the level into each security's price, currency and dividends."""

import json

import pandas as pd
import pytest

from index_pipelines import calculate
from index_pipelines.errors import InputError
from tests.analysis.toys import toy_index
from tests.calculation.toy import DAYS, TREATMENTS, VARIANTS, fx_rows
from tests.desk import TOY_DAYS, price_rows
from tests.operations.test_client_files import CLOSES, EVENTS
from tests.support import TOY


def parts_by_security(explanation):
    return explanation.contributions.set_index("security_id")[["price", "currency", "dividends"]].T.to_dict("list")


@pytest.mark.parametrize(("treatment", "opening"), [("kbw", 2200), ("ice", 2160)])
def test_a_day_splits_into_price_currency_and_dividends(treatment, opening):
    """A falls by 3 and pays 4. B rises from 100 to 110 euros, while a euro goes from 1.2 to 1.25 dollars."""
    index = toy_index(
        "A 100 97; B 100 110",
        "cash_dividend amount=4",
        {"treatment": treatment},
        {"B": "EUR"},
        fx=fx_rows("EUR", "USD", [1.2, 1.25]),
    )
    parts = parts_by_security(index.explain(DAYS[1], variant="gross"))
    assert parts["A"] == pytest.approx([-30 / opening, 0, 40 / opening])
    assert parts["B"] == pytest.approx([120 / opening, 55 / opening, 0])


def test_a_range_counts_each_day_by_the_level_that_it_started_from():
    explanation = toy_index("A 100 120 90 99; B 100 100 110 110").explain(DAYS[2], DAYS[3])
    assert (str(explanation.start), explanation.start_level, explanation.end_level) == (DAYS[1], 1100, 1045)
    assert parts_by_security(explanation) == {
        "A": pytest.approx([-210 / 2200, 0, 0]),
        "B": pytest.approx([100 / 2200, 0, 0]),
    }


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_contributions_add_up_through_every_sort_of_event(treatment):
    events = f"{EVENTS}; redenomination day=5 currency=GBP new_shares=4 old_shares=5"
    index = toy_index(
        CLOSES,
        events,
        {"treatment": treatment},
        {"B": "GBX"},
        fx=fx_rows("GBP", "USD", [1.2, 1.21, 1.25, 1.22, 1.3, 1.28]),
    )
    for variant in VARIANTS:
        levels = index.levels(variant)
        for first, last in [*zip(DAYS[1:], DAYS[1:], strict=True), (DAYS[1], DAYS[-1])]:
            expected = levels[last] / levels[DAYS[DAYS.index(first) - 1]] - 1
            assert index.explain(first, last, variant=variant).contributions["total"].sum() == pytest.approx(
                expected, abs=1e-13
            )


def test_a_split_and_a_redenomination_are_no_move():
    index = toy_index(
        "A 100 50; B 100 125",
        "split new_shares=2 old_shares=1; redenomination security_id=B currency=USD new_shares=5 old_shares=4",
        quoted={"B": "EUR"},
        fx=fx_rows("EUR", "USD", [1.25, 1.25]),
    )
    assert parts_by_security(index.explain(DAYS[1])) == {name: pytest.approx([0, 0, 0], abs=1e-15) for name in "AB"}


def test_a_decrement_is_its_underlying_less_the_deduction():
    rules = {"id": "less", "underlying": "toy", "base_date": DAYS[0], "base_value": 500, "decrement": {"points": 365}}
    explanation = calculate(rules, underlying=toy_index("A 100 110")).explain(DAYS[1])
    assert explanation.parts == pytest.approx({"underlying": 0.1, "decrement": -1 / 500})


@pytest.mark.parametrize(
    ("day", "words"),
    [(DAYS[0], "no move"), ("2024-01-06", f"2024-01-06.*{DAYS[0]}.*{DAYS[1]}"), ("Friday", "YYYY-MM-DD")],
)
def test_a_day_that_cannot_be_explained_says_why(day, words):
    with pytest.raises(InputError, match=words):
        toy_index("A 100 110").explain(day)


def test_a_divisor_change_names_its_event_terms_and_file(toy):
    toy.do(
        "load",
        toy.write(
            "corporate_actions_jan.csv",
            "security_id,ex_date,kind,amount\nA,2024-01-03,cash_dividend,1\nB,2024-01-04,special_dividend,10.5",
        ),
    )
    toy.step()
    assert "amount 10.5  corporate_actions_jan.csv, row 3" in toy.do("explain", "toy", "2024-01-04").out
    [change] = json.loads(toy.do("explain", "toy", "2024-01-02", "2024-01-05", "--json").out)["divisor_changes"]
    assert (change["event_id"], change["divisor_before"]) == ("B:2024-01-04:special_dividend", 2)
    assert change["divisor_after"] == pytest.approx(2 * (2100 - 105) / 2100)


def test_a_correction_made_going_forward_is_not_put_down_to_any_security(toy):
    toy.rulebook(corrections={"policy": "limited", "within_days": 0})
    toy.step("2024-01-04")
    toy.load(corporate_actions="security_id,ex_date,kind,amount\nA,2024-01-03,special_dividend,20")
    toy.step()
    explanation = json.loads(toy.do("explain", "toy", "2024-01-05", "--json").out)
    assert explanation["unexplained"] == pytest.approx(2000 / 1800 - 1)


def test_an_answer_says_when_a_later_load_has_outdated_it(toy):
    toy.step()
    assert "index-pipelines run toy" not in toy.do("explain", "toy", "2024-01-03").err
    toy.load(prices="date,security_id,close\n2024-01-08,A,140")
    assert "index-pipelines run toy" not in toy.do("explain", "toy", "2024-01-03").err
    toy.load(prices="date,security_id,close\n2024-01-03,A,111")
    assert "index-pipelines run toy" in toy.do("explain", "toy", "2024-01-03").err


def test_a_spun_off_member_with_no_close_yet_is_listed_at_its_opening_price():
    """A pays out one N, worth 20, and falls from 100 to 80. N has no close on either of the next two days."""
    spin_off = {"security_id": "A", "ex_date": TOY_DAYS[1], "kind": "spin_off", "other_security_id": "N"}
    tables = {
        "securities": [{"security_id": name, "currency": "USD"} for name in "AN"],
        "prices": price_rows(TOY_DAYS, A=[100, 80, 80, 80], N=[None, None, None, 22]),
        "compositions": [{"index_id": "toy", "date": TOY_DAYS[0], "security_id": "A", "index_shares": 10}],
        "corporate_actions": [spin_off | {"new_shares": 1, "old_shares": 1, "other_price": 20}],
    }
    index = calculate(
        TOY | {"variants": ["price"], "treatment": "morningstar-cap"},
        **{name: pd.DataFrame(rows) for name, rows in tables.items()},
    )
    for day in TOY_DAYS[1:3]:
        assert index.constituents(day).set_index("security_id")["weight"].to_dict() == pytest.approx(
            {"A": 0.8, "N": 0.2}
        )
    explanation = index.explain(TOY_DAYS[3])
    assert (explanation.total, explanation.unexplained) == pytest.approx((0.02, 0))
