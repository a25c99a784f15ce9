//! Compiles policies and runs their tests.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::policy_tests;
use crate::{
    base::{failed_test::FailedTest, finding::Finding},
    policy::{
        compile::{Build, Compiler, Index},
        resources::Resources,
        runtime::Runtime,
    },
};

/// What came of checking every resource.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// All that is wrong, each thing once, failed tests included.
    pub findings: Vec<Finding>,
    /// The policy tests that fail.
    pub failed_tests: Vec<FailedTest>,
    /// How many policy tests ran.
    pub tests_run: usize,
    /// The runtime of each policy that has one.
    pub runtimes: BTreeMap<String, Arc<Runtime>>,
}

#[doc(hidden)]
impl Compiler {
    /// Resolves, validates and tests one policy. What is broken in it denies.
    pub fn build(&self, resources: &Resources, policy: &str) -> Build {
        self.build_after(resources, policy, None)
    }

    /// As [`build`](Self::build). What is unchanged since this compiler built `previous` is not linked again.
    pub fn build_after(&self, resources: &Resources, policy: &str, previous: Option<&Runtime>) -> Build {
        self.build_indexed(resources, &Index::new(resources), policy, previous)
    }

    /// Builds every policy, and validates what none of them uses.
    pub fn check(&self, resources: &Resources) -> Report {
        let (mut report, mut used) = (Report::default(), BTreeSet::new());
        let index = Index::new(resources);
        for (name, spec) in &resources.policies {
            let build = self.build_indexed(resources, &index, name, None);
            // A RuleBody or an AclPolicy that two policies use is reported by the first.
            report.findings.extend(build.findings.into_iter().filter(|finding| !used.contains(&finding.resource)));
            report.failed_tests.extend(build.failed_tests);
            report.tests_run += spec.as_ref().filter(|_| build.runtime.is_some()).map_or(0, |spec| spec.tests.len());
            report.runtimes.extend(build.runtime.map(|runtime| (name.clone(), runtime)));
            used.extend(build.members);
        }
        report.findings.extend(self.check_leftovers(resources, &index, &used));
        report
    }

    fn build_indexed(&self, resources: &Resources, index: &Index, policy: &str, previous: Option<&Runtime>) -> Build {
        let mut build = self.assemble(resources, index, policy, previous);
        if let Some(runtime) = build.runtime.clone()
            && let Some(spec) = &resources.policies[policy]
        {
            policy_tests::run(&runtime, &spec.tests, &mut build);
        }
        build
    }
}
