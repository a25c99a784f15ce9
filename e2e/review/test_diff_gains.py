"""Gains that are easy to miss, since they come by a lookup, another spelling, or a setting that grants nothing itself."""

import pytest
from reviewing import denying_requests, for_roles, governed, grant, policy

BARE = policy({})
UPSTREAMS = [{"name": "a", "url": "http://api", "forwardCredentials": False}, {"name": "b", "url": "http://api"}]


def gains(tool, old, new):
    return [change[1:] for change in tool.diff(old, new) if "gain" in change[0]]


def requiring(**required):
    return {"/x/{id}@post": {"requireRow": {"collection": "c", **required}}}


def test_an_enforced_collection_lets_by_what_the_policy_only_audits(tool):
    def allowing(*actions):
        audited = policy({}, acls={"l": {"deny": ["a"]}}, policy_acls=["l"], mode="Audit")
        return audited + governed([grant(*actions)], mode="Enforce")

    assert gains(tool, allowing(), allowing("delete")) == [("a", "DELETE /c/{id}", "")]


@pytest.mark.parametrize(
    ("old", "new", "detail"),
    [
        ({"keep": ["meta"], "totals": ["meta.count"]}, {"keep": ["meta"]}, "gets meta.count"),
        ({"keep": ["meta.next"], "totals": ["meta"]}, {"keep": ["meta.next"]}, "gets meta.next"),
        ({"keep": ["meta"]}, {"keep": ["meta", "meta.next"]}, 'gets "meta.next"'),
        ({"keepHeaders": ["x-n"], "totalHeaders": ["X-N"]}, {"keepHeaders": ["x-n"]}, "gets the header x-n"),
        ({"totalHeaders": ["location"]}, {}, "gets the header location"),
        ({"query": {"allow": ["e=a"]}}, {"query": {"allow": ["e=a=b"]}}, "uses the parameter e=a=b"),
    ],
)
def test_what_passes_beside_the_rows(tool, old, new, detail):
    old, new = (BARE + governed([grant(where="row.n > 1")], {"rowsAt": "/rows", **data}) for data in (old, new))
    assert ("a", "GET /c", detail) in gains(tool, old, new)


def test_a_total_on_a_list_that_only_some_requests_cover(tool):
    grants = [grant(where="row.team == request.claims.team"), grant(where="row.owner == principal")]
    data = {"rowsAt": "/rows", "keep": ["n"], "query": {"pin": {"team": "team", "owner": "owner"}}}
    old, new = BARE + governed(grants, {**data, "totals": ["n"]}), BARE + governed(grants, data)
    assert gains(tool, old, new) == [("a", "GET /c", "gets n of a list that is not covered")]
    assert gains(tool, new, old) == []


@pytest.mark.parametrize(
    ("condition", "operation"),
    [
        ({"field": "path", "values": ["/mcp/admin"], "strategy": "prefix"}, "tool t"),
        ({"field": "path", "values": ["/mcp"]}, "tool t"),
        ({"field": "method", "values": ["DELETE"]}, "MCP session"),
    ],
)
def test_every_request_to_the_mcp_server(tool, condition, operation):
    def behind(acl):
        return policy({"t": for_roles("a")}, acls={"l": acl}, policy_acls=["l"], mcp={"path": "/mcp"})

    found = gains(tool, behind(denying_requests(**condition)), behind({"defaultAction": "allow"}))
    assert ("a", operation) in [change[:2] for change in found]


def test_upstreams_that_share_a_url(tool):
    def sending(name):
        return policy({"/x@get": {**for_roles("a"), "upstream": name}}, upstreams=UPSTREAMS)

    detail = "upstream: was `http://api/, forwardCredentials: false`, now `http://api/`"
    assert gains(tool, sending("a"), sending("b")) == [("a", "GET /x", detail)]

    def routing(first, second):
        guard = {"expression": "true", "onMatch": {"setContext": {"target": "b"}}}
        upstreams = [{"name": "main", "url": "http://main"}, {**first, "name": "a"}, {**second, "name": "b"}]
        endpoint = {**for_roles("a"), "reqAcc": ["g", "by-role"]}
        return policy({"/x@get": endpoint}, rules={"g": guard}, upstreams=upstreams, upstreamContextKey="target")

    assert gains(tool, routing(*UPSTREAMS[::-1]), routing(*UPSTREAMS))


