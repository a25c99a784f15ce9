//! An explanation for people: the outcome, then each stage in the order in which the gateway goes through them.

use std::collections::BTreeMap;

use http::StatusCode;
use serde_json::value::RawValue;
use sluicegate_crds::Mode;
use sluicegate_engine::{MatchKind, MatchedEndpoint, Refusal, Removal, Simulation, Step};

use super::{Explanation, Verdict};
use crate::{
    check::diff,
    terminal::{BAD, DOUBTFUL, FAINT, GOOD, Palette, STRONG, printable},
};

/// How many removed rows or columns are named for one cause. `-o json` has them all.
const NAMED_REMOVALS: usize = 20;

pub(super) fn render(explanation: &Explanation<'_>, palette: Palette) -> String {
    let simulation = &explanation.simulation;
    let plain = |lines: Vec<String>| Vec::from_iter(lines.iter().map(printable));
    let requested = explanation.test.request.path.split('?').next();
    let normalised = simulation.path.clone().filter(|path| Some(path.as_str()) != requested);
    let expectation = explanation.differences.as_deref().map(|differences| match differences {
        [] => vec![palette.paint(GOOD, "met")],
        differences => diff::lines(differences, palette),
    });
    let sections = [
        ("policy", plain(policy(explanation))),
        ("path", plain(Vec::from_iter(normalised))),
        ("caller", plain(caller(explanation))),
        ("endpoint", plain(endpoint(simulation))),
        ("verdicts", verdicts(&simulation.trace.steps, palette)),
        ("context", plain(assignments(&simulation.context).collect())),
        ("audited", plain(simulation.audited.iter().flat_map(refusal).collect())),
        ("upstream", plain(Vec::from_iter(simulation.upstream.clone()))),
        ("sent", plain(sent(simulation))),
        ("removed", plain(removals(&simulation.trace.removals))),
        ("refusal", plain(simulation.refusal.iter().flat_map(refusal).collect())),
        ("body", plain(body(simulation))),
        ("expect", expectation.unwrap_or_default()),
    ];
    let mut text = headline(explanation, palette) + "\n";
    for (label, lines) in sections {
        for (index, line) in lines.iter().enumerate() {
            let label = palette.paint(FAINT, format_args!("{:<8}", if index == 0 { label } else { "" }));
            text += &format!("\n{label}  {line}");
        }
    }
    text
}

fn headline(Explanation { test, simulation, .. }: &Explanation<'_>, palette: Palette) -> String {
    let request = format!("{} {}", test.request.method.as_deref().unwrap_or("GET"), test.request.path);
    let verdict = match (simulation.allowed, &simulation.refusal, &simulation.audited) {
        (false, ..) => palette.paint(BAD, "denied"),
        (true, Some(_), _) => palette.paint(DOUBTFUL, "allowed, but the response is withheld"),
        (true, None, Some(_)) => palette.paint(DOUBTFUL, "allowed, but only because the mode is Audit"),
        (true, None, None) => palette.paint(GOOD, "allowed"),
    };
    let phrase = StatusCode::from_u16(simulation.status).ok().and_then(|status| status.canonical_reason());
    let status = format!("{} {}", simulation.status, phrase.unwrap_or_default());
    format!("{}: {verdict} ({})", palette.paint(STRONG, request), status.trim_end())
}

fn policy(Explanation { runtime, simulation, .. }: &Explanation<'_>) -> Vec<String> {
    let notes = [
        (!runtime.settings().enabled, "`enabled` is false, so no ACL, rule or filter runs"),
        (runtime.settings().mode == Mode::Audit, "its mode is Audit"),
        (simulation.exempt, "a skip prefix or an allowed preflight exempts this request from every check"),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_owned());
    let bundle = runtime.bundle();
    [format!("{}, revision {}", bundle.policy(), bundle.revision())].into_iter().chain(notes).collect()
}

fn caller(Explanation { test, simulation, .. }: &Explanation<'_>) -> Vec<String> {
    let identity = &simulation.identity;
    if simulation.exempt || simulation.path.is_none() {
        return Vec::new();
    }
    if identity.is_anonymous() {
        let has_token = test.request.headers.keys().any(|name| name.eq_ignore_ascii_case("authorization"));
        let note = if has_token { ": no credentials are verified here, so give their claims" } else { "" };
        return vec![format!("anonymous{note}")];
    }
    let user = Vec::from_iter(identity.user().filter(|user| Some(*user) != identity.consumer()).map(String::from));
    let dimensions = [
        ("user", &user[..]),
        ("roles", identity.roles()),
        ("groups", identity.groups()),
        ("positions", identity.positions()),
        ("attributes", identity.attributes()),
    ];
    let held = dimensions.into_iter().filter(|(_, values)| !values.is_empty());
    let consumer = identity.consumer().unwrap_or("no consumer: the claims have no `sub` or `client_id`").to_owned();
    [consumer].into_iter().chain(held.map(|(name, values)| format!("{name}: {}", values.join(", ")))).collect()
}

