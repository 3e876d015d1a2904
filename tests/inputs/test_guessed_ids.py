"""An id that was guessed from a file's name or heading never merges into the stored data of something else."""

import pytest

from tests.inputs.advice import suggested_commands

HISTORY = "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-02,1,1,1,{0},{0},5\n2024-01-03,1,1,1,{1},{1},5"
HOLDINGS = "{}\nAs of 2024-01-{}\nTicker,Name,Weight,Shares\n{},FIRST,60,30\n{},SECOND,40,20"
LEVELS = "Date,Level\n2024-01-02,{}\n2024-01-03,{}"
# Each case has a file's name, its table and id column, and then the text of a first file and of a different thing.
CLASHES = {
    "closes": ("SAN.csv", "prices", "security_id", HISTORY.format(4, 4.1), HISTORY.format(90, 88)),
    "a fund with no name": (
        "holdings.csv",
        "compositions",
        "index_id",
        HOLDINGS.format("", 16, "A", "B"),
        HOLDINGS.format("", 17, "C", "D"),
    ),
    "a fund with another ISIN": (
        "holdings.csv",
        "compositions",
        "index_id",
        HOLDINGS.format("Example Equity ETF\nISIN:,LU0000000017", 16, "A", "B"),
        HOLDINGS.format("Example Equity ETF\nISIN:,LU0000000025", 17, "A", "B"),
    ),
    "levels": ("index_levels EX.csv", "index_levels", "index_id", LEVELS.format(100, 101), LEVELS.format(900, 905)),
}


@pytest.mark.parametrize(("name", "table", "column", "first", "other"), CLASHES.values(), ids=CLASHES)
def test_other_data_under_a_guessed_id_is_refused_until_it_has_an_id(desk, name, table, column, first, other):
    desk.do("load", desk.write(f"first/{name}", first))
    stored = desk.query(f"FROM {table} ORDER BY ALL")
    with_new_id, with_same_id = suggested_commands(desk.refused("load", desk.write(f"other/{name}", other)))
    assert desk.query(f"FROM {table} ORDER BY ALL") == stored

    desk.do(*("other" if word == "ID" else word for word in with_new_id))
    assert desk.query(f"FROM {table} WHERE {column} <> 'other' ORDER BY ALL") == stored
    assert desk.query(f"SELECT count(*) FROM {table} WHERE {column} = 'other'") == [(2,)]
    desk.do(*with_same_id)
    assert desk.query(f"FROM {table} WHERE {column} <> 'other' ORDER BY ALL") != stored


@pytest.mark.parametrize(
    ("name", "first", "later"),
    [
        ("SAN.csv", HISTORY.format(100, 110), HISTORY.format(50, 55)),
        ("holdings.csv", HOLDINGS.format("", 16, "A", "B"), HOLDINGS.format("", 17, "A", "C")),
        ("index_levels EX.csv", LEVELS.format(100, 101), LEVELS.format(100, 103)),
    ],
    ids=["closes adjusted for a later split", "a fund's next holdings", "a corrected level"],
)
def test_more_of_the_same_thing_needs_no_id(desk, name, first, later):
    desk.do("load", desk.write(f"first/{name}", first))
    assert "0 new, 0 amended" not in desk.do("load", desk.write(f"later/{name}", later)).out.splitlines()[-1]
