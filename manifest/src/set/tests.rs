use std::fs;

use serde_json::{Value, json};
use sluicegate_engine::{Severity, Span};

use super::*;
use crate::{files::list_files, reader::Reader};

const POLICY: &str = "apiVersion: sluicegate.dev/v1alpha1
kind: AccessControlPolicy
metadata: {name: api}
spec: {upstreams: [{name: api, url: 'http://api'}]}
";

/// A resource whose spec starts on line 5.
fn resource(kind: &str, name: &str, spec: &str) -> String {
    format!("apiVersion: sluicegate.dev/v1alpha1\nkind: {kind}\nmetadata: {{name: {name}}}\nspec:\n{spec}\n")
}

fn manifests(text: &str) -> Manifests {
    Manifests::from_sources(&[Source::new("f", text)])
}

fn errors(manifests: &Manifests) -> Vec<Diagnostic> {
    manifests.check(&Compiler::default()).diagnostics.into_iter().filter(Diagnostic::is_error).collect()
}

fn messages(manifests: &Manifests) -> Vec<String> {
    errors(manifests).iter().map(Diagnostic::to_string).collect()
}

fn parse(text: &str) -> Result<Vec<Value>, String> {
    let source = Source::new("f", text);
    source.documents().map(|node| node.map(|node| node.to_json()).map_err(|error| error.to_string())).collect()
}

#[test]
fn yaml_means_what_it_means_to_kubectl() {
    for (text, expected) in [
        ("[no, 'no', On, y, ~, !!str 1]", json!([[false, "no", true, "y", null, "1"]])),
        (
            "[010, 0x1F, 1_000, -2, 1e3, .5, 1.2.3, -x, +inf, 1e999]",
            json!([[8, 31, 1000, -2, 1e3, 0.5, "1.2.3", "-x", "+inf", "1e999"]]),
        ),
        ("[18446744073709551615, -9223372036854775808]", json!([[u64::MAX, i64::MIN]])),
        ("{1: a, true: b, null: c}", json!([{"1": "a", "true": "b", "null": "c"}])),
        ("a: &x [1]\nb: *x", json!([{"a": [1], "b": [1]}])),
        (
            "a: &x {p: 1, q: 1}\nb: {q: 2, <<: [*x, {p: 3, r: 3}]}",
            json!([{"a": {"p": 1, "q": 1}, "b": {"p": 1, "q": 2, "r": 3}}]),
        ),
        ("'<<': 1", json!([{"<<": 1}])),
        ("a:\t1\t# tabs may separate", json!([{"a": 1}])),
        ("{\n\t\"a\":\t\"\\ud83d\\ude00\\/\"\n}\n{\"b\":1}", json!([{"a": "😀/"}, {"b": 1}])),
        ("# nothing\n---\n---\na: 1\n...\n", json!([null, {"a": 1}])),
    ] {
        assert_eq!(parse(text).map(Value::from), Ok(expected), "{text}");
    }
}

