"""The official client, in each version of the protocol, at the `gateway` that the test's own module starts."""

from contextlib import asynccontextmanager

import httpx2
import pytest
from harness import PATIENCE
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

CLIENT_MODES = {"sessions": "legacy", "stateless": "auto"}


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=CLIENT_MODES)
def mode(request):
    return request.param


@pytest.fixture
def connect(gateway, issuer, mode):
    @asynccontextmanager
    async def client_of(role, **claims):
        headers = dict([issuer.bearer({"sub": role, "role": role, **claims})])
        async with httpx2.AsyncClient(headers=headers, timeout=PATIENCE, trust_env=False) as http:
            transport = streamable_http_client(f"{gateway.url}/mcp", http_client=http)
            async with Client(transport, mode=CLIENT_MODES[mode], read_timeout_seconds=PATIENCE) as client:
                assert (client.protocol_version >= "2026") == (mode == "stateless")
                yield client

    return client_of
