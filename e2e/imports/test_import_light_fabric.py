"""Light-Fabric's files, imported and read directly. Both ways must decide alike."""

import json
import shutil
from pathlib import Path

import pytest
from harness import Gateway, json_reply, manifest, replace_file, resource, wait_for
from importing import TOKENS, UPSTREAM, Imported

SAMPLES = Path(__file__).parent / "samples/light-fabric"
SAMPLE = {path.name: path.read_bytes() for path in sorted(SAMPLES.iterdir())}
LOANS = [
    {"id": 1, "amount": 10, "open": True},
    {"id": 2, "amount": 5000, "open": True},
    {"id": 3, "amount": 10, "open": False},
]
YES = {"ruleType": "req-acc", "conditionLanguage": "cel", "expression": "true"}
NO = {**YES, "expression": "false"}


def filtering(action: str, permission: str = "{}", values: str = "null") -> dict:
    return {
        "rule.yml": f"""
            ruleBodies:
              pass: {{expression: "true"}}
              trim:
                ruleType: res-fil
                expression: statusCode == 200
                actions: [{{actionClassName: com.networknt.rule.{action}, actionValues: {values}}}]
            endpointRules:
              /loans@get: {{req-acc: [pass], res-fil: [trim], permission: {permission}}}
            """
    }


def test_roles_templates_parents_and_the_default(load):
    loans = load(SAMPLE)
    assert loans.status("GET /loans", {"role": "clerk"}) == 200
    assert loans.status("GET /loans/7", {"role": "clerk"}) == 200
    assert loans.status("GET /loans", {"role": "visitor"}) == 403
    assert loans.status("POST /loans/7/notes", {"role": "auditor"}) == 200
    assert loans.status("POST /loans/7/notes", {"role": "clerk"}) == 403
    assert loans.status("DELETE /loans", {"role": "auditor"}) == 403


def test_rows_and_columns(load):
    loans = load(SAMPLE)
    assert loans.explain("GET /loans", {"role": "clerk"}, LOANS)["body"] == [{"id": 1, "amount": 10}]
    assert loans.explain("GET /loans", {"role": "auditor"}, LOANS)["body"] == []


def test_a_skip_prefix_skips_authorization_only_and_ends_at_a_segment(load):
    loans = load(SAMPLE)
    assert [loans.status(f"PUT {path}", {}) for path in ("/status", "/status/db", "/statuses")] == [200, 200, 403]
    assert loans.status("GET /status") == 401


def test_a_skip_prefix_beats_the_endpoints_below_it_and_a_final_slash_counts(load):
    rules = {
        "ruleBodies": {"no": NO},
        "endpointRules": {"/ops@get": {"req-acc": ["no"]}, "/ops/x@get": {"req-acc": ["no"]}},
    }
    ops = load({"access-control.yml": "skipPathPrefixes: [/ops/]", "rule.yml": json.dumps(rules)})
    assert [ops.status(line, {}) for line in ("GET /ops/x", "GET /ops/y/z", "GET /ops", "PUT /ops")] == [
        200,
        200,
        403,
        403,
    ]


@pytest.mark.parametrize("values", ["access-control.defaultInclude: true", "access-control: {defaultInclude: true}"])
def test_values_fill_placeholders(load, values):
    loans = load({**SAMPLE, "values.yml": values})
    assert loans.explain("GET /loans", {"role": "auditor"}, LOANS)["body"] == LOANS


RULES = {"ruleBodies": {"yes": YES, "no": NO}, "endpointRules": {"/a@get": {"req-acc": ["yes", "no"]}}}
DOTTED = {f"rule.{key}": value for key, value in RULES.items()}


@pytest.mark.parametrize(
    "files",
    [
        {"values.yml": json.dumps({"rule": RULES})},
        {"values.yaml": json.dumps(DOTTED)},
        {"values.yml": json.dumps({key: json.dumps(value) for key, value in DOTTED.items()})},
        {
            "values.yml": json.dumps(DOTTED),
            "rule.yml": "ruleBodies: ${rule.ruleBodies:{}}\nendpointRules: ${rule.endpointRules:}",
        },
        {"RULE.YAML": json.dumps(RULES)},
        {"other-name.yml": json.dumps(RULES)},
    ],
    ids=["nested", "dotted", "JSON in strings", "placeholders", "upper case", "known by its keys"],
)
def test_where_the_rules_may_be(load, files):
    assert load(files).status("GET /a", {}) == 200
    assert load({**files, "access-control.yml": "accessRuleLogic: all"}).status("GET /a", {}) == 403


