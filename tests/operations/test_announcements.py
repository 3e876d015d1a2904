"""What clients read: announcements, trade files, the publisher's name, and the methodology."""

import datetime as dt
import json

import pandas as pd
import pytest

from index_pipelines.kinds.news import News
from index_pipelines.publish.announcements import Announcement
from index_pipelines.publish.branding import NOTICE, is_anothers
from index_pipelines.publish.methodology import methodology
from index_pipelines.publish.trade_files import for_fund
from index_pipelines.rulebook.loader import SHIPPED, build_rulebook, load_rulebook, rulebooks_in
from tests.desk import TOY_CLOSES, TOY_DAYS, played_once, price_rows, read_csv, values_in
from tests.support import ROOT, TOY, assert_has_values

pytestmark = pytest.mark.without_dagster

MARCH = pd.bdate_range("2024-03-01", "2024-03-18").strftime("%Y-%m-%d").tolist()
SPECIAL = "security_id,ex_date,kind,amount\nA,2024-01-05,special_dividend,20"


def announcements(desk):
    """Returns each announcement's text, by its day and revision."""
    paths = sorted(desk.home.published.glob("toy/*/*/announcement.txt"))
    return {f"{path.parts[-3]}/{path.parts[-2]}": path.read_text() for path in paths}


def manifest(desk, item):
    return json.loads((desk.home.published / "toy" / item / "manifest.json").read_bytes())


@played_once
def review_in_march(desk):
    """The two largest are A (600) and B (400), until C rises to 1,400. The review is released on the 12th."""
    # A splits in two on the 14th, which the pro forma's shares allow for from the start.
    closes = {"A": [60] * 9 + [30] * 3, "B": [40] * 12, "C": [14] * 12}
    desk.load(
        securities="security_id,currency,country,name,isin,mic\nA,USD,US,Ash,US0378331005,XNAS\n"
        "B,USD,US,Birch,,XNYS\nC,USD,US,<b>Cedar</b>,,XNYS",
        prices=[row | {"volume": 1_000_000} for row in price_rows(MARCH, **closes)],
        corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nA,2024-03-14,split,2,1",
        shares="date,security_id,shares_outstanding,free_float\n"
        "2024-03-01,A,10,1\n2024-03-01,B,10,1\n2024-03-01,C,10,1\n2024-03-05,C,100,1",
    )
    days = {"selection": 8, "determination": 8, "release": 12, "implementation": 15}
    schedule = {"reconstitution_months": [3]} | {name: {"day": day} for name, day in days.items()}
    rules = {"composition": "reviews", "schedule": schedule, "selection": {"count": 2}, "variants": ["price"]}
    desk.rulebook(base_date=MARCH[0], **rules)
    for day in ("2024-03-11", "2024-03-12", "2024-03-18"):
        desk.run("--to", day)


def test_a_review_is_announced_once_on_its_release_day(desk):
    review_in_march(desk)
    [(item, text)] = [(item, text) for item, text in announcements(desk).items() if "Review" in text]
    assert item == "2024-03-12/r001"
    assert_has_values(text, "2024-03-15", "Addition", "C", "70.00%", "Deletion", "B")
    page = (desk.home.published / "toy" / item / "announcement.html").read_text()
    assert "&lt;b&gt;Cedar" in page


def test_the_trade_file_by_hand(desk):
    review_in_march(desk)
    content = (desk.home.published / "toy/2024-03-12/r001/trades.csv").read_bytes()
    rows = read_csv(for_fund(content, 140e6).decode())
    assert rows["change"].tolist() == ["stays", "leaves", "joins"]
    assert desk.files("2024-03-12")["pro_forma"]["index_shares"].tolist() == [20, 100]
    assert rows["new_index_shares"].tolist() == [10, 0, 100]
    assert rows["current_weight"].tolist() == pytest.approx([0.6, 0.4, 0])
    assert rows["new_weight"].tolist() == pytest.approx([0.3, 0, 0.7])
    assert rows["trade_value"].tolist() == pytest.approx([-42e6, -56e6, 98e6])
    assert rows["days_of_volume"].tolist() == pytest.approx([0.7, 1.4, 7])
    first = desk.files("2024-03-12")["closing_constituents"].iloc[0]
    assert (first["isin"], first["exchange"]) == ("US0378331005", "XNAS")


