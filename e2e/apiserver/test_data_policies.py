"""The fifth kind, from `kubectl apply` to a filtered row."""

import itertools
import json
from contextlib import ExitStack

import kube
import pytest
from harness import json_reply, resource, wait_for
from offers_site import BUNDLE, LIST, POLICY, Site, await_quiet, endpoint
from operated import Account, Api

EMPLOYEE, TEAM = ("DataPolicy", "employee"), ("DataPolicy", "team")
STAFF, PAYSLIPS = ("EndpointRule", "staff"), ("EndpointRule", "payslips")
ADA = {"id": 1, "tenant": "acme", "salary": 90, "team": {"name": "Core", "budget": 5}}
BO = {"id": 2, "tenant": "globex", "salary": 80}
ADA_AS_SHOWN = {"id": 1, "tenant": "acme", "team": {"name": "Core"}}


def grants(**fields):
    return [{"roles": ["member"], "actions": ["read"], "where": "row.tenant == 'acme'", "hide": ["salary"]} | fields]


RESOURCES = [
    resource(*TEAM, {"grants": grants(where="true", hide=["budget"])}),
    resource(*EMPLOYEE, {"grants": grants(), "nested": {"team": TEAM[1]}}),
    resource(*STAFF, {"policyRef": {"name": POLICY[1]}, "collection": "/staff/{id}", "data": {"policy": EMPLOYEE[1]}}),
    endpoint(PAYSLIPS[1], "/payslips/{id}@get", requireRow={"collection": STAFF[1]}),
]


def staff_api(request):
    return json_reply({"/staff": [ADA, BO], "/staff/1": ADA, "/staff/2": BO}.get(request.start.split()[1], []))


def shown(site, path="/staff"):
    """The body of an answer, or the status of a refusal."""
    answer = site.ask("member", path)
    return answer.json() if answer.start == 200 else answer.start


def await_shown(site, expected, path="/staff"):
    wait_for(lambda: shown(site, path) == expected, f"{path} gives {expected}")


def await_ready(site):
    for target in (TEAM, EMPLOYEE, STAFF, PAYSLIPS, POLICY):
        site.expect(*target, Ready="True")


def message(status, condition):
    return status["conditions"][condition]["message"]


@pytest.fixture
def staff(offers):
    offers.upstream.reply = staff_api
    offers.create(*RESOURCES)
    await_ready(offers)
    await_shown(offers, [ADA_AS_SHOWN])
    return offers


def test_resources_applied_in_any_order_deny_until_all_are_there(offers):
    offers.upstream.reply = staff_api
    for order in itertools.permutations(RESOURCES):
        for it in order:
            assert shown(offers, "/payslips/1") == 403
            offers.create(it)
            offers.expect(it["kind"], it["metadata"]["name"], Accepted="True")
        await_ready(offers)
        await_shown(offers, [], "/payslips/1")
        assert (shown(offers), shown(offers, "/payslips/2")) == ([ADA_AS_SHOWN], 404)

        for it in order:
            offers.delete(it["kind"], it["metadata"]["name"])
        wait_for(lambda: offers.bundle()["endpointRules"].keys() == {LIST[1]}, "they are gone")
        await_shown(offers, 403, "/payslips/1")


def test_an_edit_that_is_ready_is_enforced_with_no_restart(staff):
    staff.edit(*EMPLOYEE, grants=grants(where="row.tenant == 'globex'", hide=[]))
    staff.expect(*EMPLOYEE, Ready="True")
    assert (shown(staff), shown(staff, "/payslips/1")) == ([BO], 404)

    staff.edit(*EMPLOYEE, grants=grants())
    staff.edit(*TEAM, grants=grants(where="false"))
    await_ready(staff)
    assert shown(staff) == [ADA_AS_SHOWN | {"team": None}]
    assert staff.gateway.process.poll() is None


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"where": "row.tenant =="}, "spec.grants[0].where, line 1"),
        ({"where": "tenant == 'acme'"}, "unknown variable `tenant`"),
        ({"hide": [], "hid": ["salary"]}, "did you mean `hide`?"),
    ],
)
def test_a_broken_edit_leaves_the_last_good_one_through_a_restart_and_a_lost_config_map(staff, fields, said):
    before = staff.bundle()
    staff.edit(*EMPLOYEE, grants=grants(**fields))
    status = staff.expect(*EMPLOYEE, Accepted="False Invalid", Stalled="True")
    assert said in message(status, "Accepted")
    assert json.loads(status["lastValidSpec"])["grants"] == grants()
    staff.expect(*POLICY, Ready="False MembersInvalid", Enforced="True")

    staff.operator.close()
    staff.delete(*BUNDLE)
    staff.start_operator()
    wait_for(lambda: staff.items("ConfigMap"), "the ConfigMap is back")
    assert (staff.bundle(), shown(staff)) == (before, [ADA_AS_SHOWN])


