"""Who an act is credited to, and the second pair of eyes. `conftest.hold_a_day` works out the levels."""

import pytest

from index_pipelines.ingest.inbox import digest, take_in
from index_pipelines.store.origin import system_user
from index_pipelines.store.settings import settings_of
from index_pipelines.team.files import propose_from_inbox
from tests.desk import TOY_DAYS, TOY_LEVELS, price_rows
from tests.support import as_csv
from tests.team.conftest import ACCEPT, HELD_DAY, SIGNED_BY_OLGA

pytestmark = pytest.mark.without_dagster

ACTS = "/api/v1/acts"
ACCEPTANCE = {"index_id": "toy", "action": "accept_flags", "valid_from": HELD_DAY, "valid_to": HELD_DAY, "reason": "r"}


def who(entry):
    return entry["act"], entry["author"], entry["user"], entry["confirmed_by"], entry["via"]


def price_changes(proposal, index_id="toy"):
    [effect] = [effect for effect in proposal["effect"]["indices"] if effect["index_id"] == index_id]
    rows = [row for row in effect["levels"] if row["variant"] == "price"]
    return [(row["date"], row["old_level"], row["new_level"]) for row in rows]


def test_over_the_network_the_author_is_the_user_whatever_is_typed(team, web):
    answer = web("olga").post(ACTS, json=ACCEPT | {"author": "anna"}).json()
    assert (answer["id"], answer["state"]) == (1, "done")
    assert [who(entry) for entry in team.json("acts")] == [("accept_flags", "olga", "olga", None, "web")]
    assert web("anna").post(f"{ACTS}/1/confirm").status_code == 409


def test_with_no_users_the_author_is_typed_and_a_command_records_the_systems_user(held, web):
    assert web().post(ACTS, json=ACCEPT).status_code == 400
    assert web().post(ACTS, json=ACCEPT | {"author": "me"}).json()["state"] == "done"
    held.act("retire", "other", "--on", HELD_DAY)
    by_web, by_command = held.json("acts")
    assert who(by_web) == ("accept_flags", "me", None, None, "web")
    assert (by_command["via"], by_command["system_user"]) == ("command line", system_user())
    assert held.json("loads")[0]["system_user"] == system_user()


def test_a_proposal_changes_nothing_until_another_approver_confirms_it(four_eyes, web):
    assert web("anna").post(ACTS, json=ACCEPT).json()["state"] == "proposed"
    assert web("anna").post(ACTS, json=ACCEPT).json()["id"] == 1
    four_eyes.refused("run")
    assert (four_eyes.levels().tolist(), four_eyes.json("acts")) == (TOY_LEVELS, [])

    proposal = web("ben").get(f"{ACTS}/1").json()
    assert price_changes(proposal) == [(HELD_DAY, None, 725)]
    assert proposal["effect"]["indices"][0]["levels"][0]["basis_points"] == pytest.approx((725 / 1050 - 1) * 1e4)
    assert [web(name).post(f"{ACTS}/1/confirm").status_code for name in ("anna", "olga", "ben", "ada")] == [
        403,
        403,
        200,
        409,
    ]
    four_eyes.do("run")
    assert four_eyes.levels()[HELD_DAY] == 725
    assert [who(entry) for entry in four_eyes.json("acts")] == [("accept_flags", "anna", "anna", "ben", "web")]
    assert web("vic").get("/api/v1/proposals").json() == []
    four_eyes.do("verify")


def test_after_new_data_a_proposal_must_be_looked_at_again(four_eyes, web):
    web("olga").post(ACTS, json=ACCEPT)
    first_look = web("anna").get(f"{ACTS}/1").json()
    four_eyes.load(prices=price_rows([HELD_DAY], B=[82]))
    assert web("anna").post(f"{ACTS}/1/confirm").status_code == 409
    assert web("anna").post(f"{ACTS}/1/confirm", json={"data_version": first_look["data_version"]}).status_code == 409
    second_look = web("anna").get(f"{ACTS}/1").json()
    assert price_changes(second_look) == [(HELD_DAY, None, (650 + 820) / 2)]
    assert web("anna").post(f"{ACTS}/1/confirm", json={"data_version": second_look["data_version"]}).status_code == 200


