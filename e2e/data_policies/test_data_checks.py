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
    assert findings(endpoints, tests=tests) == []
