//! caddy-security: each `authorization policy` becomes an AccessControlPolicy with one AclPolicy.

mod acl;
mod caddyfile;
mod policy;

use std::{collections::VecDeque, path::Path, sync::Arc};

use anyhow::{bail, ensure};
use sluicegate_manifest::{Diagnostic, Place, Source};

use self::caddyfile::Directive;
use super::{draft::Draft, inputs};

/// A site's directives that turn requests away before the upstream sees them.
const SITE_RESTRICTIONS: [&str; 6] = ["basicauth", "basic_auth", "forward_auth", "abort", "error", "client_auth"];

/// A directive in its file.
#[derive(Clone, Copy)]
struct Line<'a> {
    source: &'a Arc<Source>,
    directive: &'a Directive,
}

/// An `authorization policy`, or the lines of one in a file that holds nothing else.
struct Block<'a> {
    name: &'a str,
    place: Place,
    lines: Vec<Line<'a>>,
}

pub(super) fn import(draft: &mut Draft) -> anyhow::Result<()> {
    let is_caddyfile = |path: &Path| {
        path.file_name().is_some_and(|name| name.eq_ignore_ascii_case("caddyfile"))
            || matches!(inputs::extension(path).as_str(), "caddy" | "caddyfile")
    };
    let mut files = Vec::new();
    for source in inputs::read(&draft.args.paths, is_caddyfile, "Caddyfile")? {
        match caddyfile::parse(source.text()) {
            Ok(directives) => files.push((source, directives)),
            Err(error) => bail!(Diagnostic::error(source.place(error.bytes), error.message)),
        }
    }
    let top = Vec::from_iter(
        files
            .iter()
            .flat_map(|(source, directives)| directives.iter().map(move |directive| Line { source, directive })),
    );
    let mut blocks = Vec::new();
    if top.iter().any(Line::belongs_in_policy) {
        blocks.push(Block { name: "caddy", place: top[0].place(), lines: top });
    } else {
        top.iter().for_each(|line| find_policies(*line, &mut blocks, draft));
        review_sites(&top, draft.args.name.is_some(), draft);
    }
    ensure!(!blocks.is_empty(), "the files hold no `authorization policy` block");
    if let Some(wanted) = draft.args.name.as_deref().filter(|_| blocks.len() > 1) {
        let names = Vec::from_iter(blocks.iter().map(|block| block.name)).join("`, `");
        blocks.retain(|block| block.name == wanted);
        ensure!(
            blocks.len() == 1,
            "with several policies, `--name` picks one of `{names}`; leave it out to import all"
        );
    }
    blocks.iter().for_each(|block| policy::convert(block, draft));
    Ok(())
}

fn find_policies<'a>(line: Line<'a>, blocks: &mut Vec<Block<'a>>, draft: &mut Draft) {
    match line.words()[..] {
        ["authorization", "policy", name] if line.directive.block.is_some() => {
            blocks.push(Block { name, place: line.place(), lines: line.children().collect() });
        }
        ["authorization", ..] => draft.report(line.error("expected `authorization policy NAME {`")),
        [] | ["security"] => line.children().for_each(|child| find_policies(child, blocks, draft)),
        ["order", ..] => {}
        [first, ..] => {
            draft.report(line.warning(format!("`{first}` is left out: only `authorization policy` blocks are read")));
        }
    }
}

/// Reports what the sites that use `authorize` do beyond their policy, since the gateway does none of it.
fn review_sites(top: &[Line], picks_one: bool, draft: &mut Draft) {
    // A lone site needs no braces.
    let is_one_site = top.iter().any(|line| line.directive.block.is_none() && !line.is("import"));
    let (snippets, blocks): (Vec<_>, Vec<_>) = top.iter().copied().partition(|line| line.snippet_name().is_some());
    let sites = blocks.chunks(if is_one_site { usize::MAX } else { 1 }).map(|site| with_imports(site, &snippets));
    for site in sites.filter(|site| site.iter().any(|line| line.is("authorize"))) {
        draft.note("a policy guards and forwards every path, whatever matchers `authorize` and `reverse_proxy` had");
        site.iter().filter(|line| line.restricts()).for_each(|line| draft.report(line.would_widen()));
        let mut uses = site.iter().filter(|line| line.is("authorize"));
        let first = uses.next().map(Line::words).unwrap_or_default();
        if let Some(other) = uses.find(|line| line.words().last() != first.last()) {
            let message = "this site guards its paths with several policies, and any one alone would widen access";
            let diagnostic = if picks_one { other.error(message) } else { other.warning(message) };
            draft.report(diagnostic.help("import them all, and send each path to the gateway of its policy"));
        }
    }
}

/// Every line that decides a site's requests, with those of the snippets that it imports.
fn with_imports<'a>(site: &[Line<'a>], snippets: &[Line<'a>]) -> Vec<Line<'a>> {
    let (mut waiting, mut snippets, mut lines) =
        (VecDeque::from_iter(site.iter().copied()), snippets.to_vec(), Vec::new());
    while let Some(line) = waiting.pop_front() {
        match line.words()[..] {
            ["handle_errors", ..] => continue,
            ["import", name, ..] => waiting.extend(snippets.extract_if(.., |it| it.snippet_name() == Some(name))),
            _ => waiting.extend(line.children()),
        }
        lines.push(line);
    }
    lines
}

impl<'a> Line<'a> {
    fn words(&self) -> Vec<&'a str> {
        self.directive.words.iter().map(String::as_str).collect()
    }

    fn is(&self, directive: &str) -> bool {
        self.directive.words.first().is_some_and(|word| word == directive)
    }

    fn children(self) -> impl Iterator<Item = Self> {
        self.directive.block.iter().flatten().map(move |directive| Self { directive, ..self })
    }

    fn snippet_name(&self) -> Option<&'a str> {
        self.directive.words.first()?.strip_prefix('(')?.strip_suffix(')')
    }

    fn belongs_in_policy(&self) -> bool {
        matches!(self.words()[..], ["acl" | "allow" | "deny", ..] | ["set", "forbidden", ..])
    }

    fn restricts(&self) -> bool {
        match self.words()[..] {
            ["respond", .., status] => status.parse().is_ok_and(|status: u16| status >= 400),
            [first, ..] => SITE_RESTRICTIONS.contains(&first),
            [] => false,
        }
    }

    fn place(&self) -> Place {
        self.source.place(self.directive.start..self.directive.start)
    }

    fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.place(), message)
    }

    fn warning(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::warning(self.place(), message)
    }

    /// Names only the first word, since the others may be secrets.
    fn would_widen(&self) -> Diagnostic {
        Diagnostic::would_widen(self.place(), self.words().first().copied().unwrap_or("{"))
    }
}
