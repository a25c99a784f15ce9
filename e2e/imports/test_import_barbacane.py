"""`sluicegate import barbacane`."""

import base64
import json
from pathlib import Path

import pytest
import yaml
from harness import ISSUER, Gateway, Message, Server, json_reply
from importing import TOKENS, UPSTREAM

SAMPLE = {"openapi.yaml": (Path(__file__).parent / "samples/barbacane/openapi.yaml").read_bytes()}


def use(name: str, **config) -> dict:
    return {"name": name, "config": config}


JWT = use("jwt-auth", issuer=ISSUER, audience="offers")


def spec(*chain: dict, **own_chains: list) -> dict:
    """A file with POST /a on the global chain, and POST /NAME for each chain of an operation's own."""
    paths = {f"/{name}": {"post": {"x-barbacane-middlewares": own}} for name, own in own_chains.items()}
    document = {"openapi": "3.1.0", "x-barbacane-middlewares": list(chain), "paths": {"/a": {"post": {}}, **paths}}
    return {"api.yaml": yaml.safe_dump(document, sort_keys=False)}


@pytest.fixture
def library(workshop):
    return workshop.imported("barbacane", SAMPLE, *UPSTREAM)


def test_each_operation_is_an_endpoint_with_nothing_below_it(library):
    assert [library.status(line, {}) for line in ("GET /books", "GET /books/1", "PUT /books")] == [200, 403, 403]
    assert library.specs("EndpointRule")["library-list-books"] == {
        "policyRef": {"name": "library"},
        "endpoint": "/books@get",
        "subpaths": False,
        "acls": ["library-acl"],
    }
    assert library.policy["problemTypePrefix"] == "urn:barbacane:error:"


def test_an_operations_entry_replaces_the_global_one_and_stacked_rules_all_hold(library):
    assert library.status("GET /books", {"teams": ["suspended"]}) == 403
    north = {"teams": ["librarians", "suspended"], "branch": "north"}
    assert library.status("POST /books", north, body={"isbn": 1}) == 200
    assert library.status("POST /books", north, body={}) == 403
    assert library.status("POST /books", {**north, "branch": "south"}, body={"isbn": 1}) == 403


def test_only_the_groups_claim_gives_groups(library):
    elsewhere = {"roles": ["librarians"], "groups": ["librarians"], "branch": "north"}
    assert library.status("POST /books", elsewhere, body={"isbn": 1}) == 403


def test_a_rule_that_fails_is_a_500(library):
    outcome = library.explain("POST /books", {"teams": ["librarians"]})
    assert (outcome["status"], outcome["code"]) == (500, "cel-evaluation")


def test_a_guard_denies_with_its_own_status_and_code(library):
    outcome = library.explain("DELETE /books/rare-1", {})
    assert (outcome["status"], outcome["code"]) == (409, "book_is_rare")
    assert library.status("DELETE /books/1", {}) == 200


def test_an_empty_chain_is_public(library):
    assert (library.status("GET /opening-hours"), library.status("GET /books")) == (200, 401)


def test_what_is_left_out_is_named_once(library):
    assert library.stderr.count("openapi.yaml:4:5: `correlation-id` is left out") == 1
    assert "openapi.yaml:10:7: `skip_signature_validation` is left out" in library.stderr
    assert "skip" not in library.text


def test_guards_alone_allow_the_rest(workshop):
    guard = use(
        "cel",
        expression="request.body_json.size > 9 && request.claims.tier != 'gold'",
        on_match={"deny": {"code": "too_big", "status": 500}},
    )
    shop = workshop.imported("barbacane", spec(JWT, guard))
    cases = [("gold", 10), ("free", 1), ("free", 10)]
    assert [shop.status("POST /a", {"tier": tier}, body={"size": size}) for tier, size in cases] == [200, 200, 403]
    assert "stricter than Barbacane: a `deny` guard" in shop.stderr


def test_an_excerpt_decides_every_request(workshop):
    excerpt = yaml.safe_dump([use("acl", allow=["gold"], consumer_groups={"eve": ["gold"]}, deny_consumers=["bob"])])
    shop = workshop.imported("barbacane", {"acl.yaml": excerpt}, *TOKENS)
    callers = [{"sub": "eve"}, {"roles": ["gold"]}, {}, {"sub": "bob", "roles": ["gold"]}]
    assert [shop.status("GET /x/y", claims) for claims in callers] == [200, 200, 403, 403]


@pytest.mark.parametrize("head", ["", "x-barbacane-middlewares:\n"])
def test_a_file_that_lost_its_indentation_is_refused(workshop, head):
    flat = head + "- name: acl\nconfig:\nallow:\n- staff\n"
    assert "lost its indentation" in workshop.refused("barbacane", {"a.yaml": flat}, *TOKENS)


