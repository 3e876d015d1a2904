"""`reconcile`, which finds the breaks between our levels and a published series, and their causes."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from tests.desk import TOY_DAYS, TOY_LEVELS
from tests.review.markets import sessions
from tests.support import TOY, assert_has_values

DAYS = pd.DatetimeIndex(sessions("XNYS", "2024-01-02", "2024-04-30"))
CLOSES = pd.DataFrame(
    100 * np.exp(np.random.default_rng(7).normal(0, 0.01, (len(DAYS), 3)).cumsum(axis=0)), DAYS, list("ABC")
).round(2)


def index_of(closes=CLOSES, *events, tax_rate=0.15, **rules):
    return calculate(
        TOY | rules,
        securities=pd.DataFrame({"security_id": list("ABC"), "currency": "USD", "country": "US"}),
        prices=closes,
        compositions=pd.DataFrame({"index_id": "toy", "date": DAYS[0], "security_id": list("ABC"), "index_shares": 10}),
        corporate_actions=pd.DataFrame(events),
        withholding_tax=pd.DataFrame({"country": ["US"], "rate": [tax_rate]}),
    )


def plain_levels(closes=CLOSES):
    return (closes.sum(axis="columns") / closes.iloc[0].sum() * 1000).round(2)


def test_a_lasting_gap_and_a_one_day_gap_are_one_break_each():
    published = plain_levels()
    published.iloc[10] += 3
    published.iloc[30:] *= 0.998
    reconciliation = index_of().reconcile(published.round(2))
    assert [(gap.date, gap.days, gap.certain) for gap in reconciliation.breaks] == [
        (DAYS[10].date(), 1, False),
        (DAYS[30].date(), None, False),
    ]
    assert reconciliation.breaks[1].size_bp == pytest.approx(20.04, abs=0.1)
    assert (reconciliation.matching_days, reconciliation.days_outside) == (29, len(DAYS) - 29)


def test_a_gap_that_closes_long_after_is_still_one_break():
    published = plain_levels()
    published.iloc[10:40] *= 0.99
    assert [(gap.date, gap.days) for gap in index_of().reconcile(published.round(2)).breaks] == [(DAYS[10].date(), 30)]


def test_a_missed_split_is_one_break_though_the_gap_wanders_after_it():
    halved = CLOSES.copy()
    halved.loc[DAYS[20] :, "B"] /= 2
    [gap] = index_of(halved).reconcile(plain_levels()).breaks
    cause = gap.causes[0]
    assert (gap.date, gap.certain, cause.kind, cause.security_id) == (DAYS[20].date(), True, "missed_split", "B")
    assert_has_values(cause.text, "2-for-1", "B")


def test_a_missed_dividend_could_be_any_members_so_candidates_are_listed():
    published = index_of(
        CLOSES, {"security_id": "C", "ex_date": DAYS[20], "kind": "cash_dividend", "amount": 2}
    ).levels("gross")
    [gap] = index_of().reconcile(published.round(2), variant="gross").breaks
    assert not gap.certain
    assert {(cause.kind, cause.security_id) for cause in gap.causes} == {("missed_dividend", name) for name in "ABC"}


def test_the_wrong_variant_is_told_from_all_its_dividends():
    paid = [
        {"security_id": name, "ex_date": DAYS[day], "kind": "cash_dividend", "amount": 1}
        for name, day in zip("ABC", (10, 35, 60), strict=True)
    ]
    index = index_of(CLOSES, *paid)
    [gap] = index.reconcile(index.levels("net").round(2)).breaks
    assert (gap.certain, gap.causes[0].kind) == (True, "variant")
    assert_has_values(gap.causes[0].text, "net", "price")


def test_two_variants_that_fit_equally_are_both_listed_and_neither_is_certain():
    """With no tax, the gross and the net levels are the same, so nothing can tell which of them was published."""
    paid = [
        {"security_id": name, "ex_date": DAYS[day], "kind": "cash_dividend", "amount": 1}
        for name, day in zip("ABC", (10, 35, 60), strict=True)
    ]
    index = index_of(CLOSES, *paid, tax_rate=0)
    [gap] = index.reconcile(index.levels("gross").round(2)).breaks
    assert (gap.certain, [cause.kind for cause in gap.causes[:2]]) == (False, ["variant", "variant"])


def test_another_base_is_named_and_can_be_taken_out():
    index, published = index_of(), (plain_levels() * 4).round(2)
    assert [gap.causes[0].kind for gap in index.reconcile(published).breaks] == ["base"]
    assert index.reconcile(published, rebase=True).days_outside == 0
    with pytest.raises(IndexPipelinesError, match="shares no day"):
        index.reconcile(published.shift(1000, freq="D"))


def series(desk, levels):
    return desk.write(
        "published.csv", [{"date": day, "level": level} for day, level in zip(TOY_DAYS, levels, strict=True)]
    )


def test_the_command_exits_1_outside_the_tolerance_and_prints_only_the_breaks_dates(toy):
    toy.step()
    assert "4 days, 100.00%" in toy.do("reconcile", "toy", series(toy, TOY_LEVELS)).out
    file = series(toy, [1000, 1050, 1050.3, 1050])
    toy.do("reconcile", "toy", file, "--tolerance-bp", 2.9)
    answer = toy.attempt("reconcile", "toy", file, "--tolerance-bp", 2.8)
    assert (answer.status, re.findall(r"\d{4}-\d\d-\d\d", answer.out)) == (1, ["2024-01-04"])
    assert json.loads(toy.attempt("reconcile", "toy", file, "--json").out)["worst_gap_bp"] == pytest.approx(
        0.3 / 1050.3 * 1e4
    )
    assert "Did you mean 'gross'" in toy.refused("reconcile", "toy", file, "--variant", "gros")


def test_a_constituent_file_is_compared_line_by_line(desk):
    desk.load_toy(closes={name: [100] * 4 for name in "ABCDE"})
    desk.step()
    lines = desk.write(
        "theirs.csv", "Ticker,Shares,Price\nA,500,100.00\nB,500,101.50\nC,550,100.00\nD,500,100.00\nZ,1,1"
    )
    arguments = "reconcile", "toy", series(desk, [1000] * 4), "--constituents", lines
    assert "--date" in desk.refused(*arguments)
    answer = desk.attempt(*arguments, "--date", "2024-01-05", "--json")
    assert answer.status == 1
    assert [list(row.values()) for row in json.loads(answer.out)["constituent_differences"]] == [
        ["C", "index_shares", 10, pytest.approx(11)],
        ["E", "member", 1, 0],
        ["Z", "member", 0, 1],
        ["B", "price", 100, 101.5],
    ]
