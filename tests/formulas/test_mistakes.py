"""Any text in a formula leads to a value, or to an error that says what is wrong and where."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_pipelines.errors import IndexPipelinesError, RulebookError
from index_pipelines.rulebook.formulas.functions import FUNCTIONS
from tests.formulas.small import RULES, market
from tests.support import calculate, market_of, rulebook_of


def refusal(**rules):
    with pytest.raises(RulebookError) as error:
        rulebook_of(RULES | rules)
    return str(error.value)


@pytest.mark.parametrize(
    ("formula", "words", "marked"),
    [
        ("2 * yeild", "Did you mean 'yield'?", "yeild"),
        ("volatilty(20) + 1", "Did you mean 'volatility'?", "volatilty(20)"),
        ("1 + industry", "is not a number: it is text", "industry"),
        ("price * is_member", "where(it, 1, 0)", "is_member"),
        ("price > 1 and 2", "is not true or false", "2"),
        ("where(true, 1, 'a')", "is not text", "1"),
        ("price ^ 2", "Write ** for a power", "^"),
        ("5% * price", "as a fraction", "%"),
        ("price = 2", "Write == to compare", "="),
        ("1 + volatility(price)", "days must be a whole number from 2 to 2520", "price"),
        ("1 + volatility", "Write volatility(days)", "volatility"),
        ("1 + price_return(3, skip=3)", "skip must be less than months", "price_return(3, skip=3)"),
        ("rank(price, pre=industry)", "Did you mean 'per'?", "pre=industry"),
        ("rank(price, per=price) ", "groups securities", "price"),
        ("min(1, 2, 3)", "no place for this argument", "3"),
        ("1 + lag(is_member, 1)", "has no lag", "lag(is_member, 1)"),
        ("2 * parent_weight", "needs a parent", "parent_weight"),
        ("1 + beta(20)", "beta needs an index", "beta(20)"),
        ("1e999 + 1", "too large", "1e999"),
        ("__import__('os').system('true')", "does not belong here", "."),
    ],
)
def test_a_mistake_is_named_and_pointed_at(formula, words, marked):
    message = refusal(measures={"yield": "dividends(12) / price", "x": formula})
    *_, shown, marks = message.splitlines()
    assert "measures.x: " in message
    assert words in message
    assert "".join(sign for sign, mark in zip(shown, marks, strict=False) if mark == "^") == marked


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"measures": {"a": "b + 1", "b": "c * 2", "c": "a"}}, "depends on itself: a uses b uses c uses a"),
        ({"measures": {"price": "1"}}, "'price' cannot be a name"),
        ({"measures": {"x": "(price"}}, "stops short"),
        ({"measures": {"x": "1+" * 1000 + "1"}}, "2,001 characters, and 2,000 are allowed"),
        ({"measures": {"x": "-" * 1500 + "1"}}, "over 100 operations deep"),
        ({"measures": {f"m{n}": f"m{n + 1} + 1" for n in range(99)} | {"m99": "1"}}, "over 100 operations deep"),
        (
            {"measures": {f"m{n}": f"lag(m{n + 1}, 1) + lag(m{n + 1}, {n + 2})" for n in range(20)} | {"m20": "price"}},
            "at most 50",
        ),
        ({"screens": {"s": {"rule": "price"}}}, "screens.s.rule: 'price' is not true or false"),
        ({"screens": {"s": {"rule": "true", "min": 1.0}}}, "or a rule alone"),
        ({"selection": {"rank_by": "price > 1"}}, "selection.rank_by: 'price > 1' is not a number"),
        ({"selection": {"rank_by": 'rank(price, among="chosen")'}}, "nobody is chosen yet"),
        ({"caps": {"c": {"limit": "10"}}}, "caps.c.limit: should be a fraction without quotes"),
        ({"caps": {"c": {"limit": 10.0}}}, "caps.c.limit: should be less than or equal to 1"),
        ({"caps": {"c": {"limit": 10.0}}}, "It is a fraction"),
        ({"selection": {"count": 10, "exit_rank": 8}}, "exit_rank is 8, and must be at least 10"),
        ({"selection": {"count": 3, "entry_rank": 4, "exit_rank": 8}}, "entry_rank is 4, and must be at most 3"),
        ({"caps": {"c": {"band": 0.1}}}, "caps.c.band needs a parent"),
        ({"caps": {"c": {"limit": 0.1, "trigger": 0.05}}}, "every close would set it off"),
        ({"bounds": {"b": {"measure": "price", "max": 1.0}}}, "bounds are the optimiser's"),
        ({"weighting": {"by": "minimum_varience"}}, "Did you mean 'minimum_variance'?"),
        ({"weighting": {"by": "minimum_variance", "relax": [{"rule": "caps.x", "by": 0.1}]}}, "no constraint"),
    ],
)
def test_rules_that_cannot_work_are_refused(rules, words):
    assert words in refusal(**rules)


def test_a_measure_that_is_used_twice_is_worked_out_once():
    doubling = {f"m{n}": f"m{n + 1} + m{n + 1}" for n in range(40)} | {"m40": "1"}
    rows = market(A=1).run(RULES | {"measures": doubling, "weighting": {"by": "m0"}})["measures"]
    assert rows["value"].max() == 2.0**40


_MARKET = market_of(**market(A=100, B=200, c=300).tables())
_LEAVES = ["price", "market_cap", "industry", "universes", "is_member", "has_options", "attributes.v", "true", "x"]
_LEAVES += ["0", "1", "2", "0.5", "1e308", "'banks'", "'3 months'", "per=industry", "skip=1", "'toy'"]
_SIGNS = [name for name, function in FUNCTIONS.items() if function.kind == "operator"]
_FORMULAS = st.recursive(
    st.sampled_from(_LEAVES),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from(_SIGNS), parts)
        | st.builds(
            "{}({})".format,
            st.sampled_from(sorted(FUNCTIONS.keys() - _SIGNS)),
            st.lists(parts, max_size=3).map(", ".join),
        )
    ),
    max_leaves=5,
)
_SOUP = st.lists(st.sampled_from([*_LEAVES, *FUNCTIONS, *"(),.'\" "]), max_size=8).map("".join)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(_FORMULAS | _SOUP | st.text(max_size=12))
def test_any_text_ends_in_a_value_or_a_clear_error(formula):
    try:
        results = calculate(
            RULES | {"measures": {"x": formula}, "screens": {"s": {"rule": "x == x", "blank": "pass"}}}, _MARKET
        )
    except IndexPipelinesError as error:
        message = str(error)
    else:
        assert len(results["measures"]) == 3
        assert not np.isinf(results["measures"]["value"]).any()
        return
    assert any(
        place in message for place in ("measures.x: ", "attributes has no", "toy has no levels", "selects no security")
    )
