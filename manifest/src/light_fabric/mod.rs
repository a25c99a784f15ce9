//! Light-Fabric's `access-control.yml`, `rule.yml` and `values.yml`, as resources.
//!
//! `sluicegate import` prints what [`Files::convert`] makes, and `-f` serves it (`join`), so the two cannot disagree.

mod endpoints;
mod files;
mod rules;
mod settings;
mod values;

use sluicegate_crds::AccessControlPolicySpec;

pub use self::files::{Files, has_known_name};
use self::{endpoints::Endpoints, rules::Rules, values::Values};
use crate::{
    diagnostic::Diagnostic,
    foreign::{Converted, Item, Names, Reading},
};

/// What Light-Fabric's files come to.
#[derive(Debug, Default)]
pub struct Conversion {
    /// The RuleBodies, then the EndpointRules.
    pub members: Vec<Converted>,
    /// What is wrong, and what was left out although it looks like policy.
    pub diagnostics: Vec<Diagnostic>,
    /// Descriptive fields that were left out, which decide nothing.
    pub descriptions: Vec<Item>,
    /// Whether a skip prefix became an endpoint.
    pub has_skip_prefixes: bool,
}

impl Conversion {
    /// Notes a failure and goes on, so that one run shows them all.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Reading<T>) -> Option<T> {
        step(self).map_err(|fault| self.diagnostics.push(*fault)).ok()
    }
}

impl Files {
    /// Writes the `access-control` values into `policy`, which is called `name`, and converts the rules.
    pub fn convert(&self, name: &str, policy: &mut AccessControlPolicySpec, names: &mut Names) -> Conversion {
        let mut conversion = Conversion::default();
        conversion.attempt(|conversion| {
            let mut values = Values::new(&self.values)?;
            let switches = values.section("access-control", &self.access_control, &settings::FIELDS, conversion)?;
            let sections = values.section("rule", &self.rule, &files::RULE_FIELDS, conversion)?;
            values.refuse_unread()?;
            let skipped = conversion.attempt(|_| settings::apply(&switches, policy)).unwrap_or_default();
            let rules = Rules::convert(&sections.entries("ruleBodies")?, names, conversion);
            Endpoints { policy: name, rules, names }.convert(&sections.entries("endpointRules")?, &skipped, conversion);
            Ok(())
        });
        conversion
    }
}
