"""A stack of strategy indices on a series, with nobody watching."""

import datetime as dt

import pytest

from tests.strategies.small import DAYS, rules, series


@pytest.mark.slow
def test_a_stack_dropped_in_any_order_is_registered_and_closes_with_its_series(desk, daemon):
    stack = [
        rules(id="a-top", underlying="b-middle", decrement={"points": 0}),
        rules(id="b-middle", underlying="c-bottom", leverage={"factor": 2}),
        rules(id="c-bottom", basket={"weights": {"under": 1}, "reset": "daily"}),
    ]
    desk.write("home/inbox/index_levels.csv", series()[:2])
    for rulebook in stack:
        desk.rulebook(rulebook).rename(desk.home.inbox / f"{rulebook['id']}.toml")
    assert daemon.load().success
    daemon.settle()
    assert desk.levels(index="a-top").tolist() == pytest.approx([1000, 1200])

    evening = dt.datetime(2021, 5, 31, 22, tzinfo=dt.UTC)
    assert daemon.schedule("close_2200_utc", evening) == []
    assert f"waits for the level of under of {DAYS[2]}" in daemon.skip_message
    desk.load(index_levels=series()[2:3])
    [request] = daemon.schedule("close_2200_utc", evening)
    assert daemon.execute(request).success
    daemon.settle()
    assert desk.files(DAYS[2], "a-top")["levels"]["published_level"].tolist() == [960]
