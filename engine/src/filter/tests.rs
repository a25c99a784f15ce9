//! The filter as a policy's author meets it: resources and an upstream's body in, the caller's body out.

use http::Request;
use serde_json::{Value, from_value, json};
use sluicegate_crds::Kind;

use crate::{
    base::trace::Removal,
    flow::testing::TestDriver,
    offline::simulate::Simulation,
    policy::{
        compile::Compiler,
        resources::{Resources, parse_spec},
    },
};

fn resources(mut endpoint: Value) -> Resources {
    let mut resources = Resources::default();
    let mut add = |kind, name, spec: Value| resources.insert(name, parse_spec(kind, name, &spec).unwrap(), None);
    let rule =
        |expression: &str, actions: Value| json!({"ruleType": "res-fil", "expression": expression, "actions": actions});
    let cheap =
        json!({"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": "row.cost < 5"}});
    add(Kind::RuleBody, "open", json!({"expression": "true"}));
    add(Kind::RuleBody, "rows", rule("true", json!([{"actionClassName": "ResponseRowFilterAction"}])));
    add(Kind::RuleBody, "cols", rule("true", json!([{"actionClassName": "ResponseColumnFilterAction"}])));
    add(Kind::RuleBody, "cheap", rule("true", json!([cheap])));
    add(Kind::RuleBody, "ok", rule("statusCode == 200", json!([])));
    add(Kind::RuleBody, "never", rule("statusCode == 0", json!([])));
    add(Kind::RuleBody, "broken", rule("headers.nothing == 'x'", json!([])));
    add(Kind::AccessControlPolicy, "p", json!({"upstreams": [{"name": "u", "url": "http://u"}]}));
    endpoint["policyRef"] = json!({"name": "p"});
    endpoint["endpoint"] = "/e@get".into();
    endpoint["reqAcc"] = json!(["open"]);
    add(Kind::EndpointRule, "e", endpoint);
    resources
}

fn findings(endpoint: Value) -> Vec<String> {
    let found = Compiler::default().check(&resources(endpoint)).findings.into_iter();
    found.filter(|finding| finding.resource.kind == Kind::EndpointRule).map(|finding| finding.to_string()).collect()
}

fn simulate(endpoint: &Value, body: &str) -> Simulation {
    let runtime = Compiler::default().build(&resources(endpoint.clone()), "p").runtime.unwrap();
    let claims = json!({"sub": "ada", "role": "clerk *", "grp": "g", "pos": "p", "att": "t", "id": 9007199254740993_u64,
                        "areas": ["east", "new york"], "words": "a, b", "odd": ["a", null], "nil": null, "at": "@id"});
    let test =
        json!({"name": "", "request": {"path": "/e", "claims": claims}, "response": {"body": body}, "expect": {}});
    runtime.simulate(&from_value(test).unwrap())
}

/// The caller's body, or the code of the refusal.
fn seen(endpoint: &Value, body: &str) -> String {
    let simulation = simulate(endpoint, body);
    simulation.code().map_or_else(|| String::from_utf8(simulation.body.clone().unwrap().into()).unwrap(), String::from)
}

fn when(name: &str, operator: &str, value: Value) -> Value {
    json!([{"colName": name, "operator": operator, "colValue": value}])
}

fn rows(entry: Value) -> Value {
    json!({"resFil": ["rows"], "permission": {"row": {"role": {"clerk": entry}}}})
}

fn columns(entry: Value) -> Value {
    json!({"resFil": ["cols"], "permission": {"col": {"role": {"clerk": entry}}}})
}

fn with(mut endpoint: Value, response: Value) -> Value {
    endpoint["response"] = response;
    endpoint
}

fn both(order: [&str; 2], row: Value, column: &str) -> Value {
    json!({"resFil": order, "permission": {"row": {"role": {"clerk": row}}, "col": {"role": {"clerk": column}}}})
}

