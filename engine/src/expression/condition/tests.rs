use fastrand::Rng;

use super::*;
use crate::{
    base::json::Outline,
    expression::{Phase, tests::call},
};

const OPTIONS: Options = Options::new(Phase::Grant);

fn compile(source: &str) -> Option<RowCondition> {
    RowCondition::compile(source, OPTIONS, "where", &mut Findings::new(Kind::DataPolicy, "it"))
}

#[test]
fn the_terms_are_the_operands_of_the_outermost_ands() {
    for (source, terms) in [
        ("row.a", &["row.a"][..]),
        (
            "(row.a && (row.b || row.c)) && row.d == ')é' &&\n true",
            &["row.a", "(row.b || row.c)", "row.d == ')é'", "true"],
        ),
        ("!(row.a && row.b)", &["!(row.a && row.b)"]),
        ("row.a && row.b || row.c", &["row.a && row.b || row.c"]),
    ] {
        let condition = compile(source).unwrap();
        assert_eq!(condition.terms().iter().map(|term| &*term.text).collect::<Vec<_>>(), terms);
    }
}

#[test]
fn a_pin_is_an_equality_between_a_path_and_a_value() {
    for (source, path) in [
        ("row.tenant == request.claims.tenant", Some("tenant")),
        ("principal.lowerAscii() == row.owner['login']", Some("owner.login")),
        ("row.live == true", Some("live")),
        ("row.a == null", None),
        ("row.a == [1]", None),
        ("{} == row.a", None),
        ("row.a == row.b", None),
        ("row.a != 1", None),
        ("row.a[0] == 1", None),
        ("size(row.a) == 1", None),
        ("row.a == 1 || row.b == 1", None),
    ] {
        let condition = compile(source).unwrap();
        assert_eq!(condition.terms()[0].pin.as_ref().map(|pin| pin.path.join(".")).as_deref(), path, "{source}");
    }
}

#[test]
fn a_pin_has_a_value_only_if_an_api_could_select_by_it() {
    let call = call();
    for (value, expected) in [
        ("principal", Some(Value::from("ada"))),
        ("request.claims.level", Some(3.into())),
        ("2.0", Some(2.into())),
        ("false", Some(false.into())),
        ("' '", None),
        ("request.claims.nothing", None),
        ("request.claims.absent", None),
        ("request.claims.grp", None),
        ("now", None),
    ] {
        let condition = compile(&format!("row.a == {value}")).unwrap();
        let prepared = condition.prepare(&Scope::request(&call)).unwrap();
        assert_eq!(condition.pins(&prepared).next().unwrap().ok().map(|(_, _, value)| value), expected, "{value}");
    }
}

#[test]
fn a_grant_cannot_read_a_body() {
    for source in ["request.body == ''", "requestBody.a == row.a", "statusCode == 200", "size([request]) > 0"] {
        assert!(compile(source).is_none(), "{source}");
    }
}

fn pick<'t>(random: &mut Rng, choices: &[&'t str]) -> &'t str {
    choices[random.usize(..choices.len())]
}

fn some_term(random: &mut Rng, depth: usize) -> String {
    const VALUES: &[&str] = &[
        "1",
        "2u",
        "-1",
        "0",
        "1.0",
        "0.5",
        "9007199254740993",
        "9007199254740992.0",
        "18446744073709551615u",
        "'a'",
        "'é'",
        "''",
        "principal",
        "true",
        "false",
        "null",
        "request.claims.absent",
        "request.claims.level",
        "[]",
        "['b', 'a']",
        "[2, 1]",
        "[1, 'a', null]",
        "[1.0]",
        "{'a': 1}",
        "b'a'",
        "identity.roles",
        "0.0 / 0.0",
    ];
    let (path, value) = (pick(random, &["row.a", "row.b", "row.c.a", "row['c']"]), pick(random, VALUES));
    let operator = pick(random, &["==", "!=", "<", "<=", ">", ">=", "in"]);
    match random.usize(..if depth == 0 { 7 } else { 11 }) {
        0 | 1 => format!("{path} {operator} {value}"),
        2 | 3 => format!("{value} {operator} {path}"),
        4 => path.into(),
        5 => pick(random, &["has(row.a)", "has(row.c.a)", "has(row.a.a)"]).into(),
        6 => pick(random, &["true", "false", "request.claims.absent", "request.claims.level"]).into(),
        7 => format!("!({})", some_term(random, depth - 1)),
        kind => {
            let operator = if kind == 8 { "&&" } else { "||" };
            format!("({} {operator} {})", some_term(random, depth - 1), some_term(random, depth - 1))
        }
    }
}

