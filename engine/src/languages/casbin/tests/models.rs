use serde_json::json;

use super::*;

/// Those of `subjects` that may have the object `x`.
fn allowed(model: &str, csv: &str, subjects: &str) -> String {
    let policy = load(model, csv).unwrap();
    let allowed = subjects.split(' ').filter(|subject| decide(&policy, &json!([subject, "x", ""])).unwrap());
    allowed.collect::<Vec<_>>().join(" ")
}

#[test]
fn each_effect_merges_its_own_way() {
    let csv = "p, yes, allow\np, no, deny\np, yes-no, allow\np, yes-no, deny\np, no-yes, deny\np, no-yes, allow\np, odd, Deny";
    for (effect, expected) in [
        (ALLOW, "yes yes-no no-yes"),
        ("!some(where (p.eft == deny))", "yes odd nobody"),
        ("some(where (p.eft == allow)) && !some(where(p.eft==deny))", "yes"),
        ("priority(p.eft) || deny", "yes yes-no"),
    ] {
        let model = model("sub, eft", effect, "r.sub == p.sub");
        assert_eq!(allowed(&model, csv, "yes no yes-no no-yes odd nobody"), expected, "{effect}");
    }
}

#[test]
fn a_priority_is_a_number_and_the_lowest_wins() {
    let model = model("priority, sub, eft", "priority(p.eft) || deny", "r.sub == p.sub");
    assert_eq!(allowed(&model, "p, 10, a, deny\np, 9, a, allow\np, 1, b, deny\np, 1, b, allow", "a b"), "a");
    assert_eq!(load(&model, "p, high, a, deny").unwrap_err(), "line 1, column 1: the priority `high` is no integer");
}

#[test]
fn a_member_outranks_its_roles() {
    let model = model("sub, eft", "subjectPriority(p.eft) || deny", "g(r.sub, p.sub)");
    let csv = "p, staff, deny\np, editor, allow\np, bob, deny\ng, editor, staff\ng, ada, editor\ng, bob, editor\ng, cy, staff";
    assert_eq!(allowed(&model, csv, "ada bob cy"), "ada");
    assert!(load(&model, "g, a, b\ng, b, a").unwrap_err().contains("cycle"));
}

#[test]
fn roles_reach_ten_links_and_survive_a_cycle() {
    let model = model("sub", ALLOW, "g(r.sub, p.sub)");
    let links: String = (0..11).map(|level| format!("g, {}, {level}\n", level + 1)).collect();
    assert_eq!(allowed(&model, &format!("p, 0\ng, a, b\ng, b, a\n{links}"), "0 10 11 a"), "0 10");
}

#[test]
fn a_domain_is_a_pattern_only_if_the_matcher_takes_it_for_one() {
    let csv = "p, admin, *\ng2, ada, admin, x\ng2, bob, admin, y\ng2, cy, admin, *\ng2, di, cy, x";
    let with = |matcher| allowed(&model("sub, obj", ALLOW, matcher), csv, "ada bob cy di");
    assert_eq!(with("g2(r.sub, p.sub, r.obj)"), "ada");
    assert_eq!(with("g2(r.sub, p.sub, r.obj) && keyMatch(r.obj, p.obj)"), "ada cy di");
}

#[test]
fn with_no_lines_the_matcher_alone_decides() {
    assert_eq!(allowed(&model("sub", ALLOW, "r.sub == p.sub || r.sub == 'root'"), "", "ada root"), "root");
    assert_eq!(allowed(&model("rule", ALLOW, "eval(p.rule)"), "", "ada"), "");
}

#[test]
fn a_value_that_the_matcher_guards_need_not_be_a_pattern() {
    let model = model("sub", ALLOW, "p.sub == '*' || regexMatch(r.sub, p.sub)");
    assert_eq!(allowed(&model, "p, *", "ada"), "ada");
}

#[test]
fn a_large_policy_fits_the_budget() {
    let csv: String = (0..50_000).map(|n| format!("p, role{n}, /things/{n}\ng, user{n}, role{n}\n")).collect();
    let policy = load(&model("sub, obj", ALLOW, "keyMatch2(r.obj, p.obj) && g(r.sub, p.sub)"), &csv).unwrap();
    assert_eq!(decide(&policy, &json!(["user49999", "/things/49999", ""])), Ok(true));
}

#[test]
fn looking_into_the_subject_is_seen_in_rules_too() {
    let looks = |matcher, csv| load(&model("rule", ALLOW, matcher), csv).unwrap().looks_into(0);
    assert!(looks("r.sub.Host == 'a'", ""));
    assert!(looks("eval(p.rule)", r#"p, "mapValue(r.sub, 'Auth') == 1""#));
    assert!(!looks("eval(p.rule) && r.obj.Owner == r.sub", "p, r.sub == 'r.sub.x'"));
}
