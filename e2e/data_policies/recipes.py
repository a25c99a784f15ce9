"""Each recipe of the manual, as it stands there, in front of its real server."""

import json
import re
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import yaml
from frameworks import START_SECONDS, Api, staff
from harness import PATIENCE, ROOT, Gateway, Issuer, Message, Object, free_port, manifest, program, send, wait_for

CALLERS: dict[str, Object] = {
    "ada": {"role": "member", "tenant": "acme"},
    "di": {"role": "member", "tenant": "acme"},
    "bo": {"role": "hr", "tenant": "acme"},
    "sam": {"role": "support"},
    "nomad": {"role": "member"},
}


def first_rows() -> dict[int, Object]:
    rows: list[Object] = [dict(zip(staff.COLUMNS, row, strict=True)) for row in staff.ROWS]
    return {row["id"]: row for row in rows}


@dataclass
class Page:
    rows: list[Object]
    total: int | None
    next: str | None

    @property
    def ids(self) -> list[int]:
        return [row["id"] for row in self.rows]


class Framework:
    """A running server, and how its clients spell things. A row is always given as the table has it."""

    url: str
    recipe: str
    list_path = "/employees"
    media_type = "application/json"
    update_method = "PUT"
    first_page: Object = {}
    tenant, sort, salary_at_least = "tenant", "sort", "salary_gte"

    def row_path(self, key: object) -> str:
        return f"{self.list_path}/{key}"

    def body(self, key: int | None, fields: Object) -> Object:
        return fields

    def row(self, document: Object) -> Object:
        return document

    def edited(self, document: Object, fields: Object) -> Object:
        return {**document, **fields}

    def page(self, response: httpx.Response) -> Page:
        raise NotImplementedError

    def stored(self) -> dict[int, Object]:
        """The whole table, read past the gateway."""
        raise NotImplementedError

    def restore(self) -> None:
        raise NotImplementedError


class OnSqlite(Framework):
    def __init__(self, api: Api) -> None:
        self.url, self.database = api.url, api.database

    def stored(self) -> dict[int, Object]:
        with closing(sqlite3.connect(self.database)) as database:
            database.row_factory = sqlite3.Row
            return {row["id"]: dict(row) for row in database.execute("SELECT * FROM staff_employee")}

    def restore(self) -> None:
        with closing(sqlite3.connect(self.database)) as database, database:
            database.execute("DELETE FROM staff_employee")
            database.executemany(f"INSERT INTO staff_employee {staff.COLUMNS} VALUES (?, ?, ?, ?, ?, ?, ?)", staff.ROWS)


class Django(OnSqlite):
    recipe = "Django REST framework"
    list_path = "/api/employees/"
    sort, salary_at_least = "ordering", "salary__gte"

    def row_path(self, key: object) -> str:
        return f"{self.list_path}{key}/"

    def page(self, response: httpx.Response) -> Page:
        document = response.raise_for_status().json()
        return Page(document["results"], document.get("count"), document["next"])


class JsonApi(OnSqlite):
    recipe = "JSON:API"
    media_type = "application/vnd.api+json"
    update_method = "PATCH"
    tenant, salary_at_least = "filter[tenant]", "filter[salary.gte]"

    def body(self, key: int | None, fields: Object) -> Object:
        attributes = {name: value for name, value in fields.items() if name != "manager_id"}
        data: Object = {"type": "employees", **({"id": str(key)} if key else {}), "attributes": attributes}
        if "manager_id" in fields:
            manager = fields["manager_id"] and {"type": "employees", "id": str(fields["manager_id"])}
            data["relationships"] = {"manager": {"data": manager}}
        return {"data": data}

    def row(self, document: Object) -> Object:
        data = document["data"]
        manager = data["relationships"]["manager"]["data"]
        return {"id": int(data["id"]), **data["attributes"], "manager_id": manager and int(manager["id"])}

    def edited(self, document: Object, fields: Object) -> Object:
        return {"data": {**document["data"], "attributes": {**document["data"]["attributes"], **fields}}}

    def page(self, response: httpx.Response) -> Page:
        document = response.raise_for_status().json()
        total = document.get("meta", {}).get("pagination", {}).get("count")
        return Page([self.row({"data": data}) for data in document["data"]], total, document["links"]["next"])


