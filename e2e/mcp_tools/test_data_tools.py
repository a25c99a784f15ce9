"""The official MCP client calls tools that have `data` or `requireRow`. It checks each result against its schema."""

import json

import pytest
from harness import json_reply
from mcp import MCPError
from staff_server import EMPLOYEES, Staff

pytestmark = pytest.mark.anyio

IN_TENANT = "row.tenant == request.claims.tenant"
GRANTS = [
    {"roles": ["member"], "actions": ["read"], "where": IN_TENANT, "hide": ["salary"]},
    {"roles": ["member"], "actions": ["read", "payslip"], "where": f"{IN_TENANT} && row.login == principal"},
    {"roles": ["hr"], "actions": ["read", "payslip"], "where": IN_TENANT},
    {"roles": ["support"], "actions": ["read"], "mask": {"email": "email", "salary": "redact"}},
]
SEARCH = {"pin": {"tenant": "tenant"}, "filter": {"min_salary": "salary"}, "allow": ["limit"]}
READS = {
    "search_employees": {"rowsAt": "/items", "totals": ["total"], "query": SEARCH},
    "list_employees": {"rowsAt": ""},
    "get_employee": {"rowAt": "", "query": {"allow": ["id"]}},
    "find_employee": {"rowAt": "", "query": {"allow": ["id"]}},
}
PAYSLIP = {"collection": "employees", "action": "payslip", "params": {"id": "employee_id"}}

ADA = {"sub": "ada", "tenant": "acme"}
ROWS = {row.id: row.model_dump() for row in EMPLOYEES}


def without_salary(key):
    return {name: value for name, value in ROWS[key].items() if name != "salary"}


@pytest.fixture(params=["json", "events"])
def tools(request):
    with Staff(json_response=request.param == "json") as running:
        yield running


@pytest.fixture
def gateway(serve, tools, upstream):
    rows = {f"GET /employees/{key}": json_reply(row) for key, row in ROWS.items()}
    upstream.reply = lambda request: rows.get(request.start, json_reply({}, 404))
    upstreams = [{"name": "tools", "url": tools.url}, {"name": "api", "url": upstream.url}]
    endpoints = [
        {"name": "employees", "collection": "/employees/{id}", "upstream": "api", "data": {"policy": "employee"}},
        {"tool": "send_payslip", "requireRow": PAYSLIP},
        *({"tool": tool, "data": {"policy": "employee", **data}} for tool, data in READS.items()),
    ]
    policy = {"mcp": {"path": "/mcp"}, "upstreams": upstreams}
    return serve({"policy": policy, "data": {"employee": {"grants": GRANTS}}, "endpoints": endpoints})


async def refused(client, tool, **arguments):
    with pytest.raises(MCPError) as refusal:
        await client.call_tool(tool, arguments)
    return refusal.value.data["code"], refusal.value.message


async def test_a_tool_is_listed_for_those_whom_a_grant_serves(connect):
    async def names(role, **claims):
        async with connect(role, **claims) as client:
            return {tool.name for tool in (await client.list_tools()).tools}

    assert await names("member", **ADA) == {*READS, "send_payslip"}
    assert await names("support") == set(READS)
    assert await names("guest") == set()


async def test_a_search_is_pinned_to_the_tenant_and_cannot_test_a_hidden_field(connect, tools):
    async with connect("member", **ADA) as ada, connect("hr", tenant="acme") as hr:
        result = await ada.call_tool("search_employees")
        assert result.structured_content == {"items": [without_salary(4), ROWS[5]], "total": 4}
        assert [json.loads(block.text) for block in result.content] == [result.structured_content]
        for arguments in [{"min_salary": 8000}, {"tenant": "globex"}, {"fields": "salary"}]:
            assert (await refused(ada, "search_employees", **arguments))[0] == "query-denied"
        result = await hr.call_tool("search_employees", {"min_salary": 8000})
        assert result.structured_content == {"items": [ROWS[4]], "total": 1}
    assert tools.calls == ["search_employees acme"] * 2


async def test_a_returned_list_is_filtered_in_both_of_its_forms(connect):
    async with connect("member", **ADA) as ada, connect("member", tenant="initech") as outsider:
        result, rows = await ada.call_tool("list_employees"), [without_salary(4), ROWS[5], *map(without_salary, (6, 7))]
        assert (result.structured_content, [json.loads(it.text) for it in result.content]) == ({"result": rows}, rows)
        result = await outsider.call_tool("list_employees")
        assert (result.structured_content, result.content) == ({"result": []}, [])


async def test_the_client_accepts_masks_where_the_schema_had_a_number_and_a_pattern(connect):
    masked = {**ROWS[1], "email": "g***@globex.example", "salary": "****"}
    async with connect("support") as support:
        schemas = {tool.name: tool.output_schema for tool in (await support.list_tools()).tools}
        assert set(schemas["get_employee"]["properties"]) == set(masked)
        result = await support.call_tool("get_employee", {"id": 1})
        assert (result.structured_content, json.loads(result.content[0].text)) == (masked, masked)
        assert (await support.call_tool("find_employee", {"id": 1})).structured_content == {"result": masked}


async def test_a_hidden_row_looks_like_a_missing_one(connect):
    async with connect("member", **ADA) as ada:
        for tool in ["get_employee", "find_employee"]:
            hidden, missing = [await ada.call_tool(tool, {"id": key}) for key in (1, 99)]
            assert hidden.is_error and hidden == missing


async def test_a_tool_runs_only_for_a_row_on_which_its_action_is_granted(connect, tools, upstream):
    async with connect("member", **ADA) as ada:
        assert (await ada.call_tool("send_payslip", {"employee_id": 5})).content[0].text == "sent"
        assert (await refused(ada, "send_payslip", employee_id=6))[0] == "data-denied"
        hidden, missing = [await refused(ada, "send_payslip", employee_id=key) for key in (1, 99)]
        assert hidden == missing and hidden[0] == "not-found"
        for arguments in [{"employee_id": "1/../5"}, {"employee_id": [5]}, {"id": 5}]:
            assert (await refused(ada, "send_payslip", **arguments))[0] == "data-denied"
    assert tools.calls == ["send_payslip 5"]
    assert [request.start for request in upstream.seen] == [f"GET /employees/{key}" for key in (5, 6, 1, 99)]
