//! A policy's entries, checked against the model and put in the order in which they are tried.

use std::{cmp::Reverse, ops::Range, sync::Arc};

use foldhash::HashMap;
use sluicegate_crds::CasbinFormat;

use super::{
    Model,
    formats::{self, PolicyEntry},
    functions::Function,
    model::Effect,
    pattern::{Dialect, Pattern},
    precompile,
    roles::Roles,
    syntax::Expr,
};
use crate::languages::{
    hierarchy,
    source::{SourceError, suggesting},
};

/// A Casbin policy, compiled for its model.
#[derive(Debug)]
pub struct Policy {
    pub(super) model: Arc<Model>,
    pub(super) lines: Vec<Line>,
    /// Whether the matcher reads `p` at all.
    pub(super) is_consulted: bool,
    /// One for each role definition.
    pub(super) roles: Vec<Roles>,
    /// What `eval` is given, by its text.
    pub(super) rules: HashMap<String, Expr>,
    pub(super) patterns: HashMap<Dialect, HashMap<String, Pattern>>,
    /// The first thing that loads as it would in Go, and is probably not what was meant.
    pub(super) doubt: Option<SourceError>,
}

/// A `p` entry.
#[derive(Debug)]
pub(super) struct Line {
    pub(super) values: Vec<String>,
    /// What `p.eft` says, unless that is neither `allow` nor `deny`.
    pub(super) allows: Option<bool>,
    /// Its position among all entries, from 1.
    pub(super) number: usize,
    pub(super) at: Range<usize>,
}

/// A fault, and the bytes of the policy's text that have it.
pub(super) type PolicyFault = (Range<usize>, String);

impl Policy {
    /// Reads `text`. One bad entry refuses all of it, since the entry left out might be a `deny`.
    pub fn parse(model: Arc<Model>, text: &str, format: CasbinFormat) -> Result<Self, SourceError> {
        let locate = |(at, message): PolicyFault| SourceError::new(text, at, message);
        let mut entries = formats::read(text, format).map_err(locate)?;
        entries.iter_mut().try_for_each(|entry| fit(entry, &model)).map_err(locate)?;
        let mut policy = Self {
            lines: lines(&entries, &model).map_err(locate)?,
            is_consulted: model.matcher.walk().any(|part| matches!(part, Expr::Policy(_))),
            roles: model.names.roles.iter().map(|(kind, _)| roles(&entries, kind)).collect(),
            rules: HashMap::default(),
            patterns: HashMap::default(),
            doubt: entries.iter().find_map(|entry| doubt(entry, &model)).map(locate),
            model: model.clone(),
        };
        precompile::run(&mut policy).map_err(locate)?;
        Ok(policy)
    }

    /// Whether the matcher, or a rule that it gives to `eval`, reads a member of this field of `r`.
    pub fn looks_into(&self, field: usize) -> bool {
        self.expressions().any(|part| match part {
            Expr::Request(read, members) => *read == field && !members.is_empty(),
            Expr::Call(Function::Plain(function), arguments) if function.takes_map() => {
                matches!(arguments[0], Expr::Request(read, _) if read == field)
            }
            _ => false,
        })
    }

    /// Every part of the matcher and of the rules.
    pub(super) fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.rules.values().chain([&self.model.matcher]).flat_map(Expr::walk)
    }

    pub(super) fn pattern(&self, dialect: Dialect, text: &str) -> Option<&Pattern> {
        self.patterns.get(&dialect)?.get(text)
    }
}

