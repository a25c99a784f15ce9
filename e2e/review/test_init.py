"""`init` drafts a policy that fits the API, serves it, and grants only to `admin`."""

import json

import pytest
import yaml
from harness import JSON_TYPE, Gateway, Message, manifest
from reviewing import ISSUER, answering, array, collection, described, record, ref


@pytest.mark.parametrize(
    ("fixture", "rows", "row", "members", "sort"),
    [
        ("django_api", "/api/employees/", "/api/employees/{}/", ("results", "count"), "ordering"),
        ("fastapi_api", "/employees/", "/employees/{}", ("items", "total"), "sort"),
    ],
)
def test_the_draft_serves_a_real_api(request, tool, binary, issuer, fixture, rows, row, members, sort):
    api = request.getfixturevalue(fixture)
    drafted = tool.init(api.description(), "--upstream", api.url, *ISSUER).stdout
    assert [it["message"] for it in tool.findings(drafted, api.description()) if "/reports" not in it["message"]] == []

    # The grant that the comment offers is taken as it stands.
    resources = list(yaml.safe_load_all(drafted.replace("    # A grant", "# A grant").replace("    # ", "    ")))
    resources[0]["spec"]["authentication"]["jwt"] = [issuer.provider]
    with Gateway(binary, "-f", tool.folder / tool.write("served.yaml", manifest(resources))) as gateway:

        def call(role, start, body=None):
            headers = [issuer.bearer({"role": role, "tenant": "acme"}), *([JSON_TYPE] if body else [])]
            return gateway.send(Message(start, headers, json.dumps(body).encode() if body else b""))

        page = call("admin", f"GET {rows}?tenant=acme&{sort}=-salary").json()
        assert ([it["salary"] for it in page[members[0]]], page[members[1]]) == ([8400, 7500, 5600], 4)
        new = {"tenant": "acme", "login": "eve", "name": "Eve", "email": "e@acme.example", "salary": 1, "manager_id": 4}
        created = call("admin", f"POST {rows}", new)
        assert (created.start, created.json()["manager"]["login"]) == (201, "bo")
        own = row.format(created.json()["id"])
        assert call("admin", f"PATCH {own}", {"salary": 2}).json()["salary"] == 2
        assert call("admin", f"PUT {own}", call("admin", f"GET {own}").json() | {"name": "E"}).json()["name"] == "E"
        assert [call("admin", f"{method} {own}").start for method in ("DELETE", "GET")] == [204, 404]

        page = call("member", f"GET {rows}").json()
        assert ([it["login"] for it in page[members[0]]], page[members[1]]) == (["bo", "ada", "cy"], 4)
        assert "salary" not in json.dumps(page)
        assert call("member", f"GET {row.format(7)}").json()["manager"] is None
        assert call("member", f"GET {rows}?{sort}=salary").start == 403
        assert call("member", f"PATCH {row.format(5)}", {"salary": 9}).start == 403
        assert call("guest", f"GET {rows}").start == 403


def test_only_admin_is_granted_anything(tool, staff_description):
    tool.write("policy.yaml", tool.init(staff_description).stdout)
    matrix = json.loads(tool("matrix", "-f", "policy.yaml", "--openapi", "openapi.txt", "-o", "json").stdout)
    assert matrix["roles"] == ["admin", "any other role", "anonymous"]
    cells = {line["operation"]: list(line["cells"].values()) for line in matrix["operations"]}
    assert cells.pop("* /**") == ["no", "no", "no"]
    assert (len(cells), {tuple(each) for each in cells.values()}) == (7, {("yes", "no", "no")})


def test_what_is_not_clear_stays_closed_and_is_named(tool, staff_description):
    drafted = tool.init(staff_description).stdout
    comments = " ".join(line for line in drafted.splitlines() if line.startswith("#"))
    assert "Fields: id, tenant, login, name, email, salary, manager, manager_id" in comments
    assert "`search`" in comments and "search" not in json.dumps(list(yaml.safe_load_all(drafted)))


