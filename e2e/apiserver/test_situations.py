"""What is served, and what the status says, when something is wrong."""

import base64
import json
import os
import time

import pytest
from harness import resource, wait_for
from offers_site import ACL, BUNDLE, FILTER, LIST, POLICY, READ, await_quiet, endpoint, offers_resources, rule

VIEWER_TEST = {
    "name": "a viewer may list",
    "request": {"path": "/offers", "claims": {"sub": "ada", "role": "offer-viewer"}},
    "expect": {"allowed": True},
}
INVALID_EDITS = [
    (READ, {"expression": "true &&\n  )"}, "spec.expression, line 2, column 3"),
    (READ, {"expression": "nobodySuppliesThis == 1"}, "unknown variable `nobodySuppliesThis`"),
    (LIST, {"endpoint": "/offers"}, "spec.endpoint"),
    (ACL, {"deny": None, "deyn": ["banned"]}, "did you mean `deny`?"),
    (POLICY, {"trustedProxies": ["everyone"], "acls": None}, "spec.trustedProxies[0]"),
]


def message(status, condition):
    return status["conditions"][condition]["message"]


def await_bundle(site, holds, what):
    wait_for(lambda: site.items("ConfigMap") and holds(site.get(*BUNDLE)), what)


@pytest.mark.parametrize(("target", "fields", "said"), INVALID_EDITS)
def test_an_invalid_edit_leaves_the_last_valid_spec_through_a_restart_and_a_lost_config_map(
    offers, target, fields, said
):
    before, valid = offers.bundle(), offers.get(*target)["spec"]
    offers.edit(*target, **fields)
    status = offers.expect(*target, Accepted="False Invalid", Ready="False Invalid", Stalled="True", Reconciling=None)
    assert said in message(status, "Accepted")
    assert json.loads(status["lastValidSpec"]) == valid
    offers.expect(*POLICY, Ready="False", Published="True")

    offers.operator.close()
    offers.delete(*BUNDLE)
    offers.start_operator()
    wait_for(lambda: offers.items("ConfigMap"), "the ConfigMap is back")
    assert offers.bundle() == before

    offers.create(rule("anyone", "true"), endpoint("other", "/other@get", reqAcc=["anyone"]))
    offers.expect("EndpointRule", "other", Ready="True")
    assert offers.ask(path="/other").start == 200
    assert [offers.ask(role).start for role in ("offer-viewer", "clerk", "offer-viewer banned")] == [200, 403, 403]


def test_a_valid_edit_counts_even_when_a_broken_one_follows_at_once(offers):
    offers.edit(*READ, expression="false")
    offers.edit(*READ, expression="1 +")
    assert json.loads(offers.expect(*READ, Accepted="False")["lastValidSpec"])["expression"] == "false"
    offers.await_answer(403)


def test_a_rule_becomes_valid_when_an_endpoint_supplies_its_variable(offers):
    offers.create(rule("limited", "limit > 1"))
    offers.expect("RuleBody", "limited", Accepted="False Invalid")
    offers.create(endpoint("limited", "/limited@get", reqAcc=["limited"], permission={"limit": 2}))
    offers.expect("RuleBody", "limited", Ready="True")
    offers.await_answer(200, path="/limited")

    offers.edit("EndpointRule", "limited", permission=None)
    offers.expect("RuleBody", "limited", Accepted="False Invalid")
    offers.await_answer(403, path="/limited")


def nested(depth):
    return json.loads('{"a":' * depth + "1" + "}" * depth)