class JsonServer(Framework):
    recipe = "json-server"
    first_page = {"_page": 1, "_limit": staff.PAGE_SIZE}
    sort = "_sort"

    def __init__(self, api: httpx.Client) -> None:
        self.api, self.url = api, str(api.base_url).rstrip("/")

    def page(self, response: httpx.Response) -> Page:
        total = response.raise_for_status().headers.get("x-total-count")
        return Page(response.json(), int(total) if total else None, response.links.get("next", {}).get("url"))

    def stored(self) -> dict[int, Object]:
        # It writes its file after it answers, so the file may lag. /db does not.
        return {row["id"]: row for row in self.api.get("/db").json()["employees"]}

    def restore(self) -> None:
        if self.stored() != first_rows():
            for key in self.stored():
                self.api.delete(self.row_path(key)).raise_for_status()
            for row in first_rows().values():
                self.api.post(self.list_path, json=row).raise_for_status()


@contextmanager
def json_server(folder: Path) -> Iterator[JsonServer]:
    (folder / "db.json").write_text(json.dumps({"employees": list(first_rows().values())}))
    port = free_port()
    command = [program("json-server"), "db.json", "--host", "127.0.0.1", "--port", str(port), "--quiet"]
    with (
        subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False) as api,
    ):
        try:
            wait_for(lambda: send(port, Message("GET /db")), "json-server is up", START_SECONDS)
            yield JsonServer(api)
        finally:
            process.kill()


def recipe(heading: str) -> list[Object]:
    """The resources in the first block under that heading."""
    section = (ROOT / "docs/data-policies-recipes.md").read_text().split(f"\n## {heading}\n")[1]
    return list(yaml.safe_load_all(re.findall(r"```yaml\n(.*?)```", section, re.DOTALL)[0]))


@dataclass
class Site:
    """A framework behind a gateway, and a client of that gateway."""

    api: Framework
    gateway: Gateway
    issuer: Issuer
    client: httpx.Client

    def send(self, caller: str, method: str, url: str, headers: Object | None = None, **more: Any) -> httpx.Response:
        token = self.issuer.token({"sub": caller, **CALLERS[caller]})
        usual = {
            "Authorization": f"Bearer {token}",
            **({"Content-Type": self.api.media_type} if "json" in more else {}),
        }
        return self.client.request(method, url, headers={**usual, **(headers or {})}, **more)

    def list(self, caller: str, query: Object | None = None) -> httpx.Response:
        return self.send(caller, "GET", self.api.list_path, params={**self.api.first_page, **(query or {})})

    def get(self, caller: str, key: object, **more: Any) -> httpx.Response:
        return self.send(caller, "GET", self.api.row_path(key), **more)

    def create(self, caller: str, **fields: object) -> httpx.Response:
        return self.send(caller, "POST", self.api.list_path, json=self.api.body(None, fields))

    def patch(self, caller: str, key: int, headers: Object | None = None, **fields: object) -> httpx.Response:
        return self.send(caller, "PATCH", self.api.row_path(key), headers, json=self.api.body(key, fields))

    def delete(self, caller: str, key: int) -> httpx.Response:
        return self.send(caller, "DELETE", self.api.row_path(key))

    def round_trip(self, caller: str, key: int, **fields: object) -> httpx.Response:
        """Does as a form does: reads the row, edits it, and sends all of it back."""
        document = self.api.edited(self.get(caller, key).raise_for_status().json(), fields)
        return self.send(caller, self.api.update_method, self.api.row_path(key), json=document)


@contextmanager
def site_of(api: Framework, resources: list[Object], binary: str, issuer: Issuer, folder: Path) -> Iterator[Site]:
    for policy in (resource["spec"] for resource in resources if resource["kind"] == "AccessControlPolicy"):
        policy["upstreams"][0]["url"], policy["authentication"]["jwt"] = api.url, [issuer.provider]
    (folder / "policy.yaml").write_text(manifest(resources))
    with (
        Gateway(binary, "-f", folder / "policy.yaml") as gateway,
        httpx.Client(base_url=gateway.url, timeout=PATIENCE, trust_env=False) as client,
    ):
        yield Site(api, gateway, issuer, client)


def refusal(response: httpx.Response) -> tuple[int, str | None]:
    """The status, and the code if the gateway made the body."""
    is_problem = response.headers.get("content-type") == "application/problem+json"
    return response.status_code, response.json()["code"] if is_problem else None


def told(response: httpx.Response) -> object:
    """All that a response tells, less what differs from one request to the next."""
    headers = {name: value for name, value in response.headers.items() if name not in ("date", "x-correlation-id")}
    return response.status_code, headers, response.content
