"""What `diff` says of each kind of edit. The seeded tests in engine/src/review hold it to the evaluator."""

import json

import pytest
from markdown_it import MarkdownIt
from reviewing import STAFF, edited, for_roles, policy

LIST, ROW = "GET /api/employees/", "GET /api/employees/{id}/"
TENANT = "row.tenant == request.claims.tenant"


def test_a_field_that_is_no_longer_hidden(tool):
    changes = tool.diff(STAFF, edited(STAFF, ("      hide: [salary]\n", "")))
    assert changes == [
        ("gains", "member", LIST, "reads salary"),
        ("gains", "member", LIST, "uses the parameter ordering=salary, salary__gte"),
        ("gains", "member", ROW, "reads salary"),
    ]
    assert (
        tool("diff", "old.yaml", "new.yaml").stdout.splitlines()[-1].split()
        == f"gains member {ROW} reads salary new.yaml:7".split()
    )


@pytest.mark.parametrize(
    ("old", "new", "first"),
    [
        ("create, update, delete]", "create, update]", ("loses", "hr", "DELETE /api/employees/{id}/", "")),
        ("roles: [support]", "roles: [support, audit]", ("gains", "audit", LIST, "")),
        ("{email: email}", "{}", ("gains", "support", LIST, "reads email")),
        ("{email: email}", "{email: redact}", ("loses", "support", LIST, "reads email masked as email")),
        ("write: [email]", "write: [email, name]", ("gains", "member", "PUT /api/employees/{id}/", "writes name")),
        ("allow: [page]", "allow: [page, format]", ("gains", "hr", LIST, "uses the parameter format")),
        (
            "actions: [read], hide",
            "actions: [read], where: row.active, hide",
            ("may-lose", "support", LIST, "rows: was all, now `row.active`"),
        ),
        (
            f"{TENANT}\n      hide",
            "row.tier < 3\n      hide",
            (
                "may-gain",
                "member",
                LIST,
                f"rows: was `{TENANT}`, now `row.tier < 3 || ({TENANT} && row.login == principal)`",
            ),
        ),
        ("  nested: {manager: employee}\n", "", ("may-gain", "hr", LIST, "manager is no longer `nested`")),
        (
            "    references: {manager_id: employees}\n",
            "",
            ("gains", "hr", "POST /api/employees/", "sets manager_id to more keys"),
        ),
    ],
)
def test_an_edit_of_a_data_policy(tool, old, new, first):
    assert tool.diff(STAFF, edited(STAFF, (old, new)))[0] == first


def test_a_term_that_is_dropped_may_gain_and_one_that_is_added_can_only_lose(tool):
    fewer = edited(STAFF, (" && row.login == principal", ""))
    assert {change[:2] for change in tool.diff(STAFF, fewer)} == {("may-gain", "member")}
    assert {change[:2] for change in tool.diff(fewer, STAFF)} == {("may-lose", "member")}

    def asking(expression):
        return policy(
            {"/x@get": {**for_roles("a"), "reqAcc": ["by-role", "r"]}},
            rules={"r": {"expression": expression}},
            accessRuleLogic="all",
        )

    both, one = asking("request.claims.a == 1 && request.claims.b == 2"), asking("request.claims.b == 2")
    assert [change[:3] for change in tool.diff(both, one) + tool.diff(one, both)] == [
        ("may-gain", "a", "GET /x"),
        ("may-lose", "a", "GET /x"),
    ]


@pytest.mark.parametrize(
    "edits",
    [
        [
            ("{name: employee}", "{name: person}"),
            ("manager: employee", "manager: person"),
            ("policy: employee", "policy: person"),
        ],
        [("{name: employees}", "{name: people}"), ("manager_id: employees", "manager_id: people")],
        [("{name: staff}", "{name: hr}"), ("{name: staff}", "{name: hr}"), ("name: api", "name: main")],
        [("name: colleagues", "name: peers"), ("[read, update]", "[update, read]"), ("[login, name,", "[name, login,")],
        [(f"{TENANT} && row.login == principal", "|\n        (principal==row.login) // own\n        && " + TENANT)],
        [("rowsAt: /results", "rowsAt: /results\n    key: id"), ("  upstreams:", "  defaultDeny: true\n  upstreams:")],
    ],
)
def test_what_is_no_change(tool, edits):
    assert tool.diff(STAFF, edited(STAFF, *edits)) == []
    assert tool("diff", "old.yaml", "new.yaml").stdout == "Nobody gains or loses anything.\n"


