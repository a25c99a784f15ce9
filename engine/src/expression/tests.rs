use std::{net::Ipv4Addr, sync::Arc};

use http::{HeaderMap, Method};
use serde_json::{Value, json};
use sluicegate_crds::Kind;

use super::{RowExpression, budget::OutOfBudget, *};
use crate::{
    base::finding::Finding,
    base::json::Outline,
    policy::{
        compile::Compiler,
        resources::{Resources, parse_spec},
    },
    request::{body::RequestBody, call::Call},
};

pub(super) const OUT_OF_BUDGET: &str = "the expression ran out of its budget of steps";

fn options(phase: Phase) -> Options {
    Options::new(phase)
}

pub(super) fn check(source: &str, options: Options) -> (Option<Expression>, Vec<Finding>) {
    let mut findings = Findings::new(Kind::RuleBody, "rule");
    (Expression::compile(source, options, "spec.expression", &mut findings), findings.into_vec())
}

fn compile(source: &str, options: Options) -> Expression {
    let (expression, findings) = check(source, options);
    expression.unwrap_or_else(|| panic!("{source}: {findings:?}"))
}

/// A POST to `/offers/7` with `body`, from a caller who has something in each dimension.
pub(super) fn call_with(body: &str) -> Call {
    let mut resources = Resources::default();
    let policy = json!({"upstreams": [{"name": "api", "url": "http://api"}]});
    let endpoint = json!({"policyRef": {"name": "it"}, "endpoint": "/offers/{id}@post", "resource": "offers/{id}",
                          "permission": {"roles": "admin", "tier": "gold", "endpoint": "shadowed", "limits": [1, 2]}});
    for (kind, spec) in [(Kind::AccessControlPolicy, policy), (Kind::EndpointRule, endpoint)] {
        resources.insert("it", parse_spec(kind, "it", &spec).unwrap(), None);
    }
    let runtime = Compiler::default().build(&resources, "it").runtime.unwrap();
    let headers = [("content-type", "application/json"), ("x-tag", "a"), ("x-tag", "b"), ("x-correlation-id", "c1")];
    let mut headers: HeaderMap =
        headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
    let body = RequestBody::new(body.to_owned().into(), &headers).unwrap();
    let uri = "/offers/7?page=1&tag=x&tag=y+z&tag=".parse().unwrap();
    let mut call = runtime.settings.call(Method::POST, uri, &mut headers, Ipv4Addr::new(10, 1, 2, 3).into()).unwrap();
    let claims = json!({"sub": "ada", "role": "admin viewer", "grp": ["ops"], "pos": "lead", "att": "eu", "level": 3,
                        "tier": "gold", "org": {"id": 7}, "nothing": null});
    call.identify(Arc::new(runtime.identify(claims.as_object().unwrap().clone())));
    call.endpoint = Some(runtime.endpoints[0].view.clone());
    call.set_context(&[("tier".to_owned(), "silver".to_owned())].into());
    call.body = Some(Arc::new(body));
    call
}

pub(super) fn call() -> Call {
    call_with(
        r#"{"big": 9007199254740993, "huge": 18446744073709551615, "n": 5, "half": 0.5, "items": [{"a": 1}, {"a": 2}]}"#,
    )
}

pub(super) fn test(source: &str, call: &Call) -> Result<bool, String> {
    compile(source, options(Phase::Response))
        .test(&Scope::response(call, 200, b"[1]"))
        .map_err(|error| error.to_string())
}

/// Checks each line of `table`.
pub(super) fn assert_all_hold(table: &str) {
    let call = call();
    for source in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        assert_eq!(test(source, &call), Ok(true), "{source}");
        let (_, findings) = check(source, options(Phase::Response));
        assert!(findings.iter().all(|finding| !finding.message.contains("always fails")), "{source}: {findings:?}");
    }
}

