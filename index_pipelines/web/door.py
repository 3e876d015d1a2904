"""The one door that every request and WebSocket passes, whether it is for the desk, the API or Dagster.

The door finds out who is asking. What that person may do is stated at each route: see `visits.py`, and for Dagster
`schedules.rights`.
"""

import base64
import hashlib
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose, WebSocketDisconnect

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People, Role, User
from index_pipelines.store.settings import settings_of
from index_pipelines.team.credentials import holder_of
from index_pipelines.web.listening import MOST_REQUEST_BYTES, Listening, is_loopback

SIGN_IN = "/desk/sign-in"
OPEN_PATHS = frozenset({SIGN_IN, f"{SIGN_IN}/company", f"{SIGN_IN}/callback", "/desk/style.css"})
"""The only paths that answer someone who has not signed in."""
MOST_UPLOAD_BYTES = 256 * 2**20
_UPLOAD_PATHS = ("/desk/upload", "/api/v1/loads")
_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}


@dataclass(frozen=True)
class Visitor:
    """Whoever sent a request. In a home with no users there is no `user`, and the visitor may do anything."""

    user: User | None
    has_token: bool = False

    @property
    def name(self) -> str | None:
        return self.user.name if self.user else None

    @property
    def role(self) -> Role:
        return self.user.role if self.user else Role.ADMIN

    def refusal(self, needed: Role) -> str:
        return f"This needs the role {needed}, and {self.name} has the role {self.role}."


def visitor_of(scope: Scope) -> Visitor:
    """Returns the visitor whom the door let in. It fails for a request that has none, and so never assumes one."""
    visitor: Visitor = scope["visitor"]
    return visitor


def session_cookie(home: Home) -> str:
    """Returns the name of the session's cookie. Cookies ignore ports, so each home on a machine has its own name."""
    return f"session_{hashlib.sha256(bytes(home.path)).hexdigest()[:8]}"