@pytest.mark.parametrize(
    ("fields", "conditions"),
    [
        ({"reqAcc": ["missing"]}, {"Accepted": "True", "ResolvedRefs": "False RefNotFound"}),
        ({"reqAcc": ["never-valid"]}, {"Accepted": "True", "ResolvedRefs": "False RefInvalid"}),
        ({"reqAcc": [FILTER[1]]}, {"Accepted": "True", "ResolvedRefs": "False RefInvalid"}),
        ({"acls": ["missing"]}, {"Accepted": "True", "ResolvedRefs": "False RefNotFound"}),
        ({"response": {"rowsAt": "no pointer"}}, {"Accepted": "False Invalid", "ResolvedRefs": "False Invalid"}),
        ({"reqacc": [READ[1]]}, {"Accepted": "False Invalid"}),
        ({"permission": nested(200)}, {"Accepted": "False Invalid"}),
    ],
)
def test_a_broken_endpoint_denies_and_falls_neither_to_its_parent_nor_to_the_default(offers, fields, conditions):
    offers.edit(*POLICY, defaultDeny=False)
    offers.expect(*POLICY, Ready="True")
    assert offers.ask(path="/offers/secret").start == 200

    offers.create(rule("never-valid", "1 +"))
    offers.expect("RuleBody", "never-valid", Accepted="False")
    offers.create(endpoint("secret", "/offers/secret@get", **fields))
    offers.expect("EndpointRule", "secret", Ready="False", Stalled="True", **conditions)
    status = offers.expect(*POLICY, Ready="False MembersInvalid", Enforced="True")
    assert "EndpointRule secret" in message(status, "Ready")
    assert (offers.ask(path="/offers/secret").start, offers.ask().start) == (403, 200)


@pytest.mark.parametrize(
    ("slip", "conditions"),
    [
        ({"policyRef": {"name": "ofers"}}, {"ResolvedRefs": "False RefNotFound"}),
        ({"endpoint": "/offers@get"}, {"Accepted": "False Conflict"}),
        ({"endpoint": "/secret@get", "acls": ["missing"]}, {"ResolvedRefs": "False RefNotFound"}),
    ],
)
def test_a_slip_in_a_rules_place_does_not_leave_its_path_to_the_parent(offers, slip, conditions):
    secret = ("EndpointRule", "secret")
    offers.create(endpoint(secret[1], "/offers/secret@get", reqAcc=[READ[1]], permission={"roles": "offer-admin"}))
    offers.expect(*secret, Ready="True")

    offers.edit(*secret, **slip)
    offers.expect(*secret, **conditions)
    offers.await_answer(403, "offer-admin", "/offers/secret")
    assert offers.ask(path="/offers/secret").start == 403

    before = offers.bundle()
    offers.operator.close()
    offers.delete(*BUNDLE)
    offers.start_operator()
    wait_for(lambda: offers.items("ConfigMap"), "the ConfigMap is back")
    assert offers.bundle() == before

    offers.edit(*secret, resource="{")
    offers.expect(*secret, Accepted="False Invalid")
    assert offers.bundle() == before

    offers.edit(*secret, policyRef={"name": POLICY[1]}, endpoint="/secret@get", acls=None, resource=None)
    offers.expect(*secret, Ready="True")
    assert [offers.ask(path=path).start for path in ("/offers/secret", "/secret")] == [200, 403]
    assert offers.bundle()["closedEndpoints"] == {}


def test_a_misspelt_key_closes_what_it_was_meant_for(offers):
    offers.create(rule("anyone", "true"), endpoint("things", "/things@*", reqAcc=["anyone"]))
    misnamed = resource("EndpointRule", "field", {"policyRef": {"name": POLICY[1]}, "endpiont": "/things/a@get"})
    offers.create(endpoint("method", "/things@gte"), misnamed)
    offers.expect("EndpointRule", "field", Accepted="False Invalid")
    offers.expect(*POLICY, Ready="False MembersInvalid", Enforced="True")
    assert sorted(it["endpoint"] for it in offers.bundle()["closedEndpoints"].values()) == [
        "/things/a@get",
        "/things@get",
    ]
    offers.await_answer(403, path="/things")


