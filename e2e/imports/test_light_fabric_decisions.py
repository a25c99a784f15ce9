"""Where Light-Fabric reads its files otherwise than we read our own, an import and `-f` decide as it does."""

import json

import pytest
from importing import TOKENS, Imported

ROLE = {"actionClassName": "RoleBasedAccessControlAction"}
RULES = {
    "yes": {"expression": "true"},
    "no": {"expression": "false"},
    "role": {"actions": [ROLE], "accessControlEffect": "authorize"},
    "rows": {"ruleType": "res-fil", "actions": [{"actionClassName": "ResponseRowFilterAction"}]},
    "cols": {"ruleType": "res-fil", "actions": [{"actionRef": "ResponseColumnFilterAction"}]},
}
CLERK = {"role": "clerk", "team": {"id": "b"}, "sites": '["a", "b"]'}
ADA = {"id": 1, "pay": 9, "grade": "a", "desk": {"floor": 2}}


def files(endpoints, settings=None, **rules):
    rule = {"rule.yml": json.dumps({"ruleBodies": RULES | rules, "endpointRules": endpoints})}
    return rule | ({"access-control.yml": json.dumps(settings)} if settings else {})


def staff(permission, *filters, settings=None, **rules):
    return files({"/staff@get": {"req-acc": ["yes"], "res-fil": filters, "permission": permission}}, settings, **rules)


def guarded(expression, *keys, **permission):
    endpoints = {key: {"req-acc": ["it"], "permission": permission} for key in keys}
    return files(endpoints, it={"expression": expression, "conditionSecurityProfile": "standard"})


@pytest.mark.parametrize(
    ("condition", "cells", "kept"),
    [
        ({"operator": "not in", "colValue": '["a","b c"]'}, ["a", "b", "b c", 1, True], ["b", 1, True]),
        ({"operator": "in", "colValue": '["a",2]'}, ["a", "b", 2, 2.0, "2"], ["a", 2, "2"]),
        ({"operator": "in", "colValue": "a\t@role"}, ["a", "clerk", "@role"], ["a", "@role"]),
        ({"operator": "not in", "colValue": "@sites"}, ["a", "c"], ["c"]),
        ({"operator": "range", "colValue": "[1, 5]"}, [0, 1, 5, 6, "3"], [1, 5]),
        ({"operator": ">", "colValue": "2"}, [3, "3", 1], [3]),
        ({"colValue": "@team/id"}, ["a", "b"], ["b"]),
        ({"colValue": "@uid"}, ["ada", "bob"], ["ada"]),
    ],
)
def test_a_row_condition(load, condition, cells, kept):
    loaded = load(staff({"row": {"role": {"clerk": [{"colName": " x", **condition}]}}}, "rows"))
    assert [row["x"] for row in loaded.explain("GET /staff", CLERK, [{"x": x} for x in cells])["body"]] == kept


@pytest.mark.parametrize(
    ("permission", "rows"),
    [
        ({}, [ADA]),
        ({"row": None}, []),
        ({"row": {"role": {"*": [{"colName": "id", "colValue": 1}]}}}, []),
        ({"row": {"role": {"clerk": "*"}}}, []),
        ({"row": {"role": {"clerk": [{"colName": "desk.floor", "colValue": 2}]}}}, []),
        ({"row": {"roles": {"clerk": [{"colName": "id", "colValue": 1}]}}}, [ADA]),
        ({"row": {"sites": {"b": [{"colName": "id", "colValue": 1}]}}}, [ADA]),
    ],
)
def test_which_row_entries_apply(load, permission, rows):
    assert load(staff(permission, "rows")).explain("GET /staff", CLERK, [ADA])["body"] == rows


@pytest.mark.parametrize(
    ("entry", "kept"),
    [
        ("!pay grade", "id desk"),
        ("id\npay, grade", "id pay grade"),
        ('["id"]', "id"),
        (["!pay", "id"], "id"),
        ("id desk.floor", "id"),
        ("*", ""),
    ],
)
def test_a_list_of_columns(load, entry, kept):
    loaded = load(staff({"col": {"role": {"clerk": entry}}}, "cols"))
    assert list(loaded.explain("GET /staff", CLERK, [ADA])["body"][0]) == kept.split()


