//! Scans a rule's CEL for the names that Light-Fabric would treat differently.

use std::sync::LazyLock;

use regex::Regex;

use super::Conversion;
use crate::{
    diagnostic::Diagnostic,
    foreign::{Item, Reading, Reporter},
};

/// The names whose meaning depends on `dialect`.
const OF_THE_DIALECT: [&str; 11] = [
    "action",
    "attributes",
    "context",
    "correlationId",
    "endpoint",
    "headers",
    "principal",
    "resource",
    "responseBodyJson",
    "toolArguments",
    "toolName",
];
/// Light-Fabric's manual names these variables, and its code supplies none of them.
const ONLY_DOCUMENTED: [&str; 6] =
    ["pathParameters", "queryParameters", "requestBody", "requestBodyText", "requestMethod", "requestPath"];
/// Its strict profile lacks these too.
const ONLY_STANDARD: [&str; 3] = ["context", "responseBody", "responseBodyJson"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Profile {
    Standard,
    Strict,
    /// Strict, as the default and as the profile of every `res-fil` rule.
    StrictByDefault,
}

impl Profile {
    /// The profile that a rule, or the values of an action, ask for.
    pub(super) fn of(parent: &Item, is_filter: bool) -> Reading<Self> {
        let Some(item) = parent.get("conditionSecurityProfile") else { return Ok(Self::StrictByDefault) };
        match item.text()?.trim().to_lowercase().as_str() {
            "strict" => Ok(Self::Strict),
            "standard" if !is_filter => Ok(Self::Standard),
            "standard" | "" => Ok(Self::StrictByDefault),
            other => Err(item
                .error(format!("`conditionSecurityProfile` is `standard` or `strict`, not `{other}`"))
                .help("Light-Fabric fails every rule that has another")
                .into()),
        }
    }
}

/// The expression's text. It reports what would make the rule fail in Light-Fabric.
pub(super) fn read(item: &Item, profile: Profile, conversion: &mut Conversion) -> Reading<String> {
    let source = item.text()?.trim_end().to_owned();
    let fault = |name: &str| {
        let message = format!("in Light-Fabric this always fails, since its strict profile refuses `{name}`");
        Diagnostic::tolerated(item.place(), message)
            .help("a `req-acc` rule may set `conditionSecurityProfile: standard`")
    };
    let diagnostic = words(&source).find_map(|word| match (word, profile) {
        (Word::Function("matches"), Profile::StrictByDefault) => Some(fault("matches")),
        (Word::Variable("context"), Profile::Strict) => Some(fault("context")),
        _ => None,
    });
    let is_missing =
        |name: &str| ONLY_DOCUMENTED.contains(&name) || (profile != Profile::Standard && ONLY_STANDARD.contains(&name));
    let warning = words(&source).find_map(|word| match word {
        Word::Variable(name) if is_missing(name) => {
            Some(item.warning(format!("Light-Fabric gives this rule no `{name}`; here it is what the manual says")))
        }
        _ => None,
    });
    diagnostic.or(warning).into_iter().for_each(|diagnostic| conversion.report(diagnostic));
    Ok(source)
}

/// Whether `source` uses a name that depends on `dialect`. A match inside a string is a harmless false positive.
pub(super) fn needs_dialect(source: &str) -> bool {
    source.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| OF_THE_DIALECT.contains(&word))
}

enum Word<'s> {
    Variable(&'s str),
    Function(&'s str),
}

/// The variables and functions that `source` names, outside its strings and comments.
fn words(source: &str) -> impl Iterator<Item = Word<'_>> {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r#"//.*|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|(?<dot>\.\s*)?(?<name>[A-Za-z_]\w*)(?<call>\s*\()?"#;
        Regex::new(pattern).expect("the pattern is valid")
    });
    TOKEN.captures_iter(source).filter_map(|token| {
        let name = token.name("name")?.as_str();
        match token.name("call") {
            Some(_) => Some(Word::Function(name)),
            None => token.name("dot").is_none().then_some(Word::Variable(name)),
        }
    })
}