def test_deleting_a_public_endpoint_revokes_although_its_test_then_gets_401(offers):
    offers.create(rule("anyone", "true"), endpoint("public", "/public@get", reqAcc=["anyone"], allowAnonymous=True))
    offers.edit(
        *POLICY, acls=None, tests=[{"name": "open", "request": {"path": "/public"}, "expect": {"allowed": True}}]
    )
    wait_for(lambda: offers.gateway.get("/public").start == 200, "it is public")
    offers.delete("EndpointRule", "public")
    offers.expect(*POLICY, Ready="False TestsFailed", Published="True")
    wait_for(lambda: offers.gateway.get("/public").start == 401, "it is revoked")


def test_no_depth_of_a_valid_spec_makes_the_bundle_unreadable(offers):
    offers.create(*(endpoint(f"e{depth}", f"/e{depth}@get", permission=nested(depth)) for depth in range(120, 130)))
    offers.expect("EndpointRule", "e129", Accepted="False Invalid")
    offers.expect("EndpointRule", "e120", Ready="True")
    offers.expect(*POLICY, Enforced="True")


def test_objects_that_do_not_deserialise_stop_neither_the_list_nor_the_watch(site):
    site.create(resource("RuleBody", "misspelt", {"expresion": "true"}))
    site.create(resource("AccessControlPolicy", "deep", {"tests": [VIEWER_TEST | {"expect": {"body": nested(200)}}]}))
    site.start_operator()
    site.serve_offers()
    assert "did you mean `expression`?" in message(
        site.expect("RuleBody", "misspelt", Accepted="False Invalid"), "Ready"
    )
    site.expect("AccessControlPolicy", "deep", Accepted="False Invalid", Published="False Invalid")
    assert [it["metadata"]["name"] for it in site.items("ConfigMap")] == [BUNDLE[1]]

    site.edit(*LIST, policyRef={"name": "deep"})
    site.expect(*LIST, ResolvedRefs="False RefInvalid")
    site.await_answer(403)


def test_a_missing_acl_of_the_policy_denies_all_but_the_skipped_paths(offers):
    offers.edit(*POLICY, skipPathPrefixes=["/health"], defaultDeny=False)
    offers.delete(*ACL)
    offers.expect(*POLICY, ResolvedRefs="False RefNotFound", Ready="False RefNotFound", Enforced="True")
    assert [offers.ask("offer-admin", path).start for path in ("/offers", "/other", "/health")] == [403, 403, 200]

    offers.create(resource(*ACL, {"deny": ["banned"]}))
    offers.expect(*POLICY, Ready="True")
    assert offers.ask().start == 200


def test_the_older_of_two_rivals_has_the_key_until_it_is_deleted(offers):
    offers.create(rule("yes", "true"), rule("no", "false"), endpoint("z-older", "/a/{id}@get", reqAcc=["no"]))
    time.sleep(1.1)  # A creationTimestamp counts whole seconds.
    offers.create(endpoint("a-younger", "/a/{name}@GET", reqAcc=["yes"]))
    status = offers.expect("EndpointRule", "a-younger", Accepted="False Conflict", Stalled="True")
    assert "z-older" in message(status, "Accepted")
    offers.expect("EndpointRule", "z-older", Ready="True")
    assert offers.ask(path="/a/1").start == 403

    offers.delete("EndpointRule", "z-older")
    offers.expect("EndpointRule", "a-younger", Ready="True")
    assert offers.ask(path="/a/1").start == 200


def test_a_failing_test_holds_the_last_bundle_which_is_still_repaired(offers):
    offers.edit(*POLICY, tests=[VIEWER_TEST])
    revision = offers.expect(*POLICY, Ready="True")["revision"]
    offers.set_roles("offer-admin")
    status = offers.expect(*POLICY, Published="False TestsFailed", Ready="False TestsFailed", Stalled="True")
    assert VIEWER_TEST["name"] in message(status, "Published")
    offers.expect(*LIST, Accepted="True", Ready="False TestsFailed")
    assert offers.ask().start == 200

    offers.operator.close()
    offers.start_operator()
    wait_for(lambda: 'policy="offers"} 0' in offers.operator.get("/metrics").body.decode(), "the policy is reviewed")
    offers.delete(*BUNDLE)
    wait_for(lambda: offers.items("ConfigMap"), "the ConfigMap is back")
    assert offers.bundle()["revision"] == offers.expect(*POLICY, Published="False")["revision"] == revision

    offers.edit(*POLICY, tests=None)
    offers.expect(*LIST, Ready="True")
    assert offers.ask().start == 403


