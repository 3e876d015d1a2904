"""What the desk's pages show, and what their forms do. `test_served.py` uses them in a browser."""

import html
import re
from datetime import date, timedelta

import pytest

from index_pipelines.team.acts import DECISIONS
from tests.desk import TOY_DAYS, price_rows
from tests.schedules.daemon import DECREMENT
from tests.support import as_csv
from tests.team.conftest import ACCEPT, HELD_DAY

pytestmark = pytest.mark.without_dagster

MARKUP = "<script>alert(1)</script>"


def text_of(answer, status=200):
    assert answer.status_code == status, answer.text
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", answer.text)).replace("\u2212", "-").split())


def hidden_fields(answer):
    return {
        name: html.unescape(value)
        for name, value in re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', answer.text)
    }


def test_today_lists_what_needs_a_person(four_eyes, web):
    web("olga").post("/api/v1/acts", json=ACCEPT)
    four_eyes.write("home/rejected/0/bad.csv", "x")
    four_eyes.write("home/rejected/0/bad.csv.reason.txt", "It has no dates.")
    needs, indices = text_of(web("vic").get("/desk")).split("Indices")
    for expected in (
        "proposed Accept the flags of toy",
        "refused bad.csv",
        "no dates",
        f"held toy : {HELD_DAY}",
        "late other",
    ):
        assert expected in needs
    assert "toy held 1,050.00 2024-01-05" in indices


def test_a_held_day_shows_the_suspect_beside_its_history_and_its_effect(team, web):
    """A halves, from 130 to 65, and the level falls from 1,050 to 725, by 3,095.24 bp."""
    page = text_of(web("olga").get("/desk/indices/toy/held"))
    for expected in (
        "2024-01-05 130 +8.33%",
        f"{HELD_DAY} 65 -50.00% prices_monday.csv",
        "725.00 -3,095.24",
        "Resolve it",
    ):
        assert expected in page
    assert "Resolve it" not in text_of(web("vic").get("/desk/indices/toy/held"))


def test_a_waiting_correction_shows_old_and_new_levels_and_is_approved_from_its_page(team, web):
    team.do("run", team.rulebook(id="other", corrections={"policy": "approval"}))
    team.load(prices=price_rows([TOY_DAYS[2]], B=[91]))
    team.refused("run", "other")
    answer = web("olga").get("/desk/indices/other/held")
    assert "900.00 910.00 +111.11" in text_of(answer)
    web("olga").post("/desk/acts/approve", data=hidden_fields(answer) | {"reason": "the vendor's notice"})
    team.do("run", "other")
    assert team.levels(index="other")[TOY_DAYS[2]] == pytest.approx(910)


def test_an_index_says_why_it_moved_and_a_strategy_shows_its_working(team, web):
    """On the 3rd, A rises by a tenth and is half of the index."""
    team.refused("run", team.rulebook(DECREMENT))
    assert "A 50.00% +500.00" in text_of(web("vic").get("/desk/indices/toy/move?date=2024-01-03"))
    assert "A is in at the review of 2024-01-02" in text_of(web("vic").get("/desk/indices/toy/why?security=A"))
    assert "Did you mean 'A'" in text_of(web("vic").get("/desk/indices/toy/why?security=a"), 400)
    assert "Terms" in text_of(web("vic").get("/desk/indices/less"))
    assert "The working of 2024-01-05" in text_of(web("vic").get("/desk/indices/less/move"))
    assert "It follows toy" in text_of(web("vic").get("/desk/indices/less/held"))


