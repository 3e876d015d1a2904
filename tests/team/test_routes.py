"""Walks every route with every role and with none. A route that is not in `RULES` fails the test."""

import re

import pytest
from fastapi.routing import APIRoute

from index_pipelines.store.people import Role
from index_pipelines.web import application
from index_pipelines.web.door import OPEN_PATHS
from tests.team.conftest import ACCEPT

INDEX = "/indices/{index_id}"
RULES = {
    "anyone": [
        *("GET /desk/sign-in", "POST /desk/sign-in", "GET /desk/sign-in/company", "GET /desk/sign-in/callback"),
        "GET /desk/style.css",
    ],
    "client": [
        *("GET /api/v1", "GET /api/v1/docs", "GET /api/v1/openapi.json", "GET /api/v1/indices"),
        *(
            f"GET /api/v1{INDEX}{rest}"
            for rest in ("", "/constituents", "/files", "/{table}", "/live", "/live/range", "/live/stream")
        ),
        f"GET /api/v1{INDEX}/files/{{date}}/{{revision}}/{{name}}",
        *(f"GET /desk{INDEX}{rest}" for rest in ("", "/members", "/segments", "/files")),
        *("GET /desk", "GET /desk/account", "POST /desk/sign-out"),
        *(f"POST /desk/account/{rest}" for rest in ("password", "tokens", "tokens/revoke")),
    ],
    "viewer": [
        *(f"GET /api/v1/{rest}" for rest in ("loads", "acts", "acts/{act_id}", "proposals", "transfers")),
        *(f"GET /desk{INDEX}{rest}" for rest in ("/move", "/why", "/held", "/review")),
        *("GET /desk/connections", "GET /desk/loads", "GET /desk/log", "GET /desk/proposals/{act_id}"),
    ],
    "operator": [
        *("POST /api/v1/loads", "POST /api/v1/acts", "POST /api/v1/acts/{act_id}/reject"),
        *("GET /desk/acts", "GET /desk/acts/{act}", "POST /desk/acts/{act}", "POST /desk/proposals/{act_id}/reject"),
        *("POST /desk/connections", "GET /desk/upload", "POST /desk/upload", "POST /desk/upload/load"),
    ],
    "approver": ["POST /api/v1/acts/{act_id}/confirm", "POST /desk/proposals/{act_id}/confirm"],
    "admin": ["GET /desk/users", "POST /desk/users"],
}
LEAST_ROLE = {route: role for role, routes in RULES.items() for route in routes}
USERS = {"client": "cleo", "viewer": "vic", "operator": "olga", "approver": "anna", "admin": "ada"}
VALUES = {"index_id": "toy", "table": "levels", "date": "latest", "revision": "latest", "name": "levels.csv"}
VALUES |= {"act": "retire", "act_id": "1"}


def routes():
    found = [route for router in application.API_ROUTERS + application.DESK_ROUTERS for route in router.routes]
    assert all(isinstance(route, APIRoute) for route in found)
    return {f"{method} {route.path}": route for route in found for method in route.methods}


def stated_rule(route):
    """Returns the rule that a route's own parameters state."""
    [rule] = [
        "anyone" if getattr(need.call, "__name__", "") == "before_sign_in" else need.call.role
        for need in route.dependant.dependencies
        if hasattr(need.call, "role") or getattr(need.call, "__name__", "") == "before_sign_in"
    ]
    return rule


def test_every_route_states_the_rule_that_is_expected():
    assert {name: stated_rule(route) for name, route in routes().items()} == LEAST_ROLE
    assert {route.split()[1] for route in RULES["anyone"]} == OPEN_PATHS


@pytest.mark.parametrize("role", [None, *USERS])
def test_each_role_reaches_exactly_its_routes(four_eyes, web, role):
    # An approver's proposal, which then has been taken back, so that nobody's request below changes anything.
    web("ben").post("/api/v1/acts", json=ACCEPT)
    web("ben").post("/api/v1/acts/1/reject", json={"reason": "a slip"})
    client = web(USERS.get(role))
    for route, least in LEAST_ROLE.items():
        method, path = route.split()
        answer = client.request(method, path.format(**VALUES))
        is_refused_for_role = answer.status_code == 403 and "needs the role" in answer.text
        if least == "anyone":
            assert answer.status_code < 500, route
            assert "Bearer TOKEN" not in answer.text, route
        elif role is None:
            assert answer.status_code == 401, route
        elif not Role(role).includes(Role(least)):
            assert is_refused_for_role, route
        elif method == "GET":
            assert answer.status_code == 200, route
        else:
            assert answer.status_code < 500, route
            assert not is_refused_for_role, route


def test_a_client_reaches_nothing_of_another_index_and_cannot_tell_whether_it_exists(team, web):
    for route in RULES["client"]:
        if "{index_id}" in route:
            paths = [route.split()[1].format(**VALUES | {"index_id": name}) for name in ("other", "nothing")]
            answers = [web("cleo").get(path) for path in paths]
            assert [answer.status_code for answer in answers] == [403, 403], route
            assert len({re.sub("other|nothing", "", answer.text) for answer in answers}) == 1
    assert [row["index_id"] for row in web("cleo").get("/api/v1/indices").json()] == ["toy"]
    assert "other" not in web("cleo").get("/desk?search=o").text