@pytest.mark.parametrize(
    ("rule", "minds_order"),
    [
        ({"expression": "permission.roles.first().orValue('') in identity.roles"}, True),
        ({"expression": "roles.exists(i, r, i < 1 && r in identity.roles)"}, True),
        ({"expression": "permission.roles[0] == request.claims.role", "keepFinalSlash": True}, True),
        ({"expression": "request.claims.role in permission.roles", "keepFinalSlash": True}, False),
        ({"expression": "roles.exists(r, r == request.claims.role)"}, False),
    ],
)
def test_the_order_of_roles_where_a_rule_reads_it(tool, rule, minds_order):
    old, new = (policy({"/x@get": {**for_roles(*roles), "reqAcc": ["r"]}}, rules={"r": rule}) for roles in ("ab", "ba"))
    assert bool(gains(tool, old, new)) == minds_order


@pytest.mark.parametrize("data", [{"rowAt": "/parent"}, {"key": "slug"}, {"mediaType": "application/hal+json"}])
def test_the_layout_of_an_audited_collection_decides_a_required_row(tool, data):
    old, new = (policy(requiring()) + governed([grant()], each, mode="Audit") for each in ({}, data))
    assert [change[:2] for change in gains(tool, old, new)] == [("a", "POST /x/{id}")]


def test_a_rule_that_no_longer_has_the_path_of_a_row(tool):
    collection = governed([grant("delete")])
    old, new = policy(requiring() | {"/c/me@get": for_roles("a")}) + collection, policy(requiring()) + collection
    assert {("a", "DELETE /c/me"), ("a", "POST /x/{id}")} <= {change[:2] for change in gains(tool, old, new)}


def test_a_new_required_row_is_only_a_loss(tool):
    endpoint = {"/x/{id}@post": for_roles("a")}
    stricter = {"/x/{id}@post": {**for_roles("a"), "requireRow": {"collection": "c"}}}
    assert gains(tool, policy(endpoint) + governed([grant()]), policy(stricter) + governed([grant()])) == []


def test_a_required_action_is_not_judged_on_the_lookup(tool):
    def printing(**condition):
        grants = [grant(where="request.method == 'GET'"), {**grant(**condition), "actions": ["print"]}]
        return policy(requiring(action="print")) + governed(grants)

    found = gains(tool, printing(where="request.method == 'GET'"), printing())
    assert [change[:2] for change in found] == [("a", "POST /x/{id}")]


@pytest.mark.parametrize(("old", "new"), [("!a,a.b", "!a"), ("a", "a,a.b")])
def test_a_dotted_column_is_also_one_key(tool, old, new):
    old, new = (
        policy({"/x@get": {**for_roles("a", col={"role": {"a": each}}), "response": {"rowsAt": ""}}})
        for each in (old, new)
    )
    assert gains(tool, old, new) == [("a", "GET /x", 'reads "a.b", what is inside "a.b"')]


def test_a_dotted_field_of_a_grant_is_also_one_key(tool):
    old, new = (BARE + governed([grant(hide=names)]) for names in (["a", "a.b"], ["a"]))
    assert ("a", "GET /c/{id}", 'reads "a.b", what is inside "a.b"') in gains(tool, old, new)


@pytest.mark.parametrize("written", [{"write": ["a.m"]}, {"where": "row.a == principal"}])
def test_a_reference_that_is_dropped(tool, written):
    old, new = (BARE + governed([grant("create", **written)], data) for data in ({"references": {"a": "c"}}, {}))
    assert gains(tool, old, new) == [("a", "POST /c", "sets a to more keys")]


@pytest.mark.parametrize(("key", "operation"), [("/pub@get", "GET /PUB"), ("pub", "tool pub")])
def test_a_skip_prefix_minds_case(tool, key, operation):
    settings = {"paths": {"ignoreCase": True}, "skipPathPrefixes": ["/pub", "/mcp"], "mcp": {"path": "/mcp"}}
    old, new = (policy({key: for_roles(*roles)}, **settings) for roles in ("a", "ab"))
    assert gains(tool, old, new) == [("b", operation, "")]


def test_a_field_that_is_omitted_is_not_written(tool):
    old, new = (
        BARE + governed([grant("create", "update", write=names)], {"omitOnWrite": ["stamp"]})
        for names in (["n", "stamp"], ["n"])
    )
    assert tool.diff(old, new) == tool.diff(new, old) == []


def test_an_endpoint_below_the_mcp_path_keeps_messages_from_its_paths(tool):
    tools = {"t": for_roles("a")}
    closed, opened = (policy(it, mcp={"path": "/mcp"}) for it in (tools | {"/mcp/admin@post": for_roles("b")}, tools))
    assert any("below `mcp.path`" in detail for *_, detail in gains(tool, closed, opened))
    assert not tool.diff(closed, closed)
