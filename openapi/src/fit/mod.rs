//! Checks a policy against the description of its API.
//!
//! Each operation is first matched to what decides it. [`rows`] then finds the shapes that each EndpointRule and
//! DataPolicy judges, [`fields`] looks for the names that they use, [`queries`] for parameters that test what is
//! hidden, and [`leaks`] for rows that nothing judges.

mod fields;
mod leaks;
mod queries;
mod rows;

use foldhash::HashSet;
use sluicegate_crds::{EndpointRuleSpec, Kind};
use sluicegate_engine::{
    Finding, Reason, ResourceId, Runtime, Severity, closest,
    review::{Decider, DescribedOperation},
};
use sluicegate_manifest::Diagnostic;

use crate::{
    description::{Description, Operation},
    template::{Pattern, pattern},
};

/// How many paths an unused rule is compared with for a "did you mean". With no bound, that would take quadratic time.
const MAX_SUGGESTIONS: usize = 200;

/// An operation, as the gateway meets it.
struct Decided<'a> {
    operation: &'a Operation,
    path: String,
    decider: Decider<'a>,
}

impl Decided<'_> {
    /// Such as `GET /employees/{id}`.
    fn name(&self) -> String {
        format!("{} {}", self.operation.method, self.path)
    }

    /// Whether its EndpointRule is for this very path, and is no parent or wider template.
    fn is_named(&self) -> bool {
        let Decider::Endpoint { spec, .. } = self.decider else { return false };
        patterns(spec).contains(&pattern(&self.path))
    }
}

/// What is found, in the manifests and in the description.
struct Mismatches<'l> {
    locate: &'l dyn Fn(Finding) -> Diagnostic,
    found: Vec<Diagnostic>,
}

impl Mismatches<'_> {
    fn add(&mut self, severity: Severity, resource: &ResourceId, field: &str, message: String) -> &mut Diagnostic {
        self.add_finding(finding(severity, resource, field, message))
    }

    fn add_finding(&mut self, finding: Finding) -> &mut Diagnostic {
        self.found.push_mut((self.locate)(finding))
    }

    fn add_at(&mut self, severity: Severity, operation: &Operation, message: String) -> &mut Diagnostic {
        self.found.push_mut(Diagnostic { severity, ..Diagnostic::warning(operation.place.clone(), message) })
    }
}

fn finding(severity: Severity, resource: &ResourceId, field: &str, message: String) -> Finding {
    let reason = if severity == Severity::Error { Reason::Invalid } else { Reason::Advice };
    Finding { severity, reason, resource: resource.clone(), field: field.into(), message, span: None, help: None }
}

fn did_you_mean<'c>(word: &str, candidates: impl IntoIterator<Item = &'c str>) -> Option<String> {
    closest(word, candidates).map(|meant| format!("did you mean `{meant}`?"))
}

impl Description {
    /// Where `runtime` does not fit this API. `locate` finds a resource's field in its file.
    pub fn mismatches(&self, runtime: &Runtime, locate: &dyn Fn(Finding) -> Diagnostic) -> Vec<Diagnostic> {
        let (decided, mut mismatches) = (self.decided_by(runtime), Mismatches { locate, found: Vec::new() });
        let judged = rows::Judged::find(self, runtime, &decided, &mut mismatches);
        fields::check(runtime, &judged, &mut mismatches);
        queries::check(runtime, &judged, &mut mismatches);
        leaks::check_embedded(runtime, &judged, &mut mismatches);
        leaks::check_operations(self, &decided, &judged, &mut mismatches);
        note_unnamed_operations(&decided, &mut mismatches);
        note_idle_rules(runtime, &decided, &mut mismatches);
        mismatches.found
    }

    /// The operations as callers of `runtime` ask for them.
    pub fn operations_behind(&self, runtime: &Runtime) -> Vec<DescribedOperation> {
        let describe = |decided: Decided| {
            let rows = rows::of_answer(self, &decided).ok();
            let fields = rows.iter().flat_map(|rows| rows.names()).map(str::to_owned).collect();
            DescribedOperation { method: decided.operation.method.clone(), path: decided.path, fields }
        };
        self.decided_by(runtime).into_iter().map(describe).collect()
    }

