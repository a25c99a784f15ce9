//! Serves Light-Fabric's files under the one AccessControlPolicy that `-f` found beside them.

use std::sync::Arc;

use sluicegate_crds::{AccessControlPolicySpec, Kind, Spec};

use super::Manifests;
use crate::{
    declared::Declared,
    diagnostic::Diagnostic,
    foreign::{Converted, Names},
    light_fabric::Files,
};

const IMPLIED_POLICY: &str = "light-fabric";

/// Adds what `files` hold to `declared`.
pub(super) fn join(files: &Files, declared: &mut Vec<Declared>, manifests: &mut Manifests) {
    let Some(place) = files.place() else { return };
    if let Some(document) = files.stray_settings() {
        let error = document.error("this looks like Light-Fabric's access-control.yml, and would override the policy");
        return manifests.diagnostics.push(error.help("give it that name, or move it out of the folder"));
    }
    let is_policy = |declared: &Declared| declared.id.kind == Kind::AccessControlPolicy;
    if !declared.iter().any(is_policy) {
        declared.push(Converted::new(IMPLIED_POLICY, AccessControlPolicySpec::default(), place.clone()).declare(None));
        manifests.policy_is_implied = true;
    }
    let mut names = Names::default();
    declared.iter().for_each(|declared| names.reserve(&declared.id.name));
    let [policy] = &mut Vec::from_iter(declared.iter_mut().filter(|declared| is_policy(declared)))[..] else {
        let message = "Light-Fabric's files join one AccessControlPolicy, and the files hold several";
        let help = "give it only one, or convert these files with `sluicegate import light-fabric`";
        return manifests.diagnostics.push(Diagnostic::error(place, message).help(help));
    };
    // A policy that could not be read has already been reported.
    let Ok(Spec::AccessControlPolicy(spec)) = &mut policy.spec else { return };
    let conversion = files.convert(&policy.id.name, Arc::make_mut(spec), &mut names);
    let namespace = policy.namespace.clone();
    manifests.incomplete |= conversion.diagnostics.iter().any(Diagnostic::is_error);
    manifests.diagnostics.extend(conversion.diagnostics);
    declared.extend(conversion.members.into_iter().map(|member| member.declare(namespace.clone())));
}
