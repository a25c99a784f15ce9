//! Casbin: a model and a policy become one rule on every request.

use std::{path::Path, sync::Arc};

use anyhow::bail;
use regex::Regex;
use sluicegate_crds::{CasbinFormat, CasbinPolicy, CasbinSource, RuleBodySpec};
use sluicegate_engine::casbin::{Model, Policy, format_of_file};
use sluicegate_manifest::{
    Diagnostic, Source,
    foreign::{Converted, Reading, unless_default},
};

use super::{
    draft::Draft,
    inputs::{self, located},
};

const FILES: &str = "model (.conf) or policy (.csv, .json, .yaml, .xml)";
/// The fields of `r` that a request can fill, in their usual order, and the CEL that does.
const REQUEST: [(&str, &str); 3] = [("sub", "principal"), ("obj", "request.path"), ("act", "request.method")];

pub(super) fn import(draft: &mut Draft) -> anyhow::Result<()> {
    let wanted = |path: &Path| inputs::extension(path) == "conf" || format_of_file(&path.to_string_lossy()).is_some();
    let sources = inputs::read(&draft.args.paths, wanted, FILES)?;
    let (policies, models): (Vec<_>, Vec<_>) =
        sources.iter().partition(|source| format_of_file(source.name()).is_some());
    let ([model], [policy]) = (&models[..], &policies[..]) else {
        let names = Vec::from_iter(sources.iter().map(|source| source.name()));
        bail!("give one model (.conf) and one policy (.csv, .json, .yaml or .xml), not: {}", names.join(", "));
    };
    inputs::report_if_empty(policy, model.text().contains("deny"), draft);
    let name = draft.policy_name("casbin");
    let spec = draft.policy_from_flags();
    let mut rule = RuleBodySpec {
        condition_language: Some("casbin".into()),
        casbin: Some(source(model, policy)?),
        ..RuleBodySpec::default()
    };
    if may_refuse_by_final_slash(model.text(), policy.text()) {
        draft.keep_final_slash(&mut rule);
    }
    let place = model.place(0..0);
    let endpoint = draft.add_sole_rule(&name, rule, policy.place(0..0));
    let endpoint_name = draft.member_name(&name, "all");
    draft.add(Converted::new(endpoint_name, endpoint, place.clone()));
    draft.add(Converted::new(name, spec, place));
    draft.note_credentials_are_required("Casbin");
    Ok(())
}

fn source(model_file: &Arc<Source>, policy_file: &Arc<Source>) -> Reading<CasbinSource> {
    let format = format_of_file(policy_file.name()).unwrap_or_default();
    let text = without_captions(policy_file.text());
    let model = Arc::new(Model::parse(model_file.text()).map_err(|error| located(model_file, error))?);
    let policy = Policy::parse(model.clone(), &text, format).map_err(|error| located(policy_file, error))?;
    Ok(CasbinSource {
        model: tidy(model_file.text()),
        policy: CasbinPolicy {
            inline: Some(tidy(&text)),
            format: unless_default(Some(format), CasbinFormat::Csv),
            ..CasbinPolicy::default()
        },
        request: request(&model, &policy).map_err(|error| {
            let at = model_file.text().find("[request_definition]").unwrap_or(0);
            Diagnostic::error(model_file.place(at..at), error.to_string())
                .help("write the RuleBody by hand, with one CEL expression for each field in `casbin.request`")
        })?,
    })
}

/// A field of `r` that an HTTP request cannot fill.
#[derive(Debug, thiserror::Error)]
enum UnfilledField {
    #[error("the model reads fields of `r.{0}`, which a request does not have")]
    HasMembers(String),
    #[error("nothing says what `r.{0}` is for an HTTP request")]
    Unknown(String),
}

/// The CEL that fills each field of `r`. Empty means the default, in which the subject is an object.
fn request(model: &Model, policy: &Policy) -> Result<Vec<String>, UnfilledField> {
    let fields = model.request_fields();
    let is_misplaced = |(field, (usual, _)): (&String, (&str, &str))| {
        field != usual && matches!(field.as_str(), "sub" | "obj" | "act" | "dom")
    };
    let is_usual = fields.len() == REQUEST.len() && !fields.iter().zip(REQUEST).any(is_misplaced);
    if let Some(index) = (usize::from(is_usual)..fields.len()).find(|index| policy.looks_into(*index)) {
        return Err(UnfilledField::HasMembers(fields[index].clone()));
    }
    if is_usual {
        return Ok(if policy.looks_into(0) { Vec::new() } else { REQUEST.map(|(_, cel)| cel.into()).into() });
    }
    let by_name = |field: &String| match REQUEST.iter().find(|(name, _)| name == field) {
        Some((_, cel)) => Ok((*cel).into()),
        None => Err(UnfilledField::Unknown(field.clone())),
    };
    fields.iter().map(by_name).collect()
}

/// Whether a final slash could decide a refusal. That takes a match that can count against the caller, and a pattern
/// such as `/a/` or `/a/*`, which fits `/a/` but not `/a`.
fn may_refuse_by_final_slash(model: &str, policy: &str) -> bool {
    let folder = Regex::new(r#"[^\s,"'</]/([^\w/:{]|$)"#).expect("the pattern is valid");
    let either = |test: &dyn Fn(&str) -> bool| test(model) || test(policy);
    either(&|text| ["deny", "!", "false"].iter().any(|word| text.contains(word)))
        && either(&|text| folder.is_match(text))
}

/// Blanks the `//` comments that head a policy, which none of the formats has. The rest keeps its offsets.
fn without_captions(text: &str) -> String {
    let is_caption = |line: &&str| line.trim().is_empty() || line.trim_start().starts_with("//");
    let length = text.split_inclusive('\n').take_while(is_caption).map(str::len).sum();
    "\n".repeat(length) + &text[length..]
}

fn tidy(text: &str) -> String {
    text.trim_start_matches('\n').trim_end().to_owned() + "\n"
}