def test_a_change_is_announced_the_evening_before_with_its_divisor(toy):
    toy.rulebook(notice_days=1)
    toy.load(corporate_actions=SPECIAL)
    for day in TOY_DAYS[1:]:
        toy.run("--to", day)
    [(item, text)] = announcements(toy).items()
    # The market value falls from 2,100 to 1,900, so the divisor of 2 becomes 2 * 19 / 21.
    assert_has_values(text, "A", "2024-01-05", 2, "1.80952381", 120, 100)
    assert (item, "short_notice" in manifest(toy, item)) == ("2024-01-04/r001", False)


def test_a_change_that_is_learnt_on_its_day_is_flagged_as_short_notice(toy):
    toy.rulebook(notice_days=1)
    toy.run("--to", TOY_DAYS[2])
    toy.load(corporate_actions=SPECIAL)
    toy.run()
    [item] = announcements(toy)
    assert_has_values(manifest(toy, item)["short_notice"][0], "A", 0, 1)


@pytest.mark.parametrize(
    ("sent_at", "effective", "sessions_ahead", "asked", "given"),
    [
        ("2024-01-12T23:30-05:00", "2024-01-16", 1, 1, None),
        ("2024-01-13T09:00-05:00", "2024-01-16", 1, 1, 0),
        ("2024-01-16T11:00-05:00", "2024-01-16", 1, 1, 0),
        ("2024-01-16T11:00-05:00", "2024-01-18", 3, 3, 2),
        ("2024-01-16T11:00-05:00", "2024-01-19", 4, 3, None),
        ("2025-01-16T11:00-05:00", "2024-01-16", 1, 1, None),
    ],
)
def test_notice_counts_from_the_day_on_which_the_files_are_written(sent_at, effective, sessions_ahead, asked, given):
    """The files are those of Friday the 12th, and New York is shut on Monday the 15th."""
    news = News("it", "A change", "", effective=dt.date.fromisoformat(effective), sessions_ahead=sessions_ahead)
    rulebook = build_rulebook(TOY | {"notice_days": asked})
    announcement = Announcement(rulebook, dt.date(2024, 1, 12), [news], (), dt.datetime.fromisoformat(sent_at))
    flagged = [values_in(text)[1:] for text in announcement.short_notices.values()]
    assert flagged == ([] if given is None else [[str(given), str(asked)]])


@pytest.mark.slow
def test_new_terms_and_a_second_decision_for_the_same_day_are_announced_too(desk):
    desk.load_toy(closes=TOY_CLOSES | {"C": [10] * 4, "D": [10] * 4})
    for amount in (20, 25):
        desk.load(corporate_actions=SPECIAL.replace("dividend,20", f"dividend,{amount}"))
        desk.run("--to", TOY_DAYS[2])
    for name in "CD":
        desk.decide("overrides", security_id=name, action="remove", valid_from=TOY_DAYS[3])
        desk.run("--to", TOY_DAYS[2])
    desk.run()
    texts = list(announcements(desk).values())
    headings = [text.partition("\n")[0].partition(": ")[2] for text in texts]
    assert headings == ["Special dividend: A", "Special dividend: A", "Override: C", "Override: C, D"]
    assert_has_values(texts[1], 120, 95)


def test_an_event_that_is_called_off_is_announced_so_and_again_if_it_comes_back(toy):
    toy.step(TOY_DAYS[2])
    toy.publish()
    for status in ("confirmed", "cancelled", "confirmed"):
        toy.load(corporate_actions=SPECIAL.replace("amount", "amount,status") + f",{status}")
        toy.step(TOY_DAYS[2])
        toy.publish()
    headings = [text.partition("\n")[0].partition(": ")[2] for text in announcements(toy).values()]
    assert headings == ["Special dividend: A", "Called off. Special dividend: A", "Special dividend: A"]


