//! Reads a model's `.conf` text.

use std::{collections::BTreeMap, ops::Range};

use super::syntax::{self, Expr, Names, Origin};
use crate::languages::source::{self, SourceError};

/// A Casbin model: `r`, `p`, the role definitions, `e` and `m`.
#[derive(Debug)]
pub struct Model {
    pub(super) names: Names,
    /// How many values a line of `p2`, `p3` and so on has. Only `m2` and so on read those, and they never run.
    pub(super) other_policies: BTreeMap<String, usize>,
    pub(super) effect: Effect,
    pub(super) matcher: Expr,
    /// Whether the domain of a role link is a `keyMatch` pattern.
    pub(super) domains_are_patterns: bool,
}

/// How the lines that match become one verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    AllowOverride,
    DenyOverride,
    AllowAndDeny,
    Priority,
    SubjectPriority,
}

const EFFECTS: [(&str, Effect); 5] = [
    ("some(where (p.eft == allow))", Effect::AllowOverride),
    ("!some(where (p.eft == deny))", Effect::DenyOverride),
    ("some(where (p.eft == allow)) && !some(where (p.eft == deny))", Effect::AllowAndDeny),
    ("priority(p.eft) || deny", Effect::Priority),
    ("subjectPriority(p.eft) || deny", Effect::SubjectPriority),
];

impl Model {
    /// Reads the text of a `.conf` file.
    pub fn parse(text: &str) -> Result<Self, SourceError> {
        let conf = Conf::parse(text)?;
        let names = Names {
            request: conf.fields(conf.require("request_definition", "r")?)?,
            policy: conf.fields(conf.require("policy_definition", "p")?)?,
            roles: conf
                .series("role_definition", "g", 1)
                .map(|(key, at)| Ok((key, conf.role_arity(at)?)))
                .collect::<Result<_, _>>()?,
        };
        let other_policies =
            conf.series("policy_definition", "p", 2).map(|(key, at)| (key, conf.value(&at).split(',').count()));
        let effect = conf.effect(conf.require("policy_effect", "e")?)?;
        let at = conf.require("matchers", "m")?;
        let matcher = syntax::parse(conf.value(&at), &names, Origin::Model)
            .map_err(|fault| conf.error(at.start + fault.at.start..at.start + fault.at.end, fault.message))?;
        // Go's Casbin looks for exactly this text.
        let domains_are_patterns = names.request.get(1).zip(names.policy.get(1)).is_some_and(|(request, policy)| {
            conf.value(&at).replace('.', "_").contains(&format!("keyMatch(r_{request}, p_{policy})"))
        });
        Ok(Self { other_policies: other_policies.collect(), names, effect, matcher, domains_are_patterns })
    }

    /// The names of the fields of `r`.
    pub fn request_fields(&self) -> &[String] {
        &self.names.request
    }

    pub(super) fn policy_field(&self, name: &str) -> Option<usize> {
        self.names.policy.iter().position(|field| field == name)
    }
}

/// The INI dialect of a model.
struct Conf<'t> {
    text: &'t str,
    /// `text` with comments and continuation marks blanked, so that a value of several lines keeps its offsets.
    bare: String,
    values: BTreeMap<(&'t str, &'t str), Range<usize>>,
}

