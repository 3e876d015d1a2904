"""Sign-in against an OpenID Connect provider that the test serves on 127.0.0.1."""

import time

import httpx2
import pytest

from index_pipelines.store.settings import OIDC_SECRET_VARIABLE
from tests.team.provider import SECRET, provider_for

pytestmark = pytest.mark.slow

LEVELS = "/api/v1/indices/toy/levels"


@pytest.fixture(autouse=True)
def _environment(monkeypatch):
    monkeypatch.setenv(OIDC_SECRET_VARIABLE, SECRET)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def response_for(browser, name):
    """Goes to the provider as someone, and returns the address that it sends the browser back to."""
    there = browser.get("/desk/sign-in/company?next=/desk/log").headers["location"]
    return httpx2.get(f"{there}&login_hint={name}").headers["location"]


def test_a_user_signs_in_and_has_the_homes_role(team, web):
    with provider_for(team):
        browser = web()
        assert "company account" in browser.get("/desk/sign-in").text
        assert browser.get(response_for(browser, "Vic")).headers["location"] == "/desk/log"
    assert [browser.get(path).status_code for path in (LEVELS, "/desk/upload")] == [200, 403]


@pytest.mark.parametrize(
    ("options", "name", "cause"),
    [
        ({"exp": int(time.time()) - 60}, "vic", "expired"),
        ({"aud": "another-application"}, "vic", "aud"),
        ({"iss": "https://elsewhere.invalid"}, "vic", "iss"),
        ({"nonce": "of another sign-in"}, "vic", "nonce"),
        ({"signer": "a forger"}, "vic", "signature"),
        ({"email_verified": False}, "vic", "not verified"),
        ({}, "stranger", "not a user"),
        ({}, "ben", "not a user"),
    ],
    ids=["expired", "wrong audience", "wrong issuer", "wrong nonce", "forged", "unverified", "unknown", "disabled"],
)
def test_a_response_is_refused(team, web, options, name, cause):
    team.do("user", "disable", "ben")
    with provider_for(team, **options):
        browser = web()
        answer = browser.get(response_for(browser, name))
    assert (answer.status_code, cause in answer.text.partition('role="alert"')[2]) == (403, True), answer.text
    assert browser.get(LEVELS).status_code == 401


def test_a_response_is_good_once_and_only_in_the_browser_that_asked(team, web):
    with provider_for(team):
        browser, with_its_cookies, with_a_sign_in_of_its_own = web(), web(), web()
        response = response_for(browser, "ada")
        with_its_cookies.cookies = dict(browser.cookies)
        response_for(with_a_sign_in_of_its_own, "vic")
        assert [other.get(response).status_code for other in (web(), with_a_sign_in_of_its_own)] == [403, 403]
        assert browser.get(response).status_code == 303
        assert with_its_cookies.get(response).status_code == 403
    assert with_its_cookies.get(LEVELS).status_code == 401