#[test]
fn every_variable_has_its_value() {
    assert_all_hold(
        r#"
        auditInfo.subject_claims.ClaimsMap.role != null && auditInfo.subject_claims.ClaimsMap.org.id == 7
        auditInfo.correlation_id == 'c1' && correlationId == 'c1'
        auditInfo == {'correlation_id': 'c1', 'subject_claims': {'ClaimsMap': request.claims}}
        headers['x-tag'] == 'a, b' && headers['x-auth-consumer'] == 'ada' && request.headers == headers
        headers.`x-tag` == 'a, b' && headers['x-' + 'tag'] == 'a, b' && !('X-Tag' in headers)
        endpoint == '/offers/{id}@post' && permission.endpoint == 'shadowed'
        tier == 'gold' && roles == 'admin' && limits[1] == 2
        requestMethod == 'POST' && request.method == 'POST' && requestPath == '/offers/7' && request.path == requestPath
        queryParameters == {'page': '1', 'tag': ['x', 'y z', '']} && request.query.startsWith('page=1&')
        pathParameters == {'id': '7'} && request.path_params.id == '7'
        requestBody.n == 5 && request.body_json.items[1].a == 2
        requestBodyText.startsWith('{"big"') && request.body == requestBodyText
        toolName == '' && toolArguments == {}
        statusCode == 200 && responseBody == '[1]'
        request.client_ip == '10.1.2.3' && request.consumer == 'ada' && request.claims.nothing == null
        principal == 'ada' && action == 'post' && resource == 'offers/7'
        attributes.level == '3' && attributes.tier == 'silver' && !has(attributes.org) && context == {'tier': 'silver'}
        identity == {'roles': ['admin', 'viewer'], 'groups': ['ops'], 'positions': ['lead'], 'attributes': ['eu'], 'user': 'ada'}
        now > timestamp('2020-01-01T00:00:00Z') && now == now && type(now) == google.protobuf.Timestamp
        request['method'] == 'POST' && ['method'].all(key, request[key] == 'POST') && size(request) == 10
        [{'method': 1}].all(request, request.method == 1 && .request.method == 'POST')
        "#,
    );
}

#[test]
fn a_body_that_is_no_json_is_null_or_empty() {
    assert_eq!(
        test("requestBody == null && request.body_json == {} && request.body == 'a=1'", &call_with("a=1")),
        Ok(true)
    );
}

#[test]
fn integers_stay_exact_and_compare_with_every_number() {
    assert_all_hold(
        "
        requestBody.big == 9007199254740993 && requestBody.big != 9007199254740992 && requestBody.big > 9007199254740992u
        requestBody.huge == 18446744073709551615u && requestBody.huge > 9223372036854775807 && requestBody.huge > -1
        requestBody.n == 5u && 5.0 == requestBody.n && requestBody.n < 5.5 && 6u >= requestBody.n && requestBody.half < 1
        requestBody.n in [5.0] && requestBody.n in [5u] && requestBody.n + 1 == 6 && requestBody.n != '5'
        ",
    );
}

#[test]
fn functions_give_their_results() {
    assert_all_hold(
        r"
        containsIgnoreCase('Hello ÉCOLE', 'o école') && containsIgnoreCase('ΟΔΟΣΑ', 'οδος') && !containsIgnoreCase('a', 'b')
        cidr('10.0.0.0/8').containsIP(request.client_ip) && !cidr('10.0.0.0/8').containsIP(ip('11.0.0.1'))
        cidr('fd00::/8').containsIP('fd00::1') && !cidr('::/0').containsIP('10.0.0.1')
        cidr('10.0.0.0/8').containsCIDR('10.1.0.0/16') && isIP('::1') && !isIP('::ffff:1.2.3.4') && !isCIDR('10.0.0.0/08')
        requestPath.matches('^/offers/\\d+$') && matches('abc', 'b') && 'gold'.matches(tier) && !'٣'.matches(r'\d')
        'a-b c'.matches(r'^[\w-]{1,200}\s\bc$') && 'a\\d'.matches(r'a\\d')
        'ÉCOLE'.matches(r'(?i)^é\pL{1,20}$') && 'ab'.matches(r'a\Bb') && ''.matches('') && 'é'.matches('^.$')
        'a,b,c'.split(',') == ['a', 'b', 'c'] && 'a,b,c'.split(',', 2)[1] == 'b,c' && identity.roles.join('+') == 'admin+viewer'
        'aaa'.replace('a', 'b', 2) == 'bba' && 'héllo'.indexOf('l') == 2 && 'héllo'.lastIndexOf('l', 2) == 2
        ' Ab '.trim().lowerAscii().upperAscii().reverse() == 'BA' && 'abc'.substring(1).charAt(0) == 'b'
        '%s=%d'.format(['a', 1]) == 'a=1' && strings.quote('a').size() == 3
        [3, 1, 3].distinct().sort() == [1, 3] && [[1], [2]].flatten().slice(0, 1) == lists.range(2).filter(x, x > 0)
        requestBody.items.sortBy(item, -item.a).map(item, item.a) == [2, 1] && requestBody.items.exists_one(item, item.a == 1)
        math.greatest(1, 2, requestBody.n) == 5 && math.least(limits) == 1 && math.abs(-1) == 1 && math.bitAnd(3, 1) == 1
        request.claims.?plan.orValue('free') == 'free' && request.claims.?org.id.value() == 7 && !requestBody.items[?5].hasValue()
        request.claims.?level.optMap(level, level + 1) == optional.of(4)
        now - duration('1h') < now && timestamp('2024-01-01T12:00:00Z').getHours('Europe/Paris') == 13
        int('5') == 5 && type(principal) == string && string(5u) == '5' && size(bytes(principal)) == 3
        request.claims.missing == 1 || true
        ",
    );
}

