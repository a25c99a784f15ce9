"""Ready means enforced, and a status is written only when it changed."""

import signal
import time

from harness import Server, free_port, json_reply, resource, wait_for
from offers_site import ACL, BUNDLE, FILTER, LIST, POLICY, READ, await_quiet, endpoint, offers_resources, rule


def events(site, target):
    about = [it for it in site.items("Event") if (it["involvedObject"]["kind"], it["involvedObject"]["name"]) == target]
    return [(it["type"], it["reason"], it["message"]) for it in sorted(about, key=lambda it: it["eventTime"])]


def test_a_policy_with_no_gateway_is_ready_and_describes_its_bundle(site, issuer, upstream):
    site.start_operator()
    site.create_offers()
    site.expect(*LIST, Ready="True")
    wanted = {"Accepted": "True", "ResolvedRefs": "True", "Published": "True", "Enforced": "False NoGateways"}
    wait_for(lambda: site.expect(*POLICY, Ready="True", **wanted)["endpointRules"] == 1, "the endpoint is counted")
    status = site.expect(*POLICY, Reconciling=None, Stalled=None)
    assert (status["revision"], status["configMapName"]) == (site.bundle()["revision"], BUNDLE[1])
    assert (status["ruleBodies"], status["gateways"]) == (2, {"total": 0, "current": 0})
    assert {condition["observedGeneration"] for condition in status["conditions"].values()} == {1}
    assert list(site.expect(*READ, Ready="True")["conditions"]) == ["Accepted", "Ready"]
    for it in offers_resources(issuer, upstream.url):
        assert site.get(it["kind"], it["metadata"]["name"])["spec"] == it["spec"]

    header, row = site.api.cluster.kubectl("get", "accesscontrolpolicies", "-n", site.name).splitlines()
    assert header.split() == ["NAME", "READY", "REASON", "REVISION", "ENDPOINTS", "GATEWAYS", "CURRENT", "AGE"]
    assert row.split()[:-1] == ["offers", "True", "Ready", status["revision"], "1", "0", "0"]

    site.edit(*POLICY, responseFilter={"failOpen": True})
    assert site.expect(*POLICY, Ready="True")["failOpen"] is True
    site.edit(*POLICY, responseFilter=None)
    assert "failOpen" not in site.expect(*POLICY, Ready="True")


def test_an_edit_that_is_ready_is_on_every_gateway(offers, issuer):
    gateways = [offers.gateway, offers.add_gateway("second")]
    wait_for(lambda: offers.expect(*POLICY)["gateways"] == {"total": 2, "current": 2}, "both are counted")
    for roles, expected in [("offer-admin", 403), ("offer-viewer", 200)] * 5:
        offers.set_roles(roles)
        offers.expect(*LIST, Ready="True")
        assert [it.get("/offers", issuer.bearer({"role": "offer-viewer"})).start for it in gateways] == [expected] * 2


def test_an_edit_is_not_ready_while_one_gateway_is_stale(offers):
    stale = offers.add_gateway("stale")
    wait_for(lambda: offers.expect(*POLICY)["gateways"]["current"] == 2, "both are current")
    stale.process.send_signal(signal.SIGSTOP)
    offers.set_roles("offer-admin")
    offers.expect(*LIST, Ready="False Pending", Reconciling="True", Stalled=None)
    wait_for(lambda: offers.expect(*POLICY)["gateways"] == {"total": 2, "current": 1}, "one is current")
    assert "pod stale" in offers.expect(*POLICY, Enforced="False Pending")["conditions"]["Ready"]["message"]
    offers.expect(*READ, Ready="True")

    stale.process.send_signal(signal.SIGCONT)
    offers.expect(*LIST, Ready="True", Reconciling=None)
    assert offers.ask().start == 403


def test_an_endpoint_that_moves_is_not_ready_until_it_has_left_its_old_gateways(offers):
    offers.create(resource("AccessControlPolicy", "other", {}))
    offers.expect("AccessControlPolicy", "other", Ready="True")
    offers.gateway.process.send_signal(signal.SIGSTOP)
    offers.edit(*LIST, policyRef={"name": "other"})
    offers.expect(*LIST, Ready="False Pending")
    offers.gateway.process.send_signal(signal.SIGCONT)
    offers.expect(*LIST, Ready="True")
    assert offers.ask().start == 403


