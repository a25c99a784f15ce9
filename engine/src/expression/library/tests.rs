use serde_json::json;
use sluicegate_crds::Kind;

use crate::{
    base::{finding::Findings, format::Format},
    expression::{
        Expression, Options, Phase,
        tests::{OUT_OF_BUDGET, assert_all_hold, call, call_with, check, test},
    },
};

#[test]
fn loops_take_two_variables() {
    assert_all_hold(
        "
        identity.roles.all(i, role, identity.roles[i] == role) && !limits.exists(i, n, i == n)
        headers.exists(name, value, name == 'x-tag' && value == 'a, b') && limits.existsOne(i, n, i + n == 3)
        limits.transformList(i, n, i * n) == [0, 2] && limits.transformList(i, n, i > 0, n) == [2]
        {'b': 2, 'a': 1, 'c': 3}.transformList(key, n, key) == ['a', 'b', 'c']
        {'a': 1, 'b': 2}.transformMap(key, n, n > 1, n * 2) == {'b': 4} && limits.transformMap(i, n, n) == {0: 1, 1: 2}
        {'a': 'x'}.transformMapEntry(key, value, {value: key}) == {'x': 'a'}
        requestBody.items.all(i, item, limits.exists(j, n, i == j && item.a == n && has(item.a)))
        [[1]].all(i, x, x.all(i, x, i == 0 && x == 1)) && limits.all(i, x, [5].all(x, x == 5) && x < 5)
        limits.exists(i, n, 1 / i == 1) && !limits.all(i, n, 1 / i == 0)
        ",
    );
}

#[test]
fn bind_names_a_value() {
    assert_all_hold(
        "
        cel.bind(n, size(principal), cel.bind(n, n * 2, n == 6) && n == 3)
        cel.bind(org, request.claims.org, org.id == 7 && has(org.id) && limits.all(org, org < 3))
        cel.bind(plan, request.claims.plan, !has(request.claims.plan) || plan == 'pro')
        cel.bind(all, limits.map(n, n * 2), all + all) == [2, 4, 2, 4]
        limits.all(i, n, cel.bind(m, n, [0].all(i, n, m > n)))
        ",
    );
}

#[test]
fn lists_sets_and_text() {
    assert_all_hold(
        r"
        identity.roles.contains('admin') && !request.claims.grp.contains('op') && limits.contains(2.0)
        [1, 2, 1].indexOf(1) == 0 && [1, 2, 1].lastIndexOf(1) == 2 && limits.indexOf('1') == -1
        limits.sum() == 3 && [].sum() == 0 && [1, 0.5].sum() == 1.5 && [duration('1m'), duration('1s')].sum() == duration('61s')
        limits.min() == 1 && [1, 2.5, 2u].max() == 2.5 && ['b', 'a'].min() == 'a'
        limits.isSorted() && [].isSorted() && !['b', 'a'].isSorted()
        limits.first().value() == 1 && limits.last().value() == 2 && ![].first().hasValue()
        sets.contains(identity.roles, ['admin']) && sets.contains([], []) && !sets.contains(limits, [1, 3])
        sets.equivalent(limits, [2u, 1.0, 1]) && !sets.equivalent(limits, [1]) && !sets.equivalent([1], limits)
        sets.intersects(limits, [0, 2]) && !sets.intersects(limits, []) && ['ab'].all(sets, sets.contains('a'))
        base64.encode(bytes(principal)) == 'YWRh' && base64.decode('YQ') == b'a' && base64.decode('YQ==') == b'a'
        principal.containsIgnoreCase('AD') && contains_ignore_case(principal, 'DA') && !principal.contains_ignore_case('x')
        'a 12 b 3'.find('[0-9]+') == '12' && principal.find('x') == '' && 'ab'.find('a|ab') == 'a' && 'gold!'.find(tier) == tier
        'a 12 b 3'.findAll(r'\d+') == ['12', '3'] && 'aaa'.findAll('a', 2) == ['a', 'a'] && 'a'.findAll('a', 0) == []
        'baé'.findAll('a*') == ['', 'a', ''] && 'aa'.findAll('^a', -1) == ['a'] && 'ab b'.findAll(r'\bb') == ['b']
        ",
    );
}