def test_a_proposal_is_rejected_by_an_approver_or_taken_back_by_its_author(four_eyes, web):
    web("olga").post(ACTS, json=ACCEPT)
    web("anna").post(ACTS, json=ACCEPT)
    why = {"reason": "it is a split"}
    assert web("olga").post(f"{ACTS}/2/reject", json=why).status_code == 403
    assert web("olga").post(f"{ACTS}/1/reject", json=why).json()["state"] == "taken back"
    assert web("ben").post(f"{ACTS}/2/reject", json=why).json()["state"] == "rejected"
    assert web("ben").post(f"{ACTS}/1/confirm").status_code == 409
    assert [(entry["act"], entry["author"]) for entry in four_eyes.json("acts")] == [
        ("take back", "olga"),
        ("reject", "ben"),
    ]
    assert four_eyes.query("FROM disruptions") == []


def test_an_act_that_would_be_refused_is_not_proposed(four_eyes, web):
    for wrong in ({"index_id": "other"}, {"index_id": "nothing"}, {"reason": " "}):
        answer = web("olga").post(ACTS, json=ACCEPT | wrong)
        assert answer.status_code == 400
        assert ".trial" not in answer.text
    assert four_eyes.json("proposals") == []


def test_the_effect_has_old_and_new_levels_and_the_members_that_go(four_eyes, web):
    """Without A from the 4th, the level of 1,050 follows B from 100 to 90 and 80."""
    removal = {"act": "override", "action": "remove", "security_id": "A", "from": TOY_DAYS[2]}
    web("olga").post(ACTS, json=ACCEPT | removal)
    proposal = web("anna").get(f"{ACTS}/1").json()
    assert price_changes(proposal) == [
        (TOY_DAYS[2], 1050, pytest.approx(945)),
        (TOY_DAYS[3], 1050, pytest.approx(840)),
        (HELD_DAY, None, pytest.approx(840)),
    ]
    [effect] = proposal["effect"]["indices"]
    assert [(change["joiners"], change["leavers"]) for change in effect["members"]] == [([], ["A"])]


def test_a_load_that_no_run_has_taken_up_is_not_put_down_to_the_act(four_eyes, web):
    four_eyes.load(prices=price_rows([TOY_DAYS[1]], B=[102]))
    web("olga").post(ACTS, json=ACCEPT)
    assert price_changes(web("anna").get(f"{ACTS}/1").json()) == [(HELD_DAY, None, 725)]


def test_the_commands_propose_and_confirm_too(four_eyes):
    assert "Proposal 1" in four_eyes.do("accept", "toy", *SIGNED_BY_OLGA).out
    assert "725.00" in four_eyes.do("proposals", "1").out
    for name in ("Olga", "vic", "nobody"):
        four_eyes.refused("confirm", "1", "--author", name)
    four_eyes.do("confirm", "1", "--author", "ANNA")
    assert [who(entry) for entry in four_eyes.json("acts")] == [("accept_flags", "olga", None, "anna", "command line")]


@pytest.mark.parametrize("way", ["command", "inbox", "upload"])
def test_a_file_of_decisions_is_no_way_round(four_eyes, web, way):
    rows = as_csv([ACCEPTANCE | {"author": "olga"}])
    if way == "command":
        four_eyes.refused("load", four_eyes.write("disruptions.csv", rows), four_eyes.folder / "prices.csv")
        four_eyes.load(disruptions=rows)
    elif way == "inbox":
        path = four_eyes.write("home/inbox/disruptions.csv", rows)
        home = four_eyes.home
        assert take_in(home, settings_of(home), path.name, digest(path), print, propose_from_inbox).accepted
    else:
        assert web("anna").post("/api/v1/loads", files={"file": ("disruptions.csv", rows)}).status_code == 403
        assert (
            web("olga").post("/api/v1/loads", files={"file": ("disruptions.csv", rows)}).json()["state"] == "proposed"
        )
    assert four_eyes.query("FROM disruptions") == []
    proposal = web("anna").get(f"{ACTS}/1").json()
    assert price_changes(proposal) == [(HELD_DAY, None, 725)]
    assert "accept_flags" in proposal["effect"]["rows"]
    four_eyes.load(withholding_tax="country,rate\nDE,0.25")
    seen = {"data_version": web("anna").get(f"{ACTS}/1").json()["data_version"]}
    assert web("anna").post(f"{ACTS}/1/confirm", json=seen).status_code == 200
    [entry] = four_eyes.json("acts")
    assert (entry["author"], entry["confirmed_by"]) == ("olga", "anna")