#[test]
fn operators_read_the_value_as_the_cell_s_type() {
    let cases: &[(&str, Value, &[&str], &[&str])] = &[
        ("=", json!("50"), &["50", "5e1", "50.0", r#""50""#, r#""\u00350""#], &["51", r#""50.0""#, "true"]),
        ("=", json!("true"), &["true", r#""true""#], &["false", "1"]),
        ("=", json!("@id"), &["9007199254740993"], &["9007199254740992"]),
        ("=", json!("@@id"), &[r#""@id""#], &["9007199254740993"]),
        ("=", json!("@at"), &[r#""@id""#], &["9007199254740993"]),
        ("=", json!("@areas"), &[], &[r#""east""#]),
        ("!=", json!("x"), &[r#""y""#], &[r#""x""#, "1", "true"]),
        ("!=", json!("@missing"), &[], &[r#""x""#]),
        ("!=", json!("@nil"), &[], &[r#""x""#]),
        ("<", json!(10), &["9.99", "-1e400", r#""09""#], &["10", r#""9""#]),
        ("<=", json!(0.1), &["0.1"], &["0.10000000000000000001"]),
        (">", json!("\u{ffff}"), &[r#""\ud83d\ude00""#], &[r#""z""#]),
        (">=", json!(0), &["-0"], &["-1e-400"]),
        ("in", json!("1, x y"), &["1.0", r#""y""#], &["2", r#""x y""#]),
        ("in", json!("@areas"), &[r#""new york""#], &[r#""york""#]),
        ("in", json!("@words"), &[r#""b""#], &[r#""a, b""#]),
        ("in", json!(["@sub", "all"]), &[r#""ada""#, r#""all""#], &[r#""@sub""#]),
        ("in", json!([]), &[], &["1"]),
        ("not in", json!([1, "x"]), &[r#""y""#], &["1", "2", r#""1""#]),
        ("not in", json!("@odd"), &[], &[r#""b""#]),
        ("not in", json!([]), &["1"], &[]),
        ("range", json!("2,10"), &["2", "1e1"], &["1.9", "11"]),
        ("range", json!([0, "@id"]), &["9007199254740993"], &["9007199254740994"]),
        ("range", json!("@id"), &[], &["9007199254740993"]),
    ];
    let table =
        |cells: &[&str]| format!("[{}]", Vec::from_iter(cells.iter().map(|it| format!(r#"{{"c":{it}}}"#))).join(","));
    for (operator, value, passing, failing) in cases {
        let all = [*failing, &["null", "[1]", "{}", r#"1,"c":1"#], *passing].concat();
        assert_eq!(seen(&rows(when("c", operator, value.clone())), &table(&all)), table(passing), "{operator} {value}");
    }
}

#[test]
fn a_cell_is_a_key_and_else_a_path() {
    let endpoint = rows(when("a.b", "=", json!(1)));
    for row in [r#"{"a":{"b":1}}"#, r#"{"a":{"b":2},"a.b":1}"#] {
        assert_eq!(seen(&endpoint, row), row);
    }
    for row in
        [r#"{"a":{"b":1},"a.b":null}"#, r#"{"a":[{"b":1}]}"#, r#"{"a":{"b":1},"a":{}}"#, r#"{"x":{"a":{"b":1}}}"#, "{}"]
    {
        assert_eq!(seen(&endpoint, row), "not-found", "{row}");
    }
}

#[test]
fn entries_apply_by_dimension_and_combine() {
    let body = r#"[{"n":1},{"n":2},{"n":3}]"#;
    let [low, high] = [when("n", "<=", json!(2)), when("n", ">=", json!(2))];
    let cases = [
        (json!({"role": {"clerk": low}, "group": {"g": high}}), "all", r#"[{"n":2}]"#),
        (json!({"position": {"p": low}, "attribute": {"t": high}}), "any", body),
        (json!({"user": {"ada": low}, "role": {"*": []}}), "all", r#"[{"n":1},{"n":2}]"#),
        (json!({"user": {"*": low}, "role": {"other": "*", "*": high}}), "all", r#"[{"n":2}]"#),
        (json!({"role": {"clerk": "*"}, "group": {"g": []}}), "all", "[]"),
        (json!({"role": {"clerk": "*"}, "group": {"g": []}}), "any", body),
        (json!({"group": {"clerk": "*"}}), "any", "[]"),
    ];
    for (row, combine, expected) in cases {
        let endpoint = json!({"resFil": ["rows"], "permission": {"row": row}, "response": {"combine": combine}});
        assert_eq!(seen(&endpoint, body), expected, "{endpoint}");
    }
}

#[test]
fn columns_are_kept_or_removed() {
    let cases = [
        (json!("b, a"), r#"{ "a": 1.10, "x": 0, "b": [ "\u00e9" ] }"#, r#"{"a":1.10,"b":["\u00e9"]}"#),
        (json!(["a.b"]), r#"{"a.b":1,"a":[{"b":2,"c":3},4,[{"c":5}]],"a":6}"#, r#"{"a.b":1,"a":[{"b":2},[{}]]}"#),
        (json!([]), r#"[{"a":1}]"#, "[{}]"),
        (json!("*"), r#"[{"a":1},2]"#, r#"[{"a":1}]"#),
        (json!("!a, !b"), r#"{"a":1,"\u0061":2,"c":3,"b":4}"#, r#"{"c":3}"#),
        (json!("!a.b"), r#"{"x":[{"a":{"a":{"b":1,"c":2}}}],"b":3}"#, r#"{"x":[{"a":{"a":{"c":2}}}],"b":3}"#),
        (json!("!a"), r#"{"a":1,"items":[{"a":2}],"sum":{"a":3}}"#, r#"{"items":[{}],"sum":{}}"#),
        (json!("!items.a"), r#"{"a":1,"items":[{"a":2}]}"#, r#"{"a":1,"items":[{}]}"#),
        (json!("!items"), r#"{"items":[{"a":2}],"a":1}"#, r#"{"a":1}"#),
    ];
    for (entry, body, expected) in cases {
        assert_eq!(seen(&columns(entry.clone()), body), expected, "{entry}");
    }
}

#[test]
fn the_rows_are_found_or_the_body_is_withheld() {
    const NO: &str = "response-unfilterable";
    let cases = [
        (json!({}), "\u{feff}[{\"n\":1}]", r#"[{"n":1}]"#),
        (
            json!({}),
            r#"{"items":[{"n":1},{"n":2}],"items":[{"n":3}],"x":1}"#,
            r#"{"items":[{"n":1}],"items":[],"x":1}"#,
        ),
        (json!({}), r#"{"items":[],"items":{"n":1}}"#, NO),
        (json!({}), r#"{"items":[],"n":2}"#, NO),
        (json!({}), r#"{"items":7,"n":1}"#, r#"{"items":7,"n":1}"#),
        (json!({}), r#"{"n":2} x"#, NO),
        (json!({}), "1", NO),
        (json!({"rowsAt": ""}), r#"{"items":[2],"n":1}"#, r#"{"items":[2],"n":1}"#),
        (json!({"rowsAt": "/a~1b/1"}), r#"{"a/b":[0,[{"n":2}],3]}"#, r#"{"a/b":[0,[],3]}"#),
        (json!({"rowsAt": "/d"}), r#"{"d":{"n":2}}"#, "not-found"),
        (json!({"rowsAt": "/d"}), r#"{"d":null}"#, NO),
        (json!({"rowsAt": "/00"}), "[[]]", NO),
        (
            json!({"rowsAt": "/d/r", "keep": ["d.next"]}),
            r#"{"x":1,"d":{"sum":2,"r":[],"next":3}}"#,
            r#"{"d":{"r":[],"next":3}}"#,
        ),
        (json!({"keep": []}), r#"{"sum":2,"items":[{"n":1}]}"#, r#"{"items":[{"n":1}]}"#),
    ];
    for (response, body, expected) in cases {
        assert_eq!(seen(&with(rows(when("n", "=", json!(1))), response), body), expected, "{body}");
    }
    assert_eq!(seen(&columns(json!("id")), r#"{"id":1,"items":[]}"#), NO);
    assert_eq!(seen(&json!({"resFil": ["cheap"]}), r#"{"cost":9,"items":[]}"#), NO);
}

#[test]
fn rules_run_in_order_and_all_must_pass() {
    let body = r#"[{"id":1,"cost":1},{"id":2,"cost":9},{"id":3}]"#;
    let cel =
        |order: [&str; 2], column: &str| json!({"resFil": order, "permission": {"col": {"role": {"clerk": column}}}});
    let cases = [
        (both(["rows", "cols"], when("cost", "<", json!(5)), "id"), r#"[{"id":1}]"#),
        (both(["cols", "rows"], when("cost", "<", json!(5)), "id"), "[]"),
        (cel(["cheap", "cols"], "id"), r#"[{"id":1}]"#),
        (cel(["cols", "cheap"], "id"), "[]"),
        (cel(["cols", "cheap"], "!id"), r#"[{"cost":1}]"#),
        (json!({"resFil": ["ok"]}), body),
        (json!({"resFil": ["cheap", "never"]}), "response-withheld"),
        (json!({"resFil": ["broken", "ok"]}), "response-withheld"),
    ];
    for (endpoint, expected) in cases {
        assert_eq!(seen(&endpoint, body), expected, "{endpoint}");
    }
    assert_eq!(seen(&json!({"resFil": ["ok"]}), "prose"), "response-unfilterable");
}

/// A trace turns the shortcut off, and a simulation always has one.
#[test]
fn a_long_table_is_filtered_alike_with_and_without_a_trace() {
    let endpoint = both(["rows", "cols"], when("o.n", "<", json!(5)), "!o.cost");
    let runtime = Compiler::default().build(&resources(endpoint.clone()), "p").runtime.unwrap();
    let mut driver = TestDriver::new(&runtime, &json!({"role": "clerk"}));
    let verdict = driver.send(Request::get("/e").body("").unwrap()).unwrap().verdict;
    // With many shapes of row the shortcut misses, takes new examples, and at last gives up.
    for builds in [1, 2, 50] {
        let row =
            |index: usize| json!({"id": index, "o": {"cost": "c", "n": index % 10}, "tags": vec![0; index % builds]});
        let body = serde_json::to_string_pretty(&Vec::from_iter((0..200).map(row))).unwrap();
        let filtered = verdict.filter(200, body.as_bytes(), None).unwrap();
        assert_eq!((filtered.rows_in, filtered.rows_out), (200, 100));
        assert_eq!(String::from_utf8(filtered.body).unwrap(), seen(&endpoint, &body));
    }
}

#[test]
fn a_trace_names_what_was_removed_and_by_what() {
    let endpoint = with(both(["rows", "cols"], when("o.n", "=", json!(1)), "l.a"), json!({"keep": []}));
    let body = r#"{"items":[{"o":{"n":1},"l":[{"a":1,"b":2}]},{"o":{"n":2},"x":1},{"o":{"n":1}}],"sum":{"a":1}}"#;
    let column = |path: &str, by: &str| Removal::Column { path: path.into(), by: by.into() };
    let expected = [
        column("o", "permission.col.role.clerk"),
        column("l.b", "permission.col.role.clerk"),
        Removal::Row { index: 1, by: "permission.row.role.clerk".into() },
        column("sum", "response.keep"),
    ];
    assert_eq!(simulate(&endpoint, body).trace.removals, expected);
}

#[test]
fn validation_names_the_field_and_the_fault() {
    let block = |row: Value| json!({"resFil": ["rows"], "permission": {"row": row}});
    let cases = [
        (block(json!([])), "row: expected a map"),
        (block(json!({"roles": {}})), "(did you mean `role`?)"),
        (block(json!({"role": "*"})), "row.role: expected a map"),
        (rows(json!(null)), "clerk: expected a list"),
        (rows(json!(["*"])), "clerk[0]: expected `{"),
        (rows(json!([{"colname": "a"}])), "clerk[0].colname: unknown field `colname` (did you mean `colName`?)"),
        (rows(json!([{"colName": "a", "colValue": 1}])), "clerk[0]: missing field `operator`"),
        (rows(when("", "=", json!(1))), "colName: expected a string"),
        (rows(when("a", "==", json!(1))), "operator: unknown operator `==`"),
        (rows(when("a", "=", json!([1]))), "colValue: only `in`"),
        (rows(when("a", "!=", json!(null))), "colValue: expected a string, a number or a boolean"),
        (rows(when("a", "=", json!("@"))), "colValue: `@` must be followed"),
        (rows(when("a", "range", json!("1 2 3"))), "colValue: `range` takes two bounds"),
        (columns(json!([1])), "clerk: expected a list of field names"),
        (columns(json!("a, !b")), "clerk: `!b` is in a list of fields to keep"),
        (columns(json!("!")), "clerk: a field's name is empty"),
        (columns(json!(r#"!["a"]"#)), "clerk: this is a list inside a string"),
        (with(columns(json!("a")), json!({"rowsAt": "data.rows"})), "(did you mean `/data/rows`?)"),
        (with(columns(json!("a")), json!({"rowsAt": "/a~"})), "rowsAt, line 1, column 3"),
    ];
    for (endpoint, expected) in cases {
        let found = findings(endpoint.clone());
        assert!(matches!(&found[..], [only] if only.contains(expected)), "{expected}: {found:?}");
        assert_eq!(seen(&endpoint, "[]"), "access-denied");
    }
}

#[test]
fn likely_slips_are_warned_of() {
    let cheap = || when("cost", "<", json!(5));
    let for_roles = |row: Value| json!({"resFil": ["rows", "cols"], "permission": {"roles": "boss", "row": {"role": row}, "col": {"role": {"clerk": "id"}}}});
    let cases: [(Value, &[&str]); 9] = [
        (both(["cols", "rows"], cheap(), "id"), &["hides `cost`"]),
        (both(["cols", "rows"], when("a.b", "=", json!(1)), "!a"), &["hides `a.b`"]),
        (both(["cols", "rows"], cheap(), "!id"), &[]),
        (both(["rows", "cols"], cheap(), "id"), &[]),
        (json!({"resFil": ["cols", "cheap"], "permission": {"col": {"role": {"clerk": "!cost"}}}}), &["hides `cost`"]),
        (for_roles(json!({})), &["`boss` has no `row` entry", "`boss` has no `col` entry"]),
        (for_roles(json!({"*": cheap()})), &["`boss` has no `col` entry"]),
        (for_roles(json!({"boss": "*"})), &[]),
        (columns(json!("!owner.*")), &["no wildcards"]),
    ];
    for (endpoint, expected) in cases {
        let found = findings(endpoint);
        assert_eq!(found.len(), expected.len(), "{found:?}");
        assert!(found.iter().zip(expected).all(|(finding, part)| finding.contains(part)), "{found:?}");
    }
}
