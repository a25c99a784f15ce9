use serde_json::{Value, json};

use super::*;

/// A RuleBody `r` whose generation is also its `resourceVersion`.
fn rule(generation: i64, expression: &str) -> Value {
    json!({
        "metadata": {"name": "r", "uid": "1", "generation": generation, "resourceVersion": generation.to_string()},
        "spec": {"expression": expression},
    })
}

fn with_status(mut rule: Value, observed: i64, expression: &str) -> Value {
    rule["status"] =
        json!({"observedGeneration": observed, "lastValidSpec": json!({"expression": expression}).to_string()});
    rule
}

fn with_uid(mut rule: Value, uid: &str) -> Value {
    rule["metadata"]["uid"] = uid.into();
    rule
}

fn store_after(rules: &[Value]) -> Store {
    let (compiler, mut store) = (Compiler::default(), Store::default());
    for rule in rules {
        store.update(&compiler, Kind::RuleBody, Change::Applied(serde_json::from_str(&rule.to_string()).unwrap()));
    }
    store.take_changes(&compiler);
    store
}

fn served(store: &Store) -> Option<Value> {
    store.get(&ResourceId::new(Kind::RuleBody, "r"))?.last_valid.as_ref().map(|valid| json!(valid.spec))
}

#[test]
fn the_last_valid_spec_is_served() {
    let broken = |generation| rule(generation, "1 +");
    let rows = [
        ("valid", vec![rule(1, "true")], Some("true")),
        ("never valid", vec![broken(1)], None),
        ("broken by an edit", vec![rule(1, "true"), broken(2)], Some("true")),
        ("given an unknown variable", vec![rule(1, "true"), rule(2, "nobody == 1")], Some("true")),
        ("after a restart", vec![with_status(broken(2), 2, "true")], Some("true")),
        ("valid, with an older status", vec![with_status(rule(2, "false"), 1, "true")], Some("false")),
        ("valid, with a status from the future", vec![with_status(rule(2, "false"), 9, "true")], Some("false")),
        (
            "broken before the status was written",
            vec![rule(2, "false"), with_status(broken(3), 1, "true")],
            Some("false"),
        ),
        (
            "after edits that only another replica saw",
            vec![rule(1, "true"), with_status(broken(3), 2, "false")],
            Some("false"),
        ),
        ("with a status that is invalid too", vec![with_status(broken(2), 2, "2 +")], None),
        ("deleted and made again", vec![rule(1, "true"), with_uid(broken(2), "2")], None),
        ("an event that comes late", vec![rule(2, "false"), rule(1, "true")], Some("false")),
    ];
    for (name, history, expected) in rows {
        let expected = expected.map(|expression| json!({"expression": expression}));
        assert_eq!(served(&store_after(&history)), expected, "{name}");
    }
}

#[test]
fn a_restored_resource_replaces_what_was_seen_of_it() {
    let rows = [
        ("an earlier generation", rule(1, "true"), "true"),
        ("the same generation with another spec", rule(3, "true"), "true"),
        ("a broken spec with its own last valid one", with_status(rule(2, "1 +"), 2, "true"), "true"),
    ];
    for (name, restored, expected) in rows {
        let mut store = store_after(&[rule(3, "false")]);
        let listed = Change::Listed(vec![serde_json::from_str(&restored.to_string()).unwrap()]);
        store.update(&Compiler::default(), Kind::RuleBody, listed);
        assert_eq!(served(&store), Some(json!({"expression": expected})), "{name}");
    }
}

#[test]
fn a_published_spec_counts_only_for_a_generation_that_was_missed() {
    let rows = [
        ("missed", with_status(rule(3, "1 +"), 1, "true"), 2, "false"),
        ("never recorded at all", rule(2, "1 +"), 1, "false"),
        ("older than the status", with_status(rule(5, "1 +"), 3, "true"), 2, "true"),
        ("older than a valid spec", with_status(rule(3, "1 == 1"), 1, "true"), 2, "1 == 1"),
        ("from before a restore", with_status(rule(3, "1 +"), 1, "true"), 7, "true"),
    ];
    let published = sluicegate_engine::parse_spec(Kind::RuleBody, "r", &json!({"expression": "false"})).unwrap();
    for (name, stored, generation, expected) in rows {
        let mut store = store_after(&[stored]);
        store.recall_published(&Compiler::default(), &ResourceId::new(Kind::RuleBody, "r"), generation, &published);
        assert_eq!(served(&store), Some(json!({"expression": expected})), "{name}");
    }
}

#[test]
fn a_new_status_is_nothing_to_compile() {
    let (compiler, mut store) = (Compiler::default(), store_after(&[rule(1, "true")]));
    let echo = serde_json::from_str(&with_status(rule(1, "true"), 1, "true").to_string()).unwrap();
    store.update(&compiler, Kind::RuleBody, Change::Applied(echo));
    assert!(store.take_changes(&compiler).is_empty());
}

#[test]
fn a_store_that_lags_the_api_server_knows_it() {
    let rows = [
        ("the same", vec![rule(5, "true")], vec![rule(5, "true")], 5, true),
        ("ahead by an edit", vec![rule(6, "true")], vec![rule(5, "true")], 5, true),
        ("ahead by a creation", vec![rule(6, "true")], vec![], 5, true),
        ("behind by an edit", vec![rule(4, "true")], vec![rule(5, "true")], 5, false),
        ("behind by a creation", vec![], vec![rule(5, "true")], 5, false),
        ("behind by a deletion", vec![rule(4, "true")], vec![], 5, false),
        ("behind by a replacement", vec![rule(4, "true")], vec![with_uid(rule(1, "true"), "2")], 5, false),
    ];
    for (name, seen, items, version, expected) in rows {
        let list = json!({"metadata": {"resourceVersion": version.to_string()}, "items": items}).to_string();
        let caught_up = store_after(&seen).has_caught_up_with(Kind::RuleBody, &serde_json::from_str(&list).unwrap());
        assert_eq!(caught_up, expected, "{name}");
    }
}
