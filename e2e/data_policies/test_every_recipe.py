"""What each recipe promises, whatever the framework. Rows 1 to 3 are globex's; 4 to 7 are acme's, and 5 is Ada."""

import pytest
from recipes import first_rows, refusal, told

pytestmark = pytest.mark.parametrize(
    "site", ["django", "django with suffixes", "jsonapi", "json-server"], indirect=True
)

EVE = {"login": "eve", "name": "Eve", "email": "eve@acme.example", "salary": 5000}
DENIED, HIDDEN = (403, "data-denied"), (404, "not-found")


def with_changes(key, **fields):
    rows = first_rows()
    rows[key].update(fields)
    return rows


def test_a_member_gets_a_full_first_page_a_true_total_and_a_next_link_that_works(site):
    first = site.api.page(site.list("ada"))
    assert (first.ids, first.total) == ([4, 5, 6], 4)
    assert [row.get("salary") for row in first.rows] == [None, 7500, None]
    assert first.next.startswith(f"{site.gateway.url}/")

    second = site.api.page(site.send("ada", "GET", first.next))
    assert (second.ids, second.total, second.next) == ([7], 4, None)


def test_support_pages_over_every_tenant_with_masked_emails_and_no_salary(site):
    response, rows = site.list("sam"), []
    while True:
        assert b"salary" not in response.content and site.api.url not in f"{response.headers}{response.text}"
        page = site.api.page(response)
        rows += page.rows
        if not page.next:
            break
        response = site.send("sam", "GET", page.next)
    assert [row["email"] for row in rows] == [
        f"{row['login'][0]}***@{row['tenant']}.example" for row in first_rows().values()
    ]
    assert page.total == 7


def test_a_token_without_a_tenant_is_refused(site):
    assert refusal(site.list("nomad")) == DENIED


def test_only_a_caller_who_sees_salaries_sorts_and_filters_by_them(site):
    api = site.api
    assert api.page(site.list("ada", {api.sort: "name"})).ids == [5, 4, 6]
    assert api.page(site.list("bo", {api.sort: "salary"})).ids == [7, 6, 5]
    assert api.page(site.list("bo", {api.salary_at_least: 7000})).ids == [4, 5]
    for query in [{api.sort: "salary"}, {api.sort: "name,-salary"}, {api.salary_at_least: 7000}]:
        assert refusal(site.list("ada", query)) == (403, "query-denied")


def test_only_a_caller_with_no_tenant_chooses_one(site):
    assert refusal(site.list("bo", {site.api.tenant: "globex"})) == (403, "query-denied")
    page = site.api.page(site.list("sam", {site.api.tenant: "acme"}))
    assert (page.ids, page.total) == ([4, 5, 6], 4)


def test_a_hidden_row_looks_like_a_missing_one(site):
    assert refusal(site.get("bo", 1)) == HIDDEN
    for attempt in [site.get, site.delete, lambda caller, key: site.patch(caller, key, name="X")]:
        assert told(attempt("bo", 1)) == told(attempt("bo", 99))


def test_a_refused_write_changes_nothing(site):
    for response, expected in [
        (site.patch("ada", 5, salary=9999), DENIED),
        (site.patch("ada", 5, email="ada@new.example", salary=9999), DENIED),
        (site.patch("ada", 6, email="cy@new.example"), DENIED),
        (site.patch("bo", 1, salary=1), HIDDEN),
        (site.patch("bo", 5, tenant="globex"), DENIED),
        (site.patch("bo", 5, manager_id=1), DENIED),
        (site.patch("bo", 5, manager_id=99), DENIED),
        (site.patch("sam", 5, name="X"), DENIED),
        (site.round_trip("ada", 5, salary=9999), DENIED),
        (site.create("ada", **EVE), DENIED),
        (site.create("bo", **EVE, tenant="globex"), DENIED),
        (site.create("bo", **EVE, manager_id=1), DENIED),
        (site.send("bo", "POST", site.api.list_path, json=site.api.body(1, {**EVE, "id": 1})), DENIED),
        (site.delete("ada", 5), DENIED),
        (site.delete("bo", 1), HIDDEN),
    ]:
        assert refusal(response) == expected, (response.request, response.request.content)
    assert site.api.stored() == first_rows()


