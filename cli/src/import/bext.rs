//! bext: the Cedar or CEL file of `[plugins.authz_policy]` becomes one rule, and `--route` gives its endpoints.

use std::{path::Path, str::FromStr, sync::Arc};

use anyhow::{anyhow, bail};
use sluicegate_crds::{CedarSource, EndpointRuleSpec, RuleBodySpec};
use sluicegate_engine::{Compiler, cedar};
use sluicegate_manifest::{
    Diagnostic, Source,
    foreign::{Converted, Reading, Reporter},
};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    draft::Draft,
    inputs::{self, extension, located},
};

const TABLE: &str = "[plugins.authz_policy]";

/// An endpoint, with the action and the resource that bext's host gave its requests.
#[derive(Clone, Debug)]
pub(super) struct Route {
    key: String,
    action: String,
    resource: String,
}

#[derive(Clone, Copy)]
enum Language {
    Cedar,
    Cel,
}

/// What the table says.
struct Plugin {
    language: Language,
    policy_file: Spanned<String>,
}

pub(super) fn import(draft: &mut Draft) -> anyhow::Result<()> {
    let (language, file) = policy_file(draft)?;
    let name = draft.policy_name("bext");
    let policy = draft.policy_from_flags();
    let (rule, reads_action_or_resource) = match language {
        Language::Cedar => cedar_rule(&file, draft)?,
        Language::Cel => cel_rule(&file)?,
    };
    let place = file.place(0..0);
    let decided = draft.add_sole_rule(&name, rule, place.clone());
    for Route { key, action, resource } in draft.args.routes.iter().cloned() {
        let endpoint_name = draft.member_name(&name, &key);
        let origin = Source::new("--route", key.as_str()).place(0..0);
        let endpoint = EndpointRuleSpec {
            endpoint: Some(key),
            subpaths: Some(false),
            action: Some(action),
            resource: Some(resource),
            ..decided.clone()
        };
        draft.add(Converted::new(endpoint_name, endpoint, origin));
    }
    if draft.args.routes.is_empty() {
        if reads_action_or_resource {
            let message = "the policy reads the action or the resource, which bext's host named";
            let help = "give each endpoint, as in `--route 'GET /posts/{id} post:read posts/{id}'`";
            draft.report(Diagnostic::error(place.clone(), message).help(help));
        }
        let endpoint_name = draft.member_name(&name, "all");
        draft.add(Converted::new(endpoint_name, decided, place.clone()));
    } else {
        draft.note("stricter than bext: a request that no `--route` matches is refused");
    }
    draft.add(Converted::new(name, policy, place));
    draft.note_credentials_are_required("bext");
    Ok(())
}

/// The policy file that the table names. A file on the command line stands in for it, and needs no table.
fn policy_file(draft: &mut Draft) -> anyhow::Result<(Language, Arc<Source>)> {
    let sources = inputs::read(&draft.args.paths, |path| extension(path) == "toml", ".toml file")?;
    let (mut given, mut plugins) = (Vec::new(), Vec::new());
    for source in sources {
        match Language::named(&extension(source.name())) {
            Some(language) => given.push((language, source)),
            None => plugins.extend(plugin(&source, draft)?.map(|plugin| (plugin, source))),
        }
    }
    match (&plugins[..], &given[..]) {
        ([], []) => bail!("the files hold no {TABLE} table"),
        ([], [alone]) => Ok(alone.clone()),
        ([(Plugin { language, policy_file }, config)], [] | [_]) => {
            let path = Path::new(config.name()).with_file_name(policy_file.get_ref().replace('\\', "/"));
            let refusal = |message| anyhow!(Diagnostic::error(config.place(policy_file.span()), message));
            match given.pop() {
                Some((_, file)) if Path::new(file.name()).file_name() == path.file_name() => Ok((*language, file)),
                Some((_, file)) => Err(refusal(format!("the table names another policy than {}", file.name()))),
                None => Ok((*language, Source::read(&path).map_err(|fault| refusal(fault.to_string()))?)),
            }
        }
        _ => bail!("give one {TABLE} table, or one policy file"),
    }
}

