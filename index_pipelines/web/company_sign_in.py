"""Signs users in through the company's OpenID Connect provider, with Authlib.

The provider says who someone is, and the home's users say what that person may do. What Authlib must remember between
the two requests stays on the server and is good for one use, so a response cannot be used twice.
"""

import os
import secrets
from collections import OrderedDict
from typing import Any

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from joserfc.errors import JoseError
from starlette.requests import Request
from starlette.responses import Response

from index_pipelines.errors import IndexPipelinesError, NotAllowedError
from index_pipelines.store.settings import OIDC_SECRET_VARIABLE, OpenId

_COOKIE = "company_sign_in"
_SECONDS_TO_FINISH = 600
_MOST_UNDER_WAY = 10_000
_CLOCK_LEEWAY_SECONDS = 30


class CompanySignIn:
    """The sign-ins that have gone to the provider and not yet come back."""

    def __init__(self) -> None:
        self._under_way: OrderedDict[str, dict[str, Any]] = OrderedDict()
        self._clients: dict[OpenId, Any] = {}

    async def begin(self, request: Request, provider: OpenId, callback: str, destination: str) -> Response:
        """Sends the browser to the provider."""
        remembered = request.scope["session"] = {"destination": destination}
        try:
            response: Response = await self._client(provider).authorize_redirect(request, callback)
        except (httpx2.HTTPError, AuthlibBaseError, ValueError) as error:
            raise IndexPipelinesError(f"the company's sign-in cannot be reached: {type(error).__name__}.") from None
        key = secrets.token_urlsafe(32)
        self._under_way[key] = remembered
        if len(self._under_way) > _MOST_UNDER_WAY:
            self._under_way.popitem(last=False)
        response.set_cookie(_COOKIE, key, _SECONDS_TO_FINISH, secure=request.url.scheme == "https", httponly=True)
        return response

    async def finish(self, request: Request, provider: OpenId) -> tuple[str, str]:
        """Checks the provider's response, and returns the user's name and the page that the user wanted."""
        remembered = request.scope["session"] = self._under_way.pop(request.cookies.get(_COOKIE, ""), {})
        if not remembered:
            raise NotAllowedError("this sign-in was used already, or was not begun in this browser. Start again.")
        client = self._client(provider)
        try:
            issuer = (await client.load_server_metadata())["issuer"]
            expected = {
                "iss": {"essential": True, "value": issuer},
                "aud": {"essential": True, "value": provider.client_id},
            }
            tokens = await client.authorize_access_token(request, claims_options=expected, leeway=_CLOCK_LEEWAY_SECONDS)
        except (AuthlibBaseError, JoseError) as error:
            raise NotAllowedError(f"the provider's response is refused: {error}") from None
        except (httpx2.HTTPError, ValueError) as error:
            raise IndexPipelinesError(f"the company's sign-in cannot be reached: {type(error).__name__}.") from None
        claims = tokens.get("userinfo") or {}
        name = claims.get(provider.claim)
        if not isinstance(name, str):
            raise NotAllowedError(
                f"the provider's ID token has no claim '{provider.claim}'. Check [oidc] in the settings."
            )
        if provider.claim == "email" and claims.get("email_verified") in (False, "false"):
            raise NotAllowedError(f"the provider has not verified the address {name}.")
        return name, remembered["destination"]

    def _client(self, provider: OpenId) -> Any:
        if provider not in self._clients:
            self._clients[provider] = OAuth().register(
                "company",
                client_id=provider.client_id,
                client_secret=os.environ.get(OIDC_SECRET_VARIABLE),
                server_metadata_url=f"{provider.issuer.rstrip('/')}/.well-known/openid-configuration",
                client_kwargs={"scope": "openid email profile", "code_challenge_method": "S256"},
            )
        return self._clients[provider]