#[test]
fn json_is_read_by_its_own_rules() {
    let odd = "\u{7F}\u{85} \u{92}\u{2028} \u{FEFF}\u{FFFF}\"\\\n";
    for value in [json!({"a": odd, odd: [{}, [], "", -1.5e-9, 0, null, true]}), json!([{"k".repeat(3000): {"<<": 1}}])]
    {
        for text in [value.to_string(), format!("{value:#}"), value.to_string().replace("\":", "\"\n\t:")] {
            assert_eq!(parse(&text), Ok(vec![value.clone()]), "{text}");
        }
    }
    let source = Source::new("f", "{}\n{\"\u{92}\": [1,\n  \"é\"]}");
    let second = source.documents().nth(1).unwrap().unwrap();
    let place = source.place(second.get("\u{92}").unwrap().items()[1].bytes());
    assert_eq!((place.to_string(), &source.text()[place.bytes]), ("f:3:3".into(), "\"é\""));
    assert!(parse(r#"["\ud83d"]"#).unwrap_err().starts_with("f:1:2: this string has a `\\u` escape"));
}

#[test]
fn yaml_that_is_ambiguous_or_hostile_is_refused() {
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9));
    let bomb = "a0: &a0 x\n".to_owned() + &(1..12).map(level).collect::<String>();
    let wide = format!("a: &a {}\nb: [{}]", "x".repeat(1 << 20), "*a, ".repeat(100));
    let tall = |n: usize| format!("a{n}: &a{n} [*a{}]\n", n - 1);
    let tower = "a0: &a0 x\n".to_owned() + &(1..200).map(tall).collect::<String>();
    for (text, expected) in [
        ("a: 1\nb: 2\na: 3", "f:3:1: duplicate key `a`"),
        ("{\"a\": 1}\n{\"a\": 1, \"a\": 2}", "f:2:10: duplicate key `a`"),
        ("a:\n\tb: 1", "indented with a tab"),
        ("a: b\n\tc: 1", "f:2:1: invalid YAML"),
        ("a:\u{A0}b\nc: 1", "no-break space"),
        ("// why\n{\n  \"a\": 1}", "a comment starts with `#`"),
        ("{\n  //why\n  \"a\": 1}", "a comment starts with `#`"),
        ("{/* why */ \"a\": 1}", "a comment starts with `#`"),
        ("a: !allowed", "f:1:4: YAML reads `!allowed` as a tag"),
        ("a: ! allowed", "f:1:4: YAML reads `!` as a tag"),
        ("a: &x [*x]", "inside its own anchor"),
        ("a: {{ .Values.a }}", "render the template"),
        ("<<: 1", "can only merge a map"),
        (&bomb, "expand to too much"),
        (&wide, "expand to too much"),
        (&tower, "more than 100 levels"),
        (&"- ".repeat(50_000), "more than 100 levels"),
        (&format!("{}{}", "[".repeat(150), "]".repeat(150)), "more than 100 levels"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_finding_points_into_a_scalar_of_any_style() {
    for written in [
        "true && nobody",
        "'\"it''s\" == nobody'",
        "\"'\\u00e9\\\"' ==\\n\\t nobody\"",
        "\"true &&\\\n    \\ nobody\"",
        "true\n    && nobody",
        "|\n    'é' == 'a' &&\n\n      nobody\n",
        ">- # folded\n    true &&\n    true && nobody",
    ] {
        let text = resource("RuleBody", "r", &format!("  expression: {written}"));
        let value = parse(&text).unwrap()[0]["spec"]["expression"].as_str().unwrap().to_owned();
        let start = value.find("nobody").unwrap();
        let finding = Finding {
            severity: Severity::Error,
            reason: Reason::Invalid,
            resource: ResourceId::new(Kind::RuleBody, "r"),
            field: "spec.expression".into(),
            message: "unknown".into(),
            span: Some(Span::new(&value, start..start + "nobody".len())),
            help: None,
        };
        let located = manifests(&text).namespaces[DEFAULT_NAMESPACE].locate(vec![finding], Vec::new());
        let place = located[0].place().unwrap();
        assert_eq!(&place.source.text()[place.bytes.clone()], "nobody", "{written}");
    }
}

#[test]
fn every_fault_of_a_spec_is_reported_in_one_run() {
    let spec = "  ruleTyp: req-acc\n  colour: red\n  errorStatus: '500'\n  actions: [{}]\n  onMatch:";
    let found = messages(&manifests(&resource("RuleBody", "r", spec)));
    let expected = [
        "f:5:3: RuleBody r: spec.ruleTyp: unknown field `ruleTyp` (did you mean `ruleType`?)",
        "f:6:3: RuleBody r: spec.colour: unknown field `colour` (expected one of `ruleName`, ",
        "f:7:16: RuleBody r: spec.errorStatus: expected a whole number, found a string (remove the quotes)",
        "f:8:13: RuleBody r: spec.actions[0]: missing field `actionClassName`",
        "f:9:3: RuleBody r: spec.onMatch: expected a map, found nothing",
    ];
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (found, expected) in found.iter().zip(expected) {
        assert!(found.starts_with(expected), "{found}");
    }
}

#[test]
fn reading_goes_on_after_a_broken_document() {
    let found =
        messages(&manifests(&format!("a: [\n---\nb: 1\nb: 2\n---\n{}", POLICY.replace("upstreams", "upstream"))));
    assert_eq!(found.len(), 3, "{found:#?}");
    assert!(found[2].starts_with("f:9:8: "), "{found:#?}");
}

#[test]
fn other_kinds_are_ignored_and_near_misses_are_not() {
    for (document, expected) in [
        ("apiVersion: v1\nkind: Service\nspec: {}", None),
        ("apiVersion: hub.traefik.io/v1alpha1\nkind: AccessControlPolicy", None),
        ("resources: [a.yaml]", None),
        ("[1, {id: 2}]", None),
        ("apiVersion: v1\nkind: List\nitems: []", None),
        ("apiVersion: sluicegate.dev/v1alpha1\nkind: EndpointRules", Some("did you mean `EndpointRule`?")),
        ("apiVersion: sluicegate.io/v1\nkind: Rule", Some("unknown apiVersion")),
        ("apiVersion: slucegate.dev/v1alpha1\nkind: RuleBody", Some("unknown apiVersion")),
        ("apiVersion: v1alpha1\nkind: RuleBody", Some("unknown apiVersion")),
        ("kind: RuleBody", Some("no `apiVersion`")),
        ("apiVersion: v1\nitems: []", Some("no `kind`")),
        ("apiVer", Some("expected a resource, found a string")),
        ("apiVersion: sluicegate.dev/v1alpha1\nkind: AclPolicy", Some("no `metadata.name`")),
        ("apiVersion: sluicegate.dev/v1alpha1\nkind: AclPolicy\nmetadata: {name: a}", Some("no `spec`")),
        (&resource("AclPolicy", "a", ""), Some("found nothing")),
        (&resource("AclPolicy", "a, namspace: b", "  {}"), Some("did you mean `namespace`?")),
        (POLICY, Some("AccessControlPolicy api is defined twice (the first is at f:3:18)")),
    ] {
        let found = messages(&manifests(&format!("{POLICY}---\n{document}")));
        assert_eq!(found.len(), usize::from(expected.is_some()), "{document}: {found:?}");
        assert!(expected.is_none_or(|expected| found[0].contains(expected)), "{found:?}");
    }
}

#[test]
fn a_policy_is_chosen_by_name_or_by_namespace_and_name() {
    let within = |namespace: &str| POLICY.replace("{name: api}", &format!("{{name: api, namespace: {namespace}}}"));
    let endpoint = resource("EndpointRule", "e", "  {policyRef: {name: api}, endpoint: /a@get}");
    let compile = |documents: &[&str], policy| {
        let compiled = manifests(&documents.join("---\n")).compile(&Compiler::default(), policy);
        compiled.map(drop).map_err(|errors| errors[0].to_string())
    };
    let (red, blue) = (within("red"), within("blue"));
    assert_eq!(compile(&[&red, &endpoint], None), Ok(()));
    assert_eq!(compile(&[&red, &blue], Some("red/api")), Ok(()));
    assert!(compile(&[&red, &blue], Some("api")).unwrap_err().contains("several policies: `blue/api`, `red/api`"));
    assert!(compile(&[&red], Some("apl")).unwrap_err().contains("did you mean `api`?"));
    assert!(compile(&[&red, &blue, &endpoint], Some("red/api")).unwrap_err().contains("spec.policyRef"));
}

#[test]
fn a_file_that_loses_its_text_is_an_error_until_it_is_written_or_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let extra = folder.path().join("extra.yaml");
    fs::write(folder.path().join("policy.yaml"), POLICY).unwrap();
    let mut reader = Reader::new(vec![folder.path().into()]);
    for (text, refused) in
        [(Some(""), false), (Some("a: 1"), false), (Some(""), true), (Some("\n"), true), (None, false)]
    {
        text.map_or_else(|| fs::remove_file(&extra), |text| fs::write(&extra, text)).unwrap();
        assert_eq!(reader.read().compile(&Compiler::default(), None).is_err(), refused, "{text:?}");
    }
}

#[cfg(unix)]
#[test]
fn a_folder_gives_each_manifest_once() {
    use std::os::unix::fs::symlink;

    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    fs::create_dir_all(root.join("mount/..2026_01")).unwrap();
    for name in ["b.YML", "a.json", ".a.json.swp", "a.json~", "#a.json#", "notes.md", "mount/..2026_01/c.yaml"] {
        fs::write(root.join(name), "").unwrap();
    }
    for (target, link) in
        [("..2026_01", "mount/..data"), ("..data/c.yaml", "mount/c.yaml"), (".", "loop"), ("gone", ".#b.yml")]
    {
        symlink(target, root.join(link)).unwrap();
    }
    let expected = ["a.json", "b.YML", "mount/..2026_01/c.yaml"].map(|name| root.join(name));
    assert_eq!(list_files(&[root.into(), root.join("a.json")]).unwrap(), expected);

    symlink("gone", root.join("d.yaml")).unwrap();
    assert!(list_files(&[root.into()]).unwrap_err().to_string().contains("d.yaml: cannot read it"));
}