def test_the_order_of_roles_and_the_layout_of_files_are_no_change(tool):
    def ordered(*roles):
        rule = {"expression": f"identity.roles.exists(r, r in {list(roles)}) || request.claims.team in {list(roles)}"}
        endpoints = {"/x@get": for_roles(*roles), "/y@get": {"acls": ["l"], "reqAcc": ["r"]}}
        return policy(endpoints, acls={"l": {"allow": roles}}, rules={"r": rule})

    (tool.folder / "new").mkdir()
    for number, document in enumerate(reversed(ordered("b", "a").split("---\n"))):
        tool.write(f"new/{number}.yaml", document)
    assert (
        tool("diff", "-", "new", "-o", "json", stdin=ordered("a", "b")).stdout.split()
        == '{ "widens": false, "changes": [] }'.split()
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"authentication": {"jwt": [{"issuer": "https://other.example.com", "audiences": ["api"]}]}},
        {"authentication": {"apiKeys": {"credentials": [{"consumer": "c", "secretRef": {"name": "a", "key": "b"}}]}}},
        {"claimMappings": {"role": ["groups"]}},
        {"upstreams": [{"name": "api", "url": "http://other"}]},
        {"trustedProxies": ["10.0.0.0/8"]},
        {"responseFilter": {"failOpen": True}},
    ],
)
def test_a_setting_that_cannot_be_reasoned_about(tool, setting):
    endpoints = {"/x@get": for_roles("a")}
    assert {change[:3] for change in tool.diff(policy(endpoints), policy(endpoints, **setting))} == {
        ("may-gain", "anyone", "*")
    }


def test_a_value_of_permission_that_a_rule_reads(tool):
    def limited(limit):
        rule = {"expression": "requestBody.amount <= limit"}
        return policy({"/x@post": {"reqAcc": ["r"], "permission": {"limit": limit}}}, rules={"r": rule})

    assert [change[:3] for change in tool.diff(limited(5), limited(500))] == [("may-gain", "any other role", "POST /x")]


def test_a_deleted_rule_falls_to_a_parent_or_to_the_default(tool):
    parent, child = {"/a@get": for_roles("x", "y")}, {"/a/{id}/secret@get": for_roles("x")}
    assert tool.diff(policy(parent | child), policy(parent)) == [("gains", "y", "GET /a/{id}/secret", "")]
    assert tool.diff(policy(child, defaultDeny=False), policy({}, defaultDeny=False)) == [
        ("gains", "any other role", "GET /a/{id}/secret", "")
    ]


def test_a_second_role_that_no_longer_takes_away(tool):
    def denying(*roles):
        return policy({"/x@get": {"acls": ["l"]}}, acls={"l": {"allow": ["member"], "deny": roles}})

    assert tool.diff(denying("suspended"), denying()) == [("gains", "member + suspended", "GET /x", "")]

    def combining(combine):
        endpoint = for_roles("a", "b", col={"role": {"a": "!cost", "b": "*"}})
        return policy({"/x@get": {**endpoint, "response": {"combine": combine}}})

    assert tool.diff(combining("all"), combining("any")) == [("gains", "a + b", "GET /x", "reads cost")]


def test_a_first_policy_and_an_invalid_side(tool):
    nothing = json.dumps({"apiVersion": "v1", "kind": "List", "items": []})
    assert {change[:2] for change in tool.diff(nothing, STAFF)} == {
        ("gains", role) for role in ("hr", "member", "support")
    }
    tool.write("broken.yaml", STAFF.replace("principal", "principle"))
    for sides in [
        ("broken.yaml", "new.yaml"),
        ("new.yaml", "broken.yaml"),
        ("new.yaml", "old.yaml"),
        ("gone", "new.yaml"),
        ("-", "-"),
    ]:
        done = tool("diff", *sides)
        assert (done.returncode, done.stdout) == (2, ""), sides


@pytest.mark.parametrize(
    "odd", ["a|b`c", "<img src=x>", "[x](//evil.example)", "@octocat **b** \\|", "``\n# h", "`a``b`"]
)
def test_text_from_the_manifests_stays_text_in_markdown(tool, odd):
    grant = {"roles": [odd], "actions": ["read"], "where": f"row.name == {json.dumps(odd)}", "hide": [odd]}
    added = edited(STAFF, ("    - roles: [hr]", f"    - {json.dumps(grant)}\n    - roles: [hr]"))
    tool.diff(added, added.replace(f', "hide": {json.dumps([odd])}', "").replace("row.name ==", "row.name !="))
    tool.write("first.yaml", STAFF)
    for arguments in [
        ("diff", "old.yaml", "new.yaml"),
        ("diff", "first.yaml", "old.yaml"),
        ("matrix", "-f", "old.yaml"),
    ]:
        tokens = MarkdownIt("commonmark").enable("table").parse(tool(*arguments, "-o", "markdown").stdout)
        assert not {token.type for token in tokens} & {"html_block", "heading_open", "fence"}
        outside_code, is_in_code = "", False
        for piece in (piece for token in tokens for piece in token.children or []):
            assert piece.type in ("text", "code_inline", "strong_open", "strong_close") or piece.content in (
                "<code>",
                "</code>",
            )
            is_in_code = piece.content == "<code>" if piece.type == "html_inline" else is_in_code
            outside_code += piece.content if piece.type == "text" and not is_in_code else ""
        assert not set(outside_code) & set("@<>`|*\\#")
