use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::languages::testing::{self, assert_contains};

fn holds(matcher: &str) -> Result<bool, MatcherError> {
    let subject = json!({"Name": "ada", "Age": 5_000_000_000_u64, "Teams": ["a", "b"], "Boss": null, "Org": {"Id": 7}});
    decide(&load(&model("sub", ALLOW, matcher), "").unwrap(), &json!([subject, "/x", "GET"]))
}

#[test]
fn operators_work_as_in_govaluate() {
    for matcher in [
        r#"r.sub.Name == 'ada' && r.sub.Name == "ada" && r_act == 'GET'"#,
        "r.sub.Age > 4294967296 && r.sub.Age * 2 == 10000000000",
        "r.act in ('GET', 'HEAD') && r.act IN ('GET') && r.act in ['PUT', 'GET'] && !(r.act in ('GETS'))",
        "'b' in r.sub.Teams && 'b' in (r.sub.Teams) && 'a' in (r.sub.Teams, 'c') && r.sub.Org.Id in (6, 7)",
        "'1' != 1 && true != 'true' && r.sub != 'ada' && r.sub.Teams == ('a', 'b') && r.sub.Org == r.sub.Org",
        "7 / 2 == 3.5 && 10 - 3 - 2 == 5 && 2 ** 3 ** 2 == 64 && -2 ** 2 == 4 && 1 + 2 * 3 == 7 && -7 % 4 == -3",
        "(0x1f & 6 | 8) == 14 && 1 << 40 == 1099511627776 && ~0 == -1 && (5 ^ 1) == 4",
        "'a' + 1 == 'a1' && 1.5 + 'a' == '1.5a' && '' + 100000000000000000000000 == '1e+23' && '10' < '9'",
        "(false ? 1 : 2) == 2 && (r.sub.Boss ?? 'none') == 'none'",
        "!(r.sub.Teams in ('a', 'b')) && '' + r.sub.Teams == '[a b]'",
        "true || r.sub.Missing",
        "!(false && r.sub.Missing) && (false && false || true)",
        r"r.obj =~ '^/\w$' && r.obj !~ 'y' && '#;' != ''",
        "'1970-01-02' == 86400 && '1970-01-01T01:00:00+01:00' == 0 && '1970-01-01T00:01:00Z' == 60 && '1970-1-2' != 86400",
    ] {
        assert_eq!(holds(matcher), Ok(true), "{matcher}");
    }
}

#[test]
fn a_wrong_type_or_a_missing_member_fails() {
    for (matcher, cause) in [
        ("r.sub.Missing != 'x'", "no member `Missing`"),
        ("r.sub.Name > 1", "`>` does not apply to a string and a number"),
        ("'a' in r.sub.Name", "`in` does not apply"),
        ("!r.sub.Boss", "expected a boolean, found null"),
        ("r.sub.Name", "expected a boolean"),
        ("g(r.sub, 'admin')", "expected a string, found a map"),
        ("ipMatch(r.obj, '10.0.0.0/8')", "no IP address"),
        ("regexMatch('a', '(' + r.act)", "invalid pattern"),
        ("mapValue(r.sub, 'Org', 'Name') == 1", "no member `Name`"),
        ("contains(asStringSlice('a', 1), 'a')", "expected a string, found a number"),
        ("contains(asIntSlice(1, '2'), 1)", "expected an integer, found a string"),
    ] {
        assert_contains(&holds(matcher).unwrap_err().to_string(), cause);
    }
}

#[test]
fn patterns_match_as_in_go() {
    for (function, pattern, matching, other) in [
        ("keyMatch", "/a/*/ignored", "/a/", "/a"),
        ("keyMatch", "/a", "/a", "/a/b"),
        ("keyMatch2", "/a/:id/*", "/a/1/b/c", "/a//b"),
        ("keyMatch2", "/a.b", "/axb", "/a.bc"),
        ("keyMatch2", "/{id}", "/{id}", "/1"),
        ("keyMatch3", "/a/{id}", "/a/1", "/a/1/2"),
        ("keyMatch4", "/{id}/x/{id}", "/1/x/1", "/1/x/2"),
        ("keyMatch5", "/a/{id}", "/a/1?b=/c", "/b?/a/1"),
        ("regexMatch", "(GET)|(PUT)", "TARGET", "POST"),
        ("regexMatch", r"^\d{2}$", "12", "١٢"),
        ("regexMatch", r"^[\w[&&]+\Q.*\E\<$", "a[&.*<", "a[&xx<"),
        ("regexMatch", r"^[[:upper:]]\p{Greek}[]a]$", "Aβ]", "aβ]"),
        ("globMatch", "/a/*", "/a/b", "/a/b/c"),
        ("globMatch", "/a/**", "/a", "/ab"),
        ("globMatch", "/a/**/z", "/a/b/c/z", "/a/bz"),
        ("globMatch", "/{a,b}/[!x-z]?", "/b/c1", "/b/y1"),
        ("ipMatch", "10.1.2.3/8", "::ffff:10.9.9.9", "11.0.0.1"),
        ("ipMatch", "2001:db8::1", "2001:db8:0::1", "10.0.0.1"),
    ] {
        let policy =
            load(&model("obj", ALLOW, &format!("{function}(r.obj, p.obj)")), &format!("p, \"{pattern}\"")).unwrap();
        let verdicts = [matching, other].map(|key| decide(&policy, &json!(["", key, ""])));
        assert_eq!(verdicts, [Ok(true), Ok(false)], "{function} {pattern}");
    }
    for matcher in [
        "keyGet('/a/b/c', '/a/*') == 'b/c' && keyGet('/b', '/a/*') == ''",
        "keyGet2('/a/1/2', '/a/:x/:y', 'y') == '2' && keyGet2('/a/1', '/a/:x', 'y') == ''",
        "keyGet3('/p_1_2', '/p_{x}_{y}', 'x') == '1'",
    ] {
        assert_eq!(holds(matcher), Ok(true), "{matcher}");
    }
}