def test_wrappers_keys_and_parameters(tool):
    page = record("next_cursor", "debug", data=array(ref("Pet")), meta=record("total", "page", "trace"))
    parameters = ["status", "min_age", "born__lt", "filter[name]", "per_page", "sort", "expand"]
    paths = {
        "/pets": {"get": answering(page, *parameters), "post": answering(ref("Pet"), body=ref("NewPet"))},
        "/pets/{petId}": {"get": answering(record(pet=ref("Pet")))},
    }
    pet = {"allOf": [ref("NewPet"), record("id", litter=array(ref("Pet")))]}
    specs = tool.drafted(described(paths, Pet=pet, NewPet=record("name", "status", "age", "born")))
    assert specs["EndpointRule"][0]["data"] == {
        "policy": "shop-pet",
        "key": "id",
        "rowsAt": "/data",
        "rowAt": "/pet",
        "bodyAt": "",
        "keep": ["next_cursor", "meta.page"],
        "totals": ["meta.total"],
        "query": {
            "allow": ["per_page"],
            "pin": {"status": "status"},
            "filter": {"min_age": "age", "born__lt": "born", "filter[name]": "name"},
            "sort": "sort",
            "sortBy": ["id", "name", "status", "age", "born"],
        },
    }
    grant = {"name": "admins", "roles": ["admin"], "actions": ["read", "create"]}
    written = ["name", "status", "age", "born"]
    assert specs["DataPolicy"] == [{"nested": {"litter": "shop-pet"}, "grants": [{**grant, "write": written}]}]


@pytest.mark.parametrize(("upstream", "path"), [("http://api", "/v2/pets/{id}"), ("http://api/v2/", "/pets/{id}")])
def test_the_path_of_the_server(tool, upstream, path):
    description = described(collection("/pets", "Pet"), Pet=record("id"))
    description["servers"] = [{"url": "https://{host}/{version}", "variables": {"version": {"default": "v2"}}}]
    assert tool.drafted(description, "--upstream", upstream, "--anonymous")["EndpointRule"][0]["collection"] == path


@pytest.mark.parametrize(
    ("offered", "drafted"),
    [
        (["application/*+json"], "application/json"),
        (["*/*"], "application/json"),
        (["Application/JSON; charset=utf-8"], "application/json"),
        (["application/hal+json", "application/json"], "application/json"),
        (["application/*+json", "application/hal+json"], "application/hal+json"),
        (["application/x-ndjson", "text/json"], "text/json"),
        (["application/x-ndjson"], None),
        (["application/JSON-Patch+json"], None),
        (["json"], None),
    ],
)
def test_only_json_makes_a_collection(tool, offered, drafted):
    paths = collection("/pets", "Pet")
    for path in paths.values():
        response = path["get"]["responses"]["200"]
        response["content"] = dict.fromkeys(offered, response["content"]["application/json"])
    data = tool.drafted(described(paths, Pet=record("id")))["EndpointRule"][0].get("data")
    assert (data and data.get("mediaType", "application/json")) == drafted


def test_what_a_policy_cannot_name_is_left_out(tool):
    long = "k" * 3000
    paths = collection("/pets", "Pet", "\t", long)
    paths["/pets"]["get"]["responses"]["200"]["headers"] = {"X Total": {}, "X-Total-Count": {}}
    pet = record("id", "\t", long, mother=ref("Pet"), **{"mother.mother": ref("Pet"), "id.x": ref("Pet")})
    specs = tool.drafted(described(paths, Pet=pet))
    data = specs["EndpointRule"][0]["data"]
    assert (data["totalHeaders"], data["query"]) == (["X-Total-Count"], {"pin": {long: long}})
    assert specs["DataPolicy"][0]["nested"] == {"mother": "shop-pet"}


def test_text_from_the_description_stays_text(tool):
    odd = "x\n---\nkind: AclPolicy\u2028y: [\x85"
    paths = collection("/pets", "Pet", odd) | {
        f"/a/{odd}": {"get": {}},
        "/a b/{c}.json": {"post": {}},
        "/*": {"get": {}},
    }
    description = described(paths, Pet=record("id", odd, "a.b", "no"))
    description["info"]["title"] = odd
    specs = tool.drafted(description)
    assert {kind: len(each) for kind, each in specs.items()} == {
        "AccessControlPolicy": 1,
        "DataPolicy": 1,
        "EndpointRule": 2,
        "RuleBody": 1,
    }


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--upstream", "http://api"], 2, "--issuer"),
        (["--upstream", "http://api", "--anonymous", *ISSUER], 2, "cannot be used with"),
        (["--upstream", "api", "--anonymous"], 2, "--upstream"),
        (["--upstream", "http://api", "--anonymous", "--name", "Not A Name"], 2, "not-a-name"),
    ],
)
def test_bad_flags_print_no_policy(tool, flags, code, message):
    done = tool.init(described(collection("/pets", "Pet"), Pet=record("id")), *flags)
    assert (done.returncode, done.stdout) == (code, "") and message in done.stderr
