"""What `check` makes of the `stored` rows of a policy test, and its warnings that need more than one resource."""

import json

import pytest
from commands import Cli

READER = {"roles": ["m"], "actions": ["read"]}
ROWS = {"collection": "/rows/{id}", "data": {"policy": "row"}}


@pytest.fixture
def findings(binary, tmp_path):
    """findings(endpoints, **policy) gives the field and the message of each. `data` has the grants by DataPolicy."""

    def check(endpoints, data=None, **policy):
        resources = [("AccessControlPolicy", "p", {"upstreams": [{"name": "api", "url": "http://api"}], **policy})]
        resources += [("DataPolicy", name, {"grants": grants}) for name, grants in (data or {"row": [READER]}).items()]
        resources += [("EndpointRule", name, {"policyRef": {"name": "p"}, **it}) for name, it in endpoints.items()]
        text = "\n---\n".join(
            json.dumps({"apiVersion": "sluicegate.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": it})
            for kind, name, it in resources
        )
        cli = Cli(binary, tmp_path)
        return [(it["field"], it["message"]) for it in cli.json("check", "-f", cli.write("p.yaml", text))["findings"]]

    return check


@pytest.mark.parametrize("path", ["/rows/a@x.org", "/rows/a%40x.org/"])
@pytest.mark.parametrize(
    "row", [{"id": "a@x.org"}, {"data": {"id": "a@x.org"}}, {"id": "a@x.org", "data": {}}, '{"id": "a@x.org"}']
)
def test_stored_takes_the_row_or_the_whole_answer_at_any_spelling_of_its_path(findings, path, row):
    endpoints = {
        "rows": {**ROWS, "data": {"policy": "row", "rowAt": "/data"}},
        "pdf": {"endpoint": "/rows/{id}/pdf@get", "requireRow": {"collection": "rows"}},
    }
    tests = [
        {"name": it, "request": {"path": it, "claims": {"role": "m"}}, "stored": {path: row}, "expect": {"status": 200}}
        for it in ("/rows/a@x.org", "/rows/a@x.org/pdf")
    ]
    jwt = [{"issuer": "https://login.example.com", "audiences": ["api"]}]
    assert findings(endpoints, tests=tests, authentication={"jwt": jwt}) == []


@pytest.mark.parametrize(
    ("prefix", "named"),
    [
        ("/public", "`/public/users/{id}`"),
        ("/rows/1", "`/rows/1`"),
        ("/rows/health", None),
        ("/rows/1/icon", None),
        ("/public/files", None),
    ],
)
def test_a_skip_prefix_that_fills_a_variable_is_warned_of(findings, prefix, named):
    endpoints = {
        "rows": ROWS,
        "users": {**ROWS, "collection": "/{org}/users/{id}"},
        "health": {"endpoint": "/rows/health@get"},
    }
    found = [it for it in findings(endpoints, skipPathPrefixes=[prefix]) if it[0] == "spec.skipPathPrefixes[0]"]
    assert [message.split(": ")[1] for _, message in found] == ([named] if named else [])


def test_a_filter_or_sort_that_only_a_grant_without_its_pin_shows_is_warned_of(findings):
    grants = [{**READER, "hide": ["pay"]}, {"roles": ["hr"], "actions": ["read"], "where": "row.t == request.claims.t"}]
    query = {"filter": {"p": "pay", "n": "name"}, "sort": "o", "sortBy": ["pay", "name"]}
    for pin, fields in [({}, ["spec.data.query.filter.p", "spec.data.query.sortBy"]), ({"t": "t"}, [])]:
        rows = {**ROWS, "data": {"policy": "row", "query": {**query, "pin": pin}}}
        assert sorted(field for field, _ in findings({"rows": rows}, {"row": grants})) == fields


def test_an_action_that_is_asked_for_only_on_another_data_policy_is_warned_of(findings):
    endpoints = {
        "rows": ROWS,
        "bills": {"collection": "/bills/{id}", "data": {"policy": "bill"}},
        "cancel": {"endpoint": "/rows/{id}/cancel@post", "requireRow": {"collection": "rows", "action": "cancel"}},
    }
    data = {"row": [{**READER, "actions": ["read", "cancel"]}], "bill": [{**READER, "actions": ["cancel", "read"]}]}
    assert [field for field, _ in findings(endpoints, data)] == ["spec.grants[0].actions[0]"]
