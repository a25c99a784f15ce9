"""Each thing that validation refuses or warns of: its message, its field, and the text under its caret."""

import re

import pytest
from authoring import OFFERS, marked
from commands import Cli

CONDITION = "size(identity.roles) > 0"
ROLE_ACTION = "    - actionClassName: RoleBasedAccessControlAction\n"
ROW_ACTION = "    - actionClassName: ResponseRowFilterAction\n"
COLUMN_ACTION = "    - actionClassName: ResponseColumnFilterAction\n"
UPSTREAMS = "  upstreams:\n"
END = "audiences: [offers]}\n"
API_KEY = "spec.authentication.apiKeys.credentials[0]"


def plus(kind, name, spec):
    """The edit that adds a resource."""
    return (
        END,
        f"{END}---\napiVersion: sluicegate.dev/v1alpha1\nkind: {kind}\nmetadata: {{name: {name}}}\nspec: {spec}\n",
    )


def api_key(claims):
    """The edit that adds an API key with these claims."""
    return (
        END,
        f"{END}    apiKeys: {{credentials: [{{consumer: c, secretRef: {{name: a, key: b}}, claims: {claims}}}]}}\n",
    )


# An edit of OFFERS, with « » around what the caret must underline; then the field, and a part of the message or help.
REFUSED = {
    "CEL that does not parse": ((CONDITION, "size(identity.roles) > «)» 0"), "spec.expression", "syntax error"),
    "an unknown variable": ((CONDITION, "«identty».user == ''"), "spec.expression", "did you mean `identity`?"),
    "an unknown function": ((CONDITION, "«sise»(identity.roles) > 0"), "spec.expression", "unknown function `sise`"),
    "a variable of the wrong phase": ((CONDITION, "«statusCode» == 200"), "spec.expression", "before the response"),
    "no boolean": (("statusCode == 200", "statusCode + 200"), "spec.expression", "not a boolean"),
    "a regex in CEL": ((CONDITION, "requestPath.matches(«'(a'»)"), "spec.expression", "invalid regex"),
    "a regex in an ACL": (
        plus("AclPolicy", "a", "{rules: [{action: deny, conditions: [{field: sub, strategy: regex, values: [(a]}]}]}"),
        "spec.rules[0].conditions[0].values[0]",
        "regex",
    ),
    "`matches` under the strict profile": (
        plus("RuleBody", "r", "{conditionSecurityProfile: strict, expression: \"requestPath.«matches»('a')\"}"),
        "spec.expression",
        "the strict profile does not allow `matches`",
    ),
    "an operator": (('"<"', '«"=<"»'), "spec.permission.row.role.viewer[0].operator", "unknown operator `=<`"),
    "an action": (
        ("RoleBasedAccessControlAction", "«RoleBaseAccessControlAction»"),
        "spec.actions[0].actionClassName",
        "did you mean `RoleBasedAccessControlAction`?",
    ),
    "a template": (("{shop}/", "«{shop»/"), "spec.endpoint", "a variable is a whole segment"),
    "an endpoint with no method": (("@get", ""), "spec.endpoint", "`{path}@{method}`"),
    "a URL": (('"http://offers:8080"', '«"offers:8080"»'), "spec.upstreams[0].url", "`offers:8080` is no URL"),
    "a CIDR": ((UPSTREAMS, f"  trustedProxies: [«10.0.0.0/33»]\n{UPSTREAMS}"), "spec.trustedProxies[0]", "is no CIDR"),
    "a duration": (("name: api,", "name: api, timeout: «soon»,"), "spec.upstreams[0].timeout", "`soon` is no duration"),
    "an action in the wrong phase": (
        ("RoleBasedAccessControlAction", "«ResponseRowFilterAction»"),
        "spec.actions[0].actionClassName",
        "runs only in a `res-fil` rule",
    ),
    "an action without its block": (("    roles: [viewer]\n", ""), "spec.reqAcc[0]", "reads `permission.roles`"),
    "rows that no action applies": ((ROW_ACTION, ""), "spec.permission.row", "no rule in `resFil` applies"),
    "columns that no action applies": ((COLUMN_ACTION, ""), "spec.permission.col", "no rule in `resFil` applies"),
    "an unknown dimension": (("col: {role:", "col: {«roles»:"), "spec.permission.col.roles", "unknown dimension"),
    "a missing rule": (("[by-role]", "[by-role, «by-rol»]"), "spec.reqAcc[1]", "did you mean `by-role`?"),
    "a missing ACL": ((UPSTREAMS, f"  acls: [«staff»]\n{UPSTREAMS}"), "spec.acls[0]", "there is no AclPolicy `staff`"),
    "a missing policy": (("{name: offers}", "{name: «ofers»}"), "spec.policyRef.name", "did you mean `offers`?"),
    "a rule of the other type": (("[by-role]", "[by-role, «trim»]"), "spec.reqAcc[1]", "belongs in `resFil`"),
    "a missing upstream": (("  reqAcc:", "  upstream: «apy»\n  reqAcc:"), "spec.upstream", "has no upstream `apy`"),
    "a missing upstream in setContext": (
        (ROLE_ACTION, f"{ROLE_ACTION}  onMatch: {{setContext: {{upstream: premium}}}}\n"),
        "spec.reqAcc[0]",
        "routes to `premium`, and the policy has no such upstream",
    ),
    "two EndpointRules for one key": (
        plus("EndpointRule", "twin", "{policyRef: {name: offers}, endpoint: «'/shops/{name}/offers@GET'»}"),
        "spec.endpoint",
        "EndpointRule `list` has the same endpoint",
    ),
    "a failing test": (
        (UPSTREAMS, f"  tests: [{{name: «open», request: {{path: /x}}, expect: {{status: 200}}}}]\n{UPSTREAMS}"),
        "spec.tests[0]",
        "the test `open` fails: status is 401, not 200",
    ),
    "an unknown field": (("  resFil:", "  «resFill»:"), "spec.resFill", "did you mean `resFil`?"),
    "an unknown value": (("res-fil", "«res-fill»"), "spec.ruleType", "did you mean `res-fil`?"),
    "a value of the wrong type": (("[by-role]", "«by-role»"), "spec.reqAcc", "write `[by-role]`"),
    "an origin with a path": (
        (UPSTREAMS, f"  cors: {{allowOrigins: [«'https://app.example/login'»]}}\n{UPSTREAMS}"),
        "spec.cors.allowOrigins[0]",
        "is no origin",
    ),
    "every origin with credentials": (
        (UPSTREAMS, f"  cors: {{allowOrigins: ['*'], allowCredentials: true}}\n{UPSTREAMS}"),
        "spec.cors.allowOrigins",
        "browsers refuse `*`",
    ),
    "an MCP resource that is no URL": (
        (UPSTREAMS, f"  mcp: {{path: /mcp, resource: «/mcp»}}\n{UPSTREAMS}"),
        "spec.mcp.resource",
        "is no URL",
    ),
    "an authority for keys that come without TLS": (
        (END, "audiences: [offers], jwks: {uri: 'http://keys', caSecretRef: {name: a, key: b}}}\n"),
        "spec.authentication.jwt[0].jwks.caSecretRef",
        "`https` URL",
    ),
    "a credential's second `sub`": (
        api_key("{sub: root}"),
        f"{API_KEY}.claims.sub",
        "from the credential's `consumer`",
    ),
    "a credential's rounded claim": (api_key("{uid: 123456789012345678901}"), f"{API_KEY}.claims.uid", "quotes"),
}