def test_a_placeholder_inside_a_string(load):
    rules = """
        ruleBodies:
          own:
            expression: headers['x-site'] == '${site.name:west}-${site.floor:1}'
        endpointRules: {/a@get: {req-acc: [own]}}
        """
    site = load({"rule.yml": rules, "values.yml": "site: {name: east}"})
    assert [site.status("GET /a", {}, headers={"x-site": name}) for name in ("east-1", "west-1")] == [200, 403]


@pytest.mark.parametrize("switch", ["enabled: false", "defaultDeny: false"])
def test_switches_that_open_still_need_credentials(load, switch):
    opened = load({"access-control.yml": switch})
    assert (opened.status("GET /anything", {}), opened.status("GET /anything")) == (200, 401)


def test_the_cel_row_action(load):
    loans = load(filtering("ResponseCelRowFilterAction", values="{rowExpression: row.amount > 10 || !row.open}"))
    assert loans.explain("GET /loans", {}, [*LOANS, {"id": 4}])["body"] == LOANS[1:]


def test_scp_counts_as_a_group_and_a_column_list_may_be_json(load):
    loans = load(filtering("ResponseColumnFilterAction", """{col: {group: {loans.r: '!["amount","open"]'}}}"""))
    assert loans.explain("GET /loans", {"scp": ["loans.r"]}, LOANS[:1])["body"] == [{"id": 1}]


def test_norway_is_no_boolean(load):
    loans = load(
        filtering("ResponseRowFilterAction", "{row: {role: {r: [{colName: land, operator: '!=', colValue: NO}]}}}")
    )
    assert loans.explain("GET /loans", {"role": "r"}, [{"land": "NO"}, {"land": "SE"}])["body"] == [{"land": "SE"}]


def test_the_output_spells_out_no_default(workshop):
    loans = workshop.imported("light-fabric", SAMPLE, "--name", "loans", *TOKENS, *UPSTREAM)
    assert set(loans.policy) == {"upstreams", "authentication", "claimMappings"}
    assert loans.specs("RuleBody")["allow-loan-read"] == {
        "ruleName": "Staff may read loans",
        "conditionSecurityProfile": "strict",
        "expression": "auditInfo.subject_claims.ClaimsMap.role != null",
        "actions": [{"actionClassName": "RoleBasedAccessControlAction"}],
    }
    assert '- {colName: amount, operator: "<", colValue: 1000}' in loans.text
    assert "rule.yml:3:5: `common` is left out, here and in 1 more" in loans.stderr
    assert loans.stderr.count("a skip prefix ends at a segment") == 1


def test_names_do_not_collide(workshop):
    rules = {
        "ruleBodies": {"mayRead": YES, "may-read": NO},
        "endpointRules": {"/a/b@get": {"req-acc": ["mayRead"]}, "/a-b@get": {"req-acc": ["may-read"]}},
    }
    both = workshop.imported("light-fabric", {"rule.yml": json.dumps(rules)}, *TOKENS)
    assert both.specs("RuleBody") == {"may-read": {"expression": "false"}, "may-read-2": {"expression": "true"}}
    assert (both.status("GET /a/b", {}), both.status("GET /a-b", {})) == (200, 403)


