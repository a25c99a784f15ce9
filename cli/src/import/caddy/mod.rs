//! caddy-security: each `authorization policy` becomes an AccessControlPolicy with one AclPolicy.

mod acl;
mod caddyfile;
mod policy;
mod site;

use std::{path::Path, sync::Arc};

use anyhow::{bail, ensure};
use sluicegate_manifest::{
    Diagnostic, Place, Source,
    foreign::{Reading, Reporter},
};

use self::caddyfile::Directive;
use super::{draft::Draft, inputs};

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
    let (mut blocks, mut closed) = (Vec::new(), Vec::new());
    if top.iter().any(Line::belongs_in_policy) {
        blocks.push(Block { name: "caddy", place: top[0].place(), lines: top });
    } else {
        top.iter().for_each(|line| find_policies(*line, &mut blocks, draft));
        closed = site::review(&top, draft.args.name.is_some(), draft);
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
    blocks.iter().for_each(|block| policy::convert(block, &closed, draft));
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

impl Block<'_> {
    /// Only a shortcut that names a method or a path makes caddy-security look at them.
    fn sees_request(&self) -> bool {
        let names_request = |words: Vec<&str>| words.contains(&"with") || words.contains(&"to");
        self.lines.iter().filter(|line| line.is("allow") || line.is("deny")).map(Line::words).any(names_request)
    }
}

impl<'a> Line<'a> {
    fn words(&self) -> Vec<&'a str> {
        self.directive.words.iter().map(String::as_str).collect()
    }

    /// The words, unless one holds a placeholder. Read literally, that would match nobody, so a `deny` with it would
    /// refuse nobody.
    fn literal_words(&self) -> Reading<Vec<&'a str>> {
        const PLACEHOLDERS: [&str; 6] = ["{$", "{env.", "{file.", "{args", "{http.", "{vars."];
        let words = self.words();
        match words.iter().find(|word| PLACEHOLDERS.iter().any(|start| word.contains(start))) {
            Some(word) => {
                Err(self.error(format!("`{word}` is filled when Caddy starts")).help("write its value here").into())
            }
            None => Ok(words),
        }
    }

    fn is(&self, directive: &str) -> bool {
        self.directive.words.first().is_some_and(|word| word == directive)
    }

    fn children(self) -> impl Iterator<Item = Self> {
        self.directive.block.iter().flatten().map(move |directive| Self { directive, ..self })
    }

    fn belongs_in_policy(&self) -> bool {
        matches!(self.words()[..], ["acl" | "allow" | "deny", ..] | ["set", "forbidden", ..])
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
