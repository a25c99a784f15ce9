"""`check --openapi` finds where a policy does not fit its API."""

import json

import pytest
from harness import manifest, resource
from reviewing import STAFF, answering, array, collection, described, edited, for_roles, policy, record, ref


def serious(findings):
    return [finding for finding in findings if finding["severity"] != "note"]


def test_a_policy_that_fits_gets_only_a_note(tool, staff_description):
    [note] = tool.findings(STAFF, staff_description)
    assert (note["severity"], note["file"]) == ("note", "openapi.txt")
    assert note["message"].endswith("GET /api/employees/{id}/payslip/: EndpointRule `employees` refuses it")
    done = tool("check", "-f", "policy.yaml", "--openapi", "openapi.txt", "--deny-warnings")
    assert done.returncode == 0 and done.stdout.endswith("ok: 3 resources, 1 note\n")


@pytest.mark.parametrize(
    ("right", "wrong", "marked", "meant"),
    [
        ("hide: [salary]", "hide: [salery]", "salery", "salary"),
        ("hide: [salary]", "hide: [manager.salery]", "manager.salery", "salary"),
        ("hide: [salary]", "show: [id, nane]", "nane", "name"),
        ("{email: email}", "{emial: redact}", "redact", "email"),
        ("write: [email]", "write: [emale]", "emale", None),
        ("&& row.login ==", "&& row.logon ==", "logon", "login"),
        ("write: [email]", "check: has(row.tennant)", "tennant", "tenant"),
        ("{manager: employee}", "{manager: employee, manger: employee}", "employee", "manager"),
        ("{tenant: tenant}", "{tenant: tenant, nmae: page}", "page", "name"),
        ("login,name,email", "login,nam,email", "nam", "name"),
        ("sortBy: [name, salary]", "sortBy: [name, pay=salry]", "pay=salry", "salary"),
        ("{tenant: tenant}", "{tenant: tenantt}", "tenantt", "tenant"),
        ("salary__gte: salary", "salary__gt: salary", "salary", "salary__gte"),
        ("sort: ordering", "sort: orderring", "orderring", "ordering"),
        ("rowsAt: /results", "rowsAt: /result", "/result", "results"),
        ("rowsAt: /results", "rowsAt: /count", "/count", "/results"),
        ("rowsAt: /results", "rowsAt: /results\n    rowAt: /name\n    bodyAt: ''", "/name", None),
    ],
)
def test_a_slip_is_an_error_at_its_place(tool, staff_description, right, wrong, marked, meant):
    text = edited(STAFF, ("      allow: [page]\n", ""), (right, wrong))
    [error] = [finding for finding in tool.findings(text, staff_description) if finding["severity"] == "error"]
    assert text.splitlines()[error["line"] - 1][error["column"] - 1 : error["endColumn"] - 1] == marked
    assert meant is None or error["help"] == f"did you mean `{meant}`?"


@pytest.mark.parametrize(("others", "severity"), [({}, "error"), ({"additionalProperties": True}, "warning")])
@pytest.mark.parametrize(
    "permission",
    [
        {"row": {"role": {"clerk": [{"colName": "regoin", "operator": "=", "colValue": "x"}]}}},
        {"col": {"role": {"clerk": "!cost, regoin"}}},
        {"col": {"role": {"clerk": ["id", "lines.cost", "regoin"]}}},
    ],
)
def test_the_fields_of_a_permission(tool, permission, others, severity):
    order = record("id", "region", lines=array(record("cost"))) | others
    description = described({"/orders": {"get": answering(record(items=array(order)))}})
    [found] = tool.findings(policy({"/orders@get": for_roles("clerk", **permission)}), description)
    assert (found["severity"], found["help"]) == (severity, "did you mean `region`?")


@pytest.mark.parametrize(
    ("where", "messages"),
    [
        ("row.tags[0].k == 'a' && row.tags[1] != null", []),
        ("row.tags[0].kk == 'a'", ["`tags` has no field `kk`"]),
        ("has(row.tags[0].kk) || row['tags'][1]['kk'] == 'a'", ["`tags` has no field `kk`"]),
        ("row.tag[0].k == 'a'", ["`Row` has no field `tag`"]),
    ],
)
def test_a_path_steps_over_an_index(tool, where, messages):
    rule = {"policyRef": {"name": "api"}, "collection": "/staff/{id}", "data": {"policy": "staff"}}
    grants = [{"roles": ["member"], "actions": ["read"], "where": where}]
    resources = [resource("DataPolicy", "staff", {"grants": grants}), resource("EndpointRule", "staff", rule)]
    description = described(collection("/staff", "Row"), Row=record("id", tags=array(record("k"))))
    assert [it["message"] for it in tool.findings(f"{policy({})}---\n{manifest(resources)}", description)] == messages