    /// A proxy in front may strip the path of the description's server. So that path is left out if the policy then
    /// fits better.
    fn decided_by<'a>(&'a self, runtime: &'a Runtime) -> Vec<Decided<'a>> {
        let upstream = runtime.settings().upstreams.first().map(|it| it.url.to_string()).unwrap_or_default();
        let [with_base, without] = [true, false].map(|has_base| {
            let decide = |operation: &'a Operation| {
                let path = if has_base { operation.path_behind(&upstream) } else { operation.path.clone() };
                Decided { decider: runtime.decider(&operation.method, &path), operation, path }
            };
            Vec::from_iter(self.operations.iter().map(decide))
        });
        let named = |all: &[Decided]| all.iter().filter(|decided| decided.is_named()).count();
        if named(&without) > named(&with_base) { without } else { with_base }
    }
}

/// The paths that an EndpointRule names.
fn patterns(spec: &EndpointRuleSpec) -> Vec<Pattern> {
    let of_endpoint = spec.endpoint.as_ref().and_then(|key| key.rsplit_once('@')).map(|(path, _)| pattern(path));
    let of_row = spec.collection.as_deref().map(pattern);
    let of_list = of_row.as_ref().and_then(|row| Some(row.split_last()?.1.to_vec()));
    [of_endpoint, of_row, of_list].into_iter().flatten().collect()
}

fn note_unnamed_operations(decided: &[Decided], mismatches: &mut Mismatches) {
    for decided in decided.iter().filter(|decided| !decided.is_named()) {
        let outcome = match decided.decider {
            Decider::SkipPrefix => "it is under `skipPathPrefixes`, so anyone may call it".into(),
            Decider::Mcp => "it is under `mcp.path`, and is decided as MCP".into(),
            Decider::Default(true) => "`defaultDeny` refuses it".into(),
            Decider::Default(false) => "`defaultDeny: false` lets it through".into(),
            Decider::Closed(name) => format!("EndpointRule `{name}` refuses it"),
            Decider::Endpoint { name, .. } => format!("it falls to EndpointRule `{name}`"),
        };
        mismatches.add_at(
            Severity::Note,
            decided.operation,
            format!("no EndpointRule names {}: {outcome}", decided.name()),
        );
    }
}

fn note_idle_rules(runtime: &Runtime, decided: &[Decided], mismatches: &mut Mismatches) {
    let name_of = |decided: &Decided<'_>| match decided.decider {
        Decider::Endpoint { name, .. } => Some(name.to_owned()),
        _ => None,
    };
    let busy: HashSet<_> = decided.iter().filter_map(name_of).collect();
    let described: Vec<_> = decided.iter().map(|it| (it, pattern(&it.path))).collect();
    for (name, spec, _) in runtime.endpoint_rules().filter(|(name, ..)| !busy.contains(*name)) {
        let Some((field, key)) = spec
            .collection
            .as_ref()
            .map(|it| ("spec.collection", it))
            .or(spec.endpoint.as_ref().map(|it| ("spec.endpoint", it)))
        else {
            continue;
        };
        let (path, method) = key.rsplit_once('@').filter(|_| spec.collection.is_none()).unwrap_or((key, "*"));
        // `/files/report` fits `/files/{name}`, though most of that operation's requests go elsewhere.
        let own = pattern(path);
        let fits = |(decided, pattern): &(&Decided, Pattern)| {
            (method == "*" || method.eq_ignore_ascii_case(&decided.operation.method))
                && own.len() == pattern.len()
                && own.iter().zip(pattern).all(|(own, other)| own.is_none() || other.is_none() || own == other)
        };
        if !described.iter().any(fits) {
            let (resource, message) =
                (ResourceId::new(Kind::EndpointRule, name), format!("`{key}` fits no operation of the description"));
            let others = decided.iter().map(|it| &*it.path).filter(|other| *other != path).take(MAX_SUGGESTIONS);
            mismatches.add(Severity::Note, &resource, field, message).help = did_you_mean(path, others);
        }
    }
}