def test_a_value_without_a_placeholder_is_named_and_opens_nothing(workshop):
    files = {"access-control.yml": "enabled: true", "values.yml": "access-control.enabled: false"}
    closed = workshop.imported("light-fabric", files, *TOKENS)
    assert "values.yml:1:1: `access-control.enabled` is left out" in closed.stderr
    assert closed.status("GET /a", {}) == 403


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "rule.yml",
            "ruleBodies:\n  old:\n    conditions: [{propertyPath: role}]",
            "3:5: rule `old` is not written in CEL",
        ),
        ("rule.yml", "ruleBodies:\n  r:\n    expression: a ==", "rule.yml:3"),
        ("rule.yml", "ruleBodies:\n  r:\n    expression: x\n    ruleType: req-tra", "4:5: `ruleType` is `req-acc` or"),
        ("rule.yml", "endpointRules:\n  /a@get:\n    res-fill: []", "did you mean `res-fil`?"),
        ("rule.yml", "endpointRules:\n  /a@get:\n    req-acc: [gone]", "3:15: `ruleBodies` has no rule `gone`"),
        ("rule.yml", "endpointRules:\n  /a: {}", "rule.yml:2"),
        ("access-control.yml", "accessRuleLogic: every", "1:1: `accessRuleLogic` is `any` or `all`"),
        ("access-control.yml", "defaultDeny: maybe", "expected `true` or `false` in `defaultDeny`"),
        ("access-control.yml", "enabled: ${missing}", "values.yml does not give `missing`"),
        ("values.yml", "access-control.acessRuleLogic: all", "did you mean `access-control.accessRuleLogic`?"),
        ("values.yml", "access-control.enabled: ${access-control.enabled}", "refers to itself"),
        ("values.yml", "access-control.enabled: true\naccess-control: {enabled: false}", "is given twice"),
    ],
)
def test_both_ways_refuse_with_the_place(workshop, name, text, message):
    assert message in workshop.refused("light-fabric", {name: text}, *TOKENS)
    checked = workshop.run("check", "-f", name, "-o", "json")
    assert checked.returncode == 1 and name in checked.stdout


def test_a_placeholder_bomb_is_refused(workshop):
    levels = {f"v{level}": f"${{v{level + 1}}}" * 50 for level in range(6)}
    values = {"access-control.enabled": "${v0}", **levels, "v6": "x" * 1000}
    assert "expands to too much" in workshop.refused("light-fabric", {"values.yml": json.dumps(values)}, *TOKENS)


def test_check_and_explain_imply_a_policy_and_the_gateway_does_not(workshop):
    assert workshop.run("check", "-f", SAMPLES).returncode == 0
    assert Imported(workshop, [str(SAMPLES)]).status("GET /loans", {"role": "clerk"}) == 200
    served = workshop.run("gateway", "-f", SAMPLES, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0")
    assert served.returncode == 1 and "no AccessControlPolicy" in served.stderr


def test_the_files_join_only_one_policy(workshop):
    workshop.write({**SAMPLE, "policies.yaml": manifest(resource("AccessControlPolicy", name, {}) for name in "ab")})
    checked = workshop.run("check", "-f", ".")
    assert checked.returncode == 1 and "join one AccessControlPolicy" in checked.stdout + checked.stderr


def test_our_own_manifests_and_helm_values_may_have_those_names(workshop):
    policy = resource("AccessControlPolicy", "own", {"defaultDeny": False})
    workshop.write({"own/access-control.yaml": manifest([policy]), "own/values.yaml": "replicas: 2\nrule: {a: b}"})
    assert Imported(workshop, ["own"]).status("GET /a") == 200


def test_a_gateway_serves_the_files_and_reloads_them(binary, tmp_path, issuer, upstream):
    folder = shutil.copytree(SAMPLES, tmp_path / "config")
    own = {
        "upstreams": [{"name": "api", "url": upstream.url}],
        "authentication": {"jwt": [issuer.provider]},
        "defaultDeny": False,
        "skipPathPrefixes": ["/overridden"],
    }
    replace_file(folder / "policy.yaml", manifest([resource("AccessControlPolicy", "loans", own)]))
    upstream.reply = json_reply(LOANS)
    auditor = issuer.bearer({"role": "auditor"})
    with Gateway(binary, "-f", folder) as gateway:
        assert gateway.get("/loans", auditor).json() == []
        assert (gateway.get("/other", auditor).start, gateway.get("/overridden").start) == (403, 401)

        replace_file(folder / "values.yml", "access-control.defaultInclude: true\n")
        wait_for(lambda: gateway.get("/loans", auditor).json() == LOANS, "the new value is in force")

        replace_file(folder / "rule.yml", "ruleBodies: {old: {conditions: [{}]}}\n")
        wait_for(lambda: not gateway.status()["lastReload"]["ok"], "the broken file is refused")
        assert gateway.get("/loans", auditor).json() == LOANS
