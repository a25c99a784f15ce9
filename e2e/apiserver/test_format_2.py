"""What makes a bundle format 2, and that what format 2 stored (e2e/fixtures/v2) opens and decides as it did."""

import base64
import json
import subprocess

import pytest
import yaml
from harness import ROOT, Gateway, Message, free_port, send, wait_for
from offers_site import POLICY

V2 = ROOT / "e2e/fixtures/v2"
ADA = ("Authorization", "Basic " + base64.b64encode(b"ada:secret-of-ada").decode())
VERA = ("x-api-key", "secret-of-vera")


@pytest.fixture
def check_gateway(binary, tmp_path):
    """Asks only what needs no upstream and no issuer, since those of the fixture do not exist."""
    keys = tmp_path / "mounts/keys"
    keys.mkdir(parents=True)
    (keys / "ada").write_text("secret-of-ada")
    (keys / "vera").write_text("secret-of-vera")

    def check(*source, env=()):
        authz, offline = free_port(), {"HTTPS_PROXY": f"http://127.0.0.1:{free_port()}", "NO_PROXY": "127.0.0.1"}
        flags = ("--mount-dir", keys.parent, "--authz-listen", f"127.0.0.1:{authz}")
        with Gateway(binary, *source, *flags, env=dict(env) | offline) as gateway:
            assert gateway.status()["revision"] == json.loads((V2 / "bundle.json").read_text())["revision"]
            for path, expected in {"/reports/": [200, 403], "/reports": [403, 403], "/exports": [403, 200]}.items():
                assert [send(authz, Message(f"GET {path}", [it])).start for it in (ADA, VERA)] == expected, path
            for start in ("DELETE /employees/1", "GET /employees?ordering=salary"):
                assert gateway.send(Message(start, [VERA])).start == 403, start
            refused = gateway.get("/mcp", ("Origin", "https://app.example"))
            assert refused.header("access-control-allow-origin") == "https://app.example"
            assert "https://staff.example/.well-known/" in refused.header("www-authenticate")

    return check


def test_a_bundle_is_format_2_only_while_it_uses_something_new(offers):
    before = offers.bundle()
    assert before["formatVersion"] == 1
    offers.edit(*POLICY, identityHeaders=["consumer"])
    offers.expect(*POLICY, Ready="True", Enforced="True")
    assert offers.bundle()["formatVersion"] == 2
    offers.edit(*POLICY, identityHeaders=None)
    offers.expect(*POLICY, Ready="True")
    assert offers.bundle() == before


def test_a_gateway_opens_the_bundle(check_gateway):
    check_gateway("--bundle", V2)


def test_check_reads_the_resources(binary):
    checked = subprocess.run([binary, "check", "-o", "json", "-f", V2 / "resources.yaml"], capture_output=True)
    assert (checked.returncode, json.loads(checked.stdout)["tests"]) == (0, {"run": 2, "failed": 0})


def test_the_operator_takes_over_from_the_resources_and_their_statuses(site, check_gateway):
    site.restore(yaml.safe_load((V2 / "resources.yaml").read_text())["items"])
    site.start_operator()
    wait_for(lambda: site.items("ConfigMap"), "the bundle is published")
    check_gateway("--policy", "staff", "--namespace", site.name, env=site.api.cluster.env)
    assert site.bundle("staff") == json.loads((V2 / "bundle.json").read_text())
