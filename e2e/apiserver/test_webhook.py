"""The validating webhook, as the API server calls it."""

import base64
import json
import signal
import ssl
import subprocess
import urllib.error
import urllib.request

import promises
import pytest
from harness import free_port, manifest, resource, wait_for
from offers_site import POLICY, endpoint, rule
from operated import PLURALS, Refused

NAME = "sluicegate-operator"
CONFIGURATIONS = "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations"


class Webhook:
    """A configuration for the site's namespace alone. It fails closed, so that a review that is lost shows."""

    def __init__(self, site):
        self.site, self.path, self.port = site, f"{CONFIGURATIONS}/{NAME}", free_port()
        site.api.call("PATCH", f"/api/v1/namespaces/{site.name}", {"metadata": {"labels": {"site": site.name}}})

    def start_replica(self, port, **options):
        listen = f"{self.site.api.cluster.host}:{port}"
        return self.site.start_operator("--webhook-listen", listen, "--webhook-config", NAME, **options)

    def url(self, port):
        return f"https://{self.site.api.cluster.host}:{port}/validate"

    def register(self):
        ours = {"apiGroups": ["sluicegate.dev"], "apiVersions": ["*"], "resources": list(PLURALS.values())}
        webhook = {
            "name": "validate.sluicegate.dev",
            "clientConfig": {"url": self.url(self.port)},
            "rules": [ours | {"operations": ["CREATE", "UPDATE"]}],
            "namespaceSelector": {"matchLabels": {"site": self.site.name}},
            "admissionReviewVersions": ["v1"],
            "sideEffects": "None",
            "failurePolicy": "Fail",
        }
        self.site.api.call("POST", CONFIGURATIONS, {"metadata": {"name": NAME}, "webhooks": [webhook]})
        self.site.running.callback(self.site.api.call, "DELETE", self.path)

    def change_client(self, **fields):
        (webhook,) = self.site.api.call("GET", self.path)["webhooks"]
        webhook["clientConfig"] |= fields
        self.site.api.call("PATCH", self.path, {"webhooks": [webhook]})

    def ca_bundle(self):
        client = self.site.api.call("GET", self.path)["webhooks"][0]["clientConfig"]
        return base64.b64decode(client.get("caBundle", "")).decode()

    def refuses(self):
        try:
            self.site.api.call("POST", self.site.path("RuleBody") + "?dryRun=All", rule("probe", "1 +"))
        except Refused as refusal:
            return "denied the request" in str(refusal)
        return False


@pytest.fixture
def webhook(site):
    site.create(rule("stored-before", "1 +"))
    webhook = Webhook(site)
    webhook.register()
    webhook.start_replica(webhook.port)
    wait_for(webhook.refuses, "the API server calls the webhook")
    return webhook


def apply(site, *resources):
    command = ("kubectl", "apply", "--validate=false", "-n", site.name, "-f", "-")
    return site.api.cluster.run(
        *command, stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": resources}), check=False
    )


def test_an_invalid_spec_is_refused_with_the_message_of_check(site, webhook, binary):
    broken = rule("broken", "true &&\n  )")
    refused = apply(site, broken)
    assert refused.returncode == 1
    assert "spec.expression, line 2, column 3: " in refused.stderr
    checked = subprocess.run([binary, "check", "-f", "-"], input=manifest([broken]), capture_output=True, text=True)
    assert refused.stderr.split("column 3: ")[1].strip() in checked.stdout + checked.stderr

    assert "did you mean `allow`?" in apply(site, resource("AclPolicy", "misspelt", {"alow": ["admin"]})).stderr
    assert "spec.endpoint" in apply(site, endpoint("keyless", "/offers")).stderr
    assert (
        "spec.trustedProxies[0]" in apply(site, resource("AccessControlPolicy", "p", {"trustedProxies": ["x"]})).stderr
    )
    grant = {"roles": ["member"], "actions": ["read"], "where": "row.a =="}
    assert "spec.grants[0].where" in apply(site, resource("DataPolicy", "d", {"grants": [grant]})).stderr
    assert site.operator.metric("admissions_total", 'result="refused"') >= 5


def test_references_tests_and_variables_are_left_to_the_status(site, webhook):
    failing = {"name": "fails", "request": {"path": "/"}, "expect": {"allowed": True}}
    policy = resource("AccessControlPolicy", "p", {"acls": ["missing"], "tests": [failing]})
    applied = apply(site, endpoint("e", "/e@get", reqAcc=["missing"]), policy, rule("r", "limit > 1"))
    assert applied.returncode == 0
    assert "Warning: spec.expression, line 1, column 1: unknown variable `limit`" in applied.stderr


