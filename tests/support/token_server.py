"""An OAuth 2 token endpoint on loopback, with the client credentials grant. It is also AWS STS."""

import base64
import json
import time
from urllib.parse import parse_qsl

import pytest

from tests.support.http_server import Handler, LoopbackServer

ROLE = "arn:aws:iam::123456789012:role/reader"
ROLE_KEY, ROLE_SECRET = "ASIAOFTHEREADERROLE1", "the secret of the role"
_ASSUMED = f"""<AssumeRoleResponse><AssumeRoleResult><Credentials>
<AccessKeyId>{ROLE_KEY}</AccessKeyId><SecretAccessKey>{ROLE_SECRET}</SecretAccessKey>
<SessionToken>session</SessionToken></Credentials></AssumeRoleResult></AssumeRoleResponse>"""
_DENIED = "<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>"


class TokenServer(LoopbackServer):
    """Its client is "shop", with `secret`, and may have the scope "kafka"."""

    def __init__(self):
        super().__init__(_Handler)
        self.url = f"{self.origin}/token"
        self.secret, self.life_seconds = "s3cret/of+the:client", 3600
        self.failure = None
        """A status and a body to answer with."""
        self.expiries = {}
        """When each token that it has issued expires."""

    def is_valid(self, token):
        return time.time() < self.expiries.get(token, 0)

    def answer(self, path, authorization, form):
        if self.failure:
            return self.failure
        if form.get("Action") == "AssumeRole":
            return (200, _ASSUMED) if form["RoleArn"] == ROLE else (403, _DENIED)
        if path != "/token":
            return 404, "<h1>Not Found</h1>"
        if authorization != "Basic " + base64.b64encode(f"shop:{self.secret}".encode()).decode():
            return 401, json.dumps({"error": "invalid_client"})
        if form["grant_type"] != "client_credentials" or form.get("scope", "kafka") != "kafka":
            return 400, json.dumps({"error": "invalid_scope"})
        token = f"token.number.{len(self.expiries)}"
        self.expiries[token] = time.time() + self.life_seconds
        return 200, json.dumps({"access_token": token, "expires_in": self.life_seconds})


class _Handler(Handler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = self.server.answer(self.path, self.headers["Authorization"], form)
        self.reply(status, body.encode())


@pytest.fixture
def token_server():
    with TokenServer().serving() as server:
        yield server
