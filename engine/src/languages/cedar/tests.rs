use serde_json::{Value, json};

use super::reads_action_or_resource;
use crate::languages::testing::{ask, assert_contains, findings, runtime};

const PERMIT: &str = "permit (principal, action, resource)";
const FORBID: &str = "forbid (principal, action, resource)";
const SCHEMA: &str = r#"
    entity Role, Group;
    entity User in [Role, Group] { level?: Long };
    entity Resource { id: String, owner?: User };
    action read;
    action get in [read] appliesTo { principal: User, resource: Resource, context: { plan?: String } };
"#;

fn rule(cedar: Value) -> Value {
    json!({"conditionLanguage": "cedar", "cedar": cedar})
}

fn when(condition: &str) -> Value {
    rule(json!({"policies": format!("{PERMIT} when {{ {condition} }};")}))
}

fn answer(rule: &Value, path: &str, claims: Value) -> String {
    let refusal = ask(&runtime(rule), json!({"path": path, "claims": claims})).refusal;
    refusal.map_or("allowed".into(), |refusal| format!("{}: {}", refusal.code, refusal.detail))
}

#[test]
fn the_request_is_the_caller_the_action_and_the_resource() {
    let claims = json!({"sub": "a\"b\\", "roles": ["admin"], "groups": "x y", "level": 3});
    for condition in [
        r#"principal == User::"a\"b\\""#,
        r#"principal in Role::"admin" && principal in Group::"y" && !(principal in Group::"admin")"#,
        r#"action == Action::"get" && resource == Resource::"/a/b" && resource.id like "/a/*""#,
        r#"context.level == "3" && !(context has roles)"#,
    ] {
        assert_eq!(answer(&when(condition), "/a/b", claims.clone()), "allowed", "{condition}");
    }
    assert_eq!(answer(&when(r#"principal == User::"anonymous""#), "/", Value::Null), "allowed");
}

#[test]
fn a_request_that_would_take_too_long_fails() {
    let pattern = format!("*{}b", "a".repeat(2000));
    let rule = when(&format!(r#"!(resource.id like "{pattern}" || context["the note"] like "{pattern}")"#));
    let (long, fails) = ("a".repeat(30_000), "cedar-evaluation");
    assert_eq!(answer(&rule, "/a", json!({"the note": "a", "unread": long})), "allowed");
    assert!(answer(&rule, "/a", json!({"the note": long})).starts_with(fails));
    assert!(answer(&rule, &format!("/{long}"), json!({"the note": "a"})).starts_with(fails));
    assert_eq!(answer(&when(r#"resource.id like "/*a""#), &format!("/{long}"), json!({})), "allowed");
}

#[test]
fn entities_add_to_what_the_request_brings() {
    let uid = |kind: &str, id: &str| json!({"type": kind, "id": id});
    let entities = json!([
        {"uid": uid("User", "ada"), "attrs": {"level": 3}, "tags": {"site": "rome"}, "parents": [uid("Group", "ops")]},
        {"uid": uid("Group", "ops"), "parents": [uid("Group", "staff")]},
        {"uid": uid("Role", "editor"), "parents": [uid("Role", "viewer")]},
        {"uid": uid("Resource", "/a"), "attrs": {"id": "x", "by": {"team": {"__entity": uid("Team", "t")}}}, "parents": [uid("Folder", "f")]},
        {"uid": uid("Team", "t"), "attrs": {"open": true}},
        {"uid": uid("Config", "c"), "attrs": {"net": {"__extn": {"fn": "ip", "arg": "10.0.0.0/8"}}}},
    ]);
    for condition in [
        r#"principal in Group::"staff" && principal in Role::"viewer" && principal.level == 3"#,
        r#"principal.getTag("site") == "rome""#,
        r#"resource in Folder::"f" && resource.by.team.open && resource.id == "/a""#,
        r#"ip("10.1.1.1").isInRange(Config::"c".net)"#,
    ] {
        let mut rule = when(condition);
        rule["cedar"]["entities"] = entities.clone();
        assert_eq!(answer(&rule, "/a", json!({"sub": "ada", "role": "editor"})), "allowed", "{condition}");
    }
}

#[test]
fn a_schema_gives_action_groups_and_lets_other_claims_by() {
    let rule = rule(json!({
        "schema": SCHEMA,
        "policies": r#"permit (principal, action in Action::"read", resource) when { resource has owner && resource.owner == principal };"#,
        "entities": [{"uid": {"type": "Resource", "id": "/a"}, "attrs": {"owner": {"type": "User", "id": "ada"}}}],
    }));
    assert_eq!(findings(&rule), "");
    assert_eq!(answer(&rule, "/a", json!({"sub": "ada", "iss": "x"})), "allowed");
    assert_eq!(answer(&rule, "/a", json!({"sub": "bob"})), "cedar-denied: Access denied by policy");
}

#[test]
fn a_policy_that_fails_never_widens_access() {
    let answer_to = |policies: String| answer(&rule(json!({"policies": policies})), "/", json!({}));
    let fails = r#"when { context.missing == "x" };"#;
    assert_eq!(answer_to(format!("{PERMIT} {fails} {PERMIT};")), "allowed");
    assert_eq!(answer_to(format!("{PERMIT} {fails}")), "cedar-denied: Access denied by policy");
    assert_contains(&answer_to(format!("{PERMIT}; {FORBID} {fails}")), "cedar-evaluation: engine_error:");
    for hides in [r#"@redact("a")"#, r#"@redact_2("a")"#, r#"@body("")"#] {
        assert_contains(&answer_to(format!("{PERMIT}; {hides} {PERMIT} {fails}")), "cedar-evaluation: engine_error:");
    }
    assert_eq!(
        answer_to(format!(r#"{PERMIT}; @id("hold") {FORBID}; {FORBID};"#)),
        "cedar-denied: Access denied by policy hold"
    );
    let mut guard = when(r#"context.missing == "x""#);
    guard["onMatch"] = json!({"deny": {"code": "blocked"}});
    assert_contains(&answer(&guard, "/", json!({})), "cedar-evaluation");
}

#[test]
fn validation_names_line_and_column() {
    let policies = |text: String| json!({"policies": text});
    let entities = |entities: Value| json!({"policies": "", "entities": entities});
    let (a, b) = (json!({"type": "G", "id": "a"}), json!({"type": "G", "id": "b"}));
    for (cedar, finding) in [
        (
            policies(format!("{PERMIT};\n{PERMIT} when {{ 1 + }};")),
            "Error spec.cedar.policies, line 2, column 49: unexpected token",
        ),
        (
            policies("\nforbid (principal == ?principal, action, resource);".into()),
            "line 2, column 22: this is a template",
        ),
        (policies(format!("{PERMIT};\n@header_2(\"no colon\") {PERMIT};")), "line 2, column 2: `@header_2` must be"),
        (policies(format!(r#"@header("A: b\r\nC: d") {PERMIT};"#)), "control character"),
        (policies(format!(r#"@header("Content-Length: 1") {PERMIT};"#)), "cannot add `content-length`"),
        (policies(format!("@redact {PERMIT};")), "names no field"),
        (policies(format!(r#"@redact("*.a") {PERMIT};"#)), "`*.a` is taken literally"),
        (policies(format!(r#"@redcat("a") {PERMIT};"#)), "did you mean `@redact`?"),
        (policies(format!(r#"@body("a") {FORBID};"#)), "does nothing on a `forbid`"),
        (
            json!({"schema": SCHEMA, "policies": format!("{PERMIT}\nwhen {{ resource.ownr == principal }};")}),
            "Error spec.cedar.policies, line 2, column 8",
        ),
        (json!({"schema": "entity A;\nentity ;", "policies": ""}), "Error spec.cedar.schema, line 2, column 8"),
        (
            json!({"schema": "entity A;\nentity B in [C];", "policies": ""}),
            "Error spec.cedar.schema, line 2, column 14",
        ),
        (json!({"schema": "{\n\"\": ]", "policies": ""}), "Error spec.cedar.schema, line 2, column 5"),
        (
            json!({"schema": SCHEMA.replace("plan?: String", "plan: Long"), "policies": ""}),
            "Warning spec.cedar.schema: `context.plan`",
        ),
        (json!({"schema": SCHEMA, "policies": "", "entities": [{"uid": a}]}), "Error spec.cedar.entities[0]"),
        (entities(json!([{"uid": a, "parent": [b]}])), "entities[0]: unknown field `parent`"),
        (entities(json!([{"uid": a}, {"uid": a}])), "entities[1]: `G::\"a\"` is given twice"),
        (entities(json!([{"uid": a, "parents": [b]}, {"uid": b, "parents": [a]}])), "lead to a cycle"),
    ] {
        assert_contains(&findings(&rule(cedar)), finding);
    }
}

#[test]
fn input_that_is_too_deep_is_refused() {
    let nest = |open: &str, close: &str, times| format!("{}true{}", open.repeat(times), close.repeat(times));
    for (condition, finding) in [
        (nest("(", ")", 100_000), "more than 64 levels"),
        (nest("[", "]", 100_000), "more than 64 levels"),
        (nest("true && ", "", 100_000), "more than 1000 operators"),
        (nest("if true then true else ", "", 100_000), "more than 1000 operators"),
        (nest("", ".a", 100_000), "more than 1000 operators"),
        (nest("", "[\"a\"]", 100_000), "more than 1000 operators"),
        (nest("", "} when { true", 100_000), "more than 1000 operators"),
        (nest("(", " is User in principal)", 60), "too many `is` and `has`"),
        (nest("(", " has a.b)", 60), "too many `is` and `has`"),
    ] {
        assert_contains(&findings(&when(&condition)), finding);
    }
    let doubling: String = (0..40).map(|n| format!("type T{} = {{a: T{n}, b: T{n}}};", n + 1)).collect();
    for (schema, finding) in [
        (format!("type T = {};", nest("Set<", ">", 100_000)), "more than 64 levels"),
        (format!("type T0 = Long; {doubling}"), "too large"),
    ] {
        assert_contains(&findings(&rule(json!({"policies": "", "schema": schema}))), finding);
    }
    let group = |n: usize| json!({"type": "G", "id": n.to_string()});
    let chain: Vec<_> = (0..100).map(|n| json!({"uid": group(n), "parents": [group(n + 1)]})).collect();
    assert_contains(&findings(&rule(json!({"policies": "", "entities": chain}))), "more than 64 levels of parents");
}

#[test]
fn the_deepest_input_that_is_accepted_works() {
    for condition in [
        format!("{}true{}", "(".repeat(63), ")".repeat(63)),
        format!("{}1{} != []", "[".repeat(63), "]".repeat(63)),
        format!("{}true", "false || ".repeat(990)),
        format!("{}1 > 0", "1 + ".repeat(990)),
        format!(r#""{0}\"{0}" != "" // {0}{1}"#, "(".repeat(99), '\n'),
    ] {
        assert_eq!(answer(&when(&condition), "/", json!({})), "allowed");
    }
    let mut validated = when(&format!("{}true", "principal has level || ".repeat(490)));
    validated["cedar"]["schema"] = SCHEMA.into();
    assert_eq!(answer(&validated, "/", json!({})), "allowed");
}

#[test]
fn reading_the_action_or_the_resource_is_seen() {
    for (policies, reads) in [
        (format!("\u{feff}{PERMIT} when {{ context has action && context.action == \"resource\" }}; // action"), false),
        (format!(r#"{PERMIT}; {FORBID} when {{ resource.id like "a*" }};"#), true),
        (r#"permit (principal, action == Action::"a", resource);"#.into(), true),
    ] {
        assert_eq!(reads_action_or_resource(&policies), Ok(reads), "{policies}");
    }
}