OIDC = {"issuer_url": ISSUER, "audience": "offers"}


@pytest.mark.parametrize(
    ("authentication", "allowed", "denied"),
    [
        (use("oidc-auth", **OIDC), {"scope": "read staff"}, {"roles": ["staff"]}),
        (use("oidc-auth", **OIDC), {"scope": "staff"}, {"scope": "staff", "sub": None, "client_id": "job"}),
        (use("oidc-auth", **OIDC, groups_claim="org/teams"), {"org": {"teams": ["staff"]}}, {"scope": "staff"}),
        (use("oidc-auth", **OIDC, groups_claim="teams"), {"teams": "staff"}, {"teams": "former staff"}),
        (use("oidc-auth", **OIDC, groups_claim="t", groups_claim_separator=";"), {"t": "a; staff"}, {"t": "a staff"}),
        (use("oidc-auth", **OIDC, required_scopes="a b"), {"scope": "b staff a"}, {"scope": "staff a"}),
        (use("jwt-auth", issuer=ISSUER, groups_claim="t"), {"t": "a staff"}, {"t": "former staff,a"}),
        (JWT, {"sub": "eve"}, {"roles": ["staff"], "groups": ["staff"]}),
    ],
)
def test_the_groups_that_an_acl_sees(workshop, authentication, allowed, denied):
    acl = use("acl", allow=["staff"], consumer_groups={"eve": ["staff"]})
    desk = workshop.imported("barbacane", spec(authentication, acl))
    assert (desk.status("POST /a", allowed), desk.status("POST /a", denied)) == (200, 403)


def test_an_operation_may_require_more_scopes(workshop):
    desk = workshop.imported(
        "barbacane", spec(use("oidc-auth", **OIDC), b=[use("oidc-auth", **OIDC, required_scopes="w")])
    )
    assert desk.policy["authentication"] == {"jwt": [{"issuer": ISSUER, "audiences": ["offers"]}]}
    assert [desk.status("POST /a", {}), desk.status("POST /b", {}), desk.status("POST /b", {"scope": "w"})] == [
        200,
        403,
        200,
    ]


def test_api_keys_become_a_secret(workshop, binary, upstream):
    keys = [{"id": "till", "key": "hunter2", "name": "Till", "scopes": ["sell"]}, {"id": "sign", "key": "env://SIGN"}]
    files = spec(use("apikey-auth", header_name="X-Key", keys=keys), use("acl", allow=["sell"]))
    shop = workshop.imported("barbacane", files, "--name", "shop", "--upstream", upstream.url)
    assert "hunter2" not in shop.text + shop.stderr
    assert 'secret generic shop-keys --from-literal=till=... --from-literal=sign="$SIGN"' in shop.stderr

    workshop.write({"mount/shop-keys/till": "hunter2", "mount/shop-keys/sign": "other"})
    with Gateway(binary, "-f", shop.path, "--mount-dir", workshop.folder / "mount") as gateway:
        statuses = [gateway.send(Message("POST /a", [("x-key", key)])).start for key in ("hunter2", "other", "none")]
        assert statuses == [200, 403, 401]


def test_passwords_become_a_secret(workshop, binary, upstream):
    users = [
        {"username": "ada@desk", "password": "hunter2", "roles": ["staff"]},
        {"username": "ada_desk", "password": "env://OTHER"},
    ]
    files = spec(use("basic-auth", credentials=users), use("acl", allow=["staff"], hide_consumer_in_errors=True))
    desk = workshop.imported("barbacane", files, "--name", "desk", "--upstream", upstream.url)
    assert "hunter2" not in desk.text + desk.stderr
    assert 'secret generic desk-users --from-literal=ada_desk=... --from-literal=ada_desk_="$OTHER"' in desk.stderr

    workshop.write({"mount/desk-users/ada_desk": "hunter2", "mount/desk-users/ada_desk_": "other"})
    with Gateway(binary, "-f", desk.path, "--mount-dir", workshop.folder / "mount") as gateway:

        def call(login: bytes) -> Message:
            return gateway.send(Message("POST /a", [("Authorization", "Basic " + base64.b64encode(login).decode())]))

        assert (call(b"ada@desk:hunter2").start, call(b"ada@desk:other").start) == (200, 401)
        problem = call(b"ada_desk:other").json()
        assert problem["type"] == "urn:barbacane:error:acl-denied" and "consumer" not in problem


@pytest.mark.parametrize(
    "credential", ["{username: a, password: !hunter2 }", "{username: a, password: x,hunter2}", "a:hunter2"]
)
def test_no_error_shows_a_password(workshop, credential):
    text = f"- name: basic-auth\n  config:\n    credentials:\n      - {credential}\n"
    stderr = workshop.refused("barbacane", {"a.yaml": text})
    assert "a.yaml:4" in stderr and "hunter2" not in stderr


