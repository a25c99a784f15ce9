//! The flow from a request's head to its delivery, for each kind of driver.

use std::sync::Arc;

use http::{HeaderMap, Request, Response};
use serde_json::{Value, json};
use sluicegate_crds::Kind;

use super::{Abilities, Action, Decided, Next, Unreadable, testing::TestDriver};
use crate::policy::{runtime::Runtime, testing::runtime};

type Headers = &'static [(&'static str, &'static str)];

const VERDICT_ONLY: Abilities =
    Abilities { name: "this driver", read_body: false, change_request: false, change_response: false };

/// A policy with these `overrides`, and an endpoint for each thing that a request can need.
fn shop(overrides: &Value) -> Arc<Runtime> {
    let mut policy = json!({
        "upstreams": [{"name": "api", "url": "http://api"}],
        "authentication": {"jwt": [{"issuer": "https://login", "audiences": ["shop"]}]},
        "skipPathPrefixes": ["/public"],
        "mcp": {"path": "/mcp"},
        "limits": {"requestBodyBytes": 64},
    });
    policy.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
    let endpoint = |key: &str, rule: &str| json!({"policyRef": {"name": "p"}, "endpoint": key, "reqAcc": [rule]});
    let rule = |expression: &str| json!({"expression": expression});
    let (mut guarded, mut filtered) = (endpoint("/guarded@*", "small"), endpoint("/rows@*", "open"));
    guarded["acls"] = json!(["staff"]);
    filtered["resFil"] = json!(["rows"]);
    filtered["permission"] = json!({"row": {"role": {"*": [{"colName": "n", "operator": "<", "colValue": 5}]}}});
    let rows = json!({"ruleType": "res-fil", "expression": "statusCode == 200", "actions": [{"actionClassName": "ResponseRowFilterAction"}]});
    let stamp = json!({"conditionLanguage": "cedar", "cedar": {"policies": r#"@header("x-seen: 1") permit (principal, action, resource);"#}});
    runtime([
        (Kind::AccessControlPolicy, "p", policy),
        (Kind::AclPolicy, "staff", json!({"allow": ["staff"]})),
        (Kind::RuleBody, "open", rule("true")),
        (Kind::RuleBody, "shut", rule("false")),
        (Kind::RuleBody, "small", rule("requestBody.n < 5")),
        (Kind::RuleBody, "hop", rule("headers['x-forwarded-for'] == '10.1.2.3' && !('x-flag' in headers)")),
        (Kind::RuleBody, "rows", rows),
        (Kind::RuleBody, "stamp", stamp),
        (Kind::EndpointRule, "open", endpoint("/open@*", "open")),
        (Kind::EndpointRule, "shut", endpoint("/shut@*", "shut")),
        (Kind::EndpointRule, "small", endpoint("/small@*", "small")),
        (Kind::EndpointRule, "hop", endpoint("/hop@*", "hop")),
        (Kind::EndpointRule, "stamp", endpoint("/stamp@*", "stamp")),
        (Kind::EndpointRule, "guarded", guarded),
        (Kind::EndpointRule, "rows", filtered),
    ])
}

fn ada(runtime: &Arc<Runtime>) -> TestDriver {
    TestDriver::new(runtime, &json!({"sub": "ada", "role": "clerk"}))
}

fn header_map(headers: Headers) -> HeaderMap {
    headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

fn request(line: &str, headers: Headers, body: &str) -> Request<String> {
    let (method, path) = line.split_once(' ').unwrap();
    let mut request = Request::builder().method(method).uri(path).body(body.to_owned()).unwrap();
    *request.headers_mut() = header_map(headers);
    request
}

/// The request line that the upstream gets, or the code of the refusal.
fn outcome(driver: &mut TestDriver, request: Request<String>) -> String {
    match driver.send(request) {
        Ok(Decided { action: Action::Forward(sent, _), .. }) => format!("{} {}", sent.method, sent.target),
        Ok(Decided { verdict, .. }) => verdict.refusal().unwrap().code.to_string(),
        Err(refusal) => refusal.code.into(),
    }
}

#[test]
fn a_driver_is_refused_what_it_cannot_do() {
    let runtime = shop(&json!({}));
    let ping = r#"{"id": 1, "method": "ping"}"#;
    let cases: [(&str, Headers, &str, &str, &str); 13] = [
        ("GET /open?a=1", &[], "", "GET /open?a=1", "GET /open?a=1"),
        ("GET /shut", &[], "", "cel-denied", "cel-denied"),
        ("GET /none", &[], "", "access-denied", "access-denied"),
        ("GET /a%2Fb", &[], "", "bad-request", "bad-request"),
        ("GET /hop", &[("x-forwarded-for", "10.0.0.9")], "", "GET /hop", "GET /hop"),
        // These need the request changed.
        ("GET /shut/../open", &[], "", "GET /open", "bad-request"),
        ("GET /open", &[("x-http-method", "DELETE")], "", "GET /open", "bad-request"),
        ("GET /hop", &[("x-flag", "1"), ("connection", "x-flag")], "", "GET /hop", "bad-request"),
        // These need its body.
        ("POST /small", &[], r#"{"n": 1}"#, "POST /small", "access-denied"),
        ("POST /mcp", &[], ping, "POST /mcp", "access-denied"),
        // These need the response changed.
        ("GET /rows", &[], "", "GET /rows", "access-denied"),
        ("HEAD /rows", &[], "", "GET /rows", "access-denied"),
        ("GET /stamp", &[], "", "GET /stamp", "access-denied"),
    ];
    for (line, headers, body, by_proxy, by_verdict_only) in cases {
        for (abilities, expected) in [(Abilities::PROXY, by_proxy), (VERDICT_ONLY, by_verdict_only)] {
            let mut driver = ada(&runtime);
            driver.abilities = abilities;
            assert_eq!(outcome(&mut driver, request(line, headers, body)), expected, "{line} by {}", abilities.name);
        }
    }
}

#[test]
fn each_step_runs_only_if_those_before_it_passed() {
    let (enforced, audited) = (shop(&json!({})), shop(&json!({"mode": "Audit"})));
    let (staff, clerk, nobody) = (json!({"sub": "bo", "role": "staff"}), json!({"sub": "ada"}), Value::Null);
    let (large, twice) = (format!("{:65}", ""), r#"{"n": 1, "n": 9}"#);
    for (runtime, claims, line, body, expected, reads) in [
        (&enforced, &nobody, "POST /public/a", "{}", "POST /public/a", 0),
        (&enforced, &nobody, "POST /guarded", "{}", "unauthenticated", 0),
        (&enforced, &clerk, "POST /guarded", "{}", "acl-denied", 0),
        (&enforced, &staff, "POST /guarded", &large, "body-too-large", 1),
        (&enforced, &staff, "POST /guarded", twice, "bad-request", 1),
        (&enforced, &staff, "POST /guarded", r#"{"n": 9}"#, "cel-denied", 1),
        (&enforced, &staff, "POST /guarded", r#"{"n": 1}"#, "POST /guarded", 1),
        (&enforced, &staff, "POST /open", &large, "POST /open", 0),
        // Audit mode lets by what the policy refuses, but not what is unauthenticated or ambiguous.
        (&audited, &clerk, "POST /guarded", &large, "POST /guarded", 1),
        (&audited, &nobody, "POST /guarded", "{}", "unauthenticated", 0),
        (&audited, &staff, "POST /guarded", twice, "bad-request", 1),
    ] {
        let mut driver = TestDriver::new(runtime, claims);
        let got = outcome(&mut driver, request(line, &[], body));
        assert_eq!((&*got, driver.body_reads), (expected, reads), "{line} with {claims} and {body}");
    }
}

#[test]
fn headers_are_copied_only_if_they_change() {
    for (policy, line, is_copied) in [
        (json!({}), "GET /open", false),
        (json!({}), "GET /rows", true),
        (json!({"identityHeaders": []}), "GET /open", true),
    ] {
        let Decided { verdict, action } = ada(&shop(&policy)).send(request(line, &[], "")).unwrap();
        let Action::Forward(sent, _) = action else { panic!("{line} is refused") };
        assert_eq!(!std::ptr::eq(&*verdict.outgoing_headers(&sent), verdict.call().headers()), is_copied, "{line}");
    }
}

/// The status that the caller gets of a response to `GET /rows`, then the refusal's code or the body.
fn delivered(options: &Value, status: u16, headers: Headers, body: Result<&str, Unreadable>) -> String {
    let runtime = shop(&json!({"responseFilter": options}));
    let Decided { verdict, action } = ada(&runtime).send(request("GET /rows", &[], "")).unwrap();
    let Action::Forward(_, plan) = action else { panic!("it is refused") };
    let (mut head, ()) = Response::builder().status(status).body(()).unwrap().into_parts();
    head.headers = header_map(headers);
    let delivery = match plan.on_head(&verdict, head, None) {
        Next::Deliver(delivery) => delivery,
        Next::ReadBody(pending) => pending.on_body(&verdict, body.map(str::as_bytes), None),
        Next::FilterEvents(..) => panic!("only MCP has events"),
    };
    let body = delivery.body.map_or("as it came".into(), |body| String::from_utf8(body).unwrap());
    let said = delivery.report.refusal.map_or(body, |refusal| refusal.code.into());
    format!("{} {said}", delivery.head.status.as_u16())
}

#[test]
fn a_body_that_does_not_pass_is_withheld_unless_the_policy_says_otherwise() {
    const CAME: &str = "200 as it came";
    const UNFILTERABLE: &str = "502 response-unfilterable";
    const WITHHELD: &str = "500 response-withheld";
    let settings = [json!({}), json!({"failOpen": true}), json!({"passErrorBodies": true})];
    let cases: [(u16, Headers, _, [&str; 3]); 12] = [
        (200, &[], Ok(r#"[{"n":1},{"n":9}]"#), [r#"200 [{"n":1}]"#; 3]),
        (200, &[], Ok(r#"{"n":9}"#), ["404 not-found"; 3]),
        (204, &[], Ok("ignored"), ["204 "; 3]),
        (200, &[], Ok("prose"), [UNFILTERABLE, CAME, UNFILTERABLE]),
        (200, &[], Err(Unreadable::TooLarge(1)), [UNFILTERABLE, CAME, UNFILTERABLE]),
        (200, &[("content-type", "text/event-stream")], Ok("[]"), [UNFILTERABLE, CAME, UNFILTERABLE]),
        (200, &[], Err(Unreadable::CutShort("reset".into())), [UNFILTERABLE; 3]),
        (200, &[], Err(Unreadable::Overloaded), ["503 overloaded"; 3]),
        (200, &[], Err(Unreadable::NoMemory), ["503 overloaded"; 3]),
        (500, &[], Ok("Oops"), [WITHHELD, WITHHELD, "500 as it came"]),
        (500, &[], Ok("<p>Oops"), [WITHHELD; 3]),
        (500, &[("content-type", "text/html")], Err(Unreadable::TooLarge(1)), [WITHHELD; 3]),
    ];
    for (status, headers, body, expected) in cases {
        let got = settings.each_ref().map(|options| delivered(options, status, headers, body.clone()));
        assert_eq!(got, expected, "{status} {headers:?} {body:?}");
    }
}
