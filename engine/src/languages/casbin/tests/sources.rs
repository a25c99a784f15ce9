use CasbinFormat::{Csv, Json, Xml, Yaml};
use serde_json::json;

use super::{ALLOW, Arc, CasbinFormat, Model, Policy, load, model};
use crate::languages::{
    casbin::formats::{format_of_content_type, format_of_file},
    testing::{assert_contains, findings},
};

fn read(text: &str, format: CasbinFormat) -> Result<Vec<Vec<String>>, String> {
    let model = Arc::new(Model::parse(&model("sub, obj", ALLOW, "r.sub == p.sub")).unwrap());
    let policy = Policy::parse(model, text, format).map_err(|error| error.to_string())?;
    Ok(policy.lines.into_iter().map(|line| line.values).collect())
}

#[test]
fn every_format_gives_the_same_values() {
    for (format, text) in [
        (Csv, "\u{feff}# note\r\npType,v0,v1,v2\r\n\r\n  p, \"a,\"\"é\"\" <&\" , 1.10,,\r\n,,,\r\ng, x, y, extra"),
        (Csv, "# note\rp,\"a,\"\"é\"\" <&\",\"1.10\"\r"),
        (
            Json,
            "\u{feff}[{\"id\": [1], \"ptype\": \"p\", \"V0\": \"a,\\\"é\\\" <&\", \"v1\": \"1.10\", \"v2\": \"\", \"v3\": null}]",
        ),
        (Yaml, "# note\n- {pType: p, v0: 'a,\"é\" <&', v1: 1.10, v10: ignored}\n"),
        (
            Xml,
            "<?xml version='1.0'?><policies><!-- note --><policy><pType>p</pType><v0>a,&quot;&#233;\" <![CDATA[<]]>&amp;</v0><v1>\n 1.10\n</v1><v2/></policy></policies>",
        ),
    ] {
        assert_eq!(read(text, format).unwrap(), [["a,\"é\" <&", "1.10"]], "{text}");
    }
    for (format, empty) in [(Csv, ""), (Json, "[]"), (Yaml, "# none\n"), (Xml, "<policies/>")] {
        assert_eq!(read(empty, format), Ok(vec![]));
    }
}

