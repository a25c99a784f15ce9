"""Reads the files in e2e/cases, and sends their requests through a running gateway.

A file is a list of suites, and each suite gets a gateway of its own:

    suite                    its name
    policy                   the AccessControlPolicy's spec. It is given two upstreams, api and other, and each entry
                             of `authentication.jwt` (one by default) trusts the test issuer.
                             `authentication: null` turns authentication off.
    rules, acls, data        the specs of the RuleBodies, AclPolicies and DataPolicies, by name
    endpoints                the specs of the EndpointRules, each of which may have a `name`
    rows                     by path, the reply that a lookup gets
    files                    the contents of the mount directory, by path
    cases                    the requests

In these, $SIDE is the URL of a third server, which stands for OPA, and $CLOSED one where nothing listens.

In a case, $API is the URL of the upstream api, and $GATEWAY that of the gateway.

A case describes a request, and what the servers answer:

    send                     the request line
    as                       the claims of its token; left out, there is no token
    headers, body, text      `body` is sent as JSON, `text` as it is; `gzip: true` compresses either
    reply, side              the upstream's and the third server's `status`, `headers`, `body`, `text`, `gzip`
    rows                     in place of the suite's. A GET of one of these paths is a lookup, and is not `reached`.

and what must come of it:

    status (200), code       the status, and the code of a problem+json body
    gets, has                the body's JSON, or a part of it
    gets_text                the body, white space aside
    detail, names            how the problem's `detail` starts, and a part of it
    gets_headers             headers of the response; null means absent
    via (api), saw           which upstream was called, and with what request line
    saw_headers, saw_text    the headers and the body that it got
    sent, sent_text          the JSON of the body that it got, or a part of its text
    looked_up                the request lines of the lookups, in order
    lookup_headers           the headers of the first lookup
    saw_json                 parts of those of its headers that hold JSON
    side_saw                 a part of the JSON that the third server got
    reached                  whether the upstream was called: by default, if the status is 2xx or there is a `reply`

The word SECRET may reach the caller only where the case expects it, and no upstream may be called twice.
"""

import contextlib
import gzip
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from harness import (
    JSON_TYPE,
    ROOT,
    Gateway,
    Issuer,
    Message,
    Object,
    Server,
    free_port,
    manifest,
    resource,
)

SUITE_KEYS = {"suite", "policy", "rules", "acls", "data", "endpoints", "rows", "files", "cases"}
CASE_KEYS = {
    *("send", "as", "headers", "body", "text", "gzip", "reply", "side", "rows"),
    *("status", "code", "gets", "has", "gets_text", "detail", "names", "gets_headers"),
    *("via", "saw", "saw_headers", "saw_text", "saw_json", "side_saw", "reached"),
    *("sent", "sent_text", "looked_up", "lookup_headers"),
}


@dataclass(frozen=True, eq=False)
class Suite:
    file: str
    spec: Object

    @property
    def name(self) -> str:
        return f"{self.file}: {self.spec['suite']}"

    @property
    def cases(self) -> list[Object]:
        return [{"rows": self.spec.get("rows", {}), **case} for case in self.spec["cases"]]

    def write(self, folder: Path, issuer: Issuer, urls: Mapping[str, str]) -> Path:
        """Writes folder/mount and folder/policy.yaml, and gives the latter. `urls` has api, other and side."""
        for name, text in self.spec.get("files", {}).items():
            path = folder / "mount" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        text = manifest(resources(self.spec, issuer, {name: urls[name] for name in ("api", "other")}))
        text = text.replace("$SIDE", urls["side"]).replace("$CLOSED", f"http://127.0.0.1:{free_port()}")
        (folder / "policy.yaml").write_text(text)
        return folder / "policy.yaml"


def load_suites() -> list[Suite]:
    files = sorted((ROOT / "e2e/cases").glob("*.yaml"))
    suites = [Suite(path.stem, spec) for path in files for spec in yaml.safe_load(path.read_text())]
    for suite in suites:  # A misspelt expectation would otherwise pass.
        unknown = (set(suite.spec) - SUITE_KEYS) | ({key for case in suite.cases for key in case} - CASE_KEYS)
        assert not unknown, f"{suite.name} has unknown keys: {sorted(unknown)}"
    return suites


def resources(spec: Mapping[str, Any], issuer: Issuer, upstreams: Mapping[str, str]) -> list[Object]:
    """The resources that a suite stands for. The policy is named p."""
    policy: Object = {
        "upstreams": [{"name": name, "url": url} for name, url in upstreams.items()],
        "authentication": {},
        **spec.get("policy", {}),
    }
    authentication = policy.pop("authentication")
    if authentication is not None:
        providers = [{**issuer.provider, **provider} for provider in authentication.get("jwt", [{}])]
        providers = [{key: value for key, value in provider.items() if value is not None} for provider in providers]
        policy["authentication"] = {**authentication, "jwt": providers}
    endpoints = [{"policyRef": {"name": "p"}, **endpoint} for endpoint in spec.get("endpoints", [])]
    names = [endpoint.pop("name", f"e{number}") for number, endpoint in enumerate(endpoints)]
    return [
        resource("AccessControlPolicy", "p", policy),
        *(resource("RuleBody", name, {"ruleType": "req-acc", **rule}) for name, rule in spec.get("rules", {}).items()),
        *(resource("AclPolicy", name, acl) for name, acl in spec.get("acls", {}).items()),
        *(resource("DataPolicy", name, data) for name, data in spec.get("data", {}).items()),
        *(resource("EndpointRule", name, endpoint) for name, endpoint in zip(names, endpoints, strict=True)),
    ]


