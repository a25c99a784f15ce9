"""`sluicegate import bext`."""

import shutil
from pathlib import Path

import pytest
from importing import TOKENS

SAMPLES = Path(__file__).parent / "samples/bext"
ROUTES = (
    "--route",
    "GET /orders/{id} order:read orders/{id}",
    "--route",
    "DELETE /orders/{id} order:cancel orders/{id}",
)
CEL_TABLE = '[plugins.authz_policy]\ntype = "cel"\npolicy_file = "shop.cel"\n'


def test_cedar_is_found_beside_its_table(workshop):
    shutil.copytree(SAMPLES, workshop.folder / "site")
    shop = workshop.imported(
        "bext", {"site/bext.toml": (SAMPLES / "bext.toml").read_bytes()}, *TOKENS, "--anonymous", *ROUTES
    )
    assert (shop.status("GET /orders/1", {}), shop.status("GET /orders/1")) == (200, 403)
    assert [shop.status(f"DELETE /orders/{order}", {"plan": "gold"}) for order in (7, 8)] == [200, 403]
    assert (shop.status("DELETE /orders/7", {}), shop.status("GET /orders/1/lines", {})) == (403, 403)


@pytest.mark.parametrize("table", [{"bext.toml": CEL_TABLE}, {}], ids=["with its table", "alone"])
def test_cel(workshop, table):
    files = {**table, "shop.cel": 'principal != "" && (action == "order:read" || attributes.plan == "gold")\n'}
    shop = workshop.imported("bext", files, *TOKENS, *ROUTES)
    assert shop.status("GET /orders/1", {}) == 200
    assert [shop.status("DELETE /orders/1", {"plan": plan}) for plan in ("gold", "tin")] == [200, 403]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("shop.cel", 'attributes.action == "resource" // not the action'),
        ("shop.cedar", 'permit (principal, action, resource) when { context.action == "resource" };'),
    ],
)
def test_a_policy_that_reads_neither_action_nor_resource_needs_no_route(workshop, name, text):
    shop = workshop.imported("bext", {name: text}, *TOKENS)
    assert [shop.status("PUT /any/path", {"action": value}) for value in ("resource", "other")] == [200, 403]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"shop.cel": 'action != "order:cancel"'}, "--route"),
        ({"shop.cel": '["a"].all(x, resource != x)'}, "--route"),
        ({"shop.cedar": 'forbid (principal, action == Action::"a", resource);'}, "--route"),
        ({"shop.cel": b"\n\nprincipal =="}, "shop.cel:3:"),
        ({"shop.cel": "1" + " + 1" * 4000 + " > 0"}, "shop.cel:1:"),
        ({"shop.cedar": b"\npermit (principal,"}, "shop.cedar:2:"),
        ({"bext.toml": CEL_TABLE}, "bext.toml:3:15: shop.cel: cannot read it"),
        ({"bext.toml": CEL_TABLE, "other.cel": "true"}, "names another policy"),
        ({"bext.toml": CEL_TABLE.replace('"cel"', '"rego"')}, "bext.toml:2:8: a policy of type `rego`"),
        ({"bext.toml": CEL_TABLE + "extra_file = 1"}, "bext.toml:4:1: `extra_file` cannot be carried over"),
        ({"bext.toml": "[plugins"}, "bext.toml:1:"),
        ({"bext.toml": "[server]"}, "no [plugins.authz_policy] table"),
    ],
)
def test_what_cannot_be_carried_over_fails(workshop, files, message):
    assert message in workshop.refused("bext", files, *TOKENS)


def test_a_route_is_checked(workshop):
    stderr = workshop.refused("bext", {"shop.cel": "true"}, *TOKENS, "--route", "GET /orders read orders/{id}")
    assert "--route" in stderr and "no variable `id`" in stderr
    assert workshop.run("import", "bext", "shop.cel", *TOKENS, "--route", "GET /orders").returncode == 2
