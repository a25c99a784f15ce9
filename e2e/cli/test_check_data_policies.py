"""What validation refuses or warns of in a DataPolicy and in `data`, and the policy tests that go with them."""

import re

import pytest
from authoring import POLICY, marked
from commands import Cli

STAFF = f"""\
apiVersion: sluicegate.dev/v1alpha1
kind: DataPolicy
metadata: {{name: employee}}
spec:
  nested: {{manager: employee}}
  grants:
    - name: colleagues
      roles: [member]
      actions: [read]
      where: row.tenant == request.claims.tenant
      hide: [salary]
    - name: own
      roles: [member]
      actions: [update, resign]
      where: row.login == principal
      write: [email]
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {{name: employees}}
spec:
  policyRef: {{name: offers}}
  collection: /employees/{{id}}
  data:
    policy: employee
    rowsAt: /results
    query:
      pin: {{tenant: org}}
      allow: [page]
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {{name: resign}}
spec:
  policyRef: {{name: offers}}
  endpoint: /leavers/{{id}}@post
  requireRow: {{collection: employees, action: resign}}
---
{POLICY}"""

HIDE, WRITE, OWN = "hide: [salary]", "write: [email]", "row.login == principal"
ROWS, PIN, ALLOW = "rowsAt: /results", "pin: {tenant: org}", "allow: [page]"
REQUIRE, UPSTREAMS = "requireRow: {collection: employees, action: resign}", "  upstreams:\n"
COLLECTION = "collection: /employees/{id}"


def after(line, more):
    """The edit that adds a line at the same depth."""
    indent = re.search(f"( *){re.escape(line)}", STAFF)[1]
    return line, f"{line}\n{indent}{more}"


def another_endpoint(spec):
    head = "apiVersion: sluicegate.dev/v1alpha1\nkind: EndpointRule\nmetadata: {name: other}"
    return REQUIRE, f"{REQUIRE}\n---\n{head}\nspec: {{policyRef: {{name: offers}}, {spec}}}"


