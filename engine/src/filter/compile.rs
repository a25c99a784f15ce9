//! Reads and validates `permission.row`, `permission.col` and `response`.

use std::collections::BTreeMap;

use jsonptr::Pointer;
use serde_json::{Value, json};
use sluicegate_crds::{Dialect, EndpointRuleSpec, RuleLogic};

use super::{
    condition::{Condition, Operator, Term},
    entries::{Dimension, Entries, PermissionEntry, WILDCARD},
    plan::Plan,
    selection::{Fields, dotted_path},
};
use crate::{
    base::{
        finding::{Finding, Findings},
        values,
    },
    request::identity::{scalar_text, split_names},
};

const CONDITION_KEYS: [&str; 3] = ["colName", "operator", "colValue"];

impl Plan {
    /// The plan of an endpoint. It must not be used if this reports an error.
    pub(crate) fn compile(spec: &EndpointRuleSpec, findings: &mut Findings) -> Self {
        let block = |name: &str| spec.permission.as_ref()?.get(name);
        let response = spec.response.clone().unwrap_or_default();
        // With no `row` block, Light-Fabric's row action keeps every row.
        let every_row = spec.dialect.map(|Dialect::LightFabric| json!({"role": {WILDCARD: WILDCARD}}));
        let rows = block("row").or(every_row.as_ref());
        let mut plan = Self {
            rows: rows.map(|block| entries(block, "spec.permission.row", spec.dialect, findings, conditions)),
            columns: block("col").map(|block| entries(block, "spec.permission.col", spec.dialect, findings, columns)),
            rows_at: response.rows_at.map(|pointer| pointer_tokens(&pointer, findings)),
            keep: response.keep.map(|names| Fields::new(false, names.iter().map(String::as_str))),
            one_is_enough: response.combine == Some(RuleLogic::Any),
            ..Self::default()
        };
        let tested = plan.rows.iter().flat_map(Entries::restrictions).flat_map(|(_, conditions)| conditions);
        let lists = plan.columns.iter().flat_map(Entries::restrictions).map(|(_, fields)| fields);
        let kept = lists.filter(|fields| !fields.removes).flat_map(|fields| fields.paths.iter().map(Vec::as_slice));
        plan.row_members = tested.flat_map(Condition::paths).chain(kept).map(|path| path[0].clone()).collect();
        plan
    }
}

fn pointer_tokens(pointer: &str, findings: &mut Findings) -> Vec<String> {
    const FIELD: &str = "spec.response.rowsAt";
    match Pointer::parse(pointer) {
        Ok(pointer) => return pointer.tokens().map(|token| token.decoded().into_owned()).collect(),
        Err(error) if error.is_no_leading_slash() => {
            let meant = pointer.trim_start_matches(['$', '.']).replace('.', "/");
            findings
                .error(FIELD, "a JSON pointer is empty or starts with `/`")
                .help(format!("did you mean `/{meant}`?"))
        }
        Err(error) => {
            let at = error.complete_offset();
            findings.error(FIELD, "a JSON pointer writes `~` as `~0`, and `/` as `~1`").at(pointer, at..at + 1)
        }
    };
    Vec::new()
}

fn entries<T>(
    block: &Value,
    field: &str,
    dialect: Option<Dialect>,
    findings: &mut Findings,
    read: fn(&Value, &str, Option<Dialect>, &mut Findings) -> T,
) -> Entries<T> {
    let mut entries = Entries::default();
    let Some(block) = block.as_object() else {
        findings.error(field, "expected a map from a dimension, such as `role`, to its entries");
        return entries;
    };
    for (name, by_value) in block {
        let field = format!("{field}.{name}");
        let dimension = match dialect {
            Some(Dialect::LightFabric) if Dimension::BY_NAME.iter().all(|(known, _)| known != name) => {
                Some(Dimension::Claim(name.clone()))
            }
            _ => choose("dimension", name, &Dimension::BY_NAME, &field, findings),
        };
        let Some(dimension) = dimension else { continue };
        let Some(by_value) = by_value.as_object() else {
            findings.error(field, format!("expected a map from each {name} to its entry"));
            continue;
        };
        let mut compiled = BTreeMap::new();
        for (value, entry) in by_value {
            let field = format!("{field}.{value}");
            let restriction = (entry != WILDCARD).then(|| read(entry, &field, dialect, findings));
            compiled.insert(value.clone(), PermissionEntry { label: field["spec.".len()..].to_owned(), restriction });
        }
        entries.add(dimension, compiled);
    }
    entries
}

