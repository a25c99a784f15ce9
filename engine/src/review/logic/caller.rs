//! The callers that a review speaks of.

use std::fmt;

use super::Variable;

/// Every caller who holds just these roles and groups. Their other claims may be anything.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Caller {
    kind: Kind,
    pub(in crate::review) roles: Vec<String>,
    pub(in crate::review) groups: Vec<String>,
    pub(in crate::review) lacks_consumer: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Kind {
    #[default]
    Holder,
    /// Holds one role that the policy does not name.
    OtherRole,
    Anonymous,
    /// Holds roles that could not be worked out.
    Unknown,
    Anyone,
}

impl Caller {
    pub(in crate::review) fn anonymous() -> Self {
        Self { kind: Kind::Anonymous, lacks_consumer: true, ..Self::default() }
    }

    pub(in crate::review) fn other_role() -> Self {
        Self { kind: Kind::OtherRole, ..Self::default() }
    }

    pub(in crate::review) fn unknown() -> Self {
        Self { kind: Kind::Unknown, ..Self::default() }
    }

    pub(in crate::review) fn anyone() -> Self {
        Self { kind: Kind::Anyone, ..Self::default() }
    }

    pub(in crate::review) fn with_role(role: &str) -> Self {
        Self { roles: vec![role.into()], ..Self::default() }
    }

    pub(super) fn without_consumer(self) -> Self {
        Self { lacks_consumer: true, ..self }
    }

    /// The roles, among those that the policy names.
    pub fn roles(&self) -> &[String] {
        &self.roles
    }

    /// Whether they gave no credentials.
    pub fn is_anonymous(&self) -> bool {
        self.kind == Kind::Anonymous
    }

    /// Whether they hold a role that the policy does not name.
    pub fn has_other_role(&self) -> bool {
        self.kind == Kind::OtherRole
    }

    pub(in crate::review) fn is_known(&self) -> bool {
        !matches!(self.kind, Kind::Unknown | Kind::Anyone)
    }

    /// Whether this is a caller with exactly one role, no group, and a consumer.
    pub fn is_one_role(&self) -> bool {
        self.roles.len() + usize::from(self.has_other_role()) == 1 && self.groups.is_empty() && !self.lacks_consumer
    }

    pub(super) fn value(&self, variable: &Variable) -> Option<bool> {
        Some(match variable {
            Variable::Authenticated => !self.is_anonymous(),
            Variable::HasConsumer => !self.lacks_consumer,
            Variable::HasRoleOrGroup => self.has_other_role() || self.roles.len() + self.groups.len() > 0,
            Variable::Role(name) => self.roles.contains(name),
            Variable::Group(name) => self.groups.contains(name),
            Variable::Condition(_) => return None,
        })
    }
}

/// A role that could be taken for one of the other callers is put in quotes.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |name: &str| !name.contains([' ', ',', '"']) && !["", "anonymous", "anyone"].contains(&name);
        let quoted = |name: &String| if is_plain(name) { name.clone() } else { format!("{name:?}") };
        let groups = self.groups.iter().map(|name| format!("group {}", quoted(name)));
        let held: Vec<_> = self.roles.iter().map(quoted).chain(groups).collect();
        match self.kind {
            Kind::Anonymous => return f.write_str("anonymous"),
            Kind::Anyone => f.write_str("anyone"),
            Kind::Unknown => f.write_str("some set of roles"),
            Kind::OtherRole => f.write_str("any other role"),
            Kind::Holder if held.is_empty() => f.write_str("no role"),
            Kind::Holder => f.write_str(&held.join(" + ")),
        }?;
        if self.lacks_consumer { f.write_str(" with no sub") } else { Ok(()) }
    }
}