def test_every_user_claim_and_every_mapped_claim_picks_entries(load):
    columns = {"user": {"ada": "!pay"}, "tenant": {"b": "!desk"}}
    loaded = load(staff({"col": columns}, "cols", settings={"claimMappings": {"tenant": ["org", "team/id"]}}))
    assert loaded.explain("GET /staff", {**CLERK, "uid": "u7"}, [ADA])["body"] == [{"id": 1, "grade": "a"}]


def test_rows_are_filtered_before_columns(load):
    permission = {"col": {"role": {"clerk": "id"}}, "row": {"role": {"clerk": [{"colName": "pay", "colValue": 9}]}}}
    loaded = load(staff(permission, "cols", "rows"))
    assert loaded.explain("GET /staff", CLERK, [ADA, {"id": 2, "pay": 1}])["body"] == [{"id": 1}]


def test_a_filter_reads_the_parsed_response(load):
    values = {"rowExpression": "row.id < 2", "conditionSecurityProfile": "strict"}
    short = {
        "ruleType": "res-fil",
        "expression": "responseBodyJson.items.size() < 3",
        "actions": [{"actionClassName": "ResponseCelRowFilterAction", "actionValues": values}],
    }
    loaded = load(staff({}, "short", short=short))
    assert loaded.explain("GET /staff", {}, {"items": [{"id": 1}, {"id": 2}]})["body"] == {"items": [{"id": 1}]}
    assert loaded.explain("GET /staff", {}, {"items": [{"id": 1}] * 3})["status"] == 403


@pytest.mark.parametrize(
    ("keys", "allowed", "denied"),
    [
        ({"/staff/{id}@get": "yes", "/@get": "yes"}, "/ /staff/7", "/staff /staff/7/pay /other"),
        ({"/a@get": "yes", "/a/{id}@get": "no", "/b/@get": "yes"}, "/a /a/7/x /b", "/a/7 /b/x"),
        ({"/a/{x}@get": "yes", "/{tenant}/b@get": "no"}, "/a/c", "/a/b"),
        ({"/a/{x}/b@get": "yes", "/a/secrets@get": "no"}, "/a/c/b", "/a/secrets/b"),
        ({"/a/b/{x}@get": "yes", "/a/{tenant}/{y}@get": "no", "/a/b/c@get": "yes"}, "/a/b/c", "/a/b/d"),
        ({"/a@*": "yes", "/b@get": "yes"}, "/b", "/a"),
    ],
)
def test_the_key_that_decides(load, keys, allowed, denied):
    loaded = load(files({key: {"req-acc": [rule]} for key, rule in keys.items()}))
    paths = f"{allowed} {denied}".split()
    assert [path for path in paths if loaded.status(f"GET {path}", {}) == 200] == allowed.split()


@pytest.mark.parametrize("content_type", ["application/json", "application/x-www-form-urlencoded"])
def test_the_tool_arguments_of_a_request_are_its_body(load, content_type):
    jobs = load(guarded("!('force' in toolArguments)", "/jobs@post", "/jobs@get"))
    sent = [("POST", {"force": 1}), ("POST", {"id": 1}), ("POST", None), ("GET", {"force": 1})]
    headers = {"content-type": content_type}
    assert [jobs.status(f"{how} /jobs", {}, headers=headers, body=body) for how, body in sent] == [403, 200, 200, 200]


@pytest.mark.parametrize(
    "expression",
    [
        "toolName == 'http' && endpoint == '/a/b@post'",
        "auditInfo.correlationId == 'c1' && context.auditInfo.correlationId == correlationId",
        "context.auditInfo.subject_claims.ClaimsMap.uid == 'ada' && context.toolArguments.n == 1",
        "context.tier == 'gold' && has(context.headers) && resource == 'desk' && action == 'post'",
        "!('cookie' in headers) && headers['x-correlation-id'] == 'c1'",
    ],
)
def test_a_variable_has_the_value_that_it_has_there(load, expression):
    loaded = load(guarded(expression, "/a@post", tier="gold", resource="desk"))
    assert loaded.status("POST /a/b", {}, headers={"x-correlation-id": "c1", "cookie": "a=b"}, body={"n": 1}) == 200


