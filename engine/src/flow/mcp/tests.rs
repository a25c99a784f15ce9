use std::sync::Arc;

use http::{Method, Request, StatusCode};
use serde_json::{Value, json};
use sluicegate_crds::Kind;

use super::*;
use crate::{
    flow::testing::TestDriver,
    policy::{
        compile::Compiler,
        resources::{Resources, parse_spec},
        runtime::Runtime,
    },
};

const SESSION: (&str, &str) = ("mcp-session-id", "s1");

/// A gateway's engine and ledger, in front of a shop's tools.
struct Shop(Arc<Runtime>, Arc<Ledger>);

impl Shop {
    fn new(overrides: Value) -> Self {
        let mut policy = json!({"upstreams": [{"name": "api", "url": "http://api"}], "mcp": {"path": "/mcp", "allowMethods": ["prompts/list"]}});
        policy.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
        let actions =
            json!([{"actionClassName": "ResponseRowFilterAction"}, {"actionClassName": "ResponseColumnFilterAction"}]);
        let rules = json!({
            "open": {"expression": "true"},
            "admin": {"expression": "'admin' in identity.roles"},
            "small": {"expression": "toolArguments.amount <= 100"},
            "small-by-admin": {"expression": "toolArguments.amount <= 100 && 'admin' in identity.roles"},
            "no-force": {"expression": "!has(toolArguments.safe)", "onMatch": {"deny": {"code": "forced"}}},
            "mark": {"expression": "toolArguments.draft", "onMatch": {"setContext": {"draft": "yes"}}},
            "marked": {"expression": "has(context.draft)"},
            "own": {"expression": "resource == 'users/' + principal"},
            "broken": {"expression": "request.claims.tier == 'gold'"},
            "trim": {"ruleType": "res-fil", "expression": "true", "actions": actions},
            "unless": {"ruleType": "res-fil", "expression": "true", "actions": [
                {"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": "!has(row.id) || row.id != 2"}},
                actions[1],
            ]},
        });
        let permission = json!({"row": {"role": {"*": [{"colName": "id", "operator": "!=", "colValue": 2}]}}, "col": {"role": {"*": "!m"}}});
        let tools = json!({
            "offers": {"reqAcc": ["open"], "resFil": ["trim"], "permission": permission},
            "wrapped": {"reqAcc": ["open"], "resFil": ["trim"], "permission": permission, "response": {"rowsAt": "/result"}},
            "lenient": {"reqAcc": ["open"], "resFil": ["unless"], "permission": {"col": permission["col"]}},
            "whole": {"reqAcc": ["open"], "resFil": ["unless"], "permission": {"col": permission["col"]}, "response": {"rowsAt": ""}},
            "plain": {"reqAcc": ["open"]},
            "purge": {"reqAcc": ["admin"]},
            "refund": {"reqAcc": ["small"]},
            "grant": {"reqAcc": ["small-by-admin"]},
            "deploy": {"reqAcc": ["no-force", "open"]},
            "draft": {"reqAcc": ["mark", "marked"]},
            "profile": {"reqAcc": ["own"], "resource": "users/{user}"},
            "gold": {"reqAcc": ["broken"]},
        });
        let mut resources = Resources::default();
        let mut add =
            |kind, name: &str, spec: &Value| resources.insert(name, parse_spec(kind, name, spec).unwrap(), None);
        add(Kind::AccessControlPolicy, "shop", &policy);
        for (name, mut spec) in rules.as_object().unwrap().clone() {
            spec.as_object_mut().unwrap().entry("ruleType").or_insert("req-acc".into());
            add(Kind::RuleBody, &name, &spec);
        }
        for (name, mut spec) in tools.as_object().unwrap().clone() {
            (spec["policyRef"], spec["tool"]) = (json!({"name": "shop"}), json!(name));
            add(Kind::EndpointRule, &name, &spec);
        }
        let build = Compiler::default().build(&resources, "shop");
        assert!(!build.findings.iter().any(crate::base::finding::Finding::is_error), "{:?}", build.findings);
        Self(build.runtime.unwrap(), Arc::default())
    }

    fn send(&self, method: Method, headers: &[(&str, &str)], body: &str) -> Decided {
        let headers = [("content-type", "application/json")].iter().chain(headers);
        let mut request = Request::builder().method(method).uri("/mcp").body(body.to_owned()).unwrap();
        *request.headers_mut() = headers.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        let mut driver = TestDriver::new(&self.0, &json!({"sub": "ada", "role": "viewer"}));
        driver.ledger = self.1.clone();
        driver.send(request).unwrap()
    }

    fn request(&self, headers: &[(&str, &str)], method: &str, params: Value) -> Decided {
        self.send(
            Method::POST,
            headers,
            &json!({"jsonrpc": "2.0", "id": 5, "method": method, "params": params}).to_string(),
        )
    }

    fn call(&self, headers: &[(&str, &str)], tool: &str) -> Decided {
        self.request(headers, "tools/call", json!({"name": tool}))
    }

    fn resume(&self) -> Decided {
        self.send(Method::GET, &[SESSION, ("last-event-id", "1")], "")
    }
}