def test_a_patch_changes_only_what_it_names(site):
    assert site.api.row(site.patch("bo", 7, manager_id=5, salary=4800).raise_for_status().json())["salary"] == 4800
    assert site.api.stored() == with_changes(7, manager_id=5, salary=4800)
    site.patch("bo", 7, manager_id=None).raise_for_status()
    assert site.api.stored() == with_changes(7, manager_id=None, salary=4800)


@pytest.mark.parametrize(("caller", "key"), [("ada", 5), ("di", 7)], ids=["manager shown", "manager hidden"])
def test_a_form_sends_back_all_that_it_was_shown(site, caller, key):
    site.round_trip(caller, key, email="new@acme.example").raise_for_status()
    assert site.api.stored() == with_changes(key, email="new@acme.example")


def test_sending_back_what_was_shown_keeps_the_hidden_and_the_masked(site, varied):
    def let_support_rename(grants):
        grants[-1].update(actions=["read", "update"], write=[grants[1]["write"][0].replace("email", "name")])

    site = varied(let_support_rename)
    response = site.round_trip("sam", 6, name="Cyrus").raise_for_status()
    assert b"c***@acme.example" in response.request.content and b"salary" not in response.request.content
    assert site.api.stored() == with_changes(6, name="Cyrus")
    assert b"c***@acme.example" in response.content and b"salary" not in response.content

    # A right guess at a hidden value is refused as a wrong one is.
    assert told(site.patch("sam", 6, salary=5600)) == told(site.patch("sam", 6, salary=5601))


def test_a_create_lands_in_the_callers_tenant(site):
    response = site.create("bo", **EVE, manager_id=5)
    assert response.status_code == 201
    key = site.api.row(response.json())["id"]
    assert site.api.stored() == {**first_rows(), key: {"id": key, "tenant": "acme", "manager_id": 5, **EVE}}


def test_a_delete_removes_one_row(site):
    site.delete("bo", 6).raise_for_status()
    assert site.api.stored() == {key: row for key, row in first_rows().items() if key != 6}


def test_if_match_stops_a_lost_update(site):
    etag = site.get("ada", 5).headers["etag"]
    written = site.patch("ada", 5, {"If-Match": etag}, email="first@acme.example").raise_for_status()
    stale = site.patch("ada", 5, {"If-Match": etag}, email="second@acme.example")
    assert refusal(stale) == (412, "precondition-failed")
    assert site.api.stored() == with_changes(5, email="first@acme.example")
    assert written.headers["etag"] == site.get("ada", 5).headers["etag"] != etag


def test_an_etag_does_not_tell_of_a_hidden_change(site):
    before = site.get("ada", 6)
    site.patch("bo", 6, salary=5700).raise_for_status()
    assert told(site.get("ada", 6)) == told(before)


def test_head_has_the_status_and_headers_of_get(site):
    for path in [site.api.list_path, site.api.row_path(6), site.api.row_path(1)]:
        assert told(site.send("ada", "HEAD", path)) == (*told(site.send("ada", "GET", path))[:2], b"")


def test_options_and_longer_paths_are_closed(site):
    for method, path in [
        ("OPTIONS", site.api.list_path),
        ("OPTIONS", site.api.row_path(5)),
        ("GET", site.api.row_path("5/employees")),
    ]:
        assert refusal(site.send("bo", method, path)) == (403, "access-denied")


def test_a_final_slash_makes_no_difference(site):
    path = site.api.row_path(5).rstrip("/")
    assert told(site.send("ada", "GET", path)) == told(site.send("ada", "GET", f"{path}/"))


def test_a_client_that_accepts_gzip_gets_the_same_rows(site):
    for key in (4, 5, 6):
        site.patch("bo", key, name="N" * 80, login="l" * 40, email=f"{'e' * 200}@acme.example").raise_for_status()
    plain, packed = (
        site.send("ada", "GET", site.api.list_path, {"Accept-Encoding": way}) for way in ("identity", "gzip")
    )
    assert (plain.headers.get("content-encoding"), packed.headers["content-encoding"]) == (None, "gzip")
    assert packed.content == plain.content and b"salary" not in packed.content


def test_a_form_or_a_method_override_writes_nothing(site):
    path = site.api.row_path(5)
    assert refusal(site.send("ada", "PATCH", path, data={"salary": 9999})) == (415, "body-encoded")
    assert refusal(site.send("ada", "PATCH", path, files={"salary": (None, "9999")})) == (415, "body-encoded")
    assert site.get("ada", 5, headers={"X-HTTP-Method-Override": "DELETE"}).status_code == 200
    assert site.api.stored() == first_rows()