#[test]
fn the_default_subject_shows_the_request() {
    let request = json!({
        "method": "PUT",
        "path": "/a?tag=x+y&tag=%C3%A9&one=1",
        "headers": {"Host": "api.example", "X-Team": "blue"},
        "claims": {"role": "not-admin", "levels": [1, 2], "org": {"teams": ["a", "b"]}},
    });
    for matcher in [
        "r.sub.Host == 'api.example' && r.sub.Method == r.act && r.sub.API == r.obj && ipMatch(r.sub.Remote, '127.0.0.1')",
        "contains(mapValue(r.sub.Auth, 'org', 'teams'), 'b') && authValue(r.sub.Auth, 'role') == r.sub.Auth.role",
        "!contains(r.sub.Auth.role, 'admin') && containsString(r.sub.Auth.role, 'not-admin')",
        "containsInt(asIntSlice(r.sub.Auth.levels, 3), 2) && !containsInt(r.sub.Auth.levels, 3)",
        "asStringSlice('z', r.sub.Auth.org.teams) == ('z', 'a', 'b')",
        "queryValue(r.sub.Query, 'tag') == 'x y' && queryValues(r.sub.Query, 'tag') == ('x y', 'é')",
        "queryValue(r.sub.Query, 'TAG') == '' && !contains(queryValues(r.sub.Query, 'none'), '')",
        "headerValue(r.sub.Header, 'x-TEAM') == 'blue' && 'blue' in headerValues(r.sub.Header, 'X-Team')",
        "headerValue(r.sub.Header, 'no such name') == ''",
    ] {
        let casbin = json!({"model": model("sub", ALLOW, matcher), "policy": {"inline": ""}});
        let runtime = testing::runtime(&json!({"conditionLanguage": "casbin", "casbin": casbin}));
        assert_eq!(testing::ask(&runtime, request.clone()).refusal, None, "{matcher}");
    }
}

#[test]
fn eval_is_bounded() {
    let model = model("rule, other", ALLOW, "eval(p.rule)");
    let run = |csv: &str, subject: &str| decide(&load(&model, csv).unwrap(), &json!([subject, "", ""]));
    assert_eq!(run(r"p, eval(p.other), r.sub == 'it\'s'", "it's"), Ok(true));
    assert_eq!(run("p, eval(r.sub), x", "p.other == 'x'"), Ok(true));
    assert_contains(&run("p, eval(p.rule), x", "").unwrap_err().to_string(), "nested more than");
    let deepest = format!("{}eval(r.sub){}", "!(".repeat(31), ")".repeat(31));
    assert_contains(&run("p, eval(r.sub), x", &deepest).unwrap_err().to_string(), "nested more than");
    assert_contains(&run("p, eval(r.sub), x", &"(".repeat(9999)).unwrap_err().to_string(), "no valid rule");
    let many = |call: &str| vec![call; 900].join(" || ");
    let wide = format!("p, {}, {}", many("eval(p.other)"), many("eval('1 == 2')"));
    assert_contains(&run(&wide, "").unwrap_err().to_string(), "budget");
}

#[test]
fn a_long_chain_needs_no_stack() {
    assert_eq!(holds(&format!("{} == 8000", ["1"; 8000].join("+"))), Ok(true));
}

#[test]
fn patterns_from_the_request_count_against_the_budget() {
    let csv: String = (0..100).map(|number| format!("p, {number}\n")).collect();
    let run = |matcher| decide(&load(&model("obj", ALLOW, matcher), &csv).unwrap(), &json!(["", "^99$", ""]));
    assert_eq!(run("regexMatch(p.obj, r.obj)"), Ok(true));
    assert_eq!(run("regexMatch(r.obj, '^x' + p.obj)"), Ok(false));
    assert_contains(&run("regexMatch('', r.obj + p.obj)").unwrap_err().to_string(), "budget");
}

proptest! {
    #[test]
    fn no_matcher_panics(matcher in r#"(r\.sub|p\.sub|g\(|eval\(|keyGet3\(|contains\(| in |[-+*/%<>=!&|?:~^(),'"\[\]\\#. é01x]){0,16}"#) {
        if let Ok(policy) = load(&model("sub", ALLOW, &matcher), "p, 1") {
            let _ = decide(&policy, &json!(["é", 1, []]));
        }
    }

    #[test]
    fn no_pattern_panics(pattern in r"[-\\\[\]{}()*?:/^,!QEpxé1a]{0,10}") {
        let matcher = "keyMatch2('/é', r.obj) || keyMatch4('/é', r.obj) || globMatch('/é', r.obj) || regexMatch('/é', r.obj)";
        for call in matcher.split(" || ") {
            let _ = decide(&load(&model("sub", ALLOW, call), "").unwrap(), &json!(["", pattern, ""]));
        }
    }
}