@pytest.mark.parametrize(
    ("settings", "roles", "allowed", "denied"),
    [
        (None, "clerk", {"roles": ["clerk"]}, {"realm_access": {"roles": ["clerk"]}}),
        (None, '["boss", "clerk"]', {"role": '["clerk"]'}, {"role": "guest"}),
        ({"claimMappings": {"roles": ["realm_access/roles"]}}, "a", {"realm_access": {"roles": ["a"]}}, {"role": "a"}),
        (
            {"toolsListAccessControl": {"mode": "cel", "claimMappings": {"roles": ["r"]}}},
            "a",
            {"r": "a"},
            {"role": "a"},
        ),
    ],
)
def test_the_claims_that_hold_roles(load, settings, roles, allowed, denied):
    loaded = load(files({"/a@get": {"req-acc": ["role"], "permission": {"roles": roles}}}, settings))
    assert (loaded.status("GET /a", allowed), loaded.status("GET /a", denied)) == (200, 403)


@pytest.mark.parametrize("listed", [[{"ruleId": "no"}, "yes"], {"ruleId": "yes"}, "no, yes", '["yes"]'])
def test_the_ways_to_list_rules(load, listed):
    assert load(files({"/a@get": {"req-acc": listed, "req-tra": []}})).status("GET /a", {}) == 200


def test_a_key_may_name_a_tool(load):
    small = {"expression": "endpoint == 'echo@call' && toolName == 'echo' && toolArguments.n < 5"}
    tools = load(files({"echo@call": {"req-acc": ["small"], "visibility": {"roles": "clerk"}}}, small=small))

    def allows(name, number, claims):
        call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": name, "arguments": {"n": number}}}
        return tools.explain("POST /mcp", claims, body=call)["allowed"]

    calls = [("echo", 1, CLERK), ("echo", 9, CLERK), ("echo", 1, {}), ("other", 1, CLERK)]
    assert [allows(*call) for call in calls] == [True, False, False, False]


def test_every_switch_may_be_a_placeholder(load):
    defaults = {"enabled": "false", "logFullCelContext": "false", "claimMappings": "{}", "skipPathPrefixes": "[]"}
    settings = "".join(f"{key}: ${{access-control.{key}:{value}}}\n" for key, value in defaults.items())
    values = "access-control.enabled: true\naccess-control.claimMappings: {roles: [r]}"
    rules = files({"/a@get": {"req-acc": ["role"], "permission": {"roles": "a"}}})
    loaded = load({**rules, "access-control.yml": settings, "values.yml": values})
    assert (loaded.status("GET /a", {"r": "a"}), loaded.status("GET /a", {"role": "a"})) == (200, 403)


def test_dotted_values_may_spell_out_a_map(load):
    values = "access-control.claimMappings.roles: [r]\naccess-control.toolsListAccessControl.mode: permission"
    loaded = load({**files({"/a@get": {"req-acc": ["role"], "permission": {"roles": "a"}}}), "values.yml": values})
    assert (loaded.status("GET /a", {"r": "a"}), loaded.status("GET /a", {"role": "a"})) == (200, 403)


def test_a_value_that_is_never_read_opens_nothing(load):
    values = "access-control: {defaultDeny: false}"
    assert load({"access-control.yml": "enabled: true", "values.yml": values}).status("GET /a", {}) == 403


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"access-control.yml": "defaultDeny: false", "values.yml": "access-control.defaultDeny: true"},
            "`access-control.defaultDeny` may be meant as a restriction",
        ),
        (
            files({"/a@get": {"req-acc": ["it"]}}, it={"expression": "'a'.matches('a')"}),
            "its strict profile refuses `matches`",
        ),
    ],
)
def test_what_a_released_gateway_served_fails_the_import_and_the_check_only(workshop, given, message):
    assert message in workshop.refused("light-fabric", given, *TOKENS)
    assert workshop.run("check", "-f", ".").returncode == 1
    assert Imported(workshop, list(given)).status("GET /a", {}) == 200