def test_an_embedded_row_that_nested_does_not_name(tool, staff_description):
    [warning] = serious(tool.findings(edited(STAFF, ("  nested: {manager: employee}\n", "")), staff_description))
    assert warning["severity"] == "warning" and warning["message"].startswith("`manager` embeds `salary`")
    assert "nested: {manager: employee}" in warning["help"]


def test_an_embedded_row_of_another_policy_and_an_unfiltered_operation(tool):
    paths = collection("/orders", "Order") | collection("/buyers", "Buyer")
    paths["/report"] = {"get": answering(record(top=array(record(buyer=ref("Buyer")))))}
    description = described(paths, Order=record("id", buyer=ref("Buyer")), Buyer=record("id", "iban"))
    drafted = tool.init(description).stdout
    assert [found["message"].split(",")[0] for found in tool.findings(drafted, description)] == [
        "GET /report returns `Buyer`"
    ]
    hiding = drafted.replace("roles: [admin], actions: [read]}", "roles: [admin], actions: [read], show: [id]}")
    text = edited(hiding, ("  nested:\n    buyer: shop-buyer\n", ""), (", show: [id]", ""))
    assert tool.findings(text, description)[0]["message"].startswith(
        "`buyer` embeds `iban`, which a grant of `shop-buyer`"
    )


@pytest.mark.parametrize(
    ("query", "at", "sent"),
    [({"filter": {"q": "pay"}}, "filter.q", "1"), ({"sort": "q", "sortBy": ["id", "pay"]}, "sortBy[1]", "pay")],
)
@pytest.mark.parametrize(
    ("grant", "tested", "status"),
    [
        ({"hide": ["salary"]}, "pay.salary", 200),
        ({"mask": {"iban": "redact"}}, "pay.accounts.iban", 200),
        ({"show": ["pay"], "mask": {"pay.salary": "redact"}}, None, 403),
        ({"hide": ["salary", "pay.salary"]}, None, 403),
        ({"hide": ["salary", "pay"]}, None, 403),
        ({"hide": ["name"]}, None, 200),
    ],
)
def test_a_query_on_an_object_with_a_hidden_name(tool, query, at, sent, grant, tested, status):
    row = record("id", "name", pay=record("salary", accounts=array(record("iban"))))
    rule = {"policyRef": {"name": "api"}, "collection": "/staff/{id}", "data": {"policy": "staff", "query": query}}
    grants = [{"roles": ["member"], "actions": ["read"], **grant}]
    resources = [resource("DataPolicy", "staff", {"grants": grants}), resource("EndpointRule", "staff", rule)]
    found = tool.findings(
        f"{policy({})}---\n{manifest(resources)}", described(collection("/staff", "Row", "q"), Row=row)
    )
    message = f"a query on `pay` can test `{tested}`, which a grant of `staff` hides or masks"
    warnings = [(it["severity"], it["field"], it["message"]) for it in found if "can test" in it["message"]]
    assert warnings == ([("warning", f"spec.data.query.{at}", message)] if tested else [])
    assert any("can serve no role" in it["message"] for it in found) == (status == 403)

    request = "GET", f"/staff?q={sent}", "--claims", '{"role": "member"}', "--response", tool.write("rows.json", "[]")
    assert json.loads(tool("explain", "-f", "policy.yaml", *request, "-o", "json").stdout)["status"] == status


def test_notes_say_what_decides_an_operation_that_no_rule_names(tool):
    paths = {path: {"get": answering(record("id"))} for path in ["/a", "/a/{id}", "/health", "/b"]}
    text = policy(
        {"/a@get": for_roles("x"), "/bb@get": for_roles("x")}, defaultDeny=False, skipPathPrefixes=["/health"]
    )
    assert {(found["severity"], found["message"]) for found in tool.findings(text, described(paths))} == {
        ("note", "no EndpointRule names GET /a/{id}: it falls to EndpointRule `e0`"),
        ("note", "no EndpointRule names GET /health: it is under `skipPathPrefixes`, so anyone may call it"),
        ("note", "no EndpointRule names GET /b: `defaultDeny: false` lets it through"),
        ("note", "`/bb@get` fits no operation of the description"),
    }


def test_a_final_slash_that_is_not_the_apis(tool, staff_description):
    found = serious(tool.findings(edited(STAFF, ("{id}/", "{id}")), staff_description))
    assert [it["help"] for it in found] == ["set `data.listSlash: true`", "spell `collection` as the API does"]


def test_a_description_that_is_not_there(tool):
    done = tool("check", "-f", tool.write("policy.yaml", STAFF), "--openapi", "gone.yaml")
    assert done.returncode == 2 and "gone.yaml" in done.stderr