fn plugin(config: &Arc<Source>, draft: &mut Draft) -> Reading<Option<Plugin>> {
    let error = |bytes, message: String| Box::new(Diagnostic::error(config.place(bytes), message));
    let document = DeTable::parse(config.text())
        .map_err(|fault| error(fault.span().unwrap_or_default(), format!("invalid TOML: {}", fault.message())))?;
    let plugins = document.get_ref().get("plugins").and_then(|plugins| plugins.get_ref().as_table());
    let Some(entry) = plugins.and_then(|plugins| plugins.get("authz_policy")) else { return Ok(None) };
    for other in plugins.into_iter().flat_map(DeTable::keys).filter(|name| name.get_ref() != "authz_policy") {
        let error = Diagnostic::would_widen(config.place(other.span()), format_args!("plugins.{other}"));
        draft.report(error.help("take it out of the file once something else does its job"));
    }
    for other in document.get_ref().keys().filter(|name| name.get_ref() != "plugins") {
        draft.report(Diagnostic::warning(
            config.place(other.span()),
            format!("`{other}` is left out: only {TABLE} is read"),
        ));
    }
    let DeValue::Table(table) = entry.get_ref() else { return Err(error(entry.span(), format!("expected {TABLE}"))) };
    if let Some(key) = table.keys().find(|key| !matches!(&**key.get_ref(), "type" | "policy_file")) {
        return Err(Diagnostic::would_widen(config.place(key.span()), key).into());
    }
    let text = |key| {
        let value =
            table.get(key).and_then(|value| Some(Spanned::new(value.span(), value.get_ref().as_str()?.to_owned())));
        value.ok_or_else(|| error(entry.span(), format!("{TABLE} needs `{key}`, as a string")))
    };
    let kind = text("type")?;
    let language = Language::named(kind.get_ref()).ok_or_else(|| {
        error(kind.span(), format!("a policy of type `{kind}` cannot be carried over: only `cedar` and `cel` can"))
    })?;
    Ok(Some(Plugin { language, policy_file: text("policy_file")? }))
}

/// The rule, and whether it reads the action or the resource.
fn cedar_rule(file: &Arc<Source>, draft: &mut Draft) -> Reading<(RuleBodySpec, bool)> {
    let reads = cedar::reads_action_or_resource(file.text()).map_err(|error| located(file, error))?;
    if let Some(at) = ["Role::", "Group::"].iter().filter_map(|entity| file.text().find(entity)).min() {
        let message = "bext gave a user no parents; here the caller's token puts them in roles and groups";
        draft.report(Diagnostic::warning(file.place(at..at), message));
    }
    if file.text().contains("forbid") {
        draft.note("stricter than bext: a `forbid` that fails to evaluate denies, where Cedar skips it");
    }
    let cedar = CedarSource { policies: file.text().trim().to_owned() + "\n", ..CedarSource::default() };
    Ok((RuleBodySpec { condition_language: Some("cedar".into()), cedar: Some(cedar), ..<_>::default() }, reads))
}

/// The rule, and whether it reads the action or the resource.
fn cel_rule(file: &Arc<Source>) -> Reading<(RuleBodySpec, bool)> {
    let (text, offset) = (file.text().trim(), file.text().len() - file.text().trim_start().len());
    let rule = RuleBodySpec { expression: Some(text.into()), ..RuleBodySpec::default() };
    // Validation bounds the expression's depth, which the parser below does not.
    if let Some(fault) = Compiler::default().validate("", &rule.clone().into()).into_iter().find(|it| it.is_error()) {
        let at = offset + fault.span.map_or(0, |span| span.bytes.start);
        return Err(Diagnostic { help: fault.help, ..Diagnostic::error(file.place(at..at), fault.message) }.into());
    }
    let reads =
        |program: cel::Program| ["action", "resource"].iter().any(|name| program.references().has_variable(name));
    Ok((rule, cel::Program::compile(text).map_or(true, reads)))
}

impl Language {
    fn named(name: &str) -> Option<Self> {
        match name {
            "cedar" => Some(Self::Cedar),
            "cel" => Some(Self::Cel),
            _ => None,
        }
    }
}

impl FromStr for Route {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let [method, path, action, resource] = Vec::from_iter(text.split_whitespace())[..] else {
            return Err("a route has four parts, as in 'GET /posts/{id} post:read posts/{id}'");
        };
        Ok(Self { key: format!("{path}@{}", method.to_lowercase()), action: action.into(), resource: resource.into() })
    }
}
