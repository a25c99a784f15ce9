"""A policy test that gives what a gateway would never see fails `check`, and stops no gateway."""

import pytest
from case_files import resources
from commands import Cli
from harness import manifest
from serving import asking

SUSPENDED = "!('suspended' in identity.groups)", {"claims": {"groups": ["suspended"]}}, "would never have"
FORWARDED = "headers['x-forwarded-proto'] == 'http'", {"headers": {"x-forwarded-proto": "https"}}, "would never see"
HOP_BY_HOP = "!('x-flag' in headers)", {"headers": {"x-flag": "1", "connection": "x-flag"}}, "would never see"


@pytest.fixture(params=[SUSPENDED, FORWARDED, HOP_BY_HOP], ids=["claims", "forwarded", "hop-by-hop"])
def flawed(request):
    """A policy whose test expects a refusal that no gateway would give, and what is said of it."""
    expression, given, said = request.param
    test = {"name": "is refused", "request": {"path": "/a", **given}, "expect": {"allowed": False}}
    return asking(expression, tests=[test]), said


def test_check_fails(binary, tmp_path, issuer, flawed):
    spec, said = flawed
    done = Cli(binary, tmp_path)("check", "-f", "-", stdin=manifest(resources(spec, issuer, {"api": "http://api"})))
    assert done.returncode == 1
    assert "error: the test `is refused`" in done.stdout and said in done.stdout


def test_a_gateway_warns_and_serves(serve, flawed):
    spec, said = flawed
    gateway = serve(spec)
    assert gateway.get("/a").start == 200
    assert any("WARN" in line and said in line for line in gateway.stderr().splitlines())


def test_explain_ignores_the_claims_and_says_so(binary, tmp_path, issuer):
    policy = manifest(resources(asking(SUSPENDED[0]), issuer, {"api": "http://api"}))
    done = Cli(binary, tmp_path)("explain", "-f", "-", "GET", "/a", "--claims", '{"groups": "suspended"}', stdin=policy)
    assert done.stdout.startswith("GET /a: allowed")
    assert "this policy has no `authentication`" in done.stderr
