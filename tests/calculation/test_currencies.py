"""Exchange rates, minor units, currency variants and withholding tax."""

import pytest

from index_pipelines.errors import DataError
from tests.calculation.toy import DAYS, exactly, fx_rows, levels, rows_of, run

FLAT = "A 100 100 100; B 100 100 100"


@pytest.mark.parametrize(("minor", "major"), [("GBX", "GBP"), ("GBp", "GBP"), ("ZAc", "ZAR"), ("ILA", "ILS")])
def test_a_minor_unit_is_a_hundredth(minor, major):
    results = run("A 8000 8800; B 100 100", quoted={"A": minor}, fx=fx_rows(major, "USD", [1.25, 1.5]))

    assert levels(results) == exactly([1000, (10 * 88 * 1.5 + 1000) / 2])


@pytest.mark.parametrize("dividend", ["amount=400", "amount=400 currency=GBp", "amount=4 currency=GBP"])
def test_pence_and_pounds_need_no_rate(dividend):
    quoted = {"A": "GBX", "B": "GBP"}
    results = run("A 10000 9700; B 100 100", f"cash_dividend {dividend}", quoted=quoted, rules={"currency": "GBP"})

    assert levels(results, "gross") == exactly([1000, 1970 / 1.96])
    assert results["exceptions"].empty


@pytest.mark.parametrize(
    "fx",
    [
        pytest.param(fx_rows("CHF", "USD", [1.25, 1.6]), id="direct"),
        pytest.param(fx_rows("USD", "CHF", [0.8, 0.625]), id="inverse"),
        pytest.param(fx_rows("EUR", "CHF", [0.96, 0.75]) + fx_rows("EUR", "USD", [1.2, 1.2]), id="one base"),
        pytest.param(fx_rows("CHF", "JPY", [125, 240]) + fx_rows("USD", "JPY", [100, 150]), id="one quote"),
        pytest.param(fx_rows("CHF", "GBP", [1, 0.8]) + fx_rows("GBP", "USD", [1.25, 2]), id="chain"),
    ],
)
def test_inverses_and_crosses_are_derived(fx):
    assert levels(run("A 80 80; B 100 100", quoted={"A": "CHF"}, fx=fx)) == exactly([1000, (800 * 1.6 + 1000) / 2])


def test_a_missing_rate_is_carried_and_noted():
    results = run("A 80 88 88; B 100 100 100", quoted={"A": "EUR"}, fx=fx_rows("EUR", "USD", [1.25, None, 1.5]))

    assert levels(results) == exactly([1000, (880 * 1.25 + 1000) / 2, (880 * 1.5 + 1000) / 2])
    assert rows_of(results["exceptions"], "date", "kind") == [(DAYS[1], "stale_fx")]


def test_each_leg_of_a_cross_is_carried():
    fx = fx_rows("EUR", "CHF", [0.96, None]) + fx_rows("EUR", "USD", [1.2, 1.44])

    assert levels(run("A 80 80; B 100 100", quoted={"A": "CHF"}, fx=fx)) == exactly([1000, (800 * 1.5 + 1000) / 2])


def test_a_carried_close_takes_the_days_rate():
    results = run("A 80 -; B 100 100", quoted={"A": "EUR"}, fx=fx_rows("EUR", "USD", [1.25, 1.5]))

    assert levels(results) == exactly([1000, (800 * 1.5 + 1000) / 2])


@pytest.mark.parametrize("rates", [[], [None, 1.25, 1.25]], ids=["none", "only later"])
def test_a_currency_with_no_rate_yet_is_an_error(rates):
    with pytest.raises(DataError, match="EUR"):
        run(FLAT, quoted={"A": "EUR"}, fx=fx_rows("EUR", "USD", rates))


def test_a_redenomination_agrees_with_a_new_securities_row():
    securities = f"""
        security_id,currency,valid_from
        A,HRK,
        A,EUR,{DAYS[1]}
        B,EUR,
    """
    results = run(
        "A 750 102 110; B 100 100 100",
        "redenomination currency=EUR new_shares=1 old_shares=7.5",
        rules={"currency": "EUR"},
        securities=securities,
        fx=fx_rows("EUR", "HRK", [7.5]),
    )

    assert levels(results) == exactly([1000, 1010, 1050])


def test_a_redenomination_away_from_the_market_rate_leaves_the_divisor_alone():
    event = "redenomination currency=EUR new_shares=1 old_shares=2"
    results = run("A 100 48; B 100 100", event, fx=fx_rows("EUR", "USD", [2.1, 2.1]))

    assert levels(results) == exactly([1000, (480 * 2.1 + 1000) / 2])


@pytest.mark.parametrize(("rebase", "scale"), [(False, 1), (True, 1 / 0.8)])
def test_an_extra_currency_is_the_level_times_the_rate(rebase, scale):
    rules = {"extra_currencies": ["EUR"], "rebase_currencies": rebase}
    fx = fx_rows("USD", "EUR", [0.8, 0.9, None])
    results = run("A 100 110 120; B 100 100 100", "cash_dividend day=2 amount=10", rules=rules, fx=fx)

    assert levels(results, "price", "USD") == exactly([1000, 1050, 1100])
    assert levels(results, "price", "EUR") == exactly([800 * scale, 945 * scale, 990 * scale])
    assert levels(results, "gross", "EUR")[-1] == exactly(1050 * 2200 / 2000 * 0.9 * scale)
    assert rows_of(results["exceptions"], "date", "kind") == [(DAYS[2], "stale_fx")]
    rows = results["levels"]
    assert (rows["market_value"] / rows["divisor"]).tolist() == exactly(rows["level"].tolist())


TAX = f"""
    schedule,country,valid_from,rate
    ,US,,0.3
    ,US,{DAYS[2]},0.1
    ,CH,,0.35
    ,GB,,0
    treaty,US,,0.05
"""


def net_level(day=1, incorporated="", **rules):
    """Returns the last net level, after A pays 10 and no price moves."""
    securities = [
        {"security_id": name, "currency": "USD", "country": "US", "country_of_incorporation": incorporated}
        for name in "AB"
    ]
    results = run(FLAT, f"cash_dividend day={day} amount=10", rules=rules, securities=securities, withholding_tax=TAX)
    return levels(results, "net")[-1]


@pytest.mark.parametrize(
    ("terms", "received"),
    [
        ({}, 7),
        ({"day": 2}, 9),
        ({"incorporated": "CH"}, 6.5),
        ({"incorporated": "GB"}, 10),
        ({"tax_schedule": "treaty"}, 9.5),
    ],
    ids=str,
)
def test_tax_follows_the_country_of_incorporation_the_date_and_the_schedule(terms, received):
    assert net_level(**terms) == exactly(1000 * 2000 / (2000 - 10 * received))


def test_a_named_schedule_does_not_fall_back_on_the_default():
    with pytest.raises(DataError, match=r"\bCH\b"):
        net_level(incorporated="CH", tax_schedule="treaty")


def test_a_rate_that_starts_later_is_missing():
    tax = [{"country": "US", "valid_from": DAYS[2], "rate": 0.1}]

    with pytest.raises(DataError, match=r"\bUS\b"):
        run(FLAT, "cash_dividend amount=10", withholding_tax=tax)
