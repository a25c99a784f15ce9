//! The patterns of `keyMatch2` and its relatives, `regexMatch`, `globMatch` and `ipMatch`.

mod glob;
mod route;

use std::{net::IpAddr, sync::LazyLock};

use ipnet::IpNet;
use regex::{Captures, Regex, RegexBuilder};

use self::{
    glob::GlobError,
    route::{Route, SPECIAL},
};
use super::error::MatcherError;
use crate::base::re2;

/// Bounds the time to compile a pattern, and the time that it takes for each byte of text.
const MAX_COMPILED_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Dialect {
    Regex,
    Glob,
    Network,
    /// `/books/:id`
    Colon,
    /// The same, where the variables' values are wanted.
    ColonCapturing,
    /// `/books/{id}`
    Brace,
    /// A variable that appears twice must have one value.
    BraceRepeated,
    /// The key ends at its `?`.
    BraceBeforeQuery,
    /// A segment may hold several variables.
    BraceShortest,
}

#[derive(Debug)]
pub(super) enum Pattern {
    Network(IpNet),
    /// A key pattern or glob with nothing variable in it.
    Exact(String),
    Route(Route),
    Regex {
        regex: Regex,
        variables: Vec<String>,
    },
}

#[derive(Debug, thiserror::Error)]
pub(super) enum PatternError {
    #[error("`{0}` is no IP address or CIDR")]
    Network(String),
    #[error("`{0}` is no valid pattern: {1}")]
    Regex(String, RegexError),
}

/// Why a pattern makes no regex.
#[derive(Debug, thiserror::Error)]
pub(super) enum RegexError {
    #[error(transparent)]
    Re2(#[from] re2::SyntaxError),
    #[error(transparent)]
    Glob(#[from] GlobError),
    /// The lines before the last draw the translated pattern, which the author has never seen.
    #[error("{}", .0.to_string().lines().last().unwrap_or_default().trim_start_matches("error: "))]
    Build(#[from] regex::Error),
}

impl Pattern {
    pub(super) fn compile(dialect: Dialect, text: &str) -> Result<Self, PatternError> {
        static COLON: LazyLock<Regex> = LazyLock::new(|| Regex::new(":([^/]+)").expect("a valid regex"));
        static BRACE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\{([^/]+)\}").expect("a valid regex"));
        static SHORTEST: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\{([^/]+?)\}").expect("a valid regex"));
        let compiled = match dialect {
            Dialect::Network => {
                return network(text).map(Self::Network).ok_or_else(|| PatternError::Network(text.into()));
            }
            Dialect::Regex => Self::regex(re2::translate(text), Vec::new()),
            _ if !text.contains(SPECIAL) => Ok(Self::Exact(text.into())),
            Dialect::Colon if let Some(route) = Route::parse(text, ":", "") => Ok(Self::Route(route)),
            Dialect::Brace | Dialect::BraceBeforeQuery if let Some(route) = Route::parse(text, "{", "}") => {
                Ok(Self::Route(route))
            }
            Dialect::Glob => Self::regex(glob::translate(text), Vec::new()),
            Dialect::Colon => Self::key(text, &COLON, "[^/]+"),
            Dialect::ColonCapturing => Self::key(text, &COLON, "([^/]+)"),
            Dialect::BraceShortest => Self::key(text, &SHORTEST, "([^/]+?)"),
            Dialect::Brace | Dialect::BraceBeforeQuery => Self::key(text, &BRACE, "[^/]+"),
            Dialect::BraceRepeated => Self::key(text, &BRACE, "([^/]+)"),
        };
        compiled.map_err(|cause| PatternError::Regex(text.into(), cause))
    }

    /// As in Go's Casbin, what is neither `/*` nor a variable is left to the regex: `.` matches any character.
    fn key(text: &str, variable: &Regex, segment: &str) -> Result<Self, RegexError> {
        let (text, mut variables) = (text.replace("/*", "/.*"), Vec::new());
        let body = variable.replace_all(&text, |found: &Captures| {
            variables.push(found[1].to_owned());
            segment
        });
        Self::regex(re2::translate(&format!("^{body}$")), variables)
    }

    fn regex(translated: Result<String, impl Into<RegexError>>, variables: Vec<String>) -> Result<Self, RegexError> {
        let translated = translated.map_err(Into::into)?;
        let regex = RegexBuilder::new(&translated).size_limit(MAX_COMPILED_BYTES).octal(true).build()?;
        Ok(Self::Regex { regex, variables })
    }

    /// About how many steps it takes to try `key`.
    pub(super) fn cost(&self, key: &str) -> usize {
        match self {
            Self::Regex { regex, .. } => 4 + key.len() * (1 + regex.as_str().len() / 64) / 4,
            _ => 2 + key.len() / 16,
        }
    }

    pub(super) fn matches(&self, dialect: Dialect, key: &str) -> Result<bool, MatcherError> {
        let key = if dialect == Dialect::BraceBeforeQuery { key.split('?').next().unwrap_or(key) } else { key };
        match self {
            Self::Network(network) => match key.parse::<IpAddr>() {
                Ok(address) => Ok(network.contains(&address.to_canonical())),
                Err(_) => Err(MatcherError::NoAddress),
            },
            Self::Exact(text) => Ok(text == key),
            Self::Route(route) => Ok(route.matches(key)),
            Self::Regex { regex, .. } if dialect != Dialect::BraceRepeated => Ok(regex.is_match(key)),
            Self::Regex { regex, variables } => match regex.captures(key) {
                Some(found) if found.len() != variables.len() + 1 => Err(MatcherError::PatternHasGroups),
                Some(found) => Ok(variables
                    .iter()
                    .zip(1..)
                    .all(|(name, group)| text_of(&found, group) == first_of(&found, variables, name))),
                None => Ok(false),
            },
        }
    }

    /// The part of `key` in the place of `variable`, or `""`.
    pub(super) fn capture<'k>(&self, key: &'k str, variable: &str) -> &'k str {
        match self {
            Self::Regex { regex, variables } => {
                regex.captures(key).map_or("", |found| first_of(&found, variables, variable))
            }
            _ => "",
        }
    }
}

fn text_of<'k>(found: &Captures<'k>, group: usize) -> &'k str {
    found.get(group).map_or("", |part| part.as_str())
}

fn first_of<'k>(found: &Captures<'k>, variables: &[String], name: &str) -> &'k str {
    variables.iter().position(|variable| variable == name).map_or("", |index| text_of(found, index + 1))
}

/// An IPv4-mapped network is the IPv4 network, as in Go.
fn network(text: &str) -> Option<IpNet> {
    let network = text.parse::<IpNet>().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))?;
    match (network.addr().to_canonical(), network.prefix_len()) {
        (address @ IpAddr::V4(_), length @ 96..) => IpNet::new(address, length - 96).ok(),
        _ => Some(network),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_route_matches_what_its_regex_would(route in r"a?(/(a|b||:x)){0,3}(/\*)?", keys in prop::collection::vec(r"a?(/(a|b||a\n)){0,4}", 32)) {
            for (fast, slow, text) in [
                (Dialect::Colon, Dialect::ColonCapturing, route.clone()),
                (Dialect::Brace, Dialect::BraceShortest, route.replace(":x", "{x}")),
            ] {
                let (route, regex) = (Pattern::compile(fast, &text).unwrap(), Pattern::compile(slow, &text).unwrap());
                prop_assert!(matches!(route, Pattern::Route(_) | Pattern::Exact(_)));
                for key in &keys {
                    prop_assert_eq!(route.matches(fast, key), regex.matches(slow, key), "{} {:?}", text, key);
                }
            }
        }
    }
}