@pytest.mark.parametrize("deleted", [LIST, READ, ACL])
def test_deleting_revokes_although_a_test_fails(offers, deleted):
    offers.edit(*POLICY, tests=[VIEWER_TEST])
    offers.expect(*POLICY, Ready="True")
    offers.delete(*deleted)
    offers.await_answer(403)
    offers.expect(*POLICY, Published="True", Ready="False RefNotFound" if deleted == ACL else "False TestsFailed")


def test_a_finalizer_does_not_delay_a_revocation(offers):
    offers.patch(*READ, {"metadata": {"finalizers": ["example.com/keep"]}})
    offers.delete(*READ)
    offers.await_answer(403)


def test_gateways_outlive_their_policy_and_new_ones_stay_unready(offers):
    offers.delete(*POLICY)
    offers.expect(*LIST, ResolvedRefs="False RefNotFound")
    # No garbage collector runs here, so the test does its work.
    assert offers.get(*BUNDLE)["metadata"]["ownerReferences"][0]["name"] == POLICY[1]
    offers.delete(*BUNDLE)
    wait_for(lambda: offers.gateway.status()["sourceMissing"], "the gateway says that its source is gone")
    assert (offers.ask().start, offers.gateway.probe("/readyz")) == (200, 200)
    with offers.start_gateway(offers.binary, POLICY[1], await_ready=False) as late:
        wait_for(lambda: late.status()["sourceMissing"], "the new gateway has looked")
        assert late.probe("/readyz") == 503
    assert offers.items("ConfigMap") == []


def test_the_members_of_a_deleted_policy_are_not_ready(offers):
    def expect_unready():
        for member in (ACL, READ, FILTER):
            status = offers.expect(*member, Ready="False PolicyNotFound")
            assert f"AccessControlPolicy {POLICY[1]} does not exist" in message(status, "Ready")

    offers.delete(*POLICY)
    expect_unready()
    offers.operator.close()
    offers.delete(*BUNDLE)
    offers.edit(*ACL, deny=["offer-viewer"])
    offers.start_operator()
    expect_unready()

    offers.create(offers_resources(offers.issuer, offers.upstream.url)[1])
    for member in (ACL, READ, FILTER, LIST):
        offers.expect(*member, Ready="True")
    assert offers.ask().start == 403

    # With no endpoint and no gateway left, they are merely unused.
    for gone in (POLICY, LIST, ("Pod", "gateway")):
        offers.delete(*gone)
    offers.edit(*READ, expression="false")
    offers.expect(*READ, Ready="True")


def test_a_shared_rule_is_unready_only_for_an_edit_that_a_deleted_policys_gateways_lack(offers):
    other = endpoint("other", "/other@get", reqAcc=[READ[1]], policyRef={"name": "other"}, permission={"roles": "a"})
    offers.create(resource("AccessControlPolicy", "other", {}), other)
    offers.expect("EndpointRule", "other", Ready="True")
    offers.delete(*POLICY)
    offers.expect(*FILTER, Ready="False PolicyNotFound")
    offers.expect(*READ, Ready="True")

    offers.edit(*READ, expression="false")
    offers.expect(*READ, Ready="False PolicyNotFound")
    offers.delete("Pod", "gateway")
    offers.expect(*READ, Ready="True")


