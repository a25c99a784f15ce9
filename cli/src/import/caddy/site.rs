//! What the sites that use `authorize` do beyond their policy. The gateway does none of it.

use std::collections::{HashSet, VecDeque};

use sluicegate_crds::{AclAction, AclCondition, AclRule, MatchStrategy};
use sluicegate_manifest::foreign::{Reading, Reporter};

use super::Line;
use crate::import::draft::Draft;

/// A site's directives that turn requests away before the upstream sees them.
const RESTRICTIONS: [&str; 6] = ["basicauth", "basic_auth", "forward_auth", "abort", "error", "client_auth"];
const ROUTES: [&str; 3] = ["route", "handle", "handle_path"];
/// Snippets that import each other under many routes multiply.
const MAX_DIRECTIVES: usize = 100_000;

/// A rule that stands in for a route which answers with an error.
pub(super) struct ClosedRoute<'a> {
    /// The policy that would let the route's requests through.
    pub(super) policy: &'a str,
    pub(super) rule: AclRule,
}

/// A directive, with the requests that reach it.
#[derive(Clone, Copy)]
struct Routed<'a> {
    line: Line<'a>,
    /// The outermost matcher around it, or its own.
    matcher: Option<&'a str>,
    /// The outermost route around it, by its place in the site.
    route: Option<usize>,
}

pub(super) fn review<'a>(top: &[Line<'a>], picks_one: bool, draft: &mut Draft) -> Vec<ClosedRoute<'a>> {
    // A lone site needs no braces.
    let is_bare = |line: &Line| line.directive.block.is_none() && !line.is("import");
    let is_one_site = top.iter().any(|line| is_bare(line) || line.is_route());
    let (snippets, blocks): (Vec<_>, Vec<_>) = top.iter().copied().partition(|line| line.snippet_name().is_some());
    let mut closed = Vec::new();
    for site in blocks.chunks(if is_one_site { usize::MAX } else { 1 }).map(|site| directives(site, &snippets)) {
        let Ok(site) = site.map_err(|error| draft.report(*error)) else { continue };
        let guards = Vec::from_iter(site.iter().copied().filter(|it| it.line.is("authorize")));
        let Some(first) = guards.first() else { continue };
        draft.note("a policy guards and forwards every path, whatever matchers `authorize` and `reverse_proxy` had");
        for directive in &site {
            if RESTRICTIONS.iter().any(|name| directive.line.is(name)) {
                draft.report(directive.line.would_widen());
            } else if directive.responds_with_error() {
                closed.extend(review_response(directive, &guards, draft));
            }
        }
        if let Some(Routed { line, .. }) = guards.iter().find(|guard| guard.policy() != first.policy()) {
            let message = "this site guards its paths with several policies, and any one alone would widen access";
            let diagnostic = if picks_one { line.error(message) } else { line.warning(message) };
            draft.report(diagnostic.help("import them all, and send each path to the gateway of its policy"));
        }
    }
    closed
}

/// A `respond` with an error restricts only the requests that it takes away from a guarded route.
fn review_response<'a>(response: &Routed<'a>, guards: &[Routed<'a>], draft: &mut Draft) -> Vec<ClosedRoute<'a>> {
    let around = Vec::from_iter(guards.iter().filter(|guard| guard.includes(response)));
    let is_elsewhere = around.is_empty() && guards.iter().all(|guard| !response.includes(guard));
    let shares_a_route = guards.iter().any(|guard| guard.route == response.route);
    if !is_elsewhere && (shares_a_route || response.matcher.is_some_and(|matcher| !is_literal_path(matcher))) {
        draft.report(response.line.would_widen());
        return Vec::new();
    }
    let Some(path) = response.matcher.filter(|_| !around.is_empty()) else {
        draft.report(response.line.warning("`respond` is left out: it answers requests that no policy guards"));
        return Vec::new();
    };
    draft.report(response.line.warning(format!("`respond` becomes a rule that denies `{path}`")));
    // Caddy matches a path in any case.
    let pattern = format!("(?i)^{}$", Vec::from_iter(path.split('*').map(regex::escape)).join(".*"));
    let condition = AclCondition {
        field: "path".into(),
        values: vec![pattern],
        strategy: Some(MatchStrategy::Regex),
        ..AclCondition::default()
    };
    let rule = AclRule { conditions: vec![condition], action: AclAction::Deny, ..AclRule::default() };
    around.into_iter().map(|guard| ClosedRoute { policy: guard.policy(), rule: rule.clone() }).collect()
}

/// Every line that decides a site's requests, with those of the snippets that it imports.
fn directives<'a>(site: &[Line<'a>], snippets: &[Line<'a>]) -> Reading<Vec<Routed<'a>>> {
    let mut waiting = VecDeque::from_iter(site.iter().map(|&line| Routed { line, matcher: None, route: None }));
    let (mut imported, mut found) = (HashSet::new(), Vec::new());
    while let Some(mut directive) = waiting.pop_front() {
        let (line, words) = (directive.line, directive.line.words());
        if found.len() + waiting.len() > MAX_DIRECTIVES {
            return Err(line.error(format!("with its snippets, this site has over {MAX_DIRECTIVES} lines")).into());
        }
        if line.is_route() || line.is("authorize") || line.is("respond") {
            let may_be_matcher = |word: &&str| word.starts_with(['/', '@']) || is_argument(word);
            directive.matcher = directive.matcher.or(words.get(1).copied().filter(may_be_matcher));
        }
        directive.route = directive.route.or(line.is_route().then_some(found.len()));
        let inner = |line| Routed { line, ..directive };
        match words[..] {
            ["handle_errors", ..] => continue,
            // A second import for the same requests adds nothing. That also ends a circle of imports.
            ["import", name, ..] if imported.insert((name, directive.matcher, directive.route)) => {
                waiting.extend(snippets.iter().copied().filter(|it| it.snippet_name() == Some(name)).map(inner));
            }
            _ => {}
        }
        waiting.extend(line.children().map(inner));
        found.push(directive);
    }
    Ok(found)
}

/// Whether a matcher spells out its paths. A named one, or one with a placeholder, may cover any.
fn is_literal_path(matcher: &str) -> bool {
    matcher.starts_with('/') && !matcher.contains('{')
}

/// Whether a word of a snippet is filled by each `import`.
fn is_argument(word: &str) -> bool {
    word.starts_with("{args")
}

impl<'a> Routed<'a> {
    fn policy(&self) -> &'a str {
        self.line.words().last().copied().unwrap_or_default()
    }

    fn responds_with_error(&self) -> bool {
        let may_be_error = |status: &str| is_argument(status) || status.parse().is_ok_and(|status: u16| status >= 400);
        matches!(self.line.words()[..], ["respond", .., status] if may_be_error(status))
    }

    /// Whether its matcher may cover the start of `other`'s paths.
    fn includes(&self, other: &Self) -> bool {
        let path = |it: &Self| it.matcher.filter(|matcher| is_literal_path(matcher)).unwrap_or("/*").to_lowercase();
        let (own, other) = (path(self), path(other));
        own.split_once('*').map_or(own == other, |(start, _)| other.starts_with(start))
    }
}

impl<'a> Line<'a> {
    fn is_route(&self) -> bool {
        ROUTES.iter().any(|name| self.is(name))
    }

    fn snippet_name(&self) -> Option<&'a str> {
        self.directive.words.first()?.strip_prefix('(')?.strip_suffix(')')
    }
}