def test_a_restatement_tells_clients_no_level_of_a_suspended_day(toy):
    toy.decide("disruptions", action="suspend_publication", valid_from=TOY_DAYS[2], valid_to=TOY_DAYS[2])
    toy.step()
    toy.publish()
    toy.load(prices=price_rows(TOY_DAYS[2:], A=[122, 131]))
    toy.step()
    toy.publish()
    assert set(toy.export("restatements")["date"]) == set(TOY_DAYS[2:])
    assert set(toy.files(TOY_DAYS[3])["restatements"]["date"]) == {TOY_DAYS[3]}
    [text] = announcements(toy).values()
    assert ("1,055.00" in text, "1,060.00" in text) == (True, False)


def test_an_amendment_and_a_retirement_are_announced(toy):
    toy.run()
    amendment = {"effective": "2024-01-08", "reason": "a ruling", "author": "the committee"}
    toy.rulebook(amendments=[amendment | {"treatment": {"special_dividend": "close"}}])
    toy.run()
    toy.act("retire", "toy", "--on", "2024-01-10")
    for day in ("2024-01-08", "2024-01-09"):
        toy.load(prices=price_rows([day], A=[130], B=[80]))
        toy.do("run")
    text = "".join(announcements(toy).values())
    assert_has_values(text, "2024-01-08", "treatment.special_dividend", "close")
    assert (text.count("a ruling"), text.count("2024-01-10")) == (1, 1)


def test_the_publisher_is_named_on_its_own_index_only(toy):
    toy.home.settings.write_text('[publisher]\nname = "Example <Indices>"\nlogo = "logo.svg"\n')
    (toy.path / "logo.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    toy.rulebook(tickers={"price": "TOYP"}, isins={"price": "US0378331005"})
    toy.run()
    facts = manifest(toy, "2024-01-05/r001")
    assert (facts["notice"], facts["tickers"]) == ("Published by Example <Indices>.", {"price": "TOYP"})
    toy.do("report", "toy", "--output", toy.folder / "factsheet.html")
    page = (toy.folder / "factsheet.html").read_text()
    assert ("Example &lt;Indices&gt;" in page, "data:image/svg" in page, "not official" in page) == (True, True, False)
    mine = toy.rulebook({"id": "mine", "name": "Mine", "extends": "kix"})
    assert NOTICE in toy.do("rulebook", "document", mine).out


def test_every_shipped_methodology_keeps_our_notice():
    assert all(load_rulebook(path).owner for path in rulebooks_in(SHIPPED).values())
    assert not is_anothers(load_rulebook(ROOT / "samples" / "trio.toml"))


def test_a_wrong_isin_is_refused(desk):
    assert "US0378331006" in desk.refused("rulebook", "check", desk.rulebook(TOY, isins={"price": "US0378331006"}))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("kix", ["8%", "apart from the 5 largest, weighs at most 4%", "March", "December"]),
        ("eurozone-banks-select-decrement-50pt", ["50", "day_count"]),
        ("r-risk-based-europe", ["volatility"]),
        ("risx", ["divisor"]),
        ("ice-us-500", ["ranks 1 to 500", "third Friday"]),
    ],
)
def test_the_methodology_states_the_rules(desk, name, values):
    text = desk.do("rulebook", "document", name).out
    assert [value for value in values if value not in text] == []


def test_the_methodology_gives_the_terms_that_the_rulebook_leaves_unstated():
    rules = {"id": "twice", "base_date": "2024-01-02", "base_value": 100, "underlying": "toy"}
    parts = methodology(build_rulebook(rules | {"leverage": {"factor": 2, "rate": "sofr"}}), dt.date(2024, 1, 2))
    values = {row[0]: row[1] for part in parts for block in part.blocks for row in getattr(block, "rows", ())}
    names = ("factor", "rate_multiple", "cost", "day_count")
    assert [values[f"`leverage.{name}`"] for name in names] == ["2", "1 - `factor`", "0", "360"]
