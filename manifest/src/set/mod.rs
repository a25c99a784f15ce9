//! The resources in a set of files, by namespace, and what the compiler makes of them.

mod light_fabric;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
};

use foldhash::HashMap;
use sluicegate_crds::Kind;
use sluicegate_engine::{Compiler, FailedTest, Finding, Reason, ResourceId, Resources, Runtime};

use crate::{
    declared::Declared,
    diagnostic::{Diagnostic, Origin},
    document,
    foreign::Converted,
    light_fabric::Files,
    source::{Place, Source},
};

const DEFAULT_NAMESPACE: &str = "default";

/// The resources in a set of files.
#[derive(Debug, Default)]
pub struct Manifests {
    namespaces: BTreeMap<String, Namespace>,
    /// The faults found in reading.
    pub(crate) diagnostics: Vec<Diagnostic>,
    /// Whether some text could not be read, so that resources may be missing.
    pub(crate) incomplete: bool,
    /// Whether Light-Fabric's files came with no AccessControlPolicy, so that one was made up for them.
    policy_is_implied: bool,
}

/// What came of checking [`Manifests`].
#[derive(Debug, Default)]
pub struct Checked {
    /// Everything that is wrong, failing policy tests included, in order of file and line.
    pub diagnostics: Vec<Diagnostic>,
    /// How many policy tests ran.
    pub tests_run: usize,
    /// Each valid policy, with its namespace.
    runtimes: Vec<(String, Arc<Runtime>)>,
}

/// A policy that can be served.
#[derive(Debug)]
pub struct Compiled {
    /// Its runtime.
    pub runtime: Arc<Runtime>,
    /// What is doubtful in the files.
    pub warnings: Vec<Diagnostic>,
}

#[derive(Debug, Default)]
struct Namespace(BTreeMap<ResourceId, Declared>);

impl Manifests {
    /// The resources in text that is already in memory.
    pub fn from_sources(sources: &[Arc<Source>]) -> Self {
        let mut manifests = Self::default();
        let (mut declared, mut light_fabric) = (Vec::new(), Files::default());
        for source in sources {
            manifests.incomplete |=
                !document::read(source, &mut declared, &mut light_fabric, &mut manifests.diagnostics);
        }
        light_fabric::join(&light_fabric, &mut declared, &mut manifests);
        manifests.file_by_namespace(declared);
        manifests
    }

    /// The resources that an importer made. Their faults are reported in the files that they came from.
    pub fn from_converted(resources: &[Converted]) -> Self {
        let mut manifests = Self::default();
        manifests.file_by_namespace(resources.iter().map(|resource| resource.clone().declare(None)).collect());
        manifests
    }

    /// How many resources of this kind there are.
    pub fn count(&self, kind: Kind) -> usize {
        self.namespaces.values().flat_map(|namespace| namespace.0.keys()).filter(|id| id.kind == kind).count()
    }

    /// Whether the files could all be read, and hold no resource of ours.
    pub fn is_empty(&self) -> bool {
        self.namespaces.is_empty() && !self.incomplete && !self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// Where a field of a resource is written.
    pub fn place(&self, namespace: &str, resource: &ResourceId, field: &str) -> Option<Place> {
        Some(self.namespaces.get(namespace)?.0.get(resource)?.places.of_field(field, None))
    }

    /// Gives a finding its place.
    pub fn locate(&self, namespace: &str, finding: Finding) -> Diagnostic {
        let origin = self.namespaces.get(namespace).map_or(Origin::Set, |namespace| namespace.origin(&finding));
        Diagnostic::of_finding(finding, origin)
    }

    /// Whether the policy was made up for Light-Fabric's files, and so says nothing of how callers authenticate.
    pub fn policy_is_implied(&self) -> bool {
        self.policy_is_implied
    }

    /// Validates every resource, builds every policy and runs its tests.
    pub fn check(&self, compiler: &Compiler) -> Checked {
        let mut checked = Checked { diagnostics: self.diagnostics.clone(), ..Checked::default() };
        for (prefix, namespace) in &self.namespaces {
            let report = compiler.check(&namespace.resources());
            checked.tests_run += report.tests_run;
            checked.diagnostics.extend(namespace.locate(report.findings, report.failed_tests));
            checked.runtimes.extend(report.runtimes.into_values().map(|runtime| (prefix.clone(), runtime)));
        }
        if self.incomplete {
            // What seems missing or unused may be in the text that could not be read.
            let is_doubtful = |reason| matches!(reason, Reason::RefNotFound | Reason::TestsFailed | Reason::Advice);
            checked.diagnostics.retain(|diagnostic| !is_doubtful(diagnostic.reason));
            checked.tests_run = 0;
        } else if self.namespaces.is_empty() {
            let help = format!("a manifest starts with `apiVersion: {}`", sluicegate_crds::API_VERSION);
            checked.diagnostics.push(Diagnostic::of_set("the files hold no sluicegate resources").help(help));
        }
        checked.sort();
        checked
    }

    /// The runtime of one policy, as [`Checked::runtime`] chooses it, or every error.
    ///
    /// An error anywhere in the files refuses them all. A restriction with a typo in its `policyRef` belongs to no
    /// policy, and serving without it would widen access.
    pub fn compile(&self, compiler: &Compiler, policy: Option<&str>) -> Result<Compiled, Vec<Diagnostic>> {
        let mut checked = self.check(compiler);
        let warnings = checked.diagnostics.extract_if(.., |diagnostic| !diagnostic.is_error()).collect();
        if self.policy_is_implied {
            let error = Diagnostic::of_set("the files hold no AccessControlPolicy for Light-Fabric's rules to join");
            checked.diagnostics.push(error.help("add one with the upstreams and the authentication"));
        }
        if !checked.diagnostics.is_empty() {
            return Err(checked.diagnostics);
        }
        Ok(Compiled { runtime: checked.runtime(policy).map_err(|error| vec![*error])?, warnings })
    }

    /// A resource that names no namespace joins the one that the others name, as under `kubectl apply -n`.
    fn file_by_namespace(&mut self, declared: Vec<Declared>) {
        let mut named = declared.iter().filter_map(|declared| declared.namespace.as_deref());
        let implied = named.next().filter(|first| named.all(|other| other == *first));
        let implied = implied.unwrap_or(DEFAULT_NAMESPACE).to_owned();
        for mut declared in declared {
            let namespace = self.namespaces.entry(declared.namespace.take().unwrap_or_else(|| implied.clone()));
            match namespace.or_default().0.entry(declared.id.clone()) {
                Entry::Vacant(entry) => drop(entry.insert(declared)),
                Entry::Occupied(first) => {
                    let error =
                        Diagnostic::error(declared.places.resource, format!("{} is defined twice", declared.id));
                    self.diagnostics.push(error.help(format!("the first is at {}", first.get().places.resource)));
                }
            }
        }
    }
}

impl Checked {
    /// Puts the diagnostics in order of file and line.
    pub fn sort(&mut self) {
        self.diagnostics.sort_by(|left, right| left.order().cmp(&right.order()));
    }