#[test]
fn addresses_and_urls() {
    assert_all_hold(
        "
        string(ip(request.client_ip)) == '10.1.2.3' && string(cidr('FD00::1/8')) == 'fd00::1/8' && type(ip('::')) == net.IP
        ip(request.client_ip).family() == 4 && ip('::1').family() == 6 && ip('::1').isLoopback() && ip('::').isUnspecified()
        ip('10.0.0.1').isGlobalUnicast() && !ip('255.255.255.255').isGlobalUnicast() && !ip('fe80::1').isGlobalUnicast()
        ip('169.254.0.1').isLinkLocalUnicast() && ip('ff12::1').isLinkLocalMulticast() && !ip('224.0.1.1').isLinkLocalMulticast()
        ip.isCanonical('fd00::a') && !ip.isCanonical('fd00::A') && !ip.isCanonical('fd00:0::a')
        cidr('10.1.2.3/8').ip() == ip('10.1.2.3') && cidr('10.1.2.3/8').masked() == cidr('10.0.0.0/8') && cidr('::/3').prefixLength() == 3
        cel.bind(u, url('HTTPS://me:pw@Example.com:80/a?k=1'), [u.getScheme(), u.getHost(), u.getHostname(), u.getPort()]) == ['https', 'Example.com:80', 'Example.com', '80']
        url('https://[::1]:80/').getHostname() == '::1' && url('https://[::1]/').getPort() == '' && url('/a').getHost() == ''
        url('https://a/b c/%2f#d').getEscapedPath() == '/b%20c//' && url('https://a/%2f/../b').getEscapedPath() == '/%2f/../b'
        url('/?a=1&a=b+c&d&e=%zz&f=1;g#h').getQuery() == {'a': ['1', 'b c'], 'd': ['']} && url('https://a').getQuery() == {}
        url('https://good.example@evil.example/').getHost() == 'evil.example' && url('//a/b').getHost() == 'a'
        isURL('mailto:ada@example.com') && url('/a') == url('/a') && url('/a') != url('/b')
        !['', 'a/b', '../a', 'https://a:b', 'https://a b/', 'https://a/%z', 'https://a\\\\@b/', 'https://%61/'].exists(text, isURL(text))
        ",
    );
}

#[test]
fn a_regex_means_what_it_means_to_re2() {
    assert_all_hold(
        r"
        '<a>'.matches(r'^\<a\>$') && !'a'.matches(r'\<a') && '&'.matches('[a&&b]') && 'a'.matches('[a&&b]')
        '/{id}'.matches('^/{id}$') && 'a{,2}'.matches('^a{,2}$') && 'a.*'.matches(r'^\Qa.*\E$') && !'ab'.matches(r'\Qa.\E')
        '['.matches('^[[a]$') && '~'.matches('[a~~b]') && 'A'.matches(r'\101') && 'a'.matches(r'\p{^Greek}')
        '{ada}'.matches('^{' + principal + '}$') && '<'.find(r'\<') == '<'
        ",
    );
}

#[test]
fn a_regex_that_only_the_first_release_took_keeps_its_meaning() {
    let source = "'aa'.matches('^a**$')";
    assert_eq!(test(source, &call()), Ok(true));
    assert!(check(source, Options::new(Phase::Request)).1[0].message.contains("RE2"));
}

#[test]
fn every_addition_pays_for_its_work() {
    let body = json!({"items": (0..50_000).collect::<Vec<_>>(), "text": "ab ".repeat(30_000)});
    let call = call_with(&body.to_string());
    let run =
        |source: &str| test(&source.replace("ITEMS", "requestBody.items").replace("TEXT", "requestBody.text"), &call);
    for source in [
        "ITEMS.all(i, x, i == x)",
        "ITEMS.transformMap(i, x, x).size() == 50000",
        "ITEMS.sum() > ITEMS.max() && ITEMS.isSorted() && ITEMS.lastIndexOf(0) == 0",
        "TEXT.findAll('[a-z]+').size() == 30000 && isURL('/' + TEXT)",
    ] {
        assert_eq!(run(source), Ok(true), "{source}");
    }
    for work in [
        "ITEMS.exists(i, y, true)",
        "ITEMS.contains(-1)",
        "ITEMS.indexOf(-1)",
        "ITEMS.sum()",
        "ITEMS.min()",
        "ITEMS.isSorted()",
        "[requestBody].first()",
        "sets.contains(ITEMS, ITEMS)",
        "sets.intersects(ITEMS, [])",
        "base64.encode(bytes(TEXT))",
        "base64.decode(TEXT)",
        "TEXT.find('c')",
        "TEXT.findAll('a')",
        "u.getEscapedPath()",
        "u == u",
        "cel.bind(copy, ITEMS + [], 1)",
    ] {
        let source = format!("cel.bind(u, url('/' + TEXT), ITEMS.exists(x, dyn({work}) == null))");
        assert_eq!(run(&source), Err(OUT_OF_BUDGET.into()), "{work}");
    }
    assert_eq!(run("TEXT.findAll('a.*c|b').size() > 0"), Err(OUT_OF_BUDGET.into()));
}

#[test]
fn what_the_first_release_cannot_compile_needs_format_2() {
    for (source, format) in [
        ("containsIgnoreCase(principal, 'a') && limits.all(x, isIP(x)) && principal.matches(r'\\<a')", Format::V1),
        ("principal.containsIgnoreCase('a')", Format::V2),
        ("limits.sum() == 1", Format::V2),
        ("limits.all(i, x, true)", Format::V2),
        ("cel.bind(x, principal, true)", Format::V2),
        ("type(principal) == net.IP", Format::V2),
        ("principal.matches('{id}')", Format::V2),
    ] {
        let mut findings = Findings::new(Kind::RuleBody, "rule");
        Expression::compile(source, Options::new(Phase::Request), "", &mut findings).expect(source);
        assert_eq!(findings.format(), format, "{source}");
    }
}