@pytest.mark.parametrize("way", ["command", "upload"])
def test_a_change_to_a_rulebook_on_record_is_a_proposal(four_eyes, web, way):
    registered = four_eyes.home.rulebooks / "toy.toml"
    before = registered.read_text()
    path = four_eyes.rulebook(record_from=TOY_DAYS[0], name="Renamed")
    if way == "command":
        assert "--author" in four_eyes.refused("run", path)
        assert "Proposal 1" in four_eyes.attempt("run", path, *SIGNED_BY_OLGA).out
    else:
        web("olga").post("/api/v1/loads", files={"file": (path.name, path.read_bytes())}, data={"reason": "a new name"})
    assert registered.read_text() == before
    assert "Renamed" in web("anna").get(f"{ACTS}/1").json()["effect"]["indices"][0]["rules"][0]
    assert web("anna").post(f"{ACTS}/1/confirm").status_code == 200
    assert "Renamed" in registered.read_text()
    assert [(entry["act"], entry["author"], entry["confirmed_by"]) for entry in four_eyes.json("acts")] == [
        ("edit", "olga", "anna")
    ]


def test_a_back_test_changes_freely_but_a_record_is_not_run_on_a_file_edited_by_hand(four_eyes):
    four_eyes.do("run", four_eyes.rulebook(id="other", base_value=100))
    assert four_eyes.levels(index="other").iloc[0] == 100
    registered = four_eyes.home.rulebooks / "toy.toml"
    registered.write_text(registered.read_text().replace('name = ""', 'name = "By hand"'))
    four_eyes.load(prices=price_rows([HELD_DAY], A=[130]))
    assert "second person" in four_eyes.refused("run")


def test_an_uploaded_rulebook_cannot_sign_for_another_or_read_the_servers_files(team, web):
    amendment = {"effective": "2024-02-01", "author": "anna", "reason": "r", "treatment": {"preset": "ice"}}
    forged = team.rulebook(record_from=TOY_DAYS[0], amendments=[amendment]).read_bytes()
    prying = f'id = "new"\nextends = "{team.folder}/toy.toml"'
    for content, status in ((forged, 403), (forged.replace(b'"toy"', b'"new"'), 403), (prying, 400)):
        answer = web("olga").post("/api/v1/loads", files={"file": ("x.toml", content)}, data={"reason": "r"})
        assert answer.status_code == status, answer.text


def test_a_restatement_by_an_upload_names_who_loaded_it(team, web):
    rows = as_csv(price_rows([TOY_DAYS[1]], B=[102]))
    web("olga").post("/api/v1/loads", files={"file": ("../../prices_fix.csv", rows)})
    team.refused("run")
    load = team.json("loads")[-1]
    assert (load["name"], load["user"]) == ("prices_fix.csv", "olga")
    assert (team.home.archive / load["sha256"] / "prices_fix.csv").read_text() == rows
    assert [who(entry) for entry in team.json("acts", "toy")] == [("load", "olga", "olga", None, "web")]


def test_flags_that_the_approver_did_not_see_are_not_accepted(four_eyes, web):
    four_eyes.load(prices=price_rows([HELD_DAY], A=[64]))
    web("olga").post(ACTS, json=ACCEPT)
    assert price_changes(web("anna").get(f"{ACTS}/1").json()) == [(HELD_DAY, None, 720)]
    assert web("anna").post(f"{ACTS}/1/confirm").status_code == 409
    four_eyes.refused("run")
    assert web("anna").post(f"{ACTS}/1/confirm").status_code == 200


def test_an_admin_cannot_make_herself_a_second_person(four_eyes, web):
    def status(action, name, role, password=""):
        return (
            web("ada")
            .post("/desk/users", data={"action": action, "name": name, "role": role, "password": password})
            .status_code
        )

    assert status("add", "puppet", "approver") == status("change", "vic", "admin") == 403
    assert status("change", "anna", "approver", "a password of mine") == 403
    assert status("add", "puppet", "operator") == status("change", "olga", "operator", "a password of mine") == 403
    assert status("add", "newcomer", "viewer") == status("change", "ben", "viewer") == 200
