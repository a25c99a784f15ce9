"""The CRDs, as a real API server takes them."""

import pytest
from harness import manifest, resource, wait_for
from operated import PLURALS, Refused


def test_every_schema_is_structural(api):
    for plural in PLURALS.values():
        conditions = api.cluster.get("crd", f"{plural}.sluicegate.dev")["status"]["conditions"]
        assert {it["type"] for it in conditions if it["status"] == "True"} == {"NamesAccepted", "Established"}


def test_kubectl_explains_nested_fields(api):
    def explained():
        return api.cluster.run("kubectl", "explain", "acp.spec.authentication.jwt", check=False).stdout

    wait_for(lambda: "client_id" in explained(), "the API server has published the schema", pause=0.5)


def test_a_misspelt_field_is_stored_for_the_operator_to_refuse(site):
    site.create(resource("AclPolicy", "a", {"alow": ["admin"], "rules": [{"action": "allow", "conditons": []}]}))
    assert site.get("AclPolicy", "a")["spec"] == {"alow": ["admin"], "rules": [{"action": "allow", "conditons": []}]}


def test_free_form_values_are_stored_whole(site):
    test = {
        "name": "t",
        "request": {"path": "/", "claims": {"a": {"b": [1, None]}}, "body": "text"},
        "expect": {"body": [{"a": 1}]},
    }
    site.create(resource("AccessControlPolicy", "p", {"tests": [test]}))
    assert site.get("AccessControlPolicy", "p")["spec"] == {"tests": [test]}


@pytest.mark.parametrize("spec", [{"mode": "audit"}, {"defaultDeny": "no"}, {"upstreams": [{"name": "api"}]}])
def test_the_schema_refuses_a_wrong_shape(site, spec):
    with pytest.raises(Refused, match="422"):
        site.create(resource("AccessControlPolicy", "p", spec))


def test_writing_a_status_takes_no_field_from_server_side_apply(site):
    def apply(spec):
        command = ("apply", "--server-side", "-n", site.name, "-f", "-")
        site.api.cluster.kubectl(*command, stdin=manifest([resource("AclPolicy", "a", spec)]))
        site.expect("AclPolicy", "a", Ready="True")

    site.start_operator()
    apply({"allow": ["admin"], "allowConsumers": ["ada"]})
    apply({"allow": ["admin"]})
    assert site.get("AclPolicy", "a")["spec"] == {"allow": ["admin"]}