#[test]
fn every_listed_function_exists() {
    let call = call();
    for family in functions::FAMILIES {
        for name in family.names().filter(|name| !name.contains('@')) {
            let arguments = vec!["dyn(null)"; *family.arity.start()].join(", ");
            let source = format!("{}{name}({arguments}) == 1", if family.is_method { "dyn(null)." } else { "" });
            assert!(!test(&source, &call).is_err_and(|error| error.contains("Undeclared")), "{source}");
        }
    }
}

#[test]
fn a_path_answers_as_its_converted_value_would() {
    let call = call();
    let subjects = [
        "request.claims",
        "request.claims.org",
        "request.claims.grp",
        "request.claims.level",
        "principal",
        "request.claims.gone",
        "identity.roles",
        "identity",
        "headers",
        "queryParameters.tag",
        "requestBody",
    ];
    let questions =
        ["has(_.id)", "'id' in _", "'ops' in _", "'admin' in _", "size(_)", "_.?id.orValue(0)", "_.id", "_['x-tag']"];
    let answer = |source: String| {
        compile(&source, Options { boolean: false, ..options(Phase::Request) }).to_json(&Scope::request(&call)).ok()
    };
    for (subject, question) in subjects.iter().flat_map(|subject| questions.map(|question| (subject, question))) {
        if check(&question.replace('_', subject), Options { boolean: false, ..options(Phase::Request) }).0.is_some() {
            let converted = answer(question.replace('_', &format!("dyn({subject})")));
            assert_eq!(answer(question.replace('_', subject)), converted, "{question} of {subject}");
        }
    }
}

#[test]
fn a_failure_quotes_no_value() {
    let call = call();
    for source in [
        "principal + 1 == 2",
        "{'k': 1}[principal] == 1",
        "[1][principal] == 1",
        "{principal: 1, principal: 2} == {}",
        "int(principal) == 1",
        "duration(principal) > duration('1s')",
        "now.getHours(principal) == 1",
        "cidr(principal).containsIP('10.0.0.1')",
        "'x'.matches(principal + '(')",
    ] {
        let error = test(source, &call).unwrap_err();
        assert!(!error.contains("ada"), "{source}: {error}");
    }
}

#[test]
fn a_failure_names_its_cause() {
    let call = call();
    for (source, cause) in [
        ("request.claims.org.name == 'x'", "no such key: `name` in request.claims.org"),
        ("plan == 'x'", "the endpoint's permission has no `plan`"),
        ("col != null", "the endpoint's permission has no `col`"),
        ("has(requestBody.items.a)", "requestBody.items is no map"),
        ("request.claims.tier", "the result is of type string, not a boolean"),
        ("request.claims.tier < 1", "no matching overload for '<'"),
        ("cidr('10.0.0.0/8').containsIP(principal)", "the text is no IP address"),
        ("principal.matches(principal + '(')", "invalid regex: unclosed group"),
        ("requestBody.items[requestBody.half] == 1", "no such key"),
        ("[request.claims].all(claims, claims.rank > 0)", "no such key: `rank`"),
        ("lists.range(1000) - 1 == 1", "does not apply to list and int"),
    ] {
        let error = test(source, &call).unwrap_err();
        assert!(error.contains(cause), "{source}: {error}");
    }
}

