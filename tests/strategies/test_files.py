"""Reading files of levels and interest rates in the forms in which they are downloaded."""

import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_paths
from index_pipelines.ingest.reading.cells import Conventions

ESTR = "EST.B.EU000A2X2A25.WT"


def read(folder, name, text, **hints):
    """Writes a file and reads it. Returns the name of its table, its rows, and the notices as one string."""
    (folder / name).write_text(text, encoding="utf-8")
    notices = []
    [file] = read_paths([folder / name], Hints(**hints), Conventions(), notices.append)
    return file.table, file.rows, " ".join(notices)


@pytest.mark.parametrize(
    ("name", "text", "hints", "rate_id"),
    [
        ("SOFR.csv", "observation_date,SOFR\n2021-05-28,-0.565\n2021-05-31,\n", {}, "SOFR"),
        ("DFF.csv", "DATE,DFF\n2021-05-28,-0.565\n2021-05-31,.\n", {}, "DFF"),
        ("X.csv", "observation_date,ANOTHER\n2021-05-28,-0.565\n", {"table": "interest_rates"}, "ANOTHER"),
        (
            "ECB Data Portal.csv",
            f'"DATE","TIME PERIOD","Euro short-term rate ({ESTR})"\n"2021-05-28","28 May 2021","-0.565"\n',
            {},
            ESTR,
        ),
        (
            "data.csv",
            f"KEY,FREQ,TIME_PERIOD,OBS_VALUE,UNIT\n{ESTR},B,2021-05-28,-0.565,PC\n",
            {"rate_id": "estr"},
            "estr",
        ),
        ("data.csv", f"KEY,FREQ,TIME_PERIOD,OBS_VALUE,UNIT\n{ESTR},B,2021-05-28,-0.565,PC\n", {}, ESTR),
        ("interest_rates.csv", "Date;Eonia (%)\n28.05.2021;-0,565\n", {}, "Eonia"),
        ("interest_rates.csv", "date,rate\n2021-05-28,-0.565\n", {"unit": "percent", "rate_id": "mine"}, "mine"),
        ("interest_rates.csv", "rate_id,date,rate\nmine,2021-05-28,-0.565\n", {"unit": "percent"}, "mine"),
        ("interest_rates.csv", "rate_id,date,rate\nmine,2021-05-28,-0.565%\n", {}, "mine"),
        ("interest_rates.csv", "rate_id,date,rate\nmine,2021-05-28,-0.00565\n", {}, "mine"),
    ],
)
def test_a_rate_is_stored_as_a_fraction(tmp_path, name, text, hints, rate_id):
    table, rows, notices = read(tmp_path, name, text, **hints)
    assert (table, rows["rate_id"].tolist(), rows["rate"].tolist()) == ("interest_rates", [rate_id], [-0.00565])
    assert "in percent" in notices or text.startswith("rate_id")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("interest_rates.csv", "date,eonia\n2021-05-28,0.05\n", "whether 5% is 5 or 0.05"),
        ("interest_rates.csv", "rate_id,date,rate\nmine,2021-05-28,5.33\n", "row 2, column rate.*--unit percent"),
        ("interest_rates.csv", "rate_id,date,rate\nmine,2021-05-28,-0.45\n", "--unit percent"),
        ("DJIA.csv", "observation_date,DJIA\n2021-05-28,0.05\n", "FRED.*--table"),
        ("index_levels.csv", "date,level\n2021-05-28,100\n", "give --index"),
    ],
)
def test_neither_a_unit_nor_a_name_is_guessed(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)


def test_a_rate_that_may_be_in_percent_is_pointed_out(tmp_path):
    assert "read as 33% a year" in read(tmp_path, "interest_rates.csv", "rate_id,date,rate\nr,2022-04-01,0.33\n")[2]


def test_forwards_are_not_taken_for_spot_rates(tmp_path):
    assert read(tmp_path, "fx_forwards_2021.csv", "date,EURUSD\n2021-05-28,1.22\n")[0] == "fx_forwards"


def test_a_price_history_can_be_a_series(tmp_path):
    text = "Date,Open,High,Low,Close,Adj Close,Volume\n2021-05-28,1,1,1,4204.11,4204.11,0\n"
    rows = read(tmp_path, "^GSPC.csv", text, table="index_levels", currency="USD")[1]
    assert rows.drop(columns="date").to_numpy().tolist() == [["gspc", 4204.11, "price", "USD"]]