WARNED = {
    "columns before the rows that need them": (
        [(ROW_ACTION + COLUMN_ACTION, COLUMN_ACTION + ROW_ACTION), ("[id, priority]", "[id]")],
        "hides `priority`, which a row filter needs",
    ),
    "a role with no row entry": (
        [("roles: [viewer]", "roles: [viewer, admin]"), ("col: {role: {", "col: {role: {admin: '*', ")],
        "the role `admin` has no `row` entry",
    ),
    "a role with no col entry": (
        [
            ("roles: [viewer]", "roles: [viewer, admin]"),
            ("row: {role: {", "row: {role: {admin: [{colName: id, operator: '>', colValue: 0}], "),
        ],
        "the role `admin` has no `col` entry",
    ),
    "a rule that nobody uses": ([plus("RuleBody", "«spare»", "{expression: 'true'}")], "no EndpointRule uses the rule"),
    "an endpoint that the MCP server's path hides": (
        [("  upstreams:", "  mcp: {path: /}\n  upstreams:")],
        "never decides a request",
    ),
    "an ACL path that no request has": (
        [
            plus("AclPolicy", "paths", "{rules: [{action: deny, conditions: [{field: path, values: [«admin»]}]}]}"),
            ("  upstreams:", "  acls: [paths]\n  upstreams:"),
        ],
        "compared literally with the normalised path",
    ),
    "a column in another syntax": ([("[id, priority]", "[$.id, priority]")], "taken literally"),
    "no audience": ([(", audiences: [offers]", "")], "no audience is checked"),
    "a word that YAML takes for a boolean": ([("colValue: 50", "colValue: «NO»"), ('"<"', '"="')], "`NO` as `false`"),
    "a letter that kubectl takes for a boolean": (
        [("colValue: 50", "colValue: «Y»")],
        "kubectl reads `Y` as a boolean",
    ),
    "a key that kubectl takes for one": ([("row: {role: {", "row: {role: {«NO»: [], ")], "kubectl reads `NO`"),
    "a policy's name that no label holds": (
        [plus("AccessControlPolicy", f"«{'p' * 64}»", "{}")],
        "no gateway pod could name this policy",
    ),
    "a name that Kubernetes refuses": ([("name: list", "name: «listOffers»")], "Kubernetes would refuse the name"),
}


