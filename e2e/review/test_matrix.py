"""What `matrix` prints. The seeded tests in engine/src/review hold its cells to the evaluator."""

import json

import pytest
from harness import ROOT
from reviewing import STAFF, denying_requests, for_roles, governed, grant, policy

OWN = "if row.tenant == request.claims.tenant"


def matrix(tool, text, *flags):
    done = tool("matrix", "-f", "-", "-o", "json", *flags, stdin=text)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cells(report):
    return {line["operation"]: line["cells"] for line in report["operations"]}


def test_a_data_policy(tool):
    report = matrix(tool, STAFF)
    assert report["roles"] == ["hr", "member", "support", "any other role", "anonymous"]
    assert list(cells(report)["GET /api/employees/"].values()) == [OWN, OWN, "yes", "no", "no"]
    assert list(cells(report)["DELETE /api/employees/{id}/"].values()) == [OWN, "no", "no", "no", "no"]
    fields = {line["field"]: line["cells"] for line in report["data"][0]["fields"]}
    assert fields["email"]["support"] == {"clear": "no", "masked": "yes", "create": "no", "update": "no"}
    assert fields["salary"]["hr"] == {"clear": "yes", "masked": "no", "create": OWN, "update": OWN}
    assert (
        fields["salary"]["member"]["clear"] == fields["email"]["member"]["update"] == f"{OWN} && row.login == principal"
    )


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 < 2", ["yes", "yes", "yes"]),
        ("'a' in identity.roles", ["yes", "no", "no"]),
        ("!identity.roles.exists(r, r in ['b'])", ["yes", "no", "yes"]),
        ("size(identity.roles) == 1 && identity.roles[0] == 'b'", ["no", "yes", "no"]),
        (
            "identity.roles.exists(r, r.startsWith('a'))",
            ["yes", "no", "if identity.roles.exists(r, r.startsWith('a'))"],
        ),
        ("'a' in identity.roles && request.claims.tier>1", ["if request.claims.tier > 1", "no", "no"]),
    ],
)
def test_a_rule_that_reads_only_roles_is_decided(tool, expression, expected):
    text = policy({"/x@get": {"reqAcc": ["r"]}, "/y@get": for_roles("a", "b")}, rules={"r": {"expression": expression}})
    assert list(cells(matrix(tool, text))["GET /x"].values()) == [*expected, "no"]


def test_tools_modes_prefixes_and_other_languages(tool):
    cedar = {"conditionLanguage": "cedar", "cedar": {"policies": "permit(principal, action, resource);"}}
    endpoints = {
        "refund": for_roles("a"),
        "/audited@get": {**for_roles("b"), "mode": "Audit"},
        "/c@*": {"reqAcc": ["c"]},
    }
    text = policy(endpoints, rules={"c": cedar}, skipPathPrefixes=["/health"], mcp={"path": "/mcp"})
    found = {
        name: list(row.values())
        for name, row in cells(matrix(tool, text, "--role", "a", "--role", "anonymous")).items()
    }
    assert found == {
        "GET /audited": ["yes", "no"],
        "* /c": ["if the cedar rule c holds", "no"],
        "* /health": ["yes", "yes"],
        "tool refund": ["yes", "no"],
        "tool *": ["no", "no"],
        "MCP session": ["yes", "no"],
        "MCP *": ["no", "no"],
        "* /**": ["no", "no"],
    }


def test_a_filtered_endpoint(tool):
    rows = {"role": {"a": [{"colName": "rank", "operator": "<", "colValue": 5}], "b": "*"}}
    [section] = matrix(tool, policy({"/x@get": for_roles("a", "b", row=rows, col={"role": {"a": "!cost"}})}))["data"]
    assert list(section["rows"].values()) == ["if rank < 5", "yes", "no", "no"]
    seen = {line["field"]: [cell["clear"] for cell in line["cells"].values()][:2] for line in section["fields"]}
    assert seen == {"cost": ["no", "yes"], "any other field": ["yes", "yes"]}


def test_a_lookup_passes_an_acl_that_is_only_audited(tool):
    audited = policy({}, acls={"l": {"deny": ["a"]}}, policy_acls=["l"], mode="Audit")
    assert cells(matrix(tool, audited + governed([grant("delete")], mode="Enforce")))["DELETE /c/{id}"]["a"] == "yes"


def test_a_tool_may_be_called_at_a_longer_path(tool):
    acl = denying_requests(field="path", values=["/mcp/v1"], strategy="prefix", negate=True)
    text = policy({"t": for_roles("a")}, acls={"l": acl}, policy_acls=["l"], mcp={"path": "/mcp"})
    assert cells(matrix(tool, text))["tool t"]["a"] == 'if the path starts with "/mcp/v1"'


def test_the_lines_that_stand_for_longer_paths(tool):
    endpoints = {"/a@get": for_roles("a"), "/b@get": {**for_roles("a"), "subpaths": False}}
    text = policy(endpoints, skipPathPrefixes=["/health"]) + governed([grant()])
    longer = [line["operation"] for line in matrix(tool, text)["operations"] if line["subpaths"]]
    assert longer == ["GET /a", "* /health", "* /**"]
    for output in ("text", "markdown"):
        lines = tool("matrix", "-f", "-", "-o", output, stdin=text).stdout.splitlines()
        first, second = (line for line in lines if ", also for longer paths" in line)
        assert "GET /a" in first and "* /health" in second


def test_fields_that_the_collection_keeps_from_being_written(tool):
    data = {"omitOnWrite": ["stamp"], "references": {"owner": "c"}}
    text = policy({}) + governed([grant("create", "update", write=["n", "stamp", "owner.name"])], data)
    found = {line["field"]: line["cells"]["a"] for line in matrix(tool, text)["data"][0]["fields"]}
    assert [name for name, cell in found.items() if (cell["create"], cell["update"]) != ("no", "no")] == ["n"]


def test_a_description_adds_its_operations_and_fields(tool, staff_description):
    report = matrix(tool, STAFF, "--openapi", tool.write("openapi.yaml", staff_description))
    assert set(cells(report)["GET /api/employees/{id}/payslip/"].values()) == {"no"}
    assert {"id", "tenant"} < {line["field"] for line in report["data"][0]["fields"]}


def test_the_demo_fits_one_screen(tool):
    text = (
        (ROOT / "cli/src/demo/policy.yaml").read_text().replace("$API", "http://api").replace("$ISSUER", "https://id")
    )
    lines = tool("matrix", "-f", "-", stdin=text).stdout.splitlines()
    assert 10 < len(lines) <= 24 and max(map(len, lines)) <= 100


def test_invalid_manifests_give_no_matrix(tool):
    done = tool("matrix", "-f", "-", stdin=STAFF.replace("principal", "principle"))
    assert (done.returncode, done.stdout) == (1, "") and "principle" in done.stderr
