"""What one framework and its clients do that the others do not. The manual says each of these beside its recipe."""

import httpx
import pytest
from recipes import first_rows, refusal, told

django = pytest.mark.parametrize("site", ["django"], indirect=True)
django_with_suffixes = pytest.mark.parametrize("site", ["django with suffixes"], indirect=True)
jsonapi = pytest.mark.parametrize("site", ["jsonapi"], indirect=True)
json_server = pytest.mark.parametrize("site", ["json-server"], indirect=True)

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
QUERY_DENIED = (403, "query-denied")


def directly(site, path, **more):
    return httpx.get(site.api.url + path, trust_env=False, **more)


@django
def test_an_embedded_manager_is_judged_as_a_row(site):
    bo = {name: value for name, value in first_rows()[4].items() if name not in ("salary", "manager_id")}
    assert site.get("ada", 5).json()["manager"] == bo
    assert site.get("bo", 5).json()["manager"]["salary"] == 8400
    assert directly(site, "/api/employees/7/").json()["manager"]["tenant"] == "globex"
    assert site.get("bo", 7).json()["manager"] is None


@django
def test_search_is_for_callers_who_see_all_that_it_searches(site):
    assert site.api.page(site.list("ada", {"search": "cy@"})).ids == [6]
    assert refusal(site.list("sam", {"search": "cy@"})) == QUERY_DENIED


@django
def test_a_browser_gets_json_in_place_of_the_browsable_api(site):
    assert "8400" in directly(site, "/api/employees/4/", headers=BROWSER).text
    assert told(site.get("ada", 4, headers=BROWSER)) == told(site.get("ada", 4))
    assert refusal(site.get("ada", 4, params={"format": "api"})) == QUERY_DENIED


@django
def test_a_client_that_insists_on_format_json_can_be_allowed(site, varied):
    site = varied(query={"pin": {"tenant": "tenant"}, "allow": ["page", "format=json"]})
    first = site.api.page(site.list("ada", {"format": "json"}))
    assert site.api.page(site.send("ada", "GET", first.next)).ids == [7]
    assert refusal(site.list("ada", {"format": "api"})) == QUERY_DENIED


@django_with_suffixes
def test_format_suffixes_lead_nowhere(site):
    assert directly(site, "/api/employees/4.json").json()["salary"] == 8400
    for path in ["/api/", "/api/employees.json", "/api/employees.api"]:
        assert refusal(site.send("bo", "GET", path)) == (403, "access-denied")
    assert refusal(site.get("bo", "4.json")) == (404, "not-found")
    for suffix in ["json", "api", "xml"]:
        assert told(site.get("bo", f"1.{suffix}")) == told(site.get("bo", f"99.{suffix}"))
        assert site.patch("bo", f"1.{suffix}", salary=1).is_client_error
        assert site.delete("bo", f"1.{suffix}").is_client_error
    assert site.api.stored() == first_rows()


@django_with_suffixes
def test_the_apis_own_etag_cannot_test_a_guess(site):
    theirs = directly(site, "/api/employees/4/", headers={"Accept-Encoding": "identity"}).headers["etag"]
    assert directly(site, "/api/employees/4/", headers={"If-None-Match": theirs}).status_code == 304
    assert told(site.get("ada", 4, headers={"If-None-Match": theirs})) == told(site.get("ada", 4))


@django
def test_validation_errors_reach_the_form(site):
    assert site.patch("ada", 5, email="nonsense").json() == {"email": ["Enter a valid email address."]}
    assert set(site.create("bo", login="eve").json()) == {"name", "email", "salary"}
    assert site.api.stored() == first_rows()


@django
def test_the_errors_of_a_put_need_the_embedded_row_left_out(site, varied):
    assert refusal(site.round_trip("ada", 5, email="nonsense")) == (400, "response-withheld")
    response = varied(omitOnWrite=["manager"]).round_trip("ada", 5, email="nonsense")
    assert (response.status_code, response.json()) == (400, {"email": ["Enter a valid email address."]})


@django
def test_a_page_past_the_end_is_404(site):
    assert refusal(site.list("ada", {"page": 3})) == (404, "response-withheld")


@django
def test_a_payslip_needs_its_action_on_that_row(site):
    def payslip(caller, key):
        return site.get(caller, f"{key}/payslip")

    assert (payslip("ada", 5).text, payslip("bo", 6).text) == ("Ada: 7500\n", "Cy: 5600\n")
    assert refusal(payslip("ada", 6)) == refusal(payslip("sam", 6)) == (403, "data-denied")
    assert refusal(payslip("bo", 1)) == (404, "not-found")
    assert told(payslip("bo", 1)) == told(payslip("bo", 99))


