"""What version 1 stored (e2e/fixtures/v1) opens, and decides as it did."""

import base64
import gzip
import json
import subprocess

import pytest
import yaml
from harness import ROOT, Gateway, Message, free_port, send

V1 = ROOT / "e2e/fixtures/v1"
CALLERS = {
    "ada": [("Authorization", "Basic " + base64.b64encode(b"ada:secret-of-ada").decode())],
    "vera": [("x-api-key", "secret-of-vera")],
    "nobody": [],
}
# What ada, vera and nobody get.
ANSWERS = {
    "/health": [200, 200, 200],
    "/offers/1": [200, 200, 401],
    "/offers/secret": [403, 403, 401],
    "/guarded": [200, 403, 401],
    "/drafts": [200, 403, 401],
    "/reports/1": [200, 403, 401],
    "/exports/1": [200, 403, 401],
    "/unknown": [403, 403, 401],
}


@pytest.fixture
def answers(binary, issuer, tmp_path):
    """Asks a gateway for its verdicts alone, since the fixtures' upstreams do not exist."""
    keys = tmp_path / "mounts/keys"
    keys.mkdir(parents=True)
    (keys / "ada").write_text("secret-of-ada")
    (keys / "vera").write_text("secret-of-vera")
    (keys / "jwks").write_text(json.dumps({"keys": [issuer.jwk]}))

    def of(*source, env=None):
        port = free_port()
        with Gateway(binary, *source, "--mount-dir", keys.parent, "--authz-listen", f"127.0.0.1:{port}", env=env):
            return {path: [send(port, Message(f"GET {path}", it)).start for it in CALLERS.values()] for path in ANSWERS}

    return of


@pytest.mark.parametrize(("key", "encode"), [("bundle.json", bytes), ("bundle.json.gz", gzip.compress)])
def test_a_gateway_opens_the_bundle(answers, tmp_path, key, encode):
    (tmp_path / key).write_bytes(encode((V1 / "bundle.json").read_bytes()))
    assert answers("--bundle", tmp_path) == ANSWERS


def test_check_reads_the_resources_and_faults_only_the_broken_ones(binary):
    checked = subprocess.run([binary, "check", "-o", "json", "-f", V1 / "resources.yaml"], capture_output=True)
    report = json.loads(checked.stdout)
    assert {it["name"] for it in report["findings"] if it["severity"] == "error"} == {"edited", "never-valid"}
    assert report["tests"] == {"run": 2, "failed": 0}


def test_the_operator_takes_over_from_the_resources_and_their_statuses(site, answers):
    stored = yaml.safe_load((V1 / "resources.yaml").read_text())["items"]
    site.restore(stored)
    site.start_operator()

    # That the policy is published shows that its tests still pass, and with them its filters.
    policy = site.expect("AccessControlPolicy", "offers", Published="True", Ready="False MembersInvalid")
    assert answers("--policy", "offers", "--namespace", site.name, env=site.api.cluster.env) == ANSWERS
    assert site.bundle()["revision"] == policy["revision"] == json.loads((V1 / "bundle.json").read_text())["revision"]
    for it in stored:
        was = {
            condition["type"]: f"{condition['status']} {condition['reason']}"
            for condition in it["status"]["conditions"]
        }
        site.expect(it["kind"], it["metadata"]["name"], **was)
