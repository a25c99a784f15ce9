"""The gateway decides each kind of Casbin model as an independent implementation, pycasbin, does."""

import itertools
import json
from pathlib import Path

import casbin
import pytest
import yaml
from casbin import util
from harness import JSON_TYPE, Message
from serving import OPEN, refusal

MODELS = yaml.safe_load(Path(__file__).with_name("casbin_models.yaml").read_text())


def model_text(kind):
    sections = {
        "request_definition": {"r": kind.get("r", "sub, obj, act")},
        "policy_definition": {"p": kind.get("p", "sub, obj, act")},
        "role_definition": kind.get("g", {}),
        "policy_effect": {"e": kind.get("e", "some(where (p.eft == allow))")},
        "matchers": {"m": kind["m"]},
    }
    return "".join(
        f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())
        for section, values in sections.items()
    )


@pytest.mark.parametrize("name", MODELS)
def test_decisions_agree_with_pycasbin(name, serve, tmp_path):
    kind = MODELS[name]
    (tmp_path / "model.conf").write_text(model_text(kind))
    (tmp_path / "policy.csv").write_text(kind["policy"])
    enforcer = casbin.Enforcer(str(tmp_path / "model.conf"), str(tmp_path / "policy.csv"))
    for function, implementation in {
        "keyGet": util.key_get,
        "keyGet2": util.key_get2,
        "keyGet3": util.key_get3,
    }.items():
        enforcer.add_function(function, implementation)  # pycasbin has these, and does not register them.

    request = [f"requestBody[{index}]" for index in range(len(kind["ask"]))]
    source = {"model": model_text(kind), "policy": {"inline": kind["policy"]}, "request": request}
    gateway = serve(
        {
            "policy": OPEN,
            "rules": {"model": {"conditionLanguage": "casbin", "casbin": source}},
            "endpoints": [{"endpoint": "/@post", "reqAcc": ["model"]}],
        }
    )

    theirs, ours = {}, {}
    for values in itertools.product(*kind["ask"]):
        body = json.dumps(values)
        theirs[body] = (200, None) if enforcer.enforce(*values) else (403, "casbin-denied")
        ours[body] = refusal(gateway.send(Message("POST /", [JSON_TYPE], body.encode())))
    assert ours == theirs
    assert len(set(theirs.values())) == 2, "the table must have both verdicts"
