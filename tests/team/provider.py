"""A small OpenID Connect provider on 127.0.0.1, which a test can make misbehave.

It never uses a code up, so a response that comes twice can only be stopped by the product.
"""

import base64
import hashlib
import json
import threading
import time
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import KeySet, RSAKey

CLIENT_ID, SECRET = "desk", "secret"


@cache
def key_of(_owner):
    return RSAKey.generate_key(2048, {"kid": "one"})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer, url = self.server.issuer, urlsplit(self.path)
        if url.path == "/authorize":
            asked = dict(parse_qsl(url.query))
            code = str(len(self.server.requests))
            self.server.requests[code] = asked
            back = f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"
            self._answer(302, {}, Location=back)
        elif url.path == "/keys":
            self._answer(200, KeySet([key_of("the provider")]).as_dict(private=False))
        else:
            places = {
                "authorization_endpoint": "/authorize",
                "token_endpoint": "/token",
                "jwks_uri": "/keys",
                "issuer": "",
            }
            self._answer(200, {name: issuer + path for name, path in places.items()})

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        asked = self.server.requests[form["code"]]
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
        credentials = base64.b64decode(self.headers["Authorization"].split()[1]).decode()
        if (challenge.decode(), credentials) != (asked["code_challenge"], f"{CLIENT_ID}:{SECRET}"):
            self._answer(400, {"error": "invalid_grant"})
            return
        now = int(time.time())
        claims = {"iss": self.server.issuer, "aud": CLIENT_ID, "sub": "1", "iat": now - 600, "exp": now + 60}
        claims |= {"nonce": asked["nonce"], "email": asked["login_hint"]} | self.server.claims
        id_token = jwt.encode({"alg": "RS256", "kid": "one"}, claims, key_of(self.server.signer))
        self._answer(200, {"access_token": "unused", "token_type": "Bearer", "id_token": id_token})

    def _answer(self, status, body, **headers):
        self.send_response(status)
        for name, value in ({"Content-Type": "application/json"} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def provider_for(desk, signer="the provider", **claims):
    """Serves a provider, and names it in a home's settings. `claims` replace those of a good ID token."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        vars(server).update(issuer=f"http://127.0.0.1:{server.server_port}", requests={}, signer=signer, claims=claims)
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        desk.home.settings.write_text(f'[oidc]\nissuer = "{server.issuer}"\nclient_id = "{CLIENT_ID}"\n')
        try:
            yield
        finally:
            server.shutdown()
            thread.join()
