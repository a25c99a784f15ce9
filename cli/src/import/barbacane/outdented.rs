//! Restores a chain of middlewares that was copied from a web page, which drops all indentation.
//!
//! Each field of a known middleware has one possible parent, so the nesting follows from the names.

use super::{
    credentials::USER_FIELDS,
    middleware::{DENY_FIELDS, ON_MATCH_FIELDS, config_fields},
};

/// The text with its lines indented, if it is such a chain. Line numbers stay the same.
pub(super) fn restore(text: &str) -> Option<String> {
    let is_flat = text.lines().all(|line| line.trim().is_empty() || !line.starts_with(char::is_whitespace));
    let mut nesting = Nesting::default();
    let indented = |line| format!("{:width$}{line}\n", "", width = nesting.indentation(line));
    (is_flat && text.lines().any(|line| line.trim_end() == "config:")).then(|| text.lines().map(indented).collect())
}

#[derive(Default)]
struct Nesting<'t> {
    middleware: &'t str,
    /// The keys that are open, from `config` inwards.
    open: Vec<&'t str>,
    in_block_scalar: bool,
}

impl<'t> Nesting<'t> {
    /// Levels are four spaces apart, and a dash hangs two to the left of its level.
    fn indentation(&mut self, line: &'t str) -> usize {
        let line = line.split(" #").next().unwrap_or_default().trim();
        if let Some(name) = line.strip_prefix("- name:") {
            *self = Self { middleware: name.trim().trim_matches(['"', '\'']), ..Self::default() };
            return 2;
        }
        if self.middleware.is_empty() || line.is_empty() || line.starts_with('#') {
            return 0;
        }
        let (dash, rest) = line.strip_prefix("- ").map_or((0, line), |rest| (2, rest));
        let (key, value) = rest.split_once(": ").or(rest.strip_suffix(':').zip(Some(""))).unwrap_or(("", rest));
        match self.open.iter().rposition(|parent| self.fields(parent).contains(&key)) {
            Some(parent) => self.open.truncate(parent + 1),
            None if self.in_block_scalar => return 4 * (self.open.len() + 2),
            // A name of the user's own, or a list's element.
            None => match self.open.iter().position(|parent| matches!(*parent, "consumer_groups" | "set_context")) {
                _ if dash > 0 || key.is_empty() => {}
                Some(map) => self.open.truncate(map + 1),
                None => self.open.truncate(1),
            },
        }
        let indentation = 4 * (self.open.len() + 1) - dash;
        self.in_block_scalar = value.starts_with(['>', '|']);
        if value.is_empty() {
            self.open.push(key);
        }
        indentation
    }

    fn fields(&self, parent: &str) -> &'static [&'static str] {
        match (self.middleware, parent) {
            (name, "config") => config_fields(name).unwrap_or_default(),
            ("basic-auth", "credentials") => &USER_FIELDS,
            ("cel", "on_match") => &ON_MATCH_FIELDS,
            ("cel", "deny") => &DENY_FIELDS,
            _ => &[],
        }
    }
}