#[test]
fn values_become_json() {
    let call = call();
    let json =
        |source| compile(source, Options { boolean: false, ..options(Phase::Request) }).to_json(&Scope::request(&call));
    assert_eq!(json("{'a': [requestBody.huge, 0.5, null, principal]}"), Ok(json!({"a": [u64::MAX, 0.5, null, "ada"]})));
    assert_eq!(json("timestamp('2024-01-01T00:00:00Z')"), Ok(Value::from("2024-01-01T00:00:00Z")));
    for source in ["{1: 2}", "b'a'", "1.0 / 0.0", "int"] {
        assert!(json(source).is_err(), "{source}");
    }
}

#[test]
fn validation_says_what_is_wrong_and_where() {
    for (source, message, place, help) in [
        ("principal ==", "it ends too soon", "", ""),
        ("'é' == 'é' &&\n  'é' = 'x'", "`=` is no operator", "=", "`==`"),
        ("principal == 'ada", "not closed", "'", ""),
        ("(true))", "syntax error", ")", ""),
        ("'é' == request.methd", "unknown variable `request.methd`", "methd", "`method`"),
        ("auditInfo.subject_claims.claimsMap.a", "unknown variable", "claimsMap", "`ClaimsMap`"),
        ("principal.startswith('a')", "unknown function `startswith`", "startswith", "`startsWith`"),
        ("identity.roles.exist(r, r == 'a')", "unknown function `exist`", "exist", "`exists`"),
        ("math.abz(1) == 1", "unknown function `math.abz`", "abz", "`math.abs`"),
        ("startsWith(principal, 'a')", "not called this way", "startsWith", "value.startsWith"),
        ("identity.roles.exists(true)", "not called this way", "exists", "list.exists(x, condition)"),
        ("principal.contains()", "takes 1 argument, not 0", "contains", ""),
        ("statusCode == 200", "not known before the response", "statusCode", "res-fil"),
        ("responseBody.size() > 0", "not known before the response", "responseBody", "res-fil"),
        ("1 + 2", "gives a number", "1 + 2", ""),
        ("request.path", "gives a string", "request.path", ""),
        ("true ? 'a' : 'b'", "gives a string", "true ? 'a' : 'b'", ""),
        ("limits.map(x, x)", "gives a list", "limits.map(x, x)", ""),
        ("true && principal", "where a boolean is needed", "principal", ""),
        ("principal.matches('(')", "invalid regex: unclosed group", "'('", ""),
        ("principal.matches('(a{999}){999}')", "more than 1 MiB", "'(a{999}){999}'", ""),
        ("cidr('10.0.0.0/33').containsIP(principal)", "invalid CIDR", "'10.0.0.0/33'", ""),
        ("cidr(principal).containsIP('10.0.0')", "invalid IP address", "'10.0.0'", ""),
        ("now - duration('soon') < now", "invalid duration", "'soon'", ""),
        ("Offer{id: 1} == null", "no message types", "{", ""),
    ] {
        let (expression, findings) = check(source, options(Phase::Request));
        let [finding] = &findings[..] else { panic!("{source}: {findings:?}") };
        assert!(expression.is_none() && finding.message.contains(message), "{source}: {finding}");
        assert_eq!(&source[finding.span.clone().unwrap().bytes], place, "{source}");
        assert!(finding.help.as_deref().unwrap_or_default().contains(help), "{source}: {finding}");
    }
}

#[test]
fn strict_refuses_matches() {
    for source in [
        "principal.matches('a')",
        "matches(principal, tier)",
        "limits.all(x, x.matches('a'))",
        "principal.find('a') == ''",
    ] {
        assert!(check(source, Options { strict: true, ..options(Phase::Request) }).0.is_none(), "{source}");
    }
    compile("request.claims.matches == 'matches('", Options { strict: true, ..options(Phase::Request) });
}

#[test]
fn a_header_name_in_upper_case_gets_a_warning() {
    let (expression, findings) = check("headers['X-Tag'] == 'a'", options(Phase::Request));
    assert!(expression.is_some());
    assert_eq!(findings[0].help.as_deref(), Some("did you mean `x-tag`?"));
}

