//! caddy-security: each `authorization policy` becomes an AccessControlPolicy with one AclPolicy.

mod acl;
mod caddyfile;
mod policy;

use std::{path::Path, sync::Arc};

use anyhow::{bail, ensure};
use sluicegate_engine::manifest::{Diagnostic, Place, Source};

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
            let within = line.descendants();
            if within.iter().any(|line| line.words().first() == Some(&"authorize")) {
                within.iter().filter(|line| line.restricts()).for_each(|line| draft.report(line.would_widen()));
                draft.note(
                    "stricter than caddy-security: a policy guards every path, not only those that `authorize` matched",
                );
            }
            draft.report(line.warning(format!("`{first}` is left out: only `authorization policy` blocks are read")));
        }
    }
}

impl<'a> Line<'a> {
    fn words(&self) -> Vec<&'a str> {
        self.directive.words.iter().map(String::as_str).collect()
    }

    fn children(self) -> impl Iterator<Item = Self> {
        self.directive.block.iter().flatten().map(move |directive| Self { directive, ..self })
    }

    fn descendants(self) -> Vec<Self> {
        std::iter::once(self).chain(self.children().flat_map(Self::descendants)).collect()
    }

    fn belongs_in_policy(&self) -> bool {
        matches!(self.words()[..], ["acl" | "allow" | "deny", ..] | ["set", "forbidden", ..])
    }

    fn restricts(&self) -> bool {
        match self.words()[..] {
            ["respond", .., "401" | "403" | "404"] => true,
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
        let name = self.words().first().copied().unwrap_or("{");
        self.error(format!("`{name}` cannot be carried over, and leaving it out might widen access"))
    }
}