fn shop() -> Shop {
    Shop::new(json!({}))
}

/// `pass`, the code of a JSON-RPC refusal, or the status of another.
fn outcome(decided: &Decided) -> String {
    match (decided.verdict.refusal(), &decided.action) {
        (None, _) => "pass".into(),
        (Some(_), Action::Forward(..)) => panic!("a refused request is forwarded"),
        (Some(_), Action::Answer(answer)) if answer.status() != StatusCode::OK => answer.status().as_str().into(),
        (Some(_), Action::Answer(answer)) => {
            let answer: Value = serde_json::from_slice(answer.body()).unwrap();
            assert_eq!((&answer["id"], &answer["error"]["code"]), (&json!(5), &json!(-32001)));
            answer["error"]["data"]["code"].as_str().unwrap().into()
        }
    }
}

/// What the client gets of `message` in an event, or null.
fn filtered(decided: Decided, message: Value) -> Value {
    let event =
        decided.into_mcp_filter().unwrap().event(Event { data: Some(format!("{message:#}")), ..Event::default() });
    event.data.map_or(Value::Null, |data| serde_json::from_str(&data).unwrap())
}

fn result_of(decided: Decided, result: Value) -> Value {
    filtered(decided, json!({"jsonrpc": "2.0", "id": 5, "result": result}))["result"].take()
}

fn blocks(texts: &[&str]) -> Value {
    texts.iter().map(|text| json!({"type": "text", "text": text})).collect()
}

fn sent_id(decided: &Decided) -> Value {
    serde_json::from_slice::<Value>(decided.sent_body().unwrap()).unwrap()["id"].take()
}