#[test]
fn reads_are_reported() {
    for (source, body, body_json, tool_arguments, free) in [
        ("request.method == 'GET' && request['path'] == '/' && has(request.body)", false, false, false, ""),
        ("request.body == ''", true, false, false, ""),
        ("has(request.body_json.a)", true, true, false, ""),
        ("request.?body.hasValue()", true, false, false, ""),
        ("request[principal] == 1", true, true, false, ""),
        ("[request].all(r, r.body == '')", true, true, false, ""),
        ("limits.all(requestBody, requestBody.a == tier) && tier == roles", false, false, false, "limits tier"),
        ("toolArguments.a == row && type(col) == map", false, false, true, ""),
        ("[1].all(x, true) && x", false, false, false, "x"),
    ] {
        let reads = compile(source, options(Phase::Request)).reads().clone();
        let names: Vec<_> = reads.free_variables.iter().map(|variable| &*variable.name).collect();
        let found = (reads.body, reads.body_json, reads.tool_arguments, &*names.join(" "));
        assert_eq!(found, (body, body_json, tool_arguments, free), "{source}");
    }
}

#[test]
fn the_fields_of_a_row_are_reported() {
    let expression =
        compile("row.a.x == row['b'] && has(row.c) && 'd' in row && row.a != request.claims.e", options(Phase::Row));
    assert_eq!(expression.reads().row_fields, ["a", "b", "c", "d"]);
}

