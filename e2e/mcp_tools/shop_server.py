"""A shop's tools on the official MCP server, in a thread. Whatever no viewer may see holds the word SECRET."""

import json
import socket
import threading
from typing import Any, Self

import anyio
import uvicorn
from harness import wait_for
from mcp.server.mcpserver import Context, MCPServer
from mcp.server.streamable_http import EventCallback, EventMessage, EventStore
from mcp_types import JSONRPCMessage
from pydantic import BaseModel


class Offer(BaseModel):
    id: int
    title: str
    margin: str


class Page(BaseModel):
    items: list[Offer]


OFFERS = [Offer(id=1, title="Tea", margin="SECRET"), Offer(id=2, title="SECRET launch", margin="SECRET")]


class Events(EventStore):
    """Keeps every event, so that a client can resume a stream."""

    def __init__(self) -> None:
        self.stored: list[tuple[str, JSONRPCMessage | None]] = []
        self.replays = 0

    async def store_event(self, stream_id: str, message: JSONRPCMessage | None) -> str:
        self.stored.append((stream_id, message))
        return str(len(self.stored))

    async def replay_events_after(self, last_event_id: str, send_callback: EventCallback) -> str | None:
        self.replays += 1
        wanted, _ = self.stored[int(last_event_id) - 1]
        for number, (stream, message) in enumerate(self.stored, 1):
            if number > int(last_event_id) and stream == wanted and message is not None:
                await send_callback(EventMessage(message, str(number)))
        return wanted


class Shop:
    """`calls` lists the tools that ran. `slow_offers` answers only once `go_on` is set."""

    def __init__(self, json_response: bool) -> None:
        self.calls: list[str] = []
        self.go_on, self.cancelled, self.events = threading.Event(), threading.Event(), Events()
        app = self._tools().streamable_http_app(
            json_response=json_response, event_store=None if json_response else self.events, retry_interval=20
        )
        listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        self._server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1))
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        wait_for(lambda: self._server.started, "the MCP server is up")
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()

    def _tools(self) -> MCPServer[Any]:
        server: MCPServer[Any] = MCPServer("shop", log_level="WARNING")

        @server.tool()
        def page() -> Page:
            return Page(items=OFFERS)

        @server.tool()
        def rows() -> list[Offer]:
            return OFFERS

        @server.tool()
        def dumped() -> str:
            return json.dumps([offer.model_dump() for offer in OFFERS])

        @server.tool()
        def prose() -> str:
            return "The margin is SECRET"

        @server.tool()
        def crash() -> Page:
            raise ValueError("SECRET")

        @server.tool()
        async def slow_offers(context: Context) -> Page:
            self.calls.append("slow_offers")
            await context.report_progress(1, 2, "reading SECRET")
            try:
                while not self.go_on.is_set():
                    await anyio.sleep(0.01)
            except anyio.get_cancelled_exc_class():
                self.cancelled.set()
                raise
            return Page(items=OFFERS)

        @server.tool()
        async def resumed_offers(context: Context) -> Page:
            await context.close_sse_stream()
            await context.report_progress(1, 2, "reading SECRET")
            return Page(items=OFFERS)

        @server.tool()
        async def resumed_greeting(context: Context) -> str:
            await context.close_sse_stream()
            return "hello"

        @server.tool()
        def refund(amount: int) -> str:
            self.calls.append(f"refund {amount}")
            return f"refunded {amount}"

        @server.tool()
        def purge() -> str:
            self.calls.append("purge")
            return "purged"

        @server.tool()
        def unlisted() -> str:
            self.calls.append("unlisted")
            return "SECRET"

        return server
