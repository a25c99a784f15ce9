use super::{signatures, *};
use crate::{
    base::finding::Reason,
    expression::{
        Phase,
        functions::FAMILIES,
        lower,
        parse::{parse, with_stack_for},
        tests::{call, check, test},
    },
};

/// A value of each type, in the order of the bits.
const SAMPLES: [&str; 16] = [
    "true",
    "1",
    "1u",
    "1.0",
    "'1'",
    "b'1'",
    "null",
    "[1, 1]",
    "{1: 1, '1': 1, true: 1}",
    "timestamp(1)",
    "duration('1s')",
    "optional.of(1)",
    "int",
    "ip('10.0.0.1')",
    "cidr('10.0.0.0/8')",
    "url('/')",
];

fn tolerated(source: &str) -> Option<String> {
    let (expression, findings) = check(source, Options::new(Phase::Response));
    assert!(expression.is_some(), "{source}: {findings:?}");
    findings.into_iter().find(|finding| finding.reason == Reason::Tolerated).map(|finding| finding.message)
}

#[test]
fn a_part_that_always_fails_is_named() {
    let call = call();
    for (source, cause) in [
        ("headers['x-tag'] > 5", "`>` does not apply to string and int"),
        ("request.claims.level > now", "`>` does not apply to a JSON value and timestamp"),
        ("pathParameters.id + 1 == 8", "`+` does not apply to string and int"),
        ("identity.roles.startsWith('a')", "`startsWith` does not apply to list and string"),
        ("request.claims.contains('sub')", "`contains` does not apply to map and string"),
        ("'a' in principal", "`in` does not apply to string and string"),
        ("identity.roles.exists(role, role.name == 'a')", "string has no key `name`"),
        ("identity.roles.all(i, role, i.startsWith(role))", "does not apply to int and string"),
        ("principal.exists(letter, letter == 'a')", "not over string"),
        ("cel.bind(n, size(principal), n * 1.5 > 1.0)", "`*` does not apply to int and double"),
        ("request.client_ip.isLoopback()", "does not apply to string"),
        ("request.claims.tier.orValue('') == ''", "`orValue` does not apply to a JSON value and string"),
        ("headers['x-tag']", "it gives string, not a boolean"),
        ("request.client_ip.ip() == null", "does not apply to string"),
        ("identity.roles[-1] == 'viewer'", "an index counts from 0"),
        ("requestBody.items[-1].a == 2", "an index counts from 0"),
        ("principal.substring(-1) == 'a'", "`substring`"),
        ("requestBody.n / 0 == 1", "division by zero"),
        ("now.getHours('Mars/Olympus') == 1", "`timezone`"),
        ("principal == 'ada' && int('x') == 1", "`int`"),
        ("url('no url').getHost() == principal", "neither an absolute URL"),
        ("[].max() == 1", "the list is empty"),
    ] {
        assert!(test(source, &call).is_err(), "{source}");
        assert!(tolerated(source).is_some_and(|message| message.contains(cause)), "{source}: {:?}", tolerated(source));
    }
}

#[test]
fn what_may_succeed_is_left_alone() {
    for source in [
        "false && 1 / 0 == 1",
        "[1, 'a'].exists(x, x + 1 == 2)",
        "{-1: principal}[-1].substring(2) == 'a'",
        "requestBody.n / 0.0 > 1.0",
        "queryParameters.tag[0] == 'x' && queryParameters.page.startsWith('1')",
        "[now].all(principal, principal > now) && [{'method': 1}].all(request, request.method > 0)",
        "request.claims.?org.id.hasValue() && dyn(principal) > 1",
        "lists.range(1000).map(x, lists.range(1000)).size() > 0",
    ] {
        assert_eq!(tolerated(source), None, "{source}");
    }
}

/// So that the table never calls a call impossible that works, nor gives it the wrong type.
#[test]
fn the_signatures_agree_with_the_evaluator() {
    let operators = "_==_ _<_ _+_ _-_ _*_ _/_ _%_ @in _[_] _[?_]".split(' ').map(|name| (name, false, 2));
    let functions = FAMILIES.iter().flat_map(|family| {
        let arities = family.names().flat_map(|name| family.arity.clone().map(move |arity| (name, arity)));
        arities.map(|(name, arity)| (name, family.is_method, arity + usize::from(family.is_method)))
    });
    let calls = operators.chain([("-_", false, 1), ("!_", false, 1)]).chain(functions);
    with_stack_for("", || {
        let mut findings = crate::base::finding::Findings::new(sluicegate_crds::Kind::RuleBody, "");
        let samples = SAMPLES.map(|sample| parse(&format!("dyn({sample})"), "", &mut findings).unwrap().0);
        let evaluate = |tree: &IdedExpr| lower::evaluate_constant(tree, |value| value.get_type().name().to_owned());
        let type_names = samples.each_ref().map(|sample| evaluate(sample).unwrap().unwrap());
        let mut disagreements = Vec::new();
        for (name, is_method, count) in calls.filter(|(name, ..)| !name.starts_with('@') || *name == op::IN) {
            // Beyond two operands, only strings and ints are ever taken.
            let choices = |place| if place < 2 { Vec::from_iter(0..16) } else { vec![1, 3, 4] };
            let extend = |all: Vec<Vec<usize>>, place| {
                all.iter().flat_map(|bits| choices(place).into_iter().map(|bit| [&bits[..], &[bit]].concat())).collect()
            };
            for bits in (0..count).fold(vec![Vec::new()], extend) {
                let mut args = Vec::from_iter(bits.iter().map(|&bit| samples[bit].clone()));
                let target = is_method.then(|| args.remove(0).into());
                let outcome = evaluate(&tree::node(Expr::Call(CallExpr { func_name: name.into(), target, args })));
                let gives =
                    signatures::result(name, is_method, &Vec::from_iter(bits.iter().map(|bit| 1 << bit))).expect(name);
                let agrees = match outcome.as_ref().expect(name) {
                    Ok(found) => gives >> type_names.iter().position(|name| name == found).unwrap() & 1 == 1,
                    Err(error) => gives == 0 || !matches!(error, cel::ExecutionError::NoSuchOverload(_)),
                };
                if !agrees {
                    disagreements.push(format!(
                        "{name} {:?}: {outcome:?}",
                        Vec::from_iter(bits.iter().map(|&bit| SAMPLES[bit]))
                    ));
                }
            }
        }
        assert!(disagreements.is_empty(), "{disagreements:#?}");
    });
}