#[test]
fn size_and_depth_are_limited_on_any_stack() {
    let nested = |open: &str, close: &str, levels| format!("{}true{}", open.repeat(levels), close.repeat(levels));
    let forms = [("(", ")"), ("dyn(", ")"), ("", " && true"), ("", " == true"), ("false ? false : ", "")];
    let (call, deep) = (call(), call_with(&("[".repeat(128) + &"]".repeat(128))));
    let run = move || {
        for (open, close) in forms {
            assert_eq!(test(&nested(open, close, 64), &call), Ok(true), "{open}{close}");
            for levels in [65, 16_000 / (open.len() + close.len())] {
                let (_, findings) = check(&nested(open, close, levels), options(Phase::Request));
                assert!(findings[0].message.contains("64 levels"), "{open}{close}: {}", findings[0]);
            }
        }
        for chain in ["+1", ".a", "[0]"] {
            assert!(check(&format!("a{}", chain.repeat(16_000 / chain.len())), options(Phase::Request)).0.is_none());
        }
        assert_eq!(test("requestBody == request.body_json", &deep), Ok(true));
        let long = |bytes: usize| check(&format!("'{}' != ''", "a".repeat(bytes - 8)), options(Phase::Request)).0;
        assert!(long(16_384).is_some() && long(16_385).is_none());
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap().join().unwrap();
}

#[test]
fn linear_work_fits_the_budget_and_more_does_not() {
    let body = json!({"items": (0..100_000).collect::<Vec<_>>(), "text": "a".repeat(300_000)});
    let call = call_with(&body.to_string());
    let run =
        |source: &str| test(&source.replace("ITEMS", "requestBody.items").replace("TEXT", "requestBody.text"), &call);
    for source in [
        "ITEMS.all(x, x >= 0 && x < 100000)",
        "ITEMS.map(x, x * 2).size() == 100000 && 99999 in ITEMS",
        "ITEMS.all(x, TEXT != '' && size(ITEMS) > x)",
        "TEXT.matches('^a+$') && containsIgnoreCase(TEXT, 'A') && TEXT.replace('a', 'b').endsWith('b')",
    ] {
        assert_eq!(run(source), Ok(true), "{source}");
    }
    for source in [
        "ITEMS.all(x, ITEMS.exists(y, x == y))",
        "ITEMS.all(x, ITEMS.exists(y, x == y)) || true",
        "ITEMS.all(x, x in ITEMS)",
        "ITEMS.all(x, ITEMS == ITEMS)",
        "ITEMS.map(x, ITEMS).size() > 0",
        "ITEMS.map(x, {'a': TEXT}).size() > 0",
        "ITEMS.map(x, TEXT + TEXT).size() > 0",
        "ITEMS.all(x, [requestBody][?0].hasValue())",
        "ITEMS.exists(x, ITEMS - 1 == 0)",
        "ITEMS.exists(x, TEXT.contains('b'))",
        "ITEMS.exists(x, TEXT.matches('b'))",
        "ITEMS.exists(x, 'b'.matches(string(x)))",
        "ITEMS.distinct().size() > 0",
        "TEXT.replace('a', TEXT) != ''",
        "TEXT.split('').join(TEXT) != ''",
        "TEXT.indexOf(TEXT.substring(150000) + 'b') < 0",
        "lists.range(1000000).map(x, lists.range(1000000)).size() > 0",
        &format!("[TEXT]{}.size() > 0", ".map(s, s + s + s + s)".repeat(12)),
    ] {
        assert_eq!(run(source), Err(OUT_OF_BUDGET.into()), "{source}");
    }
}

#[test]
fn a_regex_that_defeats_the_quick_search_pays_for_the_slow_one() {
    let mut random = fastrand::Rng::with_seed(1);
    let text: String = (0..500_000).map(|_| if random.bool() { 'a' } else { 'b' }).collect();
    let source = "request.body.matches('a[ab]{20}c')";
    assert_eq!(test(source, &call_with(&text[..20_000])), Ok(false));
    assert_eq!(test(source, &call_with(&format!("{}{}c", &text[..20_000], "a".repeat(21)))), Ok(true));
    assert_eq!(test(source, &call_with(&text)), Err(OUT_OF_BUDGET.into()));
}

fn row_expression(source: &str) -> RowExpression {
    RowExpression::compile(source, options(Phase::Row), "it", &mut Findings::new(Kind::RuleBody, "it")).unwrap()
}

#[test]
fn rows_are_kept_only_when_the_expression_is_true() {
    let call = call();
    for (source, row, kept) in [
        ("row.priority < 50 && row.active == true", r#"{"priority": 1, "active": true, "x": [{}]}"#, true),
        ("row.priority < 50", r#"{"priority": 50}"#, false),
        ("row.priority != 50", "{}", false),
        ("row.priority", r#"{"priority": 1}"#, false),
        ("row.owner == principal", r#"{"\u006fwner": "\u0061da"}"#, true),
        ("row.owner == principal", r#"{"owner": "bob", "owner": "ada"}"#, false),
        ("row.owner == principal", r#"{"owner": "ada", "owner": "bob"}"#, false),
        ("row.a.b == 1", r#"{"a": {"b": 1, "b": 1}}"#, false),
        ("row.a.b[0] == 9007199254740993 && row['c d'] == ''", r#"{"a": {"b": [9007199254740993]}, "c d": ""}"#, true),
        ("has(row.a) && !('b' in row) && row.?a.value() == null && row.?b.orValue(1) == 1", r#"{"a": null}"#, true),
        ("size(row) == 2 && row.all(key, row[key] > 0) && statusCode == 200", r#"{"a": 1, "b": 2}"#, true),
        ("true", "[1]", false),
    ] {
        let (expression, outline) = (row_expression(source), Outline::of(row).unwrap());
        let mut test = expression.prepare(&Scope::response(&call, 200, b""));
        assert_eq!(test.keeps(&outline.top()), Ok(kept), "{source} on {row}");
    }
}

#[test]
fn a_response_has_a_budget_in_proportion_to_its_rows() {
    let call = call();
    let scope = Scope::response(&call, 200, b"");
    let row = json!({"id": 1, "tags": (0..200).collect::<Vec<_>>()}).to_string();
    let (row, empty) = (Outline::of(&row).unwrap(), Outline::of("{}").unwrap());

    let linear = row_expression("row.tags.all(tag, tag >= 0)");
    let mut rows = linear.prepare(&scope);
    assert!((0..2_000).all(|_| rows.keeps(&row.top()) == Ok(true)));

    let quadratic = row_expression("row.tags.all(a, row.tags.exists(b, a == b))");
    let mut rows = quadratic.prepare(&scope);
    assert!((0..2_000).any(|_| rows.keeps(&row.top()) == Err(OutOfBudget)));
    assert_eq!(rows.keeps(&empty.top()), Err(OutOfBudget));
}
