"""Files with a user's own columns, wide and long."""

import pandas as pd
import pytest

from index_pipelines.errors import InputError
from tests.support import table

pytestmark = pytest.mark.without_dagster

WIDE = """
    date,security_id,ESG Score,Rating
    2024-01-02,007,1.5,AA
    2024-01-02,B,,BB
    2024-02-01,007,-2,
"""
LONG = """
    date,security_id,attribute,value,text
    2024-01-02,007,esg_score,1.5,1.5
    2024-02-01,007,esg_score,-2,-2
    2024-01-02,007,rating,,AA
    2024-01-02,B,rating,,BB
"""
CELLS = {
    ("2024-01-02", "007", "esg_score"): (1.5, "1.5"),
    ("2024-02-01", "007", "esg_score"): (-2, "-2"),
    ("2024-01-02", "007", "rating"): (None, "AA"),
    ("2024-01-02", "B", "rating"): (None, "BB"),
}


def cells(rows):
    return {
        (f"{row.date:%Y-%m-%d}", row.security_id, row.attribute): (None if pd.isna(row.value) else row.value, row.text)
        for row in rows.itertuples()
    }


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_each_filled_cell_is_one_row(text):
    assert cells(table("attributes", text)) == CELLS


def test_a_long_file_of_numbers_needs_no_text_column():
    rows = table("attributes", "date,security_id,attribute,value\n2024-01-02,A,score,3")
    assert cells(rows) == {("2024-01-02", "A", "score"): (3, "3")}


def test_a_long_file_spells_names_as_a_wide_one_does():
    rows = table("attributes", "date,security_id,attribute,value\n2024-01-02,A,ESG Score,3")
    assert list(rows["attribute"]) == ["esg_score"]


def test_decimal_commas_are_read():
    rows = table("attributes", "date;security_id;score\n2024-01-02;A;1,5\n2024-01-02;B;0,25")
    assert list(rows["value"]) == [1.5, 0.25]


def test_a_word_among_numbers_is_refused_with_its_row():
    with pytest.raises(InputError, match=r"row 4.*high"):
        table("attributes", "date,security_id,score\n2024-01-02,A,1\n2024-01-02,B,2\n2024-01-02,C,high")


def test_a_number_among_words_is_text():
    rows = table("attributes", "date,security_id,rating\n2024-01-02,A,AA\n2024-01-02,B,BB\n2024-01-02,C,1")
    assert list(rows["text"]) == ["AA", "BB", "1"]
    assert rows["value"].isna().all()


def test_two_values_for_one_cell_are_refused():
    with pytest.raises(InputError, match="score"):
        table("attributes", "date,security_id,score\n2024-01-02,A,1\n2024-01-02,A,2")


def test_a_file_without_dates_is_refused():
    with pytest.raises(InputError, match="date"):
        table("attributes", "security_id,score\nA,1")


def test_a_later_file_amends_only_the_cells_that_it_fills(toy):
    rules = {"composition": "reviews", "schedule": {}, "variants": ["price"], "weighting": {"by": "attributes.score"}}
    toy.rulebook(**rules, screens={"rated": {"measure": "attributes.rating", "one_of": ["AA"]}})
    toy.load(attributes="date,security_id,score,rating\n2024-01-02,A,1,AA\n2024-01-02,B,1,AA")
    amendment = toy.folder / "attributes_new.parquet"
    pd.DataFrame({"date": pd.Timestamp("2024-01-02"), "security_id": ["A", "B"], "score": [3, None]}).to_parquet(
        amendment
    )
    toy.do("load", amendment)
    toy.run()
    assert list(toy.export("weights")["weight"]) == pytest.approx([0.75, 0.25])
