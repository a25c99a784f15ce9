"""A collection that cannot be served closes all its paths, and so does whatever looks a row up in it."""

import pytest
from harness import json_reply, resource, wait_for
from offers_site import POLICY, endpoint

CLOSED = ["/teams", "/teams/1", "/teams/1/history", "/staff", "/staff/1", "/payslips/1"]


def collection(name, path, **data):
    spec = {"policyRef": {"name": POLICY[1]}, "collection": path, "data": {"policy": "open", **data}}
    return resource("EndpointRule", name, spec)


@pytest.fixture
def staff(offers):
    """An open policy, in which payslips need staff, and staff refer to teams, which are not there yet."""
    offers.upstream.reply = lambda request: json_reply({"id": 1} if request.start.endswith("1") else [])
    offers.edit(*POLICY, defaultDeny=False)
    offers.create(
        resource("DataPolicy", "open", {"grants": [{"roles": ["*"], "actions": ["read"]}]}),
        endpoint("parent", "/@*"),
        collection("staff", "/staff/{id}", references={"team": "teams"}),
        endpoint("payslips", "/payslips/{id}@get", requireRow={"collection": "staff"}),
    )
    return offers


def await_statuses(site, paths, status):
    wait_for(lambda: site.ask(path="/elsewhere").start == 200, "other paths are open")
    wait_for(lambda: {site.ask(path=path).start for path in paths} == {status}, f"{paths} give {status}")


@pytest.mark.parametrize(
    "data",
    [{"rowsAt": "no pointer"}, {"policy": "missing"}, {"references": {"lead": "missing"}}],
    ids=["invalid", "with no DataPolicy", "with a reference to nothing"],
)
def test_a_broken_collection(staff, data):
    staff.create(collection("teams", "/teams/{id}", **data))
    staff.expect("EndpointRule", "teams", Stalled="True")
    await_statuses(staff, CLOSED, 403)

    staff.edit("EndpointRule", "teams", data={"policy": "open", "rowsAt": None, "references": None})
    await_statuses(staff, set(CLOSED) - {"/teams/1/history"}, 200)


def test_a_collection_that_loses_one_operation_in_a_conflict(staff):
    staff.create(endpoint("a-older", "/teams/{key}@delete"), collection("teams", "/teams/{id}"))
    staff.expect("EndpointRule", "teams", Accepted="False Conflict")
    await_statuses(staff, CLOSED, 403)

    staff.delete("EndpointRule", "a-older")
    await_statuses(staff, set(CLOSED) - {"/teams/1/history"}, 200)