def only_finding(cli, edits, exit_code):
    """The one error, or warning, that these edits of OFFERS cause. It must underline the text that they mark."""
    text = OFFERS
    for old, new in edits:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    wanted = re.findall("«(.*)»", text)
    text = re.sub("[«»]", "", text)
    findings = cli.json("check", "-f", cli.write("p.yaml", text), exit_code=exit_code)["findings"]
    findings = [finding for finding in findings if exit_code == 0 or finding["severity"] == "error"]
    assert len(findings) == 1, findings
    assert findings[0]["file"] == "p.yaml"
    assert wanted in ([], [marked(text, findings[0])]), findings
    return findings[0]


@pytest.mark.parametrize("name", REFUSED)
def test_refused(binary, tmp_path, name):
    edit, field, words = REFUSED[name]
    finding = only_finding(Cli(binary, tmp_path), [edit], exit_code=1)
    assert finding["field"] == field
    assert words in f"{finding['message']} {finding['help']}"


@pytest.mark.parametrize("name", WARNED)
def test_warned_of(binary, tmp_path, name):
    edits, words = WARNED[name]
    cli = Cli(binary, tmp_path)
    finding = only_finding(cli, edits, exit_code=0)
    assert finding["severity"] == "warning"
    assert words in finding["message"]
    assert cli("check", "-f", "p.yaml", "--deny-warnings").returncode == 1


@pytest.mark.parametrize(
    ("edits", "advice"),
    [
        (
            [
                plus("AclPolicy", "a", "{rules: [{action: deny, conditions: [{field: «org.id», values: [x]}]}]}"),
                (UPSTREAMS, f"  acls: [a]\n{UPSTREAMS}"),
            ],
            "`/org/id`",
        ),
        (
            [(UPSTREAMS, f"  claimMappings: {{role: [«org.id», 'https://a.example/r', /a.b]}}\n{UPSTREAMS}")],
            "`/org/id`",
        ),
        ([(END, "audiences: [offers], audienceClaim: «org.id»}\n")], "`/org/id`"),
        ([("colValue: 50", "colValue: «'@org.id'»")], "`/org/id`"),
        ([(CONDITION, "'org.id' in request.claims")], "`request.claims.org.id`"),
        ([(CONDITION, "request.claims['org.id'] == 1")], "`request.claims.org.id`"),
    ],
)
def test_a_dotted_claim_name_is_warned_of(binary, tmp_path, edits, advice):
    finding = only_finding(Cli(binary, tmp_path), edits, exit_code=0)
    assert ("`org.id` names one claim" in finding["message"], advice in finding["help"]) == (True, True)


@pytest.mark.parametrize("tenant", ["common", "organizations/v2.0", "{tenantid}/v2.0"])
def test_an_entra_issuer_with_no_tenant_is_warned_of(binary, tmp_path, tenant):
    edit = ("login.example.com", f"login.microsoftonline.com/{tenant}")
    assert "admits nobody" in only_finding(Cli(binary, tmp_path), [edit], exit_code=0)["message"]


def test_one_run_reports_the_faults_of_every_resource(binary, tmp_path):
    cli = Cli(binary, tmp_path)
    text = OFFERS.replace("identity", "identty").replace("[trim]", "[trim, gone]").replace("[offers]}", "offers}")
    findings = cli.json("check", "-f", cli.write("p.yaml", text), exit_code=1)["findings"]
    assert [marked(text, finding) for finding in findings] == ["identty", "gone", "offers"]