def test_opa_is_asked(workshop, binary, upstream):
    with Server() as opa:
        opa.reply = lambda request: json_reply({"result": request.json()["input"]["body"] == "please"})
        rule = use(
            "opa-authz",
            opa_url=f"{opa.url}/v1/data/ok",
            timeout=20.5,
            include_body=True,
            include_claims=True,
            deny_message="Ask nicely",
        )
        asked = workshop.imported("barbacane", spec(rule), "--anonymous", "--upstream", upstream.url)
        assert asked.specs("RuleBody")["barbacane-opa-authz"]["opa"] == {
            "url": f"{opa.url}/v1/data/ok",
            "timeout": "20500ms",
            "includeBody": True,
        }
        with Gateway(binary, "-f", asked.path) as gateway:
            assert gateway.send(Message("POST /a", body=b"please")).start == 200
            assert gateway.send(Message("POST /a", body=b"now")).json()["detail"] == "Ask nicely"


ROUTING = spec(
    use("cel", expression="request.claims.tier == 'gold'", on_match={"set_context": {"ai.target": "large"}}),
    use(
        "cel",
        expression="request.headers['x-size'] == 'l'",
        on_match={"set_context": {"ai.target": "large", "ai.policy": "p"}},
    ),
)


def test_ai_target_picks_the_upstream(workshop, binary, upstream):
    with Server() as large:
        models = workshop.imported(
            "barbacane", ROUTING, "--anonymous", "--upstream", upstream.url, "--upstream", f"large={large.url}"
        )
        with Gateway(binary, "-f", models.path) as gateway:
            assert [gateway.send(Message("POST /a", headers)).start for headers in ([], [("x-size", "l")])] == [
                200,
                200,
            ]
        assert (len(upstream.seen), len(large.seen)) == (1, 1)
        assert json.loads(large.seen[0].header("x-auth-context")) == {"ai.target": "large", "ai.policy": "p"}


def test_a_target_without_an_upstream(workshop):
    assert "--upstream large=URL" in workshop.imported("barbacane", ROUTING, "--anonymous", *UPSTREAM).stderr
    misspelt = ("--upstream", "lagre=http://127.0.0.1:2")
    assert "no upstream is called `large`" in workshop.refused(
        "barbacane", ROUTING, "--anonymous", *UPSTREAM, *misspelt
    )


def test_a_greedy_variable_takes_the_rest_of_the_path(workshop):
    files = workshop.imported("barbacane", spec(JWT, **{"files/{rest+}": [JWT]}))
    assert [files.status(f"POST {path}", {}) for path in ("/files/x/y", "/files")] == [200, 403]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            spec(JWT, use("ip-restriction", allow=["10.0.0.0/8"])),
            "api.yaml:7:3: `ip-restriction` cannot be carried over",
        ),
        (spec(use("apikey-auth", key_location="query")), "reads keys only from a header"),
        (spec(use("oidc-auth", issuer_url="env://ISSUER")), "give `--issuer URL`"),
        (spec(JWT, use("cel", expression="!('x-auth-scope' in request.headers)")), "sets no header `x-auth-scope`"),
        (spec(JWT, use("acl", allow=["x"]), b=[JWT]), "no authentication runs before `acl`"),
        (spec(JWT, use("response-transformer", body={"remove": ["/pin"]})), "`response-transformer` cannot be"),
        (spec(JWT, use("acl", dney=["x"])), "did you mean `deny`?"),
        (spec(JWT, use("acl", allow="admin")), "expected a list in `allow`"),
        (spec(JWT, use("cel", expression="request.")), "api.yaml:9"),
        (spec(JWT, b=[use("jwt-auth", issuer="https://other.example")]), "cannot share a policy"),
        (spec(b=[JWT], c=[use("basic-auth")]), "cannot share a policy"),
        (spec(use("acl", allow=["x"]), b=[JWT]), "no authentication runs before `acl`"),
        (spec(use("jwt-auth")), "give `--issuer URL`"),
        (spec(use("jwt-auth", issuer=ISSUER, clock_skew_seconds=0)), "would accept tokens for longer"),
        (
            {"api.yaml": "openapi: 3.1.0\npaths:\n  /a:\n    $ref: other.yaml"},
            "api.yaml:4:5: `$ref` cannot be carried over",
        ),
        ({"api.yaml": "openapi: 3.1.0\nx-barbacane-middlewares: []"}, "no operation"),
        ({"api.yaml": "x-barbacane-middleware: [{name: acl}]\npaths: {/a: {get: {}}}"}, "did you mean"),
    ],
)
def test_what_would_widen_access_fails(workshop, files, message):
    assert message in workshop.refused("barbacane", files, "--anonymous")
