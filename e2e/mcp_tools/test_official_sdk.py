"""The official MCP client and server, with the gateway between them."""

import json

import anyio
import pytest
from harness import PATIENCE, wait_for
from mcp import MCPError
from shop_policy import FILTERED, POLICY
from shop_server import OFFERS, Shop

pytestmark = pytest.mark.anyio

TEA = {"id": 1, "title": "Tea"}


@pytest.fixture(params=["json", "events"])
def shop(request):
    with Shop(json_response=request.param == "json") as running:
        yield running


@pytest.fixture
def gateway(serve, shop):
    return serve(POLICY, to=shop.url)


on_event_streams = pytest.mark.parametrize("shop", ["events"], indirect=True)
in_sessions = pytest.mark.parametrize("mode", ["sessions"], indirect=True)


async def test_two_callers_list_different_tools(connect):
    async with connect("viewer") as viewer, connect("admin") as admin, connect("guest") as guest:
        names = [{tool.name for tool in (await client.list_tools()).tools} for client in (viewer, admin, guest)]
    assert names[0] == {*FILTERED, "resumed_greeting", "refund"}
    assert names[1] == names[0] | {"purge"}
    assert names[2] == {"refund"}


async def test_a_refused_call_never_reaches_the_server(connect, shop):
    async with connect("viewer") as viewer:
        for tool, arguments, message in [
            ("purge", {}, "Access denied by policy"),
            ("unlisted", {}, "Access denied by policy"),
            ("refund", {"amount": 101}, "Too much"),
        ]:
            with pytest.raises(MCPError) as refusal:
                await viewer.call_tool(tool, arguments)
            assert (refusal.value.code, refusal.value.message) == (-32001, message)
        assert (await viewer.call_tool("refund", {"amount": 100})).content[0].text == "refunded 100"
    assert shop.calls == ["refund 100"]


async def test_the_client_accepts_a_result_without_a_required_field(connect, gateway):
    async with connect("viewer") as viewer, connect("admin") as admin:
        schemas = {tool.name: tool.output_schema for tool in (await viewer.list_tools()).tools}
        assert schemas["page"]["$defs"]["Offer"]["properties"]["id"]["type"] == "integer"
        assert schemas["refund"]["required"] == ["result"]

        for tool, structure, text in [
            ("page", {"items": [TEA]}, {"items": [TEA]}),
            ("rows", {"result": [TEA]}, TEA),
        ]:
            result = await viewer.call_tool(tool)
            assert result.structured_content == structure
            assert [json.loads(block.text) for block in result.content] == [text]
        assert json.loads((await viewer.call_tool("dumped")).structured_content["result"]) == [TEA]
        assert (await admin.call_tool("page")).structured_content["items"] == [offer.model_dump() for offer in OFFERS]
    assert gateway.metric("sluicegate_rows_dropped_total") == 3


async def test_prose_and_errors_come_back_without_their_text(connect):
    async with connect("viewer") as viewer:
        for tool in ["prose", "crash"]:
            result = await viewer.call_tool(tool)
            assert result.is_error and "SECRET" not in result.model_dump_json()


@on_event_streams
async def test_progress_arrives_while_the_tool_runs_and_has_no_message(connect, shop):
    reports = []

    async def on_progress(*report):
        reports.append(report)
        shop.go_on.set()

    async with connect("viewer") as viewer:
        result = await viewer.call_tool("slow_offers", progress_callback=on_progress)
    assert (reports, result.structured_content) == ([(1, 2, None)], {"items": [TEA]})


@on_event_streams
async def test_a_filtered_call_can_be_cancelled(connect, shop):
    async with connect("viewer") as viewer:
        async with anyio.create_task_group() as calls:
            calls.start_soon(viewer.call_tool, "slow_offers")
            await anyio.to_thread.run_sync(wait_for, lambda: shop.calls, "the tool runs")
            calls.cancel_scope.cancel()
        assert await anyio.to_thread.run_sync(shop.cancelled.wait, PATIENCE)


@on_event_streams
@in_sessions
async def test_a_resumed_stream_keeps_its_filter(connect, shop):
    reports = []

    async def on_progress(*report):
        reports.append(report)

    async with connect("viewer") as viewer:
        result = await viewer.call_tool("resumed_offers", progress_callback=on_progress)
        assert (reports, result.structured_content) == ([(1, 2, None)], {"items": [TEA]})
        assert (await viewer.call_tool("resumed_greeting")).content[0].text == "hello"
    assert shop.events.replays >= 2