#[test]
fn each_message_passes_or_is_refused_in_its_own_way() {
    let shop = shop();
    for (body, expected) in [
        (r#"{"id": 5, "method": "initialize"}"#, "pass"),
        (r#"{"id": 5, "method": "server/discover"}"#, "pass"),
        (r#"{"method": "notifications/initialized"}"#, "pass"),
        (r#"{"id": 5, "result": {}}"#, "pass"),
        (r#"{"id": 5, "method": "prompts/list"}"#, "pass"),
        (
            r#"{"id": 5, "method": "subscriptions/listen", "params": {"notifications": {"toolsListChanged": true}}}"#,
            "pass",
        ),
        (
            r#"{"id": 5, "method": "subscriptions/listen", "params": {"notifications": {"resourceSubscriptions": ["a:b"]}}}"#,
            "access-denied",
        ),
        (r#"{"id": 5, "method": "resources/read"}"#, "access-denied"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "unlisted"}}"#, "access-denied"),
        (r#"{"id": 5, "method": "tools\/call", "params": {"name": "p\u0075rge"}}"#, "cel-denied"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "refund", "arguments": {"amount": 100}}}"#, "pass"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "refund"}}"#, "cel-evaluation"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "deploy"}}"#, "forced"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "plain", "task": {}}}"#, "pass"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "offers", "task": {}}}"#, "access-denied"),
        (
            r#"{"id": 5, "method": "tools/call", "params": {"name": "offers", "_meta":
                {"IO.modelcontextprotocol/clientCapabilities": {"extenſions": {"io.modelcontextprotocol/Tasks": {}}}}}}"#,
            "access-denied",
        ),
        (r#"[{"id": 5, "method": "ping"}]"#, "400"),
        (r#"{"id": 5, "method": "ping"} {}"#, "400"),
        ("", "400"),
        (r#"{"method": "tools/call", "params": {"name": "plain"}}"#, "400"),
        (r#"{"id": null, "method": "tools/list"}"#, "400"),
        (r#"{"id": 12345678901234567890123, "method": "ping"}"#, "400"),
        (r#"{"id": "sluicegate:x:5", "method": "ping"}"#, "400"),
        (r#"{"id": 5, "method": "ping", "result": {}}"#, "400"),
        (r#"{"id": 5, "result": {}, "Method": "tools/call"}"#, "400"),
        (r#"{"id": 5, "method": "ping", "paramſ": {}}"#, "400"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "plain", "NAME": "purge"}}"#, "400"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "plain", "Arguments": {}}}"#, "400"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "plain", "arguments": {"a": 1, "a": 2}}}"#, "400"),
        (r#"{"id": 5, "method": "tools/call", "params": {"name": "plain", "arguments": "{}"}}"#, "400"),
        (r#"{"id": 5, "method": "tools/call", "params": ["plain"]}"#, "400"),
    ] {
        assert_eq!(outcome(&shop.send(Method::POST, &[], body)), expected, "{body}");
    }
    for (method, body, expected) in
        [(Method::GET, "", "pass"), (Method::DELETE, "", "pass"), (Method::PUT, "", "403"), (Method::GET, "{}", "400")]
    {
        assert_eq!(outcome(&shop.send(method.clone(), &[], body)), expected, "{method}");
    }
}

#[test]
fn headers_must_agree_with_the_body() {
    for (header, expected) in [
        (("mcp-method", "tools/call"), "pass"),
        (("mcp-name", "plain"), "pass"),
        (("mcp-name", "=?base64?cGxhaW4=?="), "pass"),
        (("mcp-method", "ping"), "400"),
        (("mcp_name", "purge"), "400"),
        (("mcp-name", "=?base64?cHVyZ2U=?="), "400"),
        (("content-type", "application/json; charset=UTF-7"), "400"),
        (("content-encoding", "gzip"), "415"),
    ] {
        assert_eq!(outcome(&shop().call(&[header], "plain")), expected, "{header:?}");
    }
}

#[test]
fn a_tool_is_listed_if_some_arguments_could_be_allowed() {
    let all = "offers plain purge refund grant deploy draft profile gold unlisted";
    for (policy, expected) in [
        (json!({}), "offers plain refund deploy draft profile"),
        (json!({"defaultDeny": false}), "offers plain refund deploy draft profile unlisted"),
        (json!({"mode": "Audit"}), all),
    ] {
        let tools = |names: &str| names.split(' ').map(|name| json!({"name": name})).collect::<Value>();
        let decided = Shop::new(policy).request(&[], "tools/list", json!({}));
        let result = result_of(decided, json!({"tools": tools(all), "nextCursor": "c", "cacheScope": "public"}));
        assert_eq!(result, json!({"tools": tools(expected), "nextCursor": "c", "cacheScope": "private"}));
    }
}

#[test]
fn only_a_filtered_tool_has_its_schema_loosened() {
    let schema = json!({"type": "object", "required": ["required"], "additionalProperties": false,
        "properties": {"required": {"type": "array", "minItems": 1, "items": {"$ref": "#/$defs/Row"}}},
        "$defs": {"Row": {"oneOf": [{"const": {"m": 1}}, {"enum": ["a"]}, {"$ref": "#/$defs/Row/oneOf/0"}]}}});
    let loose = json!({"type": "object", "additionalProperties": false,
        "properties": {"required": {"type": "array", "items": {"$ref": "#/$defs/Row"}}},
        "$defs": {"Row": {"anyOf": [{}, {"enum": ["a"]}, {}]}}});
    let tool = |name| json!({"name": name, "outputSchema": schema, "execution": {"taskSupport": "optional"}});
    let result =
        result_of(shop().request(&[], "tools/list", json!({})), json!({"tools": [tool("offers"), tool("plain")]}));
    assert_eq!(result["tools"], json!([{"name": "offers", "outputSchema": loose}, tool("plain")]));
}

#[test]
fn every_form_of_a_result_is_filtered() {
    let (one, two, both) =
        (r#"{"id":1,"m":"SECRET"}"#, r#"{"id":2,"m":"SECRET"}"#, r#"[{"id":1,"m":"SECRET"},{"id":2}]"#);
    let rows = json!([{"id": 1, "m": "SECRET"}, {"id": 2, "m": "SECRET"}]);
    let (row_left, list_left) = (blocks(&[r#"{"id":1}"#]), blocks(&[r#"[{"id":1}]"#]));
    for (tool, result, expected) in [
        (
            "offers",
            json!({"content": [{"type": "text", "text": both, "_meta": {"a": "SECRET"}}], "structuredContent": {"items": rows},
                   "isError": false, "_meta": {"a": "SECRET"}, "extra": "SECRET"}),
            json!({"content": list_left, "structuredContent": {"items": [{"id": 1}]}, "isError": false}),
        ),
        ("offers", json!({"content": blocks(&[one, two])}), json!({"content": row_left})),
        (
            "offers",
            json!({"content": blocks(&[one, two]), "structuredContent": {"result": rows}}),
            json!({"content": row_left, "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "wrapped",
            json!({"content": blocks(&[one, two]), "structuredContent": {"result": rows}}),
            json!({"content": row_left, "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "offers",
            json!({"content": blocks(&[both]), "structuredContent": {"result": both}}),
            json!({"content": list_left, "structuredContent": {"result": r#"[{"id":1}]"#}}),
        ),
        (
            "offers",
            json!({"content": blocks(&[one, two]), "structuredContent": {"result": [one, two]}}),
            json!({"content": row_left, "structuredContent": {"result": [r#"{"id":1}"#]}}),
        ),
        (
            "offers",
            json!({"content": blocks(&[one, two]), "structuredContent": {"result": [rows[0], null, rows[1]]}}),
            json!({"content": row_left, "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "offers",
            json!({"content": blocks(&[one]), "structuredContent": {"result": rows[0]}}),
            json!({"content": row_left, "structuredContent": {"result": {"id": 1}}}),
        ),
        (
            "offers",
            json!({"content": [], "structuredContent": {"result": null}}),
            json!({"content": [], "structuredContent": {"result": null}}),
        ),
        (
            "offers",
            json!({"content": blocks(&[r#"{"id":1,"items":[{"id":2}]}"#]), "structuredContent": {"result": [{"id": 1, "items": [{"id": 2}]}]}}),
            json!({"content": blocks(&[r#"{"id":1,"items":[{"id":2}]}"#]), "structuredContent": {"result": [{"id": 1, "items": [{"id": 2}]}]}}),
        ),
        (
            "lenient",
            json!({"content": blocks(&[&rows.to_string()]), "structuredContent": {"result": rows}}),
            json!({"content": list_left, "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "whole",
            json!({"content": [], "structuredContent": {"result": rows}}),
            json!({"content": [], "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "wrapped",
            json!({"content": blocks(&[one]), "structuredContent": {"result": [{"id": 1.0, "m": "SECRET"}]}}),
            json!({"content": blocks(&[r#"{"id":1.0}"#]), "structuredContent": {"result": [{"id": 1.0}]}}),
        ),
        (
            "lenient",
            json!({"content": [], "structuredContent": {"result": "passed", "m": "SECRET"}}),
            json!({"content": [], "structuredContent": {"result": "passed"}}),
        ),
        (
            "lenient",
            json!({"content": [], "structuredContent": {"result": rows}}),
            json!({"content": [], "structuredContent": {"result": [{"id": 1}]}}),
        ),
        (
            "lenient",
            json!({"content": [], "structuredContent": {"result": both}}),
            json!({"content": [], "structuredContent": {"result": r#"[{"id":1}]"#}}),
        ),
    ] {
        assert_eq!(result_of(shop().call(&[], tool), result.clone()), expected, "{result}");
    }
}

#[test]
fn what_cannot_be_filtered_becomes_an_error_with_no_data() {
    for result in [
        json!({"content": blocks(&["The margin is SECRET"])}),
        json!({"content": blocks(&["SECRET"]), "structuredContent": {"result": "SECRET"}}),
        json!({"content": blocks(&[r#"{"id":2,"n":"SECRET"}"#])}),
        json!({"content": blocks(&[r#"{"id":1,"n":"SECRET"}"#]), "isError": true}),
        json!({"content": [{"type": "image", "data": "SECRET", "text": "[]"}]}),
        json!({"content": [], "structuredContent": "SECRET"}),
        json!({"resultType": "input_required", "content": [], "requestState": "SECRET"}),
        json!({"task": {"taskId": "SECRET"}}),
        json!("SECRET"),
    ] {
        let got = result_of(shop().call(&[], "offers"), result.clone());
        assert!(got["isError"] == true && !got.to_string().contains("SECRET"), "{result}: {got}");
    }
}

#[test]
fn a_filtered_tool_says_nothing_on_the_side() {
    for (message, expected) in [
        (
            json!({"method": "notifications/progress", "params": {"progressToken": 1, "progress": 2, "message": "SECRET"}}),
            json!({"jsonrpc": "2.0", "method": "notifications/progress", "params": {"progressToken": 1, "progress": 2}}),
        ),
        (json!({"method": "notifications/message", "params": {"data": "SECRET"}}), Value::Null),
        (
            json!({"id": 5, "error": {"code": -32602, "message": "SECRET", "data": "SECRET"}}),
            json!({"jsonrpc": "2.0", "id": 5, "error": {"code": -32602, "message": "The tool call failed"}}),
        ),
    ] {
        assert_eq!(filtered(shop().call(&[], "offers"), message), expected);
    }
    for message in [
        json!({"id": 0, "method": "sampling/createMessage", "params": "SECRET"}),
        json!(["SECRET"]),
        json!({"m": "SECRET"}),
    ] {
        let got = filtered(shop().call(&[], "offers"), message.clone());
        assert!(got["id"] == 5 && got["result"]["isError"] == true && !got.to_string().contains("SECRET"), "{got}");
        assert!(!filtered(shop().resume(), message).to_string().contains("SECRET"));
    }
}

#[test]
fn progress_loses_its_text_on_a_sessions_own_stream_too() {
    let progress =
        json!({"method": "notifications/progress", "params": {"progressToken": 1, "progress": 2, "message": "SECRET"}});
    let got = filtered(shop().send(Method::GET, &[SESSION], ""), progress);
    assert_eq!(got["params"], json!({"progressToken": 1, "progress": 2}));
}

#[test]
fn an_http_error_keeps_its_status_and_loses_its_body() {
    let refusal =
        shop().call(&[], "offers").into_mcp_filter().unwrap().body(StatusCode::NOT_FOUND, b"SECRET").unwrap_err();
    assert!(refusal.is(Code::ResponseWithheld) && refusal.status == StatusCode::NOT_FOUND);
}

#[test]
fn fail_open_lets_an_unfilterable_result_through() {
    let prose = json!({"content": blocks(&["prose"])});
    assert_eq!(
        result_of(Shop::new(json!({"responseFilter": {"failOpen": true}})).call(&[], "offers"), prose.clone()),
        prose
    );
}

#[test]
fn a_replayed_result_gets_the_filter_of_its_request() {
    let shop = shop();
    let secret = json!({"content": blocks(&[r#"{"id":1,"m":"SECRET"}"#])});
    let replay = |id: &Value| filtered(shop.resume(), json!({"id": id, "result": secret}));
    assert_eq!(replay(&json!(5))["error"]["code"], -32001);

    assert_eq!(sent_id(&shop.call(&[SESSION], "plain")), 5);
    assert_eq!(replay(&json!(5))["result"], secret);

    let alias = sent_id(&shop.call(&[SESSION], "offers"));
    shop.request(&[SESSION], "ping", json!({}));
    for id in [&alias, &json!(5)] {
        assert_eq!(replay(id), json!({"jsonrpc": "2.0", "id": 5, "result": {"content": blocks(&[r#"{"id":1}"#])}}));
    }

    // The id now belongs to a tool with another filter, which is not the one for the first result.
    shop.call(&[SESSION], "wrapped");
    assert_eq!((&replay(&alias)["id"], &replay(&alias)["error"]["code"]), (&json!(5), &json!(-32001)));
}

#[test]
fn a_cancellation_names_the_request_as_the_server_knows_it() {
    let shop = shop();
    let alias = sent_id(&shop.call(&[SESSION], "offers"));
    let cancel =
        shop.send(Method::POST, &[SESSION], r#"{"method": "notifications/cancelled", "params": {"requestId": 5}}"#);
    assert_eq!(serde_json::from_slice::<Value>(cancel.sent_body().unwrap()).unwrap()["params"]["requestId"], alias);
    assert_ne!(alias, 5);
    assert_eq!(sent_id(&shop.call(&[], "offers")), 5);
}

#[test]
fn setting_a_member_leaves_the_others_as_they_were_written() {
    for (before, after) in [
        (r#"{"params": {"arguments": {"n": 1.50, "t": "a"}}}"#, r#"{"params":{"arguments":{"n":1.50,"t":7}}}"#),
        (r#"{"params": {"arguments": {"n": 1.50}}}"#, r#"{"params":{"arguments":{"n":1.50,"t":7}}}"#),
        (r#"{"params": {"arguments": null}}"#, r#"{"params":{"arguments":{"t":7}}}"#),
        (r#"{"params": {}}"#, r#"{"params":{"arguments":{"t":7}}}"#),
    ] {
        assert_eq!(message::with_member(before.as_bytes(), &["params", "arguments", "t"], "7").unwrap(), after);
    }
}

#[test]
fn listening_needs_the_methods_that_would_give_the_same_data() {
    let (tasks, resources) = (json!({"taskIds": ["t"]}), json!({"resourceSubscriptions": ["a:b"]}));
    for (wanted, allowed, expected) in [
        (&tasks, json!([]), "access-denied"),
        (&tasks, json!(["subscriptions/listen"]), "access-denied"),
        (&tasks, json!(["tasks/get"]), "pass"),
        (&resources, json!(["tasks/get"]), "access-denied"),
        (&resources, json!(["subscriptions/listen"]), "pass"),
        (&json!({"taskIds": ["t"], "resourceSubscriptions": ["a:b"]}), json!(["tasks/get"]), "access-denied"),
        (&json!({"taskIds": [], "toolsListChanged": true, "other": false}), json!([]), "pass"),
        (&json!({"ofAnotherExtension": true}), json!([]), "access-denied"),
        (&json!({"TaskIDs": ["t"]}), json!(["subscriptions/listen"]), "400"),
    ] {
        let shop = Shop::new(json!({"mcp": {"path": "/mcp", "allowMethods": allowed}}));
        let decided = shop.request(&[], "subscriptions/listen", json!({"notifications": wanted}));
        assert_eq!(outcome(&decided), expected, "{wanted} with {allowed}");
    }
}

#[test]
fn news_of_a_task_does_not_pass_on_a_sessions_own_stream() {
    let news = json!({"method": "notifications/tasks", "params": {"taskId": "t", "result": "SECRET"}});
    assert_eq!(filtered(shop().send(Method::GET, &[SESSION], ""), news), Value::Null);
}

#[test]
fn every_spelling_of_the_session_header_names_the_same_session() {
    let shop = shop();
    let alias = sent_id(&shop.call(&[SESSION], "offers"));
    for name in ["mcp_session_id", "mcp-session_id", "mcp.session.id"] {
        assert_eq!(sent_id(&shop.call(&[(name, SESSION.1)], "offers")), alias, "{name}");
    }
}
