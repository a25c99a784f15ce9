//! The record of how one request was decided. The gateway keeps none.

use std::sync::Arc;

/// How one request was decided, and its response filtered.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trace {
    /// Each ACL and rule that ran, in order.
    pub steps: Vec<Step>,
    /// The rows and columns that the filter took out.
    pub removals: Vec<Removal>,
}

/// One thing that had a say.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "the fields are named for what they hold")]
pub enum Step {
    /// An AclPolicy.
    Acl { name: Arc<str>, outcome: Outcome },
    /// A rule with `onMatch`. It has passed when its condition holds, and has then acted.
    Guard { name: Arc<str>, outcome: Outcome },
    /// Any other `req-acc` rule.
    Rule { name: Arc<str>, outcome: Outcome },
    /// A `res-fil` rule.
    Filter { name: Arc<str>, outcome: Outcome },
    /// `defaultDeny`, in a situation that nothing else decides.
    Default { situation: &'static str, deny: bool },
    /// Something that a data policy did or found.
    Data { kind: DataStep, name: String, passed: bool, detail: String },
}

/// What a step of a data policy is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataStep {
    /// Whether a grant applies, covers a list or holds on a row.
    Grant,
    /// A pin that is sent, or is added to a new row.
    Pin,
    /// A request that the gateway made for itself.
    Lookup,
    /// A field that an update changes.
    Change,
}

/// What came of an ACL or a rule.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// It passed.
    Passed,
    /// It said no, and why.
    Refused(String),
    /// It could not be evaluated, and why.
    Failed(String),
}

/// Something that the filter took out of a response.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "the fields are named for what they hold")]
pub enum Removal {
    /// The row at `index`, counted from 0, with the entry or rule that it failed.
    Row { index: usize, by: String },
    /// A field by its dotted path, once however many rows had it, with the entry that hides it.
    Column { path: String, by: String },
    /// The value of a field, of which a mask left a part.
    Mask { path: String, mask: &'static str, by: String },
}

impl Removal {
    /// The dotted path of the field, unless it is a row that was removed.
    pub fn field(&self) -> Option<&str> {
        match self {
            Self::Row { .. } => None,
            Self::Column { path, .. } | Self::Mask { path, .. } => Some(path),
        }
    }
}