@pytest.mark.parametrize(("length", "published"), [(64, "True"), (242, "True"), (243, "False"), (253, "False")])
def test_a_policy_name_that_fits_no_label_gets_the_warning_of_check(site, webhook, binary, length, published):
    warning = "a label holds 63 characters, so no gateway pod could name this policy"
    policy = resource("AccessControlPolicy", "p" * length, {})
    checked = subprocess.run([binary, "check", "-f", "-"], input=manifest([policy]), capture_output=True, text=True)
    assert warning in checked.stdout + checked.stderr
    applied = apply(site, policy)
    assert applied.returncode == 0 and f"Warning: metadata.name: {warning}" in applied.stderr
    assert ("is not published" in applied.stderr) == (published == "False")

    too_long = "False NameTooLong"
    status = site.expect(policy["kind"], "p" * length, Accepted="True", Published=published, Ready=too_long)
    assert warning in status["conditions"]["Enforced"]["message"]

    assert (
        "Warning" not in apply(site, resource("AccessControlPolicy", "p" * 63, {}), rule("r" * length, "true")).stderr
    )
    site.expect("AccessControlPolicy", "p" * 63, Ready="True")


def test_a_test_that_no_gateway_could_repeat_is_only_warned_of(site, webhook):
    warning = "gives claims, which this policy would never have"
    test = {"name": "ada is refused", "request": {"path": "/", "claims": {"sub": "ada"}}, "expect": {"allowed": False}}
    applied = apply(site, resource("AccessControlPolicy", "anonymous", {"tests": [test]}))
    assert applied.returncode == 0 and warning in applied.stderr
    site.expect("AccessControlPolicy", "anonymous", Accepted="True", Published="True")
    assert warning in site.operator.stderr()


def test_an_invalid_resource_that_is_stored_can_be_labelled_and_deleted(site, webhook):
    site.expect("RuleBody", "stored-before", Accepted="False")
    site.patch("RuleBody", "stored-before", {"metadata": {"labels": {"mend": "later"}}})
    with pytest.raises(Refused, match="denied the request"):
        site.edit("RuleBody", "stored-before", expression="2 +")
    site.delete("RuleBody", "stored-before")


def test_each_replica_keeps_its_own_certificate_in_the_bundle(site, webhook):
    first, second_port = site.operator, free_port()
    webhook.start_replica(second_port)
    assert webhook.ca_bundle().count("BEGIN CERTIFICATE") == 2

    webhook.change_client(caBundle=None)
    wait_for(lambda: webhook.ca_bundle().count("BEGIN CERTIFICATE") == 2, "both certificates are back")
    wait_for(webhook.refuses, "the first replica is trusted")

    first.process.send_signal(signal.SIGTERM)
    wait_for(lambda: first.get("/readyz").start == 503, "the first replica is stopping")
    assert webhook.refuses(), "it answers until the Service has dropped it"
    assert first.process.wait(30) == 0
    webhook.change_client(url=webhook.url(second_port))
    wait_for(webhook.refuses, "the second replica is trusted")


def test_a_replica_is_unready_until_it_is_trusted(site):
    webhook = Webhook(site)
    operator = webhook.start_replica(webhook.port, await_ready=False)
    site.create(rule("r", "true"))
    site.expect("RuleBody", "r", Ready="True")
    assert operator.get("/readyz").body == b"waiting for the webhook's certificate in the caBundle\n"
    webhook.register()
    wait_for(lambda: operator.get("/readyz").start == 200, "the replica is ready")


def test_the_promised_routes_and_metrics_are_there(site, webhook):
    site.create_offers()
    site.expect(*POLICY, Ready="True")
    for route in promises.promised("operator-route"):
        assert site.operator.get(route).start == 200
    assert promises.promised("operator-metric") - set(promises.metrics(site.operator.metrics())) == set()


@pytest.mark.parametrize("body", [b"", b"[" * 100_000, json.dumps({"kind": "AdmissionReview"}).encode()], ids=len)
def test_what_is_no_review_gets_400(webhook, body):
    tls = ssl.create_default_context(cadata=webhook.ca_bundle())
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
    with pytest.raises(urllib.error.HTTPError, match="400"):
        opener.open(webhook.url(webhook.port), body, timeout=30)
    assert webhook.refuses()