def message(start: str | int, spec: Mapping[str, Any]) -> Message:
    """The request or reply that `headers`, `body`, `text` and `gzip` describe."""
    headers = [
        (name, str(value))
        for name, values in spec.get("headers", {}).items()
        for value in (values if isinstance(values, list) else [values])
    ]
    result = Message(start, headers, (json.dumps(spec["body"]) if "body" in spec else spec.get("text", "")).encode())
    if result.body and result.header("content-type") is None:
        result.headers.append(JSON_TYPE)
    if spec.get("gzip"):
        result.headers.append(("Content-Encoding", "gzip"))
        result.body = gzip.compress(result.body)
    return result


def contains(whole: object, part: object) -> bool:
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(contains(whole.get(key), value) for key, value in part.items())
    return whole == part


def parsed(reply: Message) -> Any:
    """The body's JSON, or that of its last event; failing that, its text."""
    text = reply.body.decode(errors="replace")
    if "event-stream" in (reply.header("content-type") or ""):
        text = "".join([line[5:] for line in text.splitlines() if line.startswith("data:")][-1:])
    try:
        return json.loads(text)
    except ValueError:
        return text


@dataclass
class Stage:
    """A suite's gateway, and the servers around it."""

    gateway: Gateway
    issuer: Issuer
    servers: dict[str, Server]
    policy: Path
    lookups: list[Message] = field(default_factory=list)

    def with_urls(self, case: Object) -> Object:
        text = json.dumps(case).replace("$API", self.servers["api"].url).replace("$GATEWAY", self.gateway.url)
        return dict(json.loads(text))

    def play(self, case: Object) -> Message:
        """Sends the case's request, and gives the gateway's answer."""
        case = self.with_urls(case)
        for name, server in self.servers.items():
            spec = case.get("side" if name == "side" else "reply", {"body": {}})
            server.reply, server.seen = partial(_answer, case["rows"], spec), []
        request = message(case["send"], case)
        if "as" in case:
            request.headers.append(self.issuer.bearer(case["as"]))
        reply = self.gateway.send(request)
        self.lookups = []
        for server in self.servers.values():
            self.lookups += [seen for seen in server.seen if looked_up_row(case["rows"], seen)]
            server.seen = [seen for seen in server.seen if not looked_up_row(case["rows"], seen)]
        return reply

    def check(self, case: Object) -> None:
        case = self.with_urls(case)
        _check_answer(case, self.play(case))
        _check_upstream(case, self.servers[case.get("via", "api")].seen)
        if "looked_up" in case:
            assert [lookup.start for lookup in self.lookups] == case["looked_up"]
        for name, value in case.get("lookup_headers", {}).items():
            assert self.lookups[0].header(name) == value, name
        if "side_saw" in case:
            sent = [parsed(request) for request in self.servers["side"].seen]
            assert sent, "the third server saw nothing"
            assert contains(sent[0], case["side_saw"])


@contextlib.contextmanager
def staged(binary: str, suite: Suite, issuer: Issuer, folder: Path) -> Iterator[Stage]:
    with Server() as api, Server() as other, Server() as side:
        servers = {"api": api, "other": other, "side": side}
        policy = suite.write(folder, issuer, {name: server.url for name, server in servers.items()})
        with Gateway(binary, "-f", policy, "--mount-dir", folder / "mount") as gateway:
            yield Stage(gateway, issuer, servers, policy)


def looked_up_row(rows: Mapping[str, Object], request: Message) -> Object | None:
    """The entry of `rows` that answers this request, if it is a lookup."""
    method, target = str(request.start).split(" ", 1)
    return rows.get(target.split("?")[0]) if method == "GET" else None


def _answer(rows: Mapping[str, Object], reply: Object, request: Message) -> Message:
    spec = looked_up_row(rows, request) or reply
    return message(spec.get("status", 200), spec)


def _check_answer(case: Object, reply: Message) -> None:
    got, status = parsed(reply), case.get("status", 200)
    assert reply.start == status, reply.body[:400]
    if "SECRET" not in json.dumps([case.get(key) for key in ("gets", "gets_text", "has")]):
        assert "SECRET" not in repr(reply)
    if "code" in case:
        assert reply.header("content-type") == "application/problem+json"
        assert (got["code"], got["status"]) == (case["code"], status)
    if "gets" in case:
        assert got == case["gets"]
    if "has" in case:
        assert contains(got, case["has"])
    if "detail" in case:
        assert got["detail"].startswith(case["detail"])
    if "names" in case:
        assert case["names"] in got["detail"]
    if "gets_text" in case:
        assert reply.body.decode().replace(" ", "").replace("\n", "") == case["gets_text"]
    for name, value in case.get("gets_headers", {}).items():
        assert reply.header(name) == value, name


def _check_upstream(case: Object, seen: list[Message]) -> None:
    assert len(seen) == int(case.get("reached", case.get("status", 200) < 300 or "reply" in case))
    if "saw" in case:
        assert seen[0].start == case["saw"]
    if "saw_text" in case:
        assert seen[0].body.decode() == case["saw_text"]
    if "sent" in case:
        assert parsed(seen[0]) == case["sent"]
    if "sent_text" in case:
        assert case["sent_text"] in seen[0].body.decode()
    for name, value in case.get("saw_headers", {}).items():
        assert seen[0].header(name) == value, name
    for name, part in case.get("saw_json", {}).items():
        assert contains(json.loads(seen[0].header(name) or "null"), part), name