fn choose<T: Clone>(what: &str, word: &str, choices: &[(&str, T)], field: &str, findings: &mut Findings) -> Option<T> {
    let chosen = choices.iter().find(|(name, _)| *name == word).map(|(_, choice)| choice.clone());
    if chosen.is_none() {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let message = format!("unknown {what} `{word}`, expected one of `{}`", names.join("`, `"));
        let finding = findings.error(field, message);
        // Any two symbols differ by about one character, so a "did you mean" would be useless.
        if word.len() > 2 {
            finding.suggest(word, names);
        }
    }
    chosen
}

fn conditions(entry: &Value, field: &str, dialect: Option<Dialect>, findings: &mut Findings) -> Vec<Condition> {
    let Some(list) = entry.as_array() else {
        findings.error(field, "expected a list of `{colName, operator, colValue}`, or \"*\"");
        return Vec::new();
    };
    list.iter()
        .enumerate()
        .filter_map(|(index, item)| condition(item, &format!("{field}[{index}]"), dialect, findings))
        .collect()
}

fn condition(item: &Value, field: &str, dialect: Option<Dialect>, findings: &mut Findings) -> Option<Condition> {
    let Some(item) = item.as_object() else {
        findings.error(field, "expected `{colName, operator, colValue}`");
        return None;
    };
    let field_of = |key: &str| format!("{field}.{key}");
    if let Some(key) = item.keys().find(|key| !CONDITION_KEYS.contains(&key.as_str())) {
        findings.error(field_of(key), format!("unknown field `{key}`")).suggest(key, CONDITION_KEYS);
        return None;
    }
    if let Some(key) = CONDITION_KEYS.iter().find(|key| !item.contains_key(**key)) {
        findings.error(field, format!("missing field `{key}`"));
        return None;
    }
    let [name, operator] = ["colName", "operator"].map(|key| {
        let text = item[key].as_str().filter(|text| !text.is_empty());
        if text.is_none() {
            findings.error(field_of(key), "expected a string that is not empty");
        }
        text
    });
    let operator = choose("operator", operator?, &Operator::BY_NAME, &field_of("operator"), findings)?;
    let terms = terms(&item["colValue"], operator).map_err(|why| findings.error(field_of("colValue"), why)).ok()?;
    for term in &terms {
        if let Term::Claim(name) | Term::ListClaim(name) = term {
            values::warn_of_dotted_claim(name, &field_of("colValue"), findings);
        }
    }
    if operator.takes_list() && item["colValue"].as_str().is_some_and(|text| text.trim_start().starts_with('[')) {
        findings
            .warning(field_of("colValue"), "this string is split at spaces and commas, and is not read as JSON")
            .help("write a list");
    }
    let path = dotted_path(name?).filter(|_| dialect.is_none());
    Some(Condition { key: [name?.to_owned()], path, operator, terms, dialect })
}

