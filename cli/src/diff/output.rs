//! The changes, for a terminal, for a pull request and for programs.

use clap::builder::styling::Style;
use serde::Serialize;
use sluicegate_engine::review::{Change, ChangeKind};
use sluicegate_manifest::Place;

use super::Compared;
use crate::{
    markdown::{self, code, prose},
    terminal::{BAD, DOUBTFUL, FAINT, Palette, STRONG, width},
};

const UNCHANGED: &str = "Nobody gains or loses anything.";
/// A cell that is wider than this does not widen its column.
const MAX_COLUMN: usize = 40;

fn word(kind: ChangeKind) -> &'static str {
    match kind {
        ChangeKind::Gains => "gains",
        ChangeKind::MayGain => "may gain",
        ChangeKind::Loses => "loses",
        ChangeKind::MayLose => "may lose",
    }
}

fn file_and_line(place: &Place) -> String {
    format!("{}:{}", place.source.name(), place.start().line)
}

/// The policies that have changes, each with its name if there are several to tell apart.
fn changed(compared: &[Compared]) -> impl Iterator<Item = (Option<&str>, &[(Change, Option<Place>)])> {
    let changed = compared.iter().filter(|policy| !policy.changes.is_empty());
    changed.map(|policy| ((compared.len() > 1).then_some(&*policy.policy), &*policy.changes))
}

pub(super) fn text(compared: &[Compared], palette: Palette) -> String {
    let mut text = String::new();
    for (name, changes) in changed(compared) {
        text.extend(name.map(|name| palette.paint(STRONG, format_args!("Policy {name}")) + "\n"));
        let columns: [fn(&Change) -> &str; 4] = [|it| word(it.kind), |it| &it.who, |it| &it.operation, |it| &it.detail];
        let widths = columns.map(|column| {
            changes
                .iter()
                .map(|(change, _)| width(column(change)))
                .filter(|width| *width <= MAX_COLUMN)
                .max()
                .unwrap_or(0)
        });
        for (change, place) in changes {
            let alarm = match change.kind {
                ChangeKind::Gains => BAD,
                ChangeKind::MayGain => DOUBTFUL,
                ChangeKind::Loses | ChangeKind::MayLose => Style::new(),
            };
            let styles = [alarm, STRONG, Style::new(), Style::new()];
            let mut line: String = (0..4).map(|at| palette.cell(styles[at], columns[at](change), widths[at])).collect();
            line.extend(place.as_ref().map(|place| palette.paint(FAINT, file_and_line(place))));
            text.extend([line.trim_end(), "\n"]);
        }
        text.push('\n');
    }
    if text.is_empty() { UNCHANGED.into() } else { text }
}

pub(super) fn markdown(compared: &[Compared], widens: bool) -> String {
    let mut text = String::new();
    for (name, changes) in changed(compared) {
        text.extend(name.map(|name| format!("Policy {}\n\n", code(name))));
        let row = |(change, place): &(Change, Option<Place>)| {
            let kind =
                if change.kind.widens() { format!("**{}**", word(change.kind)) } else { word(change.kind).into() };
            let place = place.as_ref().map(|place| code(&file_and_line(place))).unwrap_or_default();
            vec![kind, code(&change.who), code(&change.operation), prose(&change.detail), place]
        };
        let head = ["Change", "Who", "Operation", "What", "Where"].map(String::from).into();
        text += &(markdown::table([head].into_iter().chain(changes.iter().map(row))) + "\n");
    }
    match (text.is_empty(), widens) {
        (true, _) => UNCHANGED.into(),
        (false, true) => format!("**Somebody gains or may gain access.**\n\n{text}"),
        (false, false) => format!("Nobody gains access.\n\n{text}"),
    }
}

pub(super) fn json(compared: &[Compared], widens: bool) -> String {
    #[derive(Serialize)]
    struct Report<'c> {
        widens: bool,
        changes: Vec<Item<'c>>,
    }

    #[derive(Serialize)]
    struct Item<'c> {
        change: String,
        role: String,
        roles: &'c [String],
        operation: &'c str,
        detail: &'c str,
        policy: &'c str,
        file: Option<&'c str>,
        line: Option<usize>,
    }

    let mut changes = Vec::new();
    for Compared { policy, changes: own } in compared {
        for (change, place) in own {
            let (file, line) = place.as_ref().map(|place| (place.source.name(), place.start().line)).unzip();
            changes.extend(change.callers.iter().map(|caller| Item {
                change: word(change.kind).replace(' ', "-"),
                role: caller.to_string(),
                roles: caller.roles(),
                operation: &change.operation,
                detail: &change.detail,
                policy,
                file,
                line,
            }));
        }
    }
    serde_json::to_string_pretty(&Report { widens, changes }).expect("it has no map")
}
