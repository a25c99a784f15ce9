"""gateway/examples/custom_engine.rs, which runs a gateway that knows one more condition language."""

import subprocess
from pathlib import Path

import pytest
from case_files import resources
from harness import PATIENCE, Message, json_reply, manifest, send
from serving import refusal


@pytest.fixture
def example(binary, issuer, upstream, tmp_path):
    """example(expression) gives the command that guards /@* with that rule."""
    program = Path(binary).parent / "examples" / "custom_engine"
    assert program.is_file(), f"{program} is not built: run `cargo build --workspace --examples`"

    def command(expression):
        rules = {"plan": {"conditionLanguage": "tier", "expression": expression}}
        spec = {"rules": rules, "endpoints": [{"endpoint": "/@*", "reqAcc": ["plan"]}]}
        (tmp_path / "policy.yaml").write_text(manifest(resources(spec, issuer, {"api": upstream.url})))
        return [program, tmp_path / "policy.yaml", "127.0.0.1:0"]

    return command


@pytest.fixture
def ask(example, issuer, upstream):
    upstream.reply = json_reply({"id": 1, "forecast": 7})
    with subprocess.Popen(example("silver"), stdout=subprocess.PIPE, text=True) as process:
        try:
            port = int(process.stdout.readline().rsplit(":", 1)[1])
            yield lambda tier: send(port, Message("GET /reports", [issuer.bearer({"tier": tier})]))
        finally:
            process.kill()


def test_it_allows_mutates_and_denies(ask):
    assert ask("gold").json() == {"id": 1, "forecast": 7}
    assert (ask("silver").json(), ask("silver").header("x-upgrade-to")) == ({"id": 1}, "gold")
    assert refusal(ask("bronze")) == (403, "tier-denied")
    assert ask("bronze").json()["detail"] == "This needs the silver tier"
    assert refusal(ask(None)) == (403, "tier-evaluation")


def test_a_panic_denies_that_request_and_no_other(ask, upstream):
    for _ in range(10):
        reply = ask("tin")
        assert refusal(reply) == (403, "tier-evaluation")
        assert reply.json()["detail"].startswith("engine_error:")
    assert not upstream.seen
    assert ask("gold").start == 200


def test_its_source_is_validated(example):
    result = subprocess.run(example("copper"), capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert result.returncode == 1
    assert "spec.expression" in result.stderr
    assert "`copper` is no tier" in result.stderr