    /// Each valid policy, with its namespace.
    pub fn policies(&self) -> &[(String, Arc<Runtime>)] {
        &self.runtimes
    }

    /// The namespace of one of its [`policies`](Self::policies).
    pub fn namespace_of(&self, runtime: &Arc<Runtime>) -> &str {
        self.runtimes.iter().find(|(_, known)| Arc::ptr_eq(known, runtime)).map_or("", |(namespace, _)| namespace)
    }

    /// The policy called `NAME` or `NAMESPACE/NAME`, or else the only one, whatever the diagnostics say of it.
    pub fn runtime(&self, wanted: Option<&str>) -> Result<Arc<Runtime>, Box<Diagnostic>> {
        let names = |(namespace, runtime): &(String, Arc<Runtime>)| {
            let name = runtime.bundle().policy();
            [name.to_owned(), format!("{namespace}/{name}")]
        };
        let is_wanted = |policy: &_| wanted.is_none_or(|wanted| names(policy).iter().any(|name| name == wanted));
        let matching: Vec<_> = self.runtimes.iter().filter(|policy| is_wanted(policy)).collect();
        let qualify = self.runtimes.windows(2).any(|pair| pair[0].0 != pair[1].0);
        let shown: Vec<_> = self.runtimes.iter().map(|policy| names(policy)[usize::from(qualify)].clone()).collect();
        Err(Box::new(match (&matching[..], wanted) {
            ([(_, runtime)], _) => return Ok(runtime.clone()),
            _ if shown.is_empty() => Diagnostic::of_set("the files hold no AccessControlPolicy"),
            ([], Some(wanted)) => Diagnostic::of_set(format!("the files hold no AccessControlPolicy `{wanted}`"))
                .suggest(wanted, &Vec::from_iter(shown.iter().map(String::as_str))),
            _ => Diagnostic::of_set(format!("the files hold several policies: `{}`", shown.join("`, `")))
                .help("pick one with `--policy`"),
        }))
    }
}

impl Namespace {
    fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        for Declared { id, created, spec, .. } in self.0.values() {
            match spec {
                Ok(spec) => resources.insert(&id.name, spec.clone(), created.clone()),
                Err(raw) => resources.insert_invalid(id.kind, &id.name, raw),
            }
        }
        resources
    }

    fn origin(&self, finding: &Finding) -> Origin {
        self.0.get(&finding.resource).map_or(Origin::Set, |declared| Origin::Text(declared.places.of(finding)))
    }

    fn locate(&self, findings: Vec<Finding>, failed_tests: Vec<FailedTest>) -> Vec<Diagnostic> {
        let by_field = |test: FailedTest| ((test.finding.resource, test.finding.field), test.differences);
        let mut differences: HashMap<_, _> = failed_tests.into_iter().map(by_field).collect();
        let locate = |finding: Finding| {
            let origin = self.origin(&finding);
            let differences = match finding.reason {
                Reason::TestsFailed => differences.remove(&(finding.resource.clone(), finding.field.clone())),
                _ => None,
            };
            Diagnostic { differences: differences.unwrap_or_default(), ..Diagnostic::of_finding(finding, origin) }
        };
        // The invalid resource has its own error. A thousand endpoints that only repeat it would bury that.
        let is_echo = |finding: &Finding| finding.reason == Reason::RefToInvalid;
        let has_cause = findings.iter().any(|finding| finding.is_error() && !is_echo(finding))
            || self.0.values().any(|declared| declared.spec.is_err());
        findings.into_iter().filter(|finding| !(has_cause && is_echo(finding))).map(locate).collect()
    }
}
