"""Every kind of corporate action under every treatment and variant, against worked arithmetic.

In `answer_key.csv` a row that names a case gives its market, in the notation of `toy.py`, and the rows below it share
that market. The index starts at 1000 with ten shares of each member at 100, so two members make a divisor of 2.

- `events`: `a|b` runs the case once for each kind.
- `closes`: B closes at 100, 102, 105 and 110 unless it is given. A euro is always two dollars.
- `listings`: exchanges from day 1. Such a case is a reviewed index that admits XNYS and XNAS only.
- `day1` to `day3`: the expected levels, which may refer to an earlier one by name.
"""

import ast
import csv
import operator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path

import pytest

from index_pipelines.market.kinds import ACTIONS
from index_pipelines.rulebook.treatments import PRESETS
from tests.calculation.toy import (
    DAYS,
    TREATMENTS,
    VARIANTS,
    by_first_word,
    event_rows,
    exactly,
    fx_rows,
    levels,
    quick_market,
    toy_tables,
)
from tests.support import TOY, OnRequest

OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
CLOSES_OF_B = ("100", "102", "105", "110")
SCREENED = {
    "composition": "reviews",
    "schedule": {},
    "screens": {"exchange": {"measure": "mic", "one_of": ["XNYS", "XNAS"]}},
    "weighting": {"by": "market_cap"},
}


def evaluate(node, names):
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id=name):
            return names[name]
        case ast.BinOp(left=left, op=op, right=right):
            return OPERATORS[type(op)](evaluate(left, names), evaluate(right, names))
    raise ValueError(f"{ast.unparse(node)} is not arithmetic")


def worked_levels(row):
    known = {"day0": 1000}
    for day in ("day1", "day2", "day3"):
        if row[day]:
            known[day] = evaluate(ast.parse(row[day], mode="eval").body, known)
    return list(known.values())


def chosen(text, everything):
    """Returns the names that `a b`, `all` or `all but a b` stands for."""
    words = text.split()
    if unknown := set(words) - {"all", "but", *everything}:
        raise ValueError(f"the answer key has unknown names: {unknown}")
    return [name for name in everything if name not in words] if words[0] == "all" else words


@dataclass
class Case:
    name: str
    events: str
    closes: str
    listings: str
    answers: dict = field(default_factory=dict)

    @property
    def kinds(self):
        return [event["kind"] for event in event_rows(self.events)]

    @cached_property
    def market(self):
        series = by_first_word(self.closes)
        closes = self.closes if "B" in series else f"{self.closes}; B {' '.join(CLOSES_OF_B[: len(series['A'])])}"
        tables = toy_tables(closes, self.events) | {"fx": fx_rows("EUR", "USD", [2] * len(DAYS))}
        if self.listings:
            listed = {row["security_id"]: row for row in tables["securities"]}
            for name, (mic,) in by_first_word(self.listings).items():
                tables["securities"].append(listed[name] | {"valid_from": DAYS[1], "mic": mic})
            tables["shares"] = [{"date": DAYS[0], "security_id": name, "shares_outstanding": 10} for name in "AB"]
        return quick_market(**tables)


def read_key():
    cases = []
    with Path(__file__).with_name("answer_key.csv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["case"]:
                kinds, _, terms = row["events"].partition(" ")
                group = [
                    Case(row["case"], f"{kind} {terms}", row["closes"], row["listings"]) for kind in kinds.split("|")
                ]
                cases += group
            treatments, variants = chosen(row["treatments"], TREATMENTS), chosen(row["variants"], VARIANTS)
            for case, treatment, variant in product(group, treatments, variants):
                answers = case.answers.setdefault(treatment, {})
                if variant in answers:
                    raise ValueError(f"the answer key has two answers to {case.name}, {treatment}, {variant}")
                answers[variant] = worked_levels(row)
    return cases


CASES = read_key()


@pytest.mark.parametrize(
    ("case", "treatment"),
    [
        pytest.param(case, treatment, id=f"{case.name}-{case.kinds[0]}-{treatment}")
        for case in CASES
        for treatment in case.answers
    ],
)
def test_levels_match_the_answer_key(case, treatment):
    results = OnRequest(TOY | {"treatment": treatment} | (SCREENED if case.listings else {}), case.market)

    calculated = {variant: levels(results, variant) for variant in VARIANTS}
    assert calculated == {variant: exactly(worked) for variant, worked in case.answers[treatment].items()}


def test_every_kind_has_a_case_of_its_own_under_every_treatment_and_variant():
    covered = {
        (case.kinds[0], treatment, variant)
        for case in CASES
        if len(case.kinds) == 1
        for treatment, answers in case.answers.items()
        for variant in answers
    }

    assert covered == set(product(ACTIONS, PRESETS, VARIANTS))