@django
def test_audit_mode_changes_nothing_and_logs_what_it_would(site, varied):
    site = varied(policy={"mode": "Audit"})
    assert site.patch("ada", 5, salary=9999).json()["salary"] == site.api.stored()[5]["salary"] == 9999
    assert site.get("ada", 6).content == directly(site, "/api/employees/6/").content
    write, read = sorted(site.gateway.decisions(at_least=2), key=lambda line: line["path"])
    assert (write["enforced"], write["code"]) == (False, "data-denied") and "`salary`" in write["reason"]
    assert (read["grants"], sorted(read["removed"])) == (["employee/colleagues"], ["manager.salary", "salary"])


@jsonapi
def test_included_resources_are_left_out(site):
    assert directly(site, "/employees/7").json()["included"][0]["attributes"]["salary"] == 9100
    response = site.get("bo", 7)
    assert (list(response.json()), response.headers["content-type"]) == (["data"], "application/vnd.api+json")
    assert set(site.list("bo").json()) == {"links", "data", "meta"}
    for query in [{"include": "manager"}, {"fields[employees]": "name"}, {"sort": "manager.salary"}]:
        assert refusal(site.list("bo", query)) == QUERY_DENIED


@jsonapi
def test_every_link_of_a_page_works(site):
    links = site.list("ada", {"page[size]": 1, "page[number]": 2, "sort": "-name"}).json()["links"]
    pages = {name: site.api.page(site.send("ada", "GET", link)).ids for name, link in links.items()}
    assert pages == {"first": [7], "prev": [7], "next": [4], "last": [5]}


@jsonapi
def test_a_relationship_cannot_be_set_around_its_check(site):
    theirs = {"type": "employees", "id": "1"}
    for part in [
        {"attributes": {"manager": theirs}},
        {"relationships": {"manager": {"data": [theirs]}}},
        {"relationships": {"manager": {"data": {"type": "employees", "id": 1}}}},
        {"relationships": {"tenant": {"data": "globex"}}},
    ]:
        body = {"data": {"type": "employees", "id": "5", **part}}
        assert refusal(site.send("bo", "PATCH", "/employees/5", json=body)) == (403, "data-denied")
    response = site.send("bo", "PATCH", "/employees/5/relationships/manager", json={"data": theirs})
    assert refusal(response) == (403, "access-denied")
    assert site.api.stored() == first_rows()


@jsonapi
def test_validation_errors_keep_their_form(site):
    [error] = site.patch("ada", 5, email="nonsense").json()["errors"]
    assert error["source"] == {"pointer": "/data/attributes/email"}


@json_server
def test_its_other_ways_to_the_data_are_closed(site):
    for path in ["/db", "/", "/managers/4/employees"]:
        assert refusal(site.send("ada", "GET", path)) == (403, "access-denied")
    for query in [{"q": "8400"}, {"salary_like": "^8"}, {"_embed": "employees"}, {"callback": "f"}, {"tenant[]": "x"}]:
        assert refusal(site.list("ada", query)) == QUERY_DENIED
    assert site.api.page(site.list("bo", {"q": "cy@"})).ids == [6]


@json_server
def test_a_client_pages_by_start_and_end(site):
    page = site.api.page(site.send("ada", "GET", "/employees?_end=2&_order=DESC&_sort=id&_start=0"))
    assert (page.ids, page.total) == ([7, 6], 4)


@json_server
def test_a_put_that_leaves_a_field_out_does_not_erase_it(site):
    site.send("ada", "PUT", "/employees/5", json={"email": "new@acme.example"}).raise_for_status()
    assert site.api.stored()[5] == {**first_rows()[5], "email": "new@acme.example"}


@json_server
def test_the_location_of_a_new_row_leads_to_the_gateway(site):
    assert site.send("bo", "GET", site.create("bo", name="Eve").headers["location"]).json()["name"] == "Eve"


@json_server
def test_a_browser_on_another_origin_can_write_and_read_a_refusal(site, varied):
    origin = {"Origin": "https://app.example"}
    site = varied(policy={"allowCorsPreflight": True, "cors": {"allowOrigins": [origin["Origin"]]}})
    asking = {"Access-Control-Request-Method": "PATCH", "Access-Control-Request-Headers": "authorization"}
    answers = [
        site.client.options("/employees/5", headers={**origin, **asking}),
        site.patch("ada", 5, origin, email="new@acme.example"),
        site.patch("ada", 5, origin, salary=1),
        site.get("ada", 1, headers=origin),
    ]
    assert [answer.status_code for answer in answers] == [204, 200, 403, 404]
    assert {answer.headers["access-control-allow-origin"] for answer in answers} == {origin["Origin"]}