#[test]
fn a_bad_entry_is_named_by_line_and_column() {
    for (format, text, error) in [
        (Csv, "p, a, b\np, a", "line 2, column 1: `p` takes 2 values, and this entry has 1"),
        (Csv, "p, a, b, deny", "this entry has 3"),
        (Csv, "g2, a, b", "`g2` takes 3 values"),
        (Csv, "P, a, b", "the model defines no `P`; did you mean `p`?"),
        (Csv, "pType,v1,v0\np,b,a", "line 1, column 1: a header must be"),
        (Csv, "p;a;b", "separated by commas"),
        (Csv, "\np, \"a, b", "line 2, column 4: this quote is not closed"),
        (Csv, "p, \"a\"x, b", "line 1, column 7: expected a comma"),
        (Json, "[\n {\"pType\": \"p\",\n  \"v0\": 1}]", "line 3, column 9: invalid type"),
        (Json, "[\n {\"pType\": \"g\", \"vo\": \"a\", \"v1\": \"b\"}]", "line 2, column 2: this entry has no `v0`"),
        (Json, r#"[{"pType": "p", "ptype": "g"}]"#, "`ptype` is given twice"),
        (Json, "{}", "expected a sequence"),
        (Yaml, "- {pType: p, v0: é, v1: b}\n- {v0: a}", "line 2, column 3: this entry has no `pType`"),
        (Yaml, "- pType: p\n  v0: [a]", "line 2, column 7"),
        (Xml, "<policies>\n<Policy/></policies>", "line 2, column 1: expected `<policy>`"),
        (Xml, "<policies><policy><pType>p</pType>", "cut short"),
        (Xml, "<policies><policy><v0>&secret;</v0></policy></policies>", "secret"),
        (Xml, "<html></html>", "expected `<policies>`"),
    ] {
        assert_contains(&read(text, format).unwrap_err(), error);
    }
}

#[test]
fn rules_and_patterns_are_checked_as_the_policy_loads() {
    for (matcher, csv, error) in [
        ("eval(p.x)", "p, true\np, r.sub >", "line 2, column 1: in the rule for `eval`: expected a value"),
        ("eval(p.x)", "p, r.obj =~ '('", "`(` is no valid pattern"),
        ("regexMatch(r.obj, p.x)", "p, (", "unclosed group"),
        ("keyMatch2(r.obj, p.x)", "p, /**", "follows another"),
        ("ipMatch(r.obj, p.x)", "p, 10.0.0.0/33", "no IP address or CIDR"),
    ] {
        assert_contains(&load(&model("x", ALLOW, matcher), csv).unwrap_err(), error);
    }
}

#[test]
fn a_model_may_have_comments_and_continued_lines() {
    let text = format!(
        "\u{feff}; note\n{}",
        model("sub # who", ALLOW, "r.sub == p.sub \\\n  && r.act in ['GET', \\\n 'HEAD'] ; note")
    );
    let policy = load(&text.replace('\n', "\r\n"), "p, ada").unwrap();
    assert_eq!(
        ["HEAD", "PUT"].map(|method| super::decide(&policy, &json!(["ada", "", method]))),
        [Ok(true), Ok(false)]
    );
}

#[test]
fn a_bad_model_is_named_by_line_and_column() {
    let matcher = |matcher: &str| model("sub", ALLOW, matcher);
    for (text, error) in [
        (
            matcher("true && \\\n  keymatch(r.obj, p.sub)"),
            "line 12, column 3: unknown function `keymatch`; did you mean `keyMatch`?",
        ),
        (matcher("r.sub == p.obj"), "line 11, column 14: unknown variable `p.obj`"),
        (matcher("r.sub = p.sub"), "line 11, column 11: expected an operator, found `=`"),
        (matcher("g(r.sub)"), "takes 2 or 3"),
        (matcher("(true"), "expected `)`, found the end"),
        (matcher("r.sub == 'a"), "never closed"),
        (matcher("regexMatch(r.sub, '[')"), "no valid pattern"),
        (matcher("true\n && r.sub == p.sub"), "line 12, column 2: expected `[section]` or `name = value`"),
        (matcher("false\nm = true"), "`m` is defined twice"),
        (matcher(&"(".repeat(5000)), "more than 64 levels"),
        (matcher(&"!".repeat(5000)), "more than 64 levels"),
        (matcher(&"1+".repeat(9000)), "longer than"),
        (
            matcher("true").replace("[matchers]", "[matcher]"),
            "line 11, column 4: the model needs `m = ...` under `[matchers]`",
        ),
        (matcher("true").replace("g = _, _", "g = _, _, (_, _)"), "conditional roles"),
        (model("sub", "any(p.eft)", "true"), "line 9, column 5: unknown effect"),
    ] {
        assert_contains(&Model::parse(&text).unwrap_err().to_string(), error);
    }
}

#[test]
fn the_format_comes_from_the_extension_or_the_content_type() {
    assert_eq!(["a/B.CSV", "a.b.Yml", "csv", "a.txt"].map(format_of_file), [Some(Csv), Some(Yaml), None, None]);
    let types =
        ["Text/CSV; charset=utf-8", "application/x-yaml", "application/policy+json", "text/xml", "text/html", ""];
    assert_eq!(types.map(format_of_content_type), [Some(Csv), Some(Yaml), Some(Json), Some(Xml), None, None]);
}

#[test]
fn validation_names_the_field() {
    let request = json!(["principal", "request.path", "request.method"]);
    for (policy, request, finding) in [
        (json!({}), &request, "Error spec.casbin.policy: give exactly one"),
        (json!({"inline": "", "file": "a.csv"}), &request, "Error spec.casbin.policy: give exactly one"),
        (json!({"file": "../a.csv"}), &request, "Error spec.casbin.policy.file: `../a.csv` is no path under"),
        (json!({"file": "a.txt"}), &request, "Error spec.casbin.policy.file: `a.txt` must end in"),
        (json!({"url": "ftp://a/b"}), &request, "Error spec.casbin.policy.url"),
        (json!({"url": "http://a/b", "refreshInterval": "0s"}), &request, "Error spec.casbin.policy.refreshInterval"),
        (json!({"inline": "\np, a"}), &request, "Error spec.casbin.policy.inline, line 2, column 1"),
        (json!({"inline": "p, a , deny"}), &request, "Warning spec.casbin.policy.inline, line 1, column 1: the space"),
        (json!({"inline": "p, a, Deny"}), &request, "`Deny` is neither"),
        (json!({"inline": ""}), &json!(["principal"]), "Error spec.casbin.request: `r` has 3 fields"),
        (json!({"inline": ""}), &json!(["1", "2", "3 +"]), "Error spec.casbin.request[2], line 1"),
        (json!({"inline": ""}), &json!([]), "Warning spec.casbin.model: without `request`"),
    ] {
        let casbin =
            json!({"model": model("sub, eft", ALLOW, "g(r.sub, p.sub)"), "policy": policy, "request": request});
        assert_contains(&findings(&json!({"conditionLanguage": "casbin", "casbin": casbin})), finding);
    }
}