def test_every_act_has_a_form_that_keeps_what_was_typed_and_can_show_the_effect_first(team, web):
    operator = web.signed_in("olga")
    for act, model in DECISIONS.items():
        names = set(re.findall(r'<(?:input|select)[^>]* name="(\w+)"', operator.get(f"/desk/acts/{act}").text))
        assert names == set(model.model_fields) - {"act", "author", "sha256"}
    form = {"index_id": "other", "action": "set_price", "security_id": "B", "valid_from": HELD_DAY, "valid_to": ""}
    form |= {"price": "1,300", "reason": "see notice #12"}
    refused = operator.post("/desk/acts/override", data=form)
    assert (refused.status_code, 'value="see notice #12"' in refused.text) == (400, True)
    form["price"] = " 82 "
    assert "800.00 820.00 +250.00" in text_of(operator.post("/desk/acts/override", data=form | {"preview": "true"}))
    assert team.json("acts") == []
    operator.post("/desk/acts/override", data=form)
    assert [(entry["author"], entry["reason"]) for entry in team.json("acts")] == [("olga", "see notice #12")]


def test_a_file_is_shown_as_it_would_be_read_and_loaded_only_with_the_options_shown(team, web):
    operator = web.signed_in("olga")
    load_count = len(team.json("loads"))
    answer = operator.post(
        "/desk/upload", files={"file": ("prices_fix.csv", "date,security_id,close\n08/01/2024,A,130")}
    )
    assert "--date-order" in text_of(answer, 400)
    assert str(team.path) not in answer.text
    options = {"options": "--date-order day-first"}
    answer = operator.post("/desk/upload/load", data=hidden_fields(answer) | options)
    assert f"{HELD_DAY} A close 65 130" in text_of(answer)
    assert str(team.path) not in answer.text
    assert len(team.json("loads")) == load_count
    assert "1 amended" in text_of(operator.post("/desk/upload/load", data=hidden_fields(answer) | options))
    assert "prices_fix.csv" in text_of(operator.get("/desk/loads?search=OLGA"))
    assert "prices_monday.csv" not in text_of(operator.get("/desk/loads?search=OLGA"))
    assert operator.post("/desk/upload/load", data={"sha256": "..", "name": "people.sqlite"}).status_code == 404


def test_the_log_is_paged_and_searched(team, web):
    rows = [
        {"index_id": "toy", "security_id": "A", "action": "include", "valid_from": date(2025, 1, 1) + timedelta(number)}
        | {"valid_to": date(2025, 1, 1) + timedelta(number), "author": "olga", "reason": f"case-{number}-"}
        for number in range(60)
    ]
    team.load(overrides=rows)
    pages = [text_of(web("vic").get(f"/desk/log?page={number}")) for number in (1, 2)]
    assert [page.count("case-") for page in pages] == [50, 10]
    assert text_of(web("vic").get("/desk/log?search=case-7-")).count("case-") == 1


def test_users_text_stays_text_and_no_page_has_a_script(four_eyes, web):
    four_eyes.load(securities=[{"security_id": "A", "currency": "USD", "country": "US", "name": MARKUP}])
    four_eyes.attempt("run", four_eyes.rulebook(id="other", name=MARKUP), "toy")
    operator = web("olga")
    operator.post("/api/v1/acts", json=ACCEPT | {"reason": MARKUP})
    operator.post("/api/v1/loads", files={"file": ("prices <img>.csv", as_csv(price_rows([HELD_DAY], B=[81])))})
    for path in (
        "",
        "/indices/other",
        "/indices/toy/members",
        "/proposals/1",
        "/loads",
        f"/log?search={MARKUP}",
        "/<img>",
    ):
        answer = operator.get(f"/desk{path}")
        assert not re.search("<script|<img", answer.text), path
        assert "&lt;" in answer.text or answer.status_code == 404, path
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none'")
    operator.post("/api/v1/acts/1/reject", json={"reason": "=1+1"})
    assert ",'=1+1," in operator.get("/api/v1/acts?format=csv").text


def test_an_index_whose_new_rules_have_not_reached_its_levels_shows_the_published_ones(team, web):
    team.refused("run", team.rulebook(id="other", currency="EUR"))
    assert "Price, USD 800.00" in text_of(web("vic").get("/desk/indices/other"))