# An edit of STAFF, with « » around what the caret must underline; then the field, and a part of the message or help.
REFUSED = {
    "`show` beside `hide`": (after(HIDE, "show: [id]"), "spec.grants[0].hide", "not both"),
    "`write` on a read": (after(HIDE, WRITE), "spec.grants[0].write", "needs the action `create` or `update`"),
    "`check` on a read": (after(HIDE, "check: 'true'"), "spec.grants[0].check", "`create` or `update`"),
    "a mask outside `show`": ((HIDE, "show: [id]\n      mask: {iban: last4}"), "spec.grants[0].mask.iban", "among"),
    "an unknown mask": (after(HIDE, "mask: {iban: «last5»}"), "spec.grants[0].mask.iban", "`last4`"),
    "no action": (("actions: [read]", "actions: []"), "spec.grants[0].actions", "needs `actions`"),
    "a wildcard in `write`": ((WRITE, "write: [«'*'»]"), "spec.grants[1].write[0]", "wildcard"),
    "an empty key": ((HIDE, "hide: [«pay..net»]"), "spec.grants[0].hide[0]", "no field"),
    "a field without `row`": ((OWN, "«login» == principal"), "spec.grants[1].where", "`row.login`"),
    "a `where` that is no boolean": ((OWN, "size(row.login)"), "spec.grants[1].where", "not a boolean"),
    "the body in `where`": ((OWN, "row.a == request.body_json.a"), "spec.grants[1].where", "body"),
    "the response in `where`": ((OWN, "«statusCode» == 200"), "spec.grants[1].where", "statusCode"),
    "an unknown nested policy": (("manager: employee", "manager: «employe»"), "spec.nested.manager", "`employee`?"),
    "an unknown policy": (("policy: employee", "policy: «employe»"), "spec.data.policy", "did you mean `employee`?"),
    "`data` beside `resFil`": (after(COLLECTION, "resFil: [trim]"), "spec.resFil", "not both"),
    "`data` under a skip prefix": ((UPSTREAMS, f"  skipPathPrefixes: [/employees]\n{UPSTREAMS}"), "spec.data", "skip"),
    "`requireRow` under a skip prefix": (
        (UPSTREAMS, f"  skipPathPrefixes: [/leavers]\n{UPSTREAMS}"),
        "spec.requireRow",
        "skip prefix `/leavers`",
    ),
    "a collection with no key": ((COLLECTION, "collection: /employees"), "spec.collection", "last segment"),
    "a collection with a method": ((COLLECTION, f"{COLLECTION}@get"), "spec.collection", "method"),
    "a collection with no `data`": (another_endpoint("collection: '/a/{id}'"), "spec.collection", "needs `data`"),
    "a collection with an endpoint": (after(COLLECTION, "endpoint: /a@get"), "spec.collection", "not both"),
    "two collections on one path": (
        another_endpoint("collection: '/employees/{key}/', data: {policy: employee}"),
        "spec.collection",
        "EndpointRule `employees` has one of the operations",
    ),
    "`data` on a write": (
        another_endpoint("endpoint: /a@post, data: {policy: employee, rowAt: ''}"),
        "spec.endpoint",
        "must be `get`",
    ),
    "no pointer": (another_endpoint("endpoint: /a@get, data: {policy: employee}"), "spec.data", "exactly one"),
    "both pointers": (
        another_endpoint("endpoint: /a@get, data: {policy: employee, rowAt: '', rowsAt: ''}"),
        "spec.data",
        "exactly one",
    ),
    "a key for a pointer": ((ROWS, "rowsAt: «results»"), "spec.data.rowsAt", "start it with `/`"),
    "a pin that is also allowed": ((ALLOW, "allow: [org]"), "spec.data.query.pin.tenant", "`org` twice"),
    "a filter that is also allowed": (after(ALLOW, "filter: {page: a}"), "spec.data.query.filter.page", "twice"),
    "a sort that is also a pin": (after(ALLOW, "sort: org\n      sortBy: [a]"), "spec.data.query.sort", "twice"),
    "two pins on one parameter": ((PIN, "pin: {tenant: org, unit: org}"), "spec.data.query.pin.unit", "twice"),
    "`sort` without names": (after(ALLOW, "sort: order"), "spec.data.query", "both `sort` and `sortBy`"),
    "a status that is no error": (after(ROWS, "passErrors: [«200»]"), "spec.data.passErrors[0]", "300 to 599"),
    "a header that tests a guess": (after(ROWS, "sendHeaders: [«If-Match»]"), "spec.data.sendHeaders[0]", "If-Match"),
    "a type that is not JSON": (after(ROWS, "mediaType: «text/csv»"), "spec.data.mediaType", "JSON"),
    "JSON Patch": (after(ROWS, "patchType: application/json-patch+json"), "spec.data.patchType", "JSON object"),
    "a reference to nothing": (
        after(ROWS, "references: {boss: «employes»}"),
        "spec.data.references.boss",
        "did you mean `employees`?",
    ),
    "a reference to no collection": (
        after(ROWS, "references: {boss: «resign»}"),
        "spec.data.references.boss",
        "has no `collection`",
    ),
    "a required row of nothing": (
        ("collection: employees", "collection: «staff»"),
        "spec.requireRow.collection",
        "no EndpointRule `staff`",
    ),
    "a required row with no key": (("leavers/{id}", "leavers/{who}"), "spec.requireRow", "needs `id`"),
    "`params` the wrong way round": (
        ("action: resign}", "action: resign, params: {who: id}}"),
        "spec.requireRow.params.who",
        "has no variable `who`",
    ),
    "a collection that requires itself": (
        after(COLLECTION, "requireRow: {collection: employees}"),
        "spec.requireRow.collection",
        "circle",
    ),
}

UNPINNED = (PIN, "pin: {unit: unit}")

# Edits of STAFF; then the field, and a part of the message or help.
WARNED = {
    "a misspelt action": ([("[update, resign]", "[update, resign, «delte»]")], "actions[2]", "did you mean `delete`?"),
    "an action that is not granted": ([("[update, resign]", "[update]")], "requireRow.action", "gives `resign`"),
    "an update without a read": ([("[member]\n      actions: [up", "[hr]\n      actions: [up")], "actions", "`hr`"),
    "a delete without a read": (
        [after(WRITE, "\n    - {roles: [hr], actions: [delete]}")],
        "grants[2].actions",
        "`hr` may `delete`, and cannot read",
    ),
    "totals without a pin": ([UNPINNED, after(ROWS, "totals: [count]")], "data.totals", "want of a pin"),
    "a total header without a pin": ([UNPINNED, after(ROWS, "totalHeaders: [X-N]")], "totalHeaders", "want of a pin"),
    "a filter without a pin": ([UNPINNED, after(ALLOW, "filter: {a: a}")], "query.filter", "want of a pin"),
    "a sort without a pin": ([UNPINNED, after(ALLOW, "sort: s\n      sortBy: [a]")], "query.sort", "want of a pin"),
    "`!=` on a writable field": ([after(WRITE, "check: row.email != 'root'")], "check", "trim or convert"),
    "`!` on a writable field": ([after(WRITE, "check: \"!row.email.endsWith('x')\"")], "check", "trim or convert"),
    "`!=` in a `where` that is the check": ([(OWN, "row.email != 'root'")], "where", "`email` is writable"),
    "`hide` without a read": ([after(WRITE, HIDE.replace("salary", "a"))], "grants[1].hide", "does nothing"),
}