fn endpoint(simulation: &Simulation) -> Vec<String> {
    let Some(MatchedEndpoint { key, name, how, parameters }) = &simulation.endpoint else {
        return Vec::from_iter((!simulation.exempt && simulation.path.is_some()).then(|| "none".to_owned()));
    };
    let why = match how {
        MatchKind::Exact => "the exact path",
        MatchKind::Template => "a template that fits",
        MatchKind::Parent => "the longest parent of the path",
        MatchKind::Tool => "the tool that is called",
    };
    [format!("{key} (EndpointRule {name}): {why}")].into_iter().chain(assignments(parameters)).collect()
}

fn assignments(values: &BTreeMap<String, String>) -> impl Iterator<Item = String> {
    values.iter().map(|(name, value)| format!("{name} = {value}"))
}

fn verdicts(steps: &[Step], palette: Palette) -> Vec<String> {
    let line = |Verdict { kind, name, outcome, reason }| {
        let style = match outcome {
            "passed" => GOOD,
            "matched" => DOUBTFUL,
            "skipped" => FAINT,
            _ => BAD,
        };
        let subject = reason.map_or(name.to_owned(), |reason| format!("{name}: {reason}"));
        format!("{}  {kind:<6}  {}", palette.paint(style, format_args!("{outcome:<7}")), printable(subject))
    };
    steps.iter().map(Verdict::from).map(line).collect()
}

/// What the API gets, where a data policy may have changed that.
fn sent(simulation: &Simulation) -> Vec<String> {
    let has_data = simulation.trace.steps.iter().any(|step| matches!(step, Step::Data { .. }));
    let Some(request) = simulation.sent.as_ref().filter(|_| has_data) else { return Vec::new() };
    let body = String::from_utf8_lossy(request.body());
    [format!("{} {}", request.method(), request.uri())].into_iter().chain(body.lines().map(String::from)).collect()
}

fn refusal(refusal: &Refusal) -> Vec<String> {
    let by = refusal.rule.as_ref().map(|rule| format!(" by {rule}")).unwrap_or_default();
    let cause = refusal.cause.as_ref().map(|cause| format!("because: {cause}"));
    [format!("{}{by}: {}", refusal.code, refusal.detail)].into_iter().chain(cause).collect()
}

fn removals(removals: &[Removal]) -> Vec<String> {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for removal in removals {
        match removal {
            Removal::Row { index, by } => by_cause.entry((0, "row", by)).or_default().push(format!("[{index}]")),
            Removal::Column { path, by } => by_cause.entry((1, "column", by)).or_default().push(path.clone()),
            Removal::Mask { path, mask, by } => {
                by_cause.entry((2, "masked value", by)).or_default().push(format!("{path} ({mask})"));
            }
        }
    }
    let line = |((_, noun, by), mut names): (_, Vec<String>)| {
        let plural = if names.len() > 1 { "s" } else { "" };
        if let Some(more @ 1..) = names.len().checked_sub(NAMED_REMOVALS) {
            names.splice(NAMED_REMOVALS.., [format!("and {more} more")]);
        }
        format!("{noun}{plural} {}: {by}", names.join(", "))
    };
    by_cause.into_iter().map(line).collect()
}

/// What the caller gets of the upstream's response, a row to a line.
fn body(simulation: &Simulation) -> Vec<String> {
    let Some(body) = simulation.body.as_ref().filter(|_| simulation.refusal.is_none()) else { return Vec::new() };
    match serde_json::from_slice::<Vec<&RawValue>>(body) {
        Ok(rows) if !rows.is_empty() => {
            let rows = rows.iter().map(|row| String::from_iter(row.get().lines().map(str::trim)));
            let rows = format!("[\n  {}\n]", Vec::from_iter(rows).join(",\n  "));
            rows.lines().map(String::from).collect()
        }
        _ => String::from_utf8_lossy(body).lines().map(|line| line.replace('\t', "  ")).collect(),
    }
}