def noise(size):
    return base64.b64encode(os.urandom(size * 3 // 4)).decode()


def test_a_large_bundle_is_gzipped_and_a_larger_one_held(offers):
    def add(name):
        offers.create(endpoint(name, f"/{name}@get", reqAcc=["yes"], permission={"noise": noise(500_000)}))

    offers.create(rule("yes", "true"))
    add("a")
    add("b")
    offers.expect("EndpointRule", "b", Ready="True")
    stored = offers.get(*BUNDLE)
    assert (list(stored["binaryData"]), stored.get("data")) == (["bundle.json.gz"], None)

    add("c")
    offers.expect(*POLICY, Published="False TooLarge", Stalled="True")
    offers.expect("EndpointRule", "c", Ready="False TooLarge")
    assert [offers.ask(path=path).start for path in ("/b", "/c")] == [200, 403]

    for name in "abc":
        offers.delete("EndpointRule", name)
    await_bundle(offers, lambda stored: "binaryData" not in stored, "the bundle is plain again")


def test_a_spec_too_large_to_copy_still_gets_a_status(offers):
    offers.create(resource("RuleBody", "huge", {"expression": "true", "ruleName": "x" * 1_000_000}))
    assert "lastValidSpec" not in offers.expect("RuleBody", "huge", Ready="True")


@pytest.mark.parametrize(
    "damage",
    [
        {"data": {"bundle.json": "{}"}},
        {"data": {"other": "key"}},
        {"metadata": {"labels": None}, "data": {"bundle.json": None, "other": "key"}},
    ],
)
def test_an_edited_config_map_is_repaired(offers, damage):
    def essence(stored):
        return stored.get("data"), stored["metadata"].get("labels"), stored["metadata"].get("ownerReferences")

    before = essence(offers.get(*BUNDLE))
    offers.patch(*BUNDLE, damage)
    await_bundle(offers, lambda stored: essence(stored) == before, "the ConfigMap is repaired")
    assert offers.ask().start == 200


def test_a_config_map_that_lost_its_owner_is_still_written(offers):
    offers.patch(*BUNDLE, {"metadata": {"ownerReferences": None}})
    offers.set_roles("offer-admin")
    offers.await_answer(403)
    wait_for(
        lambda: "may not set its owner" in message(offers.expect(*POLICY, Ready="True"), "Published"), "it says so"
    )

    # As after `kubectl delete --cascade=orphan`.
    offers.delete(*POLICY)
    offers.create(offers_resources(offers.issuer, offers.upstream.url)[1])
    offers.set_roles("offer-viewer")
    offers.await_answer(200)
    offers.expect(*POLICY, Ready="True")
    await_quiet(offers.api)

    offers.delete(*BUNDLE)
    await_bundle(offers, lambda stored: stored["metadata"].get("ownerReferences"), "it is made again with an owner")
    wait_for(lambda: "owner" not in message(offers.expect(*POLICY, Ready="True"), "Published"), "the note is gone")


def test_an_operator_that_may_set_the_owner_puts_it_back(site):
    site.start_operator(**site.api.cluster.env)
    site.serve_offers()
    owners = site.get(*BUNDLE)["metadata"]["ownerReferences"]
    site.patch(*BUNDLE, {"metadata": {"ownerReferences": None}})
    await_bundle(site, lambda stored: stored["metadata"].get("ownerReferences") == owners, "the owner is back")


def test_a_config_map_of_someone_elses_is_left_alone(site):
    site.create({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": BUNDLE[1]}, "data": {"mine": "yes"}})
    site.start_operator()
    site.create_offers()
    site.expect(*POLICY, Published="False Conflict", Stalled="True")
    site.expect(*LIST, Ready="False NotPublished")
    assert site.get(*BUNDLE)["data"] == {"mine": "yes"}

    site.delete(*BUNDLE)
    site.expect(*POLICY, Ready="True")


def test_a_policy_whose_config_map_is_refused_says_why_and_holds_up_no_other(site):
    name = "frozen"
    site.create(
        {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": f"sluicegate-{name}"}, "immutable": True}
    )
    site.create(resource("AccessControlPolicy", name, {}))
    site.start_operator()
    site.create_offers()
    status = site.expect("AccessControlPolicy", name, Published="False WriteFailed", Stalled="True")
    assert "immutable" in message(status, "Published")
    site.expect(*POLICY, Ready="True")
