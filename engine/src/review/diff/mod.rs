//! Who gains or loses what when one policy takes the place of another.
//!
//! Each operation's two [`Access`]es give a list of [`facts`] that differ. For each, [`report`] asks the logic for
//! the callers to whom only one side grants it. [`settings`] compares what cannot be reasoned about.

mod facts;
mod layout;
mod report;
mod settings;
mod sources;

use std::rc::Rc;

use foldhash::HashSet;

use self::{facts::Facts, report::Report};
use super::{
    logic::{Caller, NEVER},
    model::{Access, Conditions, Destination, Model, Operation, operations},
};
use crate::{base::finding::ResourceId, policy::runtime::Runtime};

/// What some callers gain or lose at one operation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// Which way it goes, and how sure that is.
    pub kind: ChangeKind,
    /// To whom it happens.
    pub callers: Vec<Caller>,
    /// Those callers, in few words.
    pub who: String,
    /// Such as `GET /employees/{id}`, or `*` for the whole policy.
    pub operation: String,
    /// What changes. Empty when it is the operation as a whole.
    pub detail: String,
    /// The resource and field of the new side that most likely brought it about.
    pub source: Option<(ResourceId, String)>,
}

/// Which way a change goes, and how sure that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ChangeKind {
    /// Something is granted that was not.
    Gains,
    /// A condition or a setting differs, and nothing proves that it grants no more.
    MayGain,
    /// Something is no longer granted.
    Loses,
    /// A condition differs, and grants no more than before.
    MayLose,
}

impl ChangeKind {
    /// Whether somebody may get more.
    pub fn widens(self) -> bool {
        matches!(self, Self::Gains | Self::MayGain)
    }
}

impl Change {
    fn for_anyone(detail: String, source: Option<(ResourceId, String)>) -> Self {
        let caller = Caller::anyone();
        Self {
            kind: ChangeKind::MayGain,
            who: caller.to_string(),
            callers: vec![caller],
            operation: "*".into(),
            detail,
            source,
        }
    }
}

/// The old side's and the new side's.
type Both<T> = [T; 2];

/// The changes from `old` to `new`, gains first. `None` is a policy that does not exist, and so allows nothing.
///
/// If no change [widens](ChangeKind::widens), no caller gets more from any request.
pub fn diff(old: Option<&Runtime>, new: Option<&Runtime>) -> Vec<Change> {
    if old.zip(new).is_some_and(|(old, new)| old.bundle == new.bundle) {
        return Vec::new();
    }
    let mut conditions = Conditions::new();
    let mut models = [old, new].map(|runtime| runtime.map(|runtime| Model::new(&mut conditions, runtime)));
    let (operations, is_complete) = operations(&Vec::from_iter(old.into_iter().chain(new)));
    let mut changes = old.zip(new).map(|(old, new)| settings::of_policies([old, new])).unwrap_or_default();
    if !is_complete {
        changes.push(Change::for_anyone("the templates overlap in too many ways to compare them all".into(), None));
    }

    // Every role must be named before anything is asked about callers.
    let nothing = Rc::new(Access::plain(Destination::Nowhere, NEVER));
    let (mut pairs, mut seen) = (Vec::new(), HashSet::default());
    for operation in &operations {
        let accesses = models
            .each_mut()
            .map(|model| model.as_mut().map_or(nothing.clone(), |it| it.access(&mut conditions, operation)));
        let (is_named, is_http) = match operation {
            Operation::Http(request) => (request.is_named && request.sample().0 != http::Method::HEAD, true),
            _ => (true, false),
        };
        let is_new = seen.insert((is_http, accesses.each_ref().map(Rc::as_ptr)));
        let is_told_by_messages =
            is_http && accesses.iter().all(|it| matches!(it.destination, Destination::Mcp | Destination::Nowhere));
        if (is_new || is_named) && !is_told_by_messages {
            pairs.push((operation, accesses));
        }
    }
    let has_same_upstreams =
        old.zip(new).is_some_and(|(old, new)| settings::upstreams(old) == settings::upstreams(new));
    let mut facts = Facts::new(&mut conditions, &mut models, has_same_upstreams);
    let differing: Vec<_> = pairs.iter().map(|(_, accesses)| facts.between(accesses)).collect();

    let mut report = Report::new(&mut conditions.logic, [old, new]);
    for ((operation, accesses), facts) in pairs.iter().zip(&differing) {
        report.add(operation, accesses, facts);
    }
    changes.extend(report.finish());
    changes.sort_by_key(|change| change.kind);
    changes
}