fn some_object(random: &mut Rng, depth: usize) -> String {
    const VALUES: &[&str] = &[
        "1",
        "2",
        "-1",
        "0",
        "-0",
        "1.0",
        "1e0",
        "0.5",
        "3",
        "9007199254740993",
        "9007199254740992",
        "1e999",
        "18446744073709551615",
        "18446744073709551617",
        r#""a""#,
        r#""\u0061""#,
        r#""é""#,
        r#""ada""#,
        r#""""#,
        r#""admin""#,
        r#""\ud800""#,
        "true",
        "false",
        "true",
        "null",
        "[]",
        r#"["a", 1]"#,
        "[1.0, null]",
        "[1, 1e999]",
        r#"[["a"]]"#,
    ];
    let member = |usual| {
        let key = if random.usize(..10) == 0 { pick(random, &["a", "\\u0062", "x"]) } else { usual };
        let is_object = depth > 0 && random.usize(..10) < if key == "c" { 8 } else { 1 };
        format!("\"{key}\": {}", if is_object { some_object(random, depth - 1) } else { pick(random, VALUES).into() })
    };
    format!("{{{}}}", ["a", "b", "c"].map(member).join(", "))
}

#[test]
fn direct_terms_give_the_results_of_the_interpreter() {
    let (call, mut random, mut seen) = (call(), Rng::with_seed(14), Vec::new());
    let scope = Scope::request(&call);
    for _ in 0..1_500 {
        let source = some_term(&mut random, 2);
        let Some(condition) = compile(&source) else { continue };
        let operands: Vec<_> = condition.operands.iter().map(|operand| operand.to_operand(&scope)).collect();
        for term in condition.terms.iter().filter(|term| term.reads_row()) {
            for _ in 0..30 {
                let json = some_object(&mut random, 1);
                let row = Outline::of(&json).unwrap();
                let direct = term.direct.as_ref().unwrap().test(&row.top(), &operands);
                let interpreted = term.expression.row_test(&scope).test(&row.top()).unwrap();
                assert!(direct.is_none_or(|direct| direct == interpreted), "{} on {json}: {direct:?}", term.text);
                seen.push(direct);
            }
        }
    }
    for truth in [Truth::True, Truth::False, Truth::Failed] {
        assert!(seen.iter().filter(|direct| **direct == Some(truth)).count() > seen.len() / 20, "{truth:?}");
    }
}

#[test]
fn negated_paths_are_followed_into_macros() {
    for (source, expected) in [
        ("row.a != 1 || row.b == 1", &["a"][..]),
        ("!has(row.a.b) || !('x' in row.c) || !('d' in row)", &["a.b", "c", "d"]),
        ("row.tags.all(t, t != 'admin')", &["tags"]),
        ("row.l.all(x, x.role != 'admin' && x.n == 1)", &["l.role"]),
        ("!row.l.exists(x, x.role == 'admin')", &["l.role"]),
        ("row.l.all(i, x, i != 0 || x.m.all(x, x.role != 'admin'))", &["l.m.role"]),
        ("row.l.filter(x, x.n == 1).all(x, x.role != 'admin')", &["l.role"]),
        ("cel.bind(m, row.meta, m.role != 'admin')", &["meta.role"]),
        ("['a'].all(x, row.role != x) || row.l[0].role != 'a'", &["role", "l.role"]),
        ("row.l.exists(x, x.role == 'guest')", &[]),
    ] {
        let condition = compile(source).unwrap();
        let paths = condition.terms().iter().flat_map(|term| &term.negated_paths);
        assert_eq!(paths.map(|path| path.join(".")).collect::<Vec<_>>(), expected, "{source}");
    }
}