def test_a_gateway_that_refuses_the_bundle_is_quoted(offers):
    with Server() as older_release:
        refusal = {"ok": False, "revision": offers.bundle()["revision"], "errors": ["unknown field `newer`"]}
        older_release.reply = json_reply({"revision": "0123456789ab", "lastReload": refusal})
        offers.add_pod("older", POLICY[1], older_release.port)
        status = offers.expect(*POLICY, Enforced="False Rejected", Ready="False Rejected", Stalled="True")
        assert "pod older refused it: unknown field `newer`" in status["conditions"]["Enforced"]["message"]

        offers.delete("Pod", "older")
        offers.expect(*POLICY, Ready="True", Stalled=None)


def test_only_running_pods_of_the_policy_count(offers):
    offers.add_pod("of-another", "other", free_port())
    offers.add_pod("silent", POLICY[1], free_port())
    assert offers.expect(*POLICY, Enforced="False Pending")["gateways"] == {"total": 2, "current": 1}
    offers.patch("Pod", "silent/status", {"status": {"phase": "Failed"}})
    assert offers.expect(*POLICY, Enforced="True")["gateways"] == {"total": 1, "current": 1}


def test_nothing_is_written_while_idle_nor_by_a_restart(offers):
    offers.create(rule("broken", "1 +"), endpoint("dangling", "/a@get", reqAcc=["missing"]))
    offers.expect(*POLICY, Ready="False MembersInvalid", Enforced="True")
    writes = await_quiet(offers.api)
    assert writes > 0
    assert offers.operator.stop() == 0
    offers.start_operator()
    time.sleep(12)  # Longer than the slowest timer, which asks the gateways again.
    assert offers.operator.metric("policy_ready", 'policy="offers"') == 0
    assert offers.operator.metric("build_seconds_count") == 1
    assert offers.api.writes() == writes


def test_an_edit_takes_a_few_writes_and_rewrites_no_other_status(offers):
    offers.create(rule("yes", "true"), *(endpoint(f"e{n}", f"/e{n}@get", reqAcc=["yes"]) for n in range(60)))
    wait_for(lambda: offers.expect(*POLICY, Ready="True")["endpointRules"] == 61, "all are published")
    writes, before = await_quiet(offers.api), offers.versions()

    offers.edit("RuleBody", "yes", expression="1 == 1")
    offers.expect("RuleBody", "yes", Ready="True")
    # The edit and the ConfigMap; at most a Pending and a Ready for the rule and the policy, each with its Event.
    assert await_quiet(offers.api) - writes <= 10
    after = offers.versions()
    assert {key for key in before if before[key] != after[key]} == {("RuleBody", "yes"), POLICY, BUNDLE}


def test_what_is_not_served_changes_no_bundle(offers):
    before = offers.versions()
    offers.patch(*READ, {"metadata": {"labels": {"team": "offers"}}})
    offers.create(rule("unused", "true"))
    offers.expect("RuleBody", "unused", Ready="True")
    after = offers.versions()
    assert [before[it] for it in (BUNDLE, POLICY, LIST, FILTER, ACL)] == [
        after[it] for it in (BUNDLE, POLICY, LIST, FILTER, ACL)
    ]


def test_a_status_that_was_overwritten_is_put_right(offers):
    offers.patch(READ[0], f"{READ[1]}/status", {"status": {"conditions": None, "lastValidSpec": "nonsense"}})
    assert "actions" in offers.expect(*READ, Ready="True")["lastValidSpec"]


def test_each_change_of_state_is_an_event(site):
    site.start_operator()
    site.create(rule("r", "true"))
    for count, expression in enumerate(["1 +", "nobody", "true", None], 1):
        wait_for(lambda count=count: len(events(site, ("RuleBody", "r"))) == count, f"Event {count} is recorded")
        if expression:
            site.edit("RuleBody", "r", expression=expression)
    recorded = events(site, ("RuleBody", "r"))
    assert [it[:2] for it in recorded] == [("Normal", "Ready"), *[("Warning", "Invalid")] * 2, ("Normal", "Ready")]
    assert "unknown variable `nobody`" in recorded[2][2]
    assert "unknown variable `nobody`" in site.api.cluster.kubectl("describe", "rulebody", "r", "-n", site.name)
