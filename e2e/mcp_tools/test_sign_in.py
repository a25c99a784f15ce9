"""A client that knows only the server's URL finds its way to a token."""

import json
from urllib.parse import parse_qsl, urlencode, urlsplit

import anyio
import httpx2
import pytest
from harness import PATIENCE, Message, Server, free_port, json_reply, send
from mcp import Client, MCPError
from mcp.client.oauth import BrowserAuth
from mcp.client.streamable_http import streamable_http_client
from shop_policy import POLICY
from shop_server import Shop


@pytest.fixture
def login(issuer):
    """An authorization server that signs everybody in as a viewer, for the resource that they name."""

    def answer(request):
        url = urlsplit(request.start.split()[1])
        query, form = dict(parse_qsl(url.query)), dict(parse_qsl(request.body.decode()))
        if url.path == "/register":
            return json_reply({**request.json(), "client_id": "agent"}, 201)
        if url.path == "/authorize":
            back = urlencode({"code": "granted", "state": query.get("state", ""), "iss": server.url})
            return Message(302, [("Location", f"{query['redirect_uri']}?{back}")])
        if url.path == "/token":
            token = issuer.token({"iss": server.url, "aud": form["resource"], "role": "viewer"})
            return json_reply({"access_token": token, "token_type": "Bearer", "expires_in": 3600})
        return json_reply(
            {
                "issuer": server.url,
                "authorization_endpoint": f"{server.url}/authorize",
                "token_endpoint": f"{server.url}/token",
                "registration_endpoint": f"{server.url}/register",
                "response_types_supported": ["code"],
                "code_challenge_methods_supported": ["S256"],
            }
        )

    with Server() as server:
        server.reply = answer
        yield server


@pytest.mark.anyio
@pytest.mark.parametrize("mode", ["legacy", "auto"])
async def test_the_official_client_signs_in_and_calls_a_tool(serve, login, mode):
    def http_client(**options):
        return httpx2.AsyncClient(timeout=PATIENCE, trust_env=False, **options)

    async def browse(url):
        async with http_client(follow_redirects=True) as browser:
            await browser.get(url)

    async def open_url(url):
        browsers.start_soon(browse, url)

    with Shop(json_response=True) as shop:
        gateway = serve(POLICY, to=shop.url)
        resource = f"{gateway.url}/mcp"
        authentication = {"jwt": [{"issuer": login.url, "audiences": [resource]}]}
        mcp = {"path": "/mcp", "refusalCode": -31403}
        gateway.apply({**POLICY, "policy": {"mcp": mcp, "authentication": authentication}})

        auth = BrowserAuth("test", open_url=open_url, http_client_factory=http_client)
        async with anyio.create_task_group() as browsers, http_client(auth=auth) as http:
            async with Client(streamable_http_client(resource, http_client=http), mode=mode) as client:
                assert (await client.call_tool("page")).structured_content == {"items": [{"id": 1, "title": "Tea"}]}
                with pytest.raises(MCPError) as refusal:
                    await client.call_tool("purge")
    assert refusal.value.code == -31403


def test_external_authorization_does_not_take_the_metadata_for_a_yes(serve):
    port = free_port()
    gateway = serve(POLICY, "--authz-listen", f"127.0.0.1:{port}")
    request = Message("GET /.well-known/oauth-protected-resource/mcp")
    assert "authorization_servers" in json.loads(gateway.send(request).body)
    assert send(port, request).start == 401
