"""Kubernetes's CEL library, in a gateway and under `check`."""

import subprocess

import pytest
from harness import Message, manifest, resource
from serving import asking, refusal

JSON = [("Content-Type", "application/json")]


@pytest.mark.parametrize(
    ("expression", "allowed", "denied"),
    [
        ("requestBody.contains(2) && requestBody.indexOf(2) == 1", "[1, 2]", "[2, 1]"),
        ("requestBody.all(name, price, price < 10 || name == 'book')", '{"book": 20}', '{"pen": 20}'),
        ("cel.bind(total, requestBody.sum(), total > 0 && total <= 10)", "[9, 0.5]", "[9, 1.5]"),
        ("sets.contains(['a', 'b'], requestBody)", '["b"]', '["b", "c"]'),
        ("url(requestBody).getHostname() == 'a.test'", '"https://a.test:8443/"', '"https://a.test@b.test/"'),
        ("string(ip(requestBody)) == 'fd00::1'", '"FD00:0::1"', '"fd00::2"'),
        (r"requestBody.matches(r'^\<{id}\Q.\E$')", '"<{id}."', '"<{id}x"'),
    ],
)
def test_a_rule_decides_with_it(serve, expression, allowed, denied):
    gateway = serve(asking(expression))
    assert gateway.send(Message("POST /x", JSON, allowed.encode())).start == 200
    assert refusal(gateway.send(Message("POST /x", JSON, denied.encode()))) == (403, "cel-denied")


def test_what_always_fails_is_refused_by_check_and_still_served(binary, serve, tmp_path):
    expression = "request.method == 'GET' || request.path > 5"
    (tmp_path / "rule.yaml").write_text(manifest([resource("RuleBody", "it", {"expression": expression})]))
    checked = subprocess.run([binary, "check", "-f", tmp_path], capture_output=True, text=True, check=False)
    assert checked.returncode == 1 and "this always fails: `>` does not apply to string and int" in checked.stdout

    gateway = serve(asking(expression))
    assert gateway.get("/x").start == 200
    assert refusal(gateway.send(Message("POST /x"))) == (403, "cel-evaluation")
