//! Light-Fabric's `access-control.yml`, `rule.yml` and `values.yml`, as resources.
//!
//! `sluicegate import` prints what [`Files::convert`] makes, and `-f` serves it (`join`), so the two cannot disagree.

mod endpoints;
mod expression;
mod files;
mod permission;
mod precedence;
mod rules;
mod settings;
mod values;

use sluicegate_crds::{AccessControlPolicySpec, Mcp};

pub use self::files::{Files, has_known_name};
use self::{endpoints::Endpoints, rules::Rules, values::Values};
use crate::{
    diagnostic::Diagnostic,
    foreign::{Converted, Item, Names, Reporter},
};

/// Where Light-Fabric serves its tools, unless `mcp-router.yml` says otherwise.
const MCP_PATH: &str = "/mcp";

/// The result of converting Light-Fabric's files.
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
    /// Whether a key such as `echo@call` became the endpoint of a tool.
    pub has_tools: bool,
}

impl Reporter for Conversion {
    fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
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
            let settings = conversion.attempt(|_| settings::apply(&switches, policy)).unwrap_or_default();
            let rules = Rules::convert(&sections.entries("ruleBodies")?, names, conversion);
            let endpoints = Endpoints { policy: name, settings: &settings, rules, names };
            endpoints.convert(&sections.entries("endpointRules")?, conversion);
            if conversion.has_tools {
                policy.mcp.get_or_insert_with(|| Mcp { path: MCP_PATH.into(), ..Mcp::default() });
            }
            Ok(())
        });
        conversion
    }
}