def test_a_data_policy_becomes_valid_when_an_endpoint_supplies_its_variable(staff):
    staff.edit(*EMPLOYEE, grants=grants(where="row.tenant == home", hide=[]))
    staff.expect(*EMPLOYEE, Accepted="False Invalid")
    staff.edit(*STAFF, permission={"home": "globex"})
    await_ready(staff)
    assert shown(staff) == [BO]


@pytest.mark.parametrize(
    ("deleted", "reasons"),
    [
        (TEAM, {EMPLOYEE: "RefNotFound", STAFF: "RefInvalid", PAYSLIPS: "RefInvalid"}),
        (EMPLOYEE, {STAFF: "RefNotFound", PAYSLIPS: "RefInvalid"}),
        (STAFF, {PAYSLIPS: "RefNotFound"}),
    ],
)
def test_what_needs_a_deleted_resource_denies_and_says_so(staff, deleted, reasons):
    staff.delete(*deleted)
    for target, reason in reasons.items():
        staff.expect(*target, ResolvedRefs=f"False {reason}", Stalled="True")
    await_shown(staff, 403, "/payslips/1")
    assert shown(staff) == 403

    staff.create(*(it for it in RESOURCES if it["metadata"]["name"] == deleted[1]))
    await_ready(staff)
    await_shown(staff, [], "/payslips/1")


def test_a_data_policy_that_was_never_valid_denies(staff):
    staff.create(resource("DataPolicy", "never", {"grants": grants(where="1 +")}))
    staff.edit(*TEAM, nested={"lead": "never"})
    staff.expect(*TEAM, ResolvedRefs="False RefInvalid")
    await_shown(staff, 403)


def test_a_slip_in_a_collections_path_does_not_leave_its_rows_to_the_default(staff):
    staff.edit(*POLICY, defaultDeny=False)
    staff.expect(*POLICY, Ready="True")
    staff.edit(*STAFF, collection="/offers/{id}")
    staff.expect(*STAFF, Accepted="False Conflict")
    await_shown(staff, 403)
    assert shown(staff, "/staff/2") == 403


def test_the_data_policies_of_a_deleted_policy_are_not_ready(staff):
    staff.delete(*POLICY)
    for target in (EMPLOYEE, TEAM):
        staff.expect(*target, Ready="False PolicyNotFound")


def test_an_operator_with_no_crd_serves_the_other_kinds_until_it_appears(binary, issuer, upstream):
    with kube.api_server() as cluster, ExitStack() as running:
        api = Api(cluster)
        api.install_crds(binary)
        cluster.kubectl("delete", "crd", "datapolicies.sluicegate.dev")
        site = Site(api, binary, issuer, upstream, running)
        site.start_operator()
        site.serve_offers()
        upstream.reply = staff_api
        site.create(*RESOURCES[2:])
        assert_only_data_policies_are_missing(site, "the CRD datapolicies.sluicegate.dev is not installed")

        api.install_crds(binary)
        site.create(*RESOURCES[:2])
        await_ready(site)
        await_shown(site, [ADA_AS_SHOWN])


def test_an_operator_with_no_right_to_them_serves_the_other_kinds_until_it_has_it(site, api):
    account = Account(api)
    account.allow_all_but("datapolicies", "datapolicies/status")
    site.start_operator(**account.env)
    site.serve_offers()
    site.upstream.reply = staff_api
    site.create(*RESOURCES)
    assert_only_data_policies_are_missing(site, "RBAC does not let it list and watch `datapolicies`")

    account.allow_all_but()
    await_ready(site)
    await_shown(site, [ADA_AS_SHOWN])

    # Losing the right later keeps what is known, and shows.
    account.allow_all_but("datapolicies", "datapolicies/status")
    site.expect(*POLICY, seconds=60, Ready="False DataPoliciesUnreadable", Published="True")
    assert shown(site) == [ADA_AS_SHOWN]


def assert_only_data_policies_are_missing(site, cause):
    for target in (STAFF, PAYSLIPS, POLICY):
        assert cause in message(site.expect(*target, Ready="False DataPoliciesUnreadable"), "Ready")
    assert site.operator.stderr().count(cause) == 1
    assert site.operator.metric("watch_errors_total", 'kind="DataPolicy"') > 0
    site.set_roles("offer-admin")
    site.expect(*LIST, Ready="True")
    assert (site.ask().start, site.ask("offer-admin").start, shown(site)) == (403, 200, 403)
    await_quiet(site.api)