fn terms(value: &Value, operator: Operator) -> Result<Vec<Term>, &'static str> {
    let scalar = |value: &Value| term(&scalar_text(value).ok_or("expected a string, a number or a boolean")?);
    let terms = match value {
        Value::Array(_) if !operator.takes_list() => return Err("only `in`, `not in` and `range` take a list"),
        Value::Array(items) => items.iter().map(scalar).collect::<Result<_, _>>()?,
        Value::String(text) if operator.takes_list() => {
            let terms = split_names(text).map(term).collect::<Result<Vec<_>, _>>()?;
            if let [Term::Claim(name)] = &terms[..] {
                return Ok(vec![Term::ListClaim(name.clone())]);
            }
            terms
        }
        _ => vec![scalar(value)?],
    };
    if operator == Operator::Range && terms.len() != 2 { Err("`range` takes two bounds") } else { Ok(terms) }
}

fn term(text: &str) -> Result<Term, &'static str> {
    match text.strip_prefix('@') {
        Some("") => Err("`@` must be followed by the name of a claim; `@@` writes a literal `@`"),
        Some(literal) if literal.starts_with('@') => Ok(Term::Literal(literal.to_owned())),
        Some(claim) => Ok(Term::Claim(claim.to_owned())),
        None => Ok(Term::Literal(text.to_owned())),
    }
}

fn columns(entry: &Value, field: &str, dialect: Option<Dialect>, findings: &mut Findings) -> Fields {
    let names = column_names(entry).unwrap_or_else(|why| {
        findings.error(field, why);
        Vec::new()
    });
    let removes = names.first().is_some_and(|first| first.starts_with('!'));
    if let Some(name) = names.iter().find(|name| !removes && name.starts_with('!')) {
        findings
            .error(field, format!("`{name}` is in a list of fields to keep"))
            .help("an entry either keeps fields or, with `!` on its first, removes them");
    }
    let names: Vec<&str> = names.into_iter().map(unmarked).collect();
    if names.contains(&"") {
        findings.error(field, "a field's name is empty");
    }
    warn_of_literal_name(&names, entry.is_string(), field, findings);
    match dialect {
        // In Light-Fabric a name is one key. Reading it as a path too would keep a field that Light-Fabric removes.
        Some(Dialect::LightFabric) if !removes => {
            Fields { removes, paths: names.into_iter().map(|name| vec![name.to_owned()]).collect() }
        }
        _ => Fields::new(removes, names),
    }
}

/// A name without its `!`. In a list of fields to remove, any name may repeat the mark. Reading it as part of the key
/// would leave the field in.
pub(crate) fn unmarked(name: &str) -> &str {
    name.strip_prefix('!').map_or(name, str::trim_start)
}

/// Warns of a name in some other syntax, such as JSONPath, which would match no field. A space inside a name is suspect
/// only if the names `were_split` from a string.
pub(crate) fn warn_of_literal_name<'f>(
    names: &[&str],
    were_split: bool,
    field: &str,
    findings: &'f mut Findings,
) -> Option<&'f mut Finding> {
    let is_doubtful = |name: &&&str| {
        let has_stray_space = if were_split { name.contains(' ') } else { name.trim() != **name };
        has_stray_space || name.contains([',', '[', '*']) || name.starts_with('/') || name.starts_with("$.")
    };
    let name = names.iter().find(is_doubtful)?;
    let warning = findings.warning(field, format!("`{name}` is taken literally, as one field's name"));
    Some(
        warning
            .help("commas part the names in a string, a dotted path goes through arrays, and there are no wildcards"),
    )
}

fn column_names(entry: &Value) -> Result<Vec<&str>, &'static str> {
    const EXPECTED: &str = "expected a list of field names, a string of them split at commas, or \"*\"";
    match entry {
        Value::Array(items) => items.iter().map(|item| item.as_str().ok_or(EXPECTED)).collect(),
        // Split at its commas, `!["cost"]` would remove nothing.
        Value::String(text) if text.trim_start_matches(['!', ' ']).starts_with('[') => {
            Err("this is a list inside a string; write a list, or the bare names with commas between them")
        }
        Value::String(text) => Ok(text.split(',').map(str::trim).filter(|name| !name.is_empty()).collect()),
        _ => Err(EXPECTED),
    }
}
