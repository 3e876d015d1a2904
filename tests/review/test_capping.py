"""Caps, worked and at random, and the rule that a review sees nothing after its data dates."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.caps.capping import apply_caps
from tests.review.markets import MarketBuilder, members, review_rows, shortfall_of
from tests.support import calculate, rulebook_of

KIX = {"extends": "kix", "id": "my-kix"}


def caps_of(**caps):
    """Returns KIX's caps, or the given caps in their place."""
    return list(rulebook_of(KIX | ({"remove": ["caps"], "caps": caps} if caps else {})).caps.values())


def capped(sizes, caps):
    sizes = np.array(sizes, dtype=float)
    return list(apply_caps(sizes / sizes.sum(), caps))


@pytest.mark.parametrize(
    ("sizes", "limit", "expected"),
    [
        pytest.param([40, 35, 25], 0.5, [0.4, 0.35, 0.25], id="nothing to cut"),
        pytest.param([60, 30, 10], 0.5, [0.5, 0.375, 0.125], id="one pass"),
        pytest.param([10, 60, 30], 0.5, [0.125, 0.5, 0.375], id="in any order"),
        pytest.param([50, 28, 12, 10], 0.3, [0.3, 0.3, 0.4 * 12 / 22, 0.4 * 10 / 22], id="the excess lifts another"),
        pytest.param([70, 20, 9, 1], 0.25, [0.25] * 4, id="just enough names"),
        pytest.param(range(1, 11), 0.1, [0.1] * 10, id="just enough, though ten tenths add up short"),
    ],
)
def test_a_single_cap(sizes, limit, expected):
    assert capped(sizes, caps_of(all={"limit": limit})) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        pytest.param([100] * 5 + [1] * 15, [0.08] * 5 + [0.04] * 15, id="twenty names, all at a cap"),
        pytest.param([1] * 25, [0.04] * 25, id="equal names"),
        pytest.param(
            [7, 7, 6, 6, 5, 4.5] + [3.225] * 20,
            [0.07, 0.07, 0.06, 0.06, 0.05, 0.04] + [0.0325] * 20,
            id="the five largest get none of the second excess",
        ),
        pytest.param(
            [100, 101, 102, 103, 104, 105] + [1] * 20,
            [0.04] + [0.08] * 5 + [0.028] * 20,
            id="of six at 8%, the smallest goes to 4%",
        ),
        pytest.param([100] * 6 + [1] * 20, [0.08] * 5 + [0.04] + [0.028] * 20, id="a tie for fifth goes to the first"),
    ],
)
def test_the_two_stages_of_kix(sizes, expected):
    assert capped(sizes, caps_of()) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("sizes", "caps", "needed"),
    [
        pytest.param([5, 3, 2], {"all": {"limit": 0.3}}, 4, id="one cap"),
        pytest.param([100] * 5 + [1] * 14, {}, 20, id="five at 8% and fifteen at 4%"),
        pytest.param([1] * 24, {}, 25, id="the five largest are too small to make room"),
    ],
)
def test_caps_that_cannot_be_met_say_how_many_names_are_needed(sizes, caps, needed):
    with pytest.raises(CappingError) as error:
        capped(sizes, caps_of(**caps))
    assert shortfall_of(error.value).needed == needed


def exactly_capped(weights, limit):
    """Caps fractions that run from the largest down, by trying how many sit at the limit.

    Returns None if they cannot fit under it.
    """
    for at_limit in range(len(weights)):
        scale = (sum(weights) - at_limit * limit) / sum(weights[at_limit:])
        if weights[at_limit] * scale <= limit:
            return [limit] * at_limit + [weight * scale for weight in weights[at_limit:]]
    return None


def exact_kix_weights(sizes):
    first = exactly_capped([Fraction(size, sum(sizes)) for size in sizes], Fraction(8, 100))
    rest = first and exactly_capped(first[5:], Fraction(4, 100))
    return rest and [float(weight) for weight in first[:5] + rest]


def test_random_weights_meet_every_cap_or_ask_for_more_names():
    random, caps, refused = np.random.default_rng(2003), caps_of(), 0
    for _ in range(400):
        count = int(random.integers(10, 45))
        sizes = [int(size) + 1 for size in 1e9 * random.lognormal(0, random.uniform(0.1, 2.5), count)]
        expected = exact_kix_weights(sorted(sizes, reverse=True))
        if expected is None:
            with pytest.raises(CappingError) as error:
                capped(sizes, caps)
            assert count < shortfall_of(error.value).needed <= 25
            refused += 1
            continue
        weights = np.array(capped(sizes, caps))[np.argsort(sizes)[::-1]]
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        assert weights.max() <= 0.08 + 1e-12
        assert weights[5:].max() <= 0.04 + 1e-12
        assert list(weights) == pytest.approx(expected, rel=1e-9)
    assert 50 < refused < 350


def random_market(random):
    """Returns a market of forty insurers, some of them near the limits of the screens."""
    market = MarketBuilder("2022-11-01", "2023-06-30", industry="Insurance")
    for number in range(40):
        name, close = f"S{number:02}", random.choice([2.1, 20, 80])
        market.add(name, 1e9 * random.lognormal(0, 1.5), close, free_float=random.uniform(0.15, 1))
        days = len(market.days)
        market.quote(
            name,
            close=close * np.exp(random.normal(0, 0.01, days).cumsum()),
            volume=random.choice([105_000, 1_000_000]) * random.uniform(0.5, 1.5, days),
        )
    return market


def with_another_future(market, random, first_day):
    """Returns the market's tables, with every kind of data except exits changed from `first_day` on."""
    for number in range(40):
        name = f"S{number:02}"
        market.quote(name, first_day, close=random.uniform(0.5, 200), volume=random.uniform(0, 200_000))
        market.shares(name, first_day, random.uniform(1e6, 1e9), free_float=random.uniform(0, 0.4))
        if number % 10 == 0:
            market.change(name, first_day, security_type="adr", has_options=False, issuer_id="S01")
        if number % 10 == 1:
            market.split(name, first_day, 3)
    market.add("NEW", 1e12)
    tables = market.tables()
    securities = tables["securities"]
    securities.loc[securities["security_id"] == "NEW", "valid_from"] = first_day
    return tables


@pytest.mark.parametrize(
    ("seed", "review", "after_selection", "after_determination"),
    [
        (1, "2023-03-17", "2023-02-16", "2023-03-01"),
        (2, "2023-06-16", "2023-05-16", "2023-06-01"),
        (3, "2023-06-16", "2023-05-16", "2023-06-01"),
    ],
)
def test_no_review_sees_data_from_after_its_dates(seed, review, after_selection, after_determination):
    # Without the 4% cap, so that the weights of any future can be capped.
    rules = KIX | {"base_date": "2023-03-17", "remove": ["caps.outside_top_five"]}

    def run(changed_from=None):
        random = np.random.default_rng(seed)
        market = random_market(random)
        tables = with_another_future(market, random, changed_from) if changed_from else market.tables()
        return calculate(rules, to=review, **tables)

    def weights(results):
        return review_rows(results, "weights", review)[["uncapped_weight", "weight"]]

    original, selected_alike, weighted_alike = run(), run(after_selection), run(after_determination)
    assert len(members(original, review)) > 12
    for changed in (selected_alike, weighted_alike):
        pd.testing.assert_frame_equal(
            review_rows(changed, "universe", review), review_rows(original, "universe", review)
        )
    pd.testing.assert_frame_equal(weights(weighted_alike), weights(original), rtol=1e-12)
    assert not np.allclose(weights(selected_alike), weights(original))