impl<'t> Conf<'t> {
    fn parse(text: &'t str) -> Result<Self, SourceError> {
        let mut conf = Self { text, bare: text.to_owned(), values: BTreeMap::new() };
        let (mut section, mut continued) = ("", None);
        for (start, line) in source::lines(text) {
            let code = without_comment(line);
            let code = code.strip_suffix('\\').unwrap_or(code);
            let end = start + code.len();
            conf.bare.replace_range(end..start + line.len(), &" ".repeat(line.len() - code.len()));
            if code.is_empty() {
                continue;
            }
            if let Some(name) = code
                .strip_prefix('[')
                .and_then(|rest| rest.strip_suffix(']'))
                .filter(|name| !name.contains(['\'', '"', ',']))
            {
                (section, continued) = (name.trim(), None);
                continue;
            }
            let key = match (continued, code.split_once('=')) {
                (Some(key), _) => key,
                (None, Some((key, _))) if key.trim_end().chars().all(|c| c.is_alphanumeric() || c == '_') => {
                    // Go keeps the last, which would silently drop half of what the author wrote.
                    if conf.values.insert((section, key.trim()), start + key.len() + 1..end).is_some() {
                        return Err(conf.error(start..end, format!("`{}` is defined twice", key.trim())));
                    }
                    key.trim()
                }
                (None, _) => {
                    let message = "expected `[section]` or `name = value`; to continue a line, end it with `\\`";
                    return Err(conf.error(start..end, message));
                }
            };
            conf.values.entry((section, key)).and_modify(|value| value.end = end);
            continued = line.ends_with('\\').then_some(key);
        }
        Ok(conf)
    }

    fn error(&self, at: Range<usize>, message: impl ToString) -> SourceError {
        SourceError::new(self.text, at, message)
    }

    fn value(&self, at: &Range<usize>) -> &str {
        &self.bare[at.clone()]
    }

    fn get(&self, section: &str, key: &str) -> Option<Range<usize>> {
        let at = self.values.get(&(section, key))?;
        Some(at.end - self.value(at).trim_start().len()..at.end).filter(|at| !at.is_empty())
    }

    fn require(&self, section: &str, key: &str) -> Result<Range<usize>, SourceError> {
        self.get(section, key).ok_or_else(|| {
            let misplaced = self.values.iter().find(|((_, other), _)| *other == key);
            self.error(
                misplaced.map_or(0..0, |(_, at)| at.clone()),
                format!("the model needs `{key} = ...` under `[{section}]`"),
            )
        })
    }

    /// `g`, `g2`, `g3` and so on, up to the first that is missing.
    fn series(&self, section: &str, key: &str, from: usize) -> impl Iterator<Item = (String, Range<usize>)> {
        (from..).map_while(move |number| {
            let key = if number == 1 { key.to_owned() } else { format!("{key}{number}") };
            self.get(section, &key).map(|at| (key, at))
        })
    }

    fn fields(&self, at: Range<usize>) -> Result<Vec<String>, SourceError> {
        let mut fields = Vec::new();
        for field in self.value(&at).split(',').map(|field| field.trim().to_owned()) {
            if field.is_empty() || field.contains(char::is_whitespace) || fields.contains(&field) {
                return Err(self.error(at, "expected different names, separated by commas"));
            }
            fields.push(field);
        }
        Ok(fields)
    }

    fn role_arity(&self, at: Range<usize>) -> Result<usize, SourceError> {
        let parts: Vec<_> = self.value(&at).split(',').map(str::trim).collect();
        if self.value(&at).contains('(') {
            return Err(self.error(at, "conditional roles are not supported, since their conditions are Go functions"));
        }
        if parts.len() < 2 || parts.iter().any(|part| *part != "_") {
            return Err(self.error(at, "expected `_, _`, or `_, _, _` for roles within domains"));
        }
        Ok(parts.len())
    }

    fn effect(&self, at: Range<usize>) -> Result<Effect, SourceError> {
        let squeeze = |text: &str| text.split_whitespace().collect::<String>().replace("p_eft", "p.eft");
        let given = squeeze(self.value(&at));
        EFFECTS.iter().find(|(text, _)| squeeze(text) == given).map(|(_, effect)| *effect).ok_or_else(|| {
            self.error(at, format!("unknown effect; expected one of `{}`", EFFECTS.map(|(text, _)| text).join("`, `")))
        })
    }
}

/// A comment starts at a `#` or `;` outside quotes.
fn without_comment(line: &str) -> &str {
    let mut quote = None;
    for (index, c) in line.char_indices() {
        match (quote, c) {
            (None, '#' | ';') => return line[..index].trim_end(),
            (None, '\'' | '"') => quote = Some(c),
            _ if quote == Some(c) => quote = None,
            _ => {}
        }
    }
    line
}