/// Leaves `entry` with exactly the values that the model defines for its kind.
fn fit(entry: &mut PolicyEntry, model: &Model) -> Result<(), PolicyFault> {
    let PolicyEntry { kind, values, at } = entry;
    let policies = model.other_policies.iter().map(|(kind, arity)| (kind.as_str(), *arity));
    let roles = model.names.roles.iter().map(|(kind, arity)| (kind.as_str(), *arity));
    let defined = policies.chain(roles).chain([("p", model.names.policy.len())]);
    let Some((_, arity)) = defined.clone().find(|(known, _)| known == kind) else {
        let message = match kind.contains([';', '\t']) {
            true => "values must be separated by commas".into(),
            false => suggesting(format!("the model defines no `{kind}`"), kind, defined.map(|(kind, _)| kind)),
        };
        return Err((at.clone(), message));
    };
    // Exports pad their rows with empty values. Go's Casbin also ignores whatever else a role link has.
    let has_more = kind.starts_with('p') && values.iter().skip(arity).any(|value| !value.is_empty());
    if values.len() < arity || has_more {
        let hint = if has_more { "; in CSV, a value with a comma needs double quotes" } else { "" };
        return Err((at.clone(), format!("`{kind}` takes {arity} values, and this entry has {}{hint}", values.len())));
    }
    values.truncate(arity);
    Ok(())
}

fn doubt(entry: &PolicyEntry, model: &Model) -> Option<PolicyFault> {
    let effect = model.policy_field("eft").filter(|_| entry.kind == "p").map(|field| &entry.values[field]);
    let message = match entry.values.iter().find(|value| value.trim() != *value) {
        Some(value) => format!("the space around `{value}` is part of the value"),
        None => format!(
            "`{}` is neither `allow` nor `deny`, so this entry does nothing",
            effect.filter(|text| allows(text).is_none())?
        ),
    };
    Some((entry.at.clone(), message))
}

fn allows(effect: &str) -> Option<bool> {
    match effect {
        "allow" => Some(true),
        "deny" => Some(false),
        _ => None,
    }
}

fn domain_of(link: &PolicyEntry) -> &str {
    link.values.get(2).map_or("", String::as_str)
}

fn roles(entries: &[PolicyEntry], kind: &str) -> Roles {
    let mut roles = Roles::default();
    for link in entries.iter().filter(|entry| entry.kind == kind) {
        roles.link(&link.values[0], &link.values[1], domain_of(link));
    }
    roles
}

fn lines(entries: &[PolicyEntry], model: &Model) -> Result<Vec<Line>, PolicyFault> {
    let effect = model.policy_field("eft");
    let mut lines: Vec<_> = (entries.iter().zip(1..).filter(|(entry, _)| entry.kind == "p"))
        .map(|(PolicyEntry { values, at, .. }, number)| {
            let allows = effect.map_or(Some(true), |field| allows(&values[field]));
            Line { values: values.clone(), allows, number, at: at.clone() }
        })
        .collect();
    if model.effect == Effect::SubjectPriority {
        sort_by_subject(&mut lines, entries, model)?;
    }
    if let Some(field) = model.policy_field("priority") {
        let priority = |line: &Line| line.values[field].parse::<i64>().ok();
        match lines.iter().find(|line| priority(line).is_none()) {
            None => lines.sort_by_cached_key(priority),
            Some(line) if matches!(model.effect, Effect::Priority | Effect::SubjectPriority) => {
                return Err((line.at.clone(), format!("the priority `{}` is no integer", line.values[field])));
            }
            Some(_) => {}
        }
    }
    Ok(lines)
}

/// Puts the lines of a member before those of its roles.
fn sort_by_subject(lines: &mut [Line], entries: &[PolicyEntry], model: &Model) -> Result<(), PolicyFault> {
    let links: Vec<_> = entries.iter().filter(|entry| entry.kind == "g").collect();
    let pairs: Vec<_> =
        links.iter().map(|link| ((domain_of(link), &*link.values[0]), (domain_of(link), &*link.values[1]))).collect();
    let depths = hierarchy::depths(&pairs).map_err(|index| {
        (links[index].at.clone(), "this role leads to a cycle, so `subjectPriority` has no order".into())
    })?;
    let domain = model.policy_field("dom");
    lines.sort_by_cached_key(|line| {
        let subject = (domain.map_or("", |field| &*line.values[field]), &*line.values[0]);
        Reverse(depths.get(&subject).copied().unwrap_or(0))
    });
    Ok(())
}
