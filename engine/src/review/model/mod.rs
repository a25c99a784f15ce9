//! What one runtime does with each operation, as formulas.
//!
//! Each file mirrors a step of the flow, and must change with it: [`acl`] and [`rules`] decide the call, and
//! [`permission`] and [`grants`] the rows and fields. [`access`] puts them together for one of the [`operations`].

mod access;
mod acl;
mod cel;
mod fields;
mod grants;
mod lookups;
mod operations;
mod permission;
mod role_order;
mod rules;
mod upstream;
mod writes;

use std::rc::Rc;

use foldhash::HashMap;

use self::rules::Rules;
pub(super) use self::{
    access::{Access, DataUse, Destination, Treatment},
    cel::{Conditions, Environment},
    fields::{Leaf, leaves},
    grants::DataModel,
    lookups::LookupLimit,
    operations::{Operation, Request, operations},
    permission::FilterModel,
    writes::Writing,
};
use super::logic::Formula;
use crate::policy::runtime::Runtime;

/// One runtime, with what has been worked out about it. Two that are compared share their [`Conditions`].
pub(super) struct Model<'r> {
    pub(super) runtime: &'r Runtime,
    /// The places of its endpoints.
    by_name: HashMap<&'r str, usize>,
    /// By name, the ACLs that test neither method nor path.
    acls: HashMap<&'r str, Formula>,
    /// By the name of a RuleBody, a number that stands for its settings other than the CEL expression.
    rule_options: HashMap<&'r str, usize>,
    /// By endpoint, and by which request they decide.
    rules: HashMap<(usize, String), Rc<Rules<'r>>>,
    /// By name and by which row they judge, and by endpoint if they read anything of it.
    policies: HashMap<(&'r str, String, Option<&'r str>), Rc<DataModel<'r>>>,
    accesses: HashMap<(Destination, Formula, Formula), Rc<Access<'r>>>,
}

impl<'r> Model<'r> {
    /// Also registers the roles of parts that decide nothing, such as those in `Audit` mode.
    pub(super) fn new(conditions: &mut Conditions<'r>, runtime: &'r Runtime) -> Self {
        let grants = runtime.data_policies.values().flat_map(|policy| &policy.grants);
        let of_grants = grants.flat_map(|grant| &grant.roles).filter(|role| *role != "*");
        for role in runtime.endpoints.iter().flat_map(|endpoint| &endpoint.roles).chain(of_grants) {
            conditions.logic.role(role);
        }
        Self {
            runtime,
            by_name: runtime.endpoints.iter().enumerate().map(|(index, it)| (&*it.name, index)).collect(),
            acls: HashMap::default(),
            rule_options: HashMap::default(),
            rules: HashMap::default(),
            policies: HashMap::default(),
            accesses: HashMap::default(),
        }
    }
}
