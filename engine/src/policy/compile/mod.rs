//! The one compile step, which the webhook, the operator, `check`, `explain` and the gateway all run.
//!
//! Each kind is first compiled alone ([`policy`], [`rule`], [`acl`], [`endpoint`]). Then [`select`] picks what one policy
//! uses, which is its bundle, and [`link`] joins those parts into a runtime.

mod acl;
mod authentication;
mod cors;
mod data_policies;
mod endpoint;
mod link;
mod link_data;
mod lists;
mod policy;
#[cfg(test)]
mod reuse_tests;
mod rule;
mod select;
#[cfg(test)]
mod tests;

use std::{collections::BTreeSet, fmt, sync::Arc};

use sluicegate_crds::{DataPolicySpec, Kind, RuleBodySpec, Spec};

use self::rule::RuleCompiler;
pub(crate) use self::select::Index;
use crate::{
    base::{
        failed_test::FailedTest,
        finding::{Finding, Findings, Reason, ResourceId},
        host::Host,
    },
    languages::Engine,
    policy::{
        bundle::Bundle,
        resources::Resources,
        runtime::{Runtime, rule::Rule},
    },
};

/// Turns resources into runtimes. It compiles a rule again only when no live runtime has it.
#[derive(Clone, Default)]
pub struct Compiler {
    rules: RuleCompiler,
}

/// What came of compiling one policy.
#[derive(Clone, Debug, Default)]
pub struct Build {
    /// What would be served, with its bundle. `None` when the policy itself is missing or invalid.
    pub runtime: Option<Arc<Runtime>>,
    /// All that is wrong with the policy and its members, failed tests included.
    pub findings: Vec<Finding>,
    /// The EndpointRules that name the policy, and all that they and it name, missing or not.
    pub members: BTreeSet<ResourceId>,
    /// The policy tests that fail.
    pub failed_tests: Vec<FailedTest>,
}

impl Compiler {
    /// Adds a `conditionLanguage`. `compile` gets a rule's `expression`, and its error becomes a validation finding.
    #[must_use]
    pub fn with_language(
        mut self,
        name: &str,
        compile: impl Fn(&str) -> Result<Box<dyn Engine>, String> + Send + Sync + 'static,
    ) -> Self {
        self.rules.add_language(name, Arc::new(compile));
        self
    }
}

#[doc(hidden)]
impl Compiler {
    /// Lets engines reach the network and the mount directory. Without a host, those that need to are unavailable.
    #[must_use]
    pub fn with_host(mut self, host: Arc<dyn Host>) -> Self {
        self.rules.set_host(host);
        self
    }

    /// What is wrong with a spec on its own. An unknown variable is only a warning, since `permission` may supply it.
    pub fn validate(&self, name: &str, spec: &Spec) -> Vec<Finding> {
        let mut findings = Findings::new(spec.kind(), name);
        match spec {
            Spec::AccessControlPolicy(spec) => drop(policy::compile(spec, &mut findings)),
            Spec::AclPolicy(spec) => drop(acl::compile(name, spec, false, &mut findings)),
            Spec::EndpointRule(spec) => drop(endpoint::compile(spec, &mut findings)),
            Spec::DataPolicy(spec) => return data_policies::compile(name, spec, None).1,
            Spec::RuleBody(spec) => {
                return self
                    .rules
                    .compile(name, spec)
                    .map_or_else(|faults| faults, |rule| select::rule_findings(&rule, Reason::Advice, &[]));
            }
        }
        findings.into_vec()
    }

    /// What is wrong with RuleBodies among `resources`, where a variable that no EndpointRule supplies is an error.
    pub fn validate_rules(&self, rules: &[(&str, &RuleBodySpec)], resources: &Resources) -> Vec<Finding> {
        let index = std::cell::LazyCell::new(|| Index::new(resources));
        rules.iter().flat_map(|(name, spec)| self.rule_among(name, spec, &index).1).collect()
    }

    /// As [`validate_rules`](Self::validate_rules), for DataPolicies.
    pub fn validate_data_policies(
        &self,
        policies: &[(&str, &Arc<DataPolicySpec>)],
        resources: &Resources,
    ) -> Vec<Finding> {
        let index = std::cell::LazyCell::new(|| Index::new(resources));
        policies.iter().flat_map(|(name, spec)| data_policies::compile(name, spec, Some(&index)).1).collect()
    }