def check(cli, edits, exit_code):
    """The text that these edits make of STAFF, what they mark in it, and its findings."""
    text = STAFF
    for old, new in edits:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    wanted, text = re.findall("«(.*)»", text), re.sub("[«»]", "", text)
    return text, wanted, cli.json("check", "-f", cli.write("p.yaml", text), exit_code=exit_code)["findings"]


def test_the_example_has_no_finding(binary, tmp_path):
    edits = [after(ROWS, "totals: [count]"), after(WRITE, "check: row.login != 'root'")]
    assert check(Cli(binary, tmp_path), edits, exit_code=0)[2] == []


@pytest.mark.parametrize("name", REFUSED)
def test_refused(binary, tmp_path, name):
    edit, field, words = REFUSED[name]
    text, wanted, findings = check(Cli(binary, tmp_path), [edit], exit_code=1)
    # What needs the broken resource may be reported too, but the cause comes first.
    finding = next(finding for finding in findings if finding["severity"] == "error")
    assert (finding["field"], finding["file"]) == (field, "p.yaml"), findings
    assert words in f"{finding['message']} {finding['help']}"
    assert wanted in ([], [marked(text, finding)])


@pytest.mark.parametrize("name", WARNED)
def test_warned_of(binary, tmp_path, name):
    edits, field, words = WARNED[name]
    text, wanted, [finding] = check(Cli(binary, tmp_path), edits, exit_code=0)
    assert (finding["severity"], finding["field"].endswith(field)) == ("warning", True), finding
    assert words in f"{finding['message']} {finding['help']}"
    assert wanted in ([], [marked(text, finding)])


def with_test(expect, stored="/employees/1: {id: 1, tenant: a, login: ada, salary: 9}", request=None):
    request = request or "method: PUT, path: /employees/1, body: {email: e}"
    claims = "claims: {sub: ada, role: member, tenant: a}"
    test = f"{{name: t, request: {{{request}, {claims}}}, stored: {{{stored}}}, expect: {expect}}}"
    return [(UPSTREAMS, f"  tests: [{test}]\n{UPSTREAMS}")]


@pytest.mark.parametrize(
    "edits",
    [
        with_test("{allowed: true, sent: {query: '', body: {id: 1, tenant: a, login: ada, salary: 9.0, email: e}}}"),
        with_test("{allowed: false, status: 404, code: not-found}", stored=""),
        with_test("{code: not-found}", stored="/employees/1: {id: 1, tenant: b}"),
        with_test("{code: data-denied}", stored="/employees/1/: {id: 1, tenant: a, login: bo}"),
        with_test("{sent: {query: org=a&page=a%20b}}", request="path: '/employees?page=a+b'"),
        with_test("{allowed: true}", request="method: POST, path: /leavers/1"),
    ],
)
def test_a_policy_test_passes(binary, tmp_path, edits):
    assert check(Cli(binary, tmp_path), edits, exit_code=0)[2] == []


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (with_test("{sent: {body: {email: e}}}"), "sent.body"),
        (with_test("{sent: {query: org=b}}", request="path: /employees"), "org=a"),
        (with_test("{sent: {query: ''}}", stored=""), "sent.query"),
        (with_test("{allowed: true}", stored="/employees/1: {id: 1, tenant: a, login: bo}"), OWN),
        (with_test("{allowed: true}", stored="/employee/1: {id: 1}"), "404"),
    ],
)
def test_a_policy_test_fails_and_says_why(binary, tmp_path, edits, words):
    [finding] = check(Cli(binary, tmp_path), edits, exit_code=1)[2]
    assert (finding["field"], words in f"{finding['message']} {finding['help']}") == ("spec.tests[0]", True), finding