def refuse(status: int, message: str) -> ASGIApp:
    """Returns an application that refuses a request or a WebSocket."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        response = JSONResponse({"detail": message}, status)
        if status == 401:
            response.headers.append("WWW-Authenticate", "Bearer")
            if scope["path"].startswith("/api/"):
                # Excel sends a token only when it is asked in this way.
                response.headers.append("WWW-Authenticate", 'Basic realm="The password is an API token"')
        await (WebSocketClose(1008) if scope["type"] == "websocket" else response)(scope, receive, send)

    return answer


class Door:
    """Wraps the whole application."""

    def __init__(self, app: ASGIApp, home: Home, listening: Listening) -> None:
        self.app = app
        self._home = home
        self._listening = listening
        # Once a home has been seen with users, losing their file must not open the door.
        self._has_had_users = listening.is_public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        connection = HTTPConnection(scope)
        try:
            visitor = self._identify(connection)
        except IndexPipelinesError as error:
            await refuse(503, str(error))(scope, receive, send)
            return
        if visitor:
            scope["visitor"] = visitor
            scope["is_still_allowed"] = lambda: self._identify(connection) == visitor
        may_upload = visitor and visitor.role.includes(Role.OPERATOR) and scope["path"] in _UPLOAD_PATHS
        most_bytes = MOST_UPLOAD_BYTES if may_upload else MOST_REQUEST_BYTES
        app = self._refusal(connection, visitor, most_bytes) or self.app
        if scope["type"] == "websocket":
            await app(scope, *self._while_signed_in(connection, visitor, receive, send))
        else:
            await app(scope, _limited(receive, most_bytes), _with_headers(send, scope))

    def _identify(self, connection: HTTPConnection) -> Visitor | None:
        """Returns who is asking, or None for someone who would have to sign in."""
        self._has_had_users = self._has_had_users or People(self._home).exist()
        if not self._has_had_users:
            return Visitor(None)
        if token := _token_in(connection.headers.get("authorization", "")):
            user = holder_of(self._home, "token", token)
        else:
            user = holder_of(self._home, "session", connection.cookies.get(session_cookie(self._home), ""))
        return Visitor(user, has_token=bool(token)) if user else None

    def _refusal(self, connection: HTTPConnection, visitor: Visitor | None, most_bytes: int) -> ASGIApp | None:
        """Returns the answer to a request that goes no further, or None if it may come in."""
        scope = connection.scope
        headers = connection.headers
        if self._listening.is_public and scope["scheme"] not in ("https", "wss"):
            return refuse(403, "This server answers only over TLS. A proxy must send X-Forwarded-Proto: https.")
        # With no sign-in, another site could reach us by pointing its own name at 127.0.0.1.
        host = headers.get("host", "")
        if not self._has_had_users and not is_loopback(_name_in(host)) and host.lower() != self._public_host():
            return refuse(403, "This host name is not known here. Behind a proxy, set public_url in settings.toml.")
        if self._comes_from_another_site(connection):
            return refuse(403, "A page of another site may not send this request.")
        is_page = scope.get("method") == "GET" and "text/html" in headers.get("accept", "")
        if visitor is None and scope["path"] not in OPEN_PATHS:
            if is_page and not scope["path"].startswith(("/api/", "/graphql")):
                wanted = "?".join(filter(None, [scope["path"], scope["query_string"].decode("latin-1")]))
                return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': wanted})}", 303)
            return refuse(401, "Sign in at /desk, or send `Authorization: Bearer TOKEN`.")
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > most_bytes:
            return refuse(413, _too_large(most_bytes))
        return None

    def _comes_from_another_site(self, connection: HTTPConnection) -> bool:
        """Says whether a browser sent a request that can change something, on behalf of a page that is not ours.

        A browser says where a request comes from, and no page can make it lie. A program sends neither header.
        """
        # Dagster carries out a mutation even if it comes by GET.
        if connection.scope.get("method") in ("GET", "HEAD") and not connection.scope["path"].startswith("/graphql"):
            return False
        headers = connection.headers
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return True
        origin = headers.get("origin", "").lower().partition("://")[2]
        return "origin" in headers and not (origin and origin in (headers.get("host", "").lower(), self._public_host()))

    def _public_host(self) -> str | None:
        with suppress(IndexPipelinesError):
            if url := settings_of(self._home).public_url:
                return urlsplit(url).netloc.lower()
        return None

    def _while_signed_in(
        self, connection: HTTPConnection, visitor: Visitor | None, receive: Receive, send: Send
    ) -> tuple[Receive, Send]:
        """Closes a WebSocket at its next message, in or out, once its session has ended or its role has changed."""
        is_closed = False

        async def has_ended() -> bool:
            nonlocal is_closed
            if not is_closed and self._identify(connection) != visitor:
                is_closed = True
                await send({"type": "websocket.close", "code": 1008})
            return is_closed

        async def checked_receive() -> Message:
            message = await receive()
            if message["type"] == "websocket.receive" and await has_ended():
                raise WebSocketDisconnect(1008)
            return message

        async def checked_send(message: Message) -> None:
            if not (is_closed or (message["type"] == "websocket.send" and await has_ended())):
                await send(message)

        return checked_receive, checked_send


def _token_in(authorization: str) -> str | None:
    """Returns the token in an `Authorization` header. Under `Basic`, it is the password, and the name is ignored."""
    scheme, _, value = authorization.strip().partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            password = base64.b64decode(value).decode().rpartition(":")[2]
            # A proxy with a sign-in of its own can pass its header on, which must not hide the session's cookie.
            return password if password.startswith("ip_") else None
    return value.strip() if scheme.lower() == "bearer" else None


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _too_large(most_bytes: int) -> str:
    return f"The request is over {most_bytes // 2**20} MB. A larger file goes through the inbox."


def _limited(receive: Receive, most_bytes: int) -> Receive:
    """Stops a request's body at a size, for a sender that did not state its length."""
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > most_bytes:
            raise HTTPException(413, _too_large(most_bytes))
        return message

    return counting


def _with_headers(send: Send, scope: Scope) -> Send:
    async def adding(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
            if scope["path"].startswith(("/api", "/desk")):
                headers.setdefault("Cache-Control", "no-store")
        await send(message)

    return adding