    /// Resolves and validates one policy, and leaves its tests to the caller.
    pub(crate) fn assemble(
        &self,
        resources: &Resources,
        index: &Index,
        policy: &str,
        previous: Option<&Runtime>,
    ) -> Build {
        let mut build = Build::default();
        let Some((content, settings, mut parts)) = select::select(self, resources, index, policy, &mut build) else {
            return build;
        };
        if let Some(settings) = settings {
            let runtime = link::link(Bundle::new(content, resources), settings, parts, previous, &mut build.findings);
            build.runtime = Some(Arc::new(runtime));
        } else {
            // Nothing can be served, but the author should hear of broken references in the same run.
            link::resolve_all(&content, None, &mut parts, &mut build.findings);
        }
        build
    }

    /// Compiles a bundle that an operator published. One with a spec that this release finds invalid is refused.
    pub fn load(&self, bundle: Bundle) -> Result<Arc<Runtime>, Vec<Finding>> {
        self.load_after(bundle, None)
    }

    /// As [`load`](Self::load). What the bundle shares with `previous` is not compiled or linked again.
    pub fn load_after(&self, bundle: Bundle, previous: Option<&Runtime>) -> Result<Arc<Runtime>, Vec<Finding>> {
        let (settings, parts) = select::reopen(self, &bundle.content, previous)?;
        Ok(Arc::new(link::link(bundle, settings, parts, previous, &mut Vec::new())))
    }

    fn rule_among(&self, name: &str, spec: &RuleBodySpec, index: &Index) -> (Option<Arc<Rule>>, Vec<Finding>) {
        match self.rules.compile(name, spec) {
            Ok(rule) => {
                let findings =
                    select::rule_findings(&rule, Reason::Invalid, index.users.get(name).map_or(&[], |users| users));
                (Some(rule).filter(|_| !findings.iter().any(Finding::is_error)), findings)
            }
            Err(findings) => (None, findings),
        }
    }

    /// Validates the resources that no policy uses.
    pub(crate) fn check_leftovers(
        &self,
        resources: &Resources,
        index: &Index,
        used: &BTreeSet<ResourceId>,
    ) -> Vec<Finding> {
        let is_left = |kind, name: &String| !used.contains(&ResourceId::new(kind, name));
        let mut found = Vec::new();
        for (name, entry) in resources.endpoints.iter().filter(|(name, _)| is_left(Kind::EndpointRule, name)) {
            let (mut findings, policy) = (Findings::new(Kind::EndpointRule, name), &entry.spec.policy_ref.name);
            if entry.readable {
                endpoint::compile(&entry.spec, &mut findings);
                findings
                    .report(
                        Reason::RefNotFound,
                        "spec.policyRef.name",
                        format!("there is no AccessControlPolicy `{policy}`"),
                    )
                    .suggest(policy, resources.policies());
            }
            found.extend(findings.into_vec());
        }
        for (name, spec) in resources.rules.iter().filter(|(name, _)| is_left(Kind::RuleBody, name)) {
            let Some(spec) = spec else { continue };
            found.extend(self.rule_among(name, spec, index).1);
            let mut findings = Findings::new(Kind::RuleBody, name);
            if !index.users.contains_key(name.as_str()) {
                findings.warning("metadata.name", format!("no EndpointRule uses the rule `{name}`"));
            }
            found.extend(findings.into_vec());
        }
        for (name, spec) in resources.acls.iter().filter(|(name, _)| is_left(Kind::AclPolicy, name)) {
            let Some(spec) = spec else { continue };
            let mut findings = Findings::new(Kind::AclPolicy, name);
            acl::compile(name, spec, false, &mut findings);
            findings.warning("metadata.name", format!("no policy or EndpointRule uses the AclPolicy `{name}`"));
            found.extend(findings.into_vec());
        }
        for (name, spec) in resources.data_policies.iter().filter(|(name, _)| is_left(Kind::DataPolicy, name)) {
            let Some(spec) = spec else { continue };
            found.extend(data_policies::compile(name, spec, Some(index)).1);
            let mut findings = Findings::new(Kind::DataPolicy, name);
            findings.warning("metadata.name", format!("no EndpointRule uses the DataPolicy `{name}`"));
            found.extend(findings.into_vec());
        }
        found
    }
}

impl fmt::Debug for Compiler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compiler").finish_non_exhaustive()
    }
}
