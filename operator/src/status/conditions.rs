//! Builds a list of conditions, in which `Ready`, `Reconciling` and `Stalled` follow from the rest, as kstatus expects.

use std::fmt::Display;

use k8s_openapi::jiff::Timestamp;
use sluicegate_crds::Condition;
use sluicegate_engine::Finding;

use crate::object::Object;

pub(super) const READY: &str = "Ready";

const LISTED_ITEMS: usize = 5;
const MAX_MESSAGE_BYTES: usize = 4096;

/// Whether a condition holds.
pub(super) type State = Result<(), Problem>;

/// Why a condition does not hold.
#[derive(Clone, Debug)]
pub(super) struct Problem {
    reason: String,
    message: String,
    /// Whether a person must act.
    is_stalled: bool,
}

impl Problem {
    pub(super) fn stalled(reason: &str, message: String) -> Self {
        Self { reason: reason.into(), message, is_stalled: true }
    }

    pub(super) fn passing(reason: &str, message: String) -> Self {
        Self { reason: reason.into(), message, is_stalled: false }
    }

    /// `Ok` if there are no errors. Otherwise a stalled problem, with the first error's reason.
    pub(super) fn of(errors: &[&Finding]) -> State {
        errors.first().map_or(Ok(()), |first| Err(Self::stalled(first.reason.as_str(), listed(errors))))
    }

    pub(super) fn followed_by(self, sentence: &str) -> Self {
        Self { message: format!("{}. {sentence}", self.message), ..self }
    }

    /// Restates a policy's problem for a member. `Invalid` and `Conflict` are renamed, or they would blame the member.
    pub(super) fn of_policy(self, policy: &str) -> Self {
        let reason = if ["Invalid", "Conflict"].contains(&&*self.reason) { "NotPublished".into() } else { self.reason };
        Self { reason, message: format!("AccessControlPolicy {policy}: {}", self.message), ..self }
    }
}

pub(super) struct Conditions<'o> {
    object: &'o Object,
    list: Vec<Condition>,
    /// What keeps the resource from being ready: the first problem that needs a person, else the first.
    blocker: Option<Problem>,
}

impl<'o> Conditions<'o> {
    pub(super) fn new(object: &'o Object) -> Self {
        Self { object, list: Vec::new(), blocker: None }
    }

    /// Adds a condition that `Ready` needs.
    pub(super) fn require(&mut self, name: &str, when_true: &str, state: State) {
        self.set(name, when_true, &state);
        self.block(state);
    }

    pub(super) fn set(&mut self, name: &str, when_true: &str, state: &State) {
        match state {
            Ok(()) => self.push(name, "True", name, when_true),
            Err(problem) => self.push(name, "False", &problem.reason, &problem.message),
        }
    }

    /// Makes `Ready` depend on `state`, without adding a condition for it.
    pub(super) fn block(&mut self, state: State) {
        if let Err(problem) = state
            && self.blocker.as_ref().is_none_or(|first| problem.is_stalled && !first.is_stalled)
        {
            self.blocker = Some(problem);
        }
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.blocker.is_some()
    }

    pub(super) fn finish(mut self) -> Vec<Condition> {
        // The message is the same whether or not a policy uses the resource. Otherwise a rule's status would be
        // rewritten when it got its first user.
        let state = self.blocker.take().map_or(Ok(()), Err);
        self.set(READY, "No running gateway lacks this generation", &state);
        if let Err(Problem { reason, message, is_stalled }) = state {
            self.push(if is_stalled { "Stalled" } else { "Reconciling" }, "True", &reason, &message);
        }
        self.list
    }

    fn push(&mut self, name: &str, status: &str, reason: &str, message: &str) {
        let unchanged = self.object.status.conditions.iter().find(|old| old.r#type == name && old.status == status);
        self.list.push(Condition {
            r#type: name.into(),
            status: status.into(),
            reason: reason.into(),
            message: shortened(message, MAX_MESSAGE_BYTES),
            observed_generation: Some(self.object.generation()),
            last_transition_time: unchanged
                .map_or_else(|| format!("{:.0}", Timestamp::now()), |old| old.last_transition_time.clone()),
        });
    }
}

/// The first few of `items`, and how many more there are.
pub(crate) fn listed(items: &[impl Display]) -> String {
    let mut shown: Vec<_> = items.iter().take(LISTED_ITEMS).map(ToString::to_string).collect();
    if items.len() > LISTED_ITEMS {
        shown.push(format!("and {} more", items.len() - LISTED_ITEMS));
    }
    shown.join("; ")
}

pub(super) fn shortened(text: &str, max_bytes: usize) -> String {
    if text.len() <= max_bytes {
        return text.into();
    }
    format!("{}…", &text[..text.floor_char_boundary(max_bytes - '…'.len_utf8())])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finished(problems: Vec<Problem>) -> Vec<String> {
        let object: Object = serde_json::from_str(r#"{"metadata": {"generation": 3}}"#).unwrap();
        let mut conditions = Conditions::new(&object);
        problems.into_iter().for_each(|problem| conditions.block(Err(problem)));
        conditions.finish().iter().map(|it| format!("{}={} {}", it.r#type, it.status, it.reason)).collect()
    }

    #[test]
    fn what_needs_a_person_comes_before_what_will_pass() {
        let (passing, stalled) = (Problem::passing("Pending", String::new()), |it| Problem::stalled(it, String::new()));
        assert_eq!(finished(vec![]), ["Ready=True Ready"]);
        assert_eq!(finished(vec![passing.clone()]), ["Ready=False Pending", "Reconciling=True Pending"]);
        assert_eq!(finished(vec![passing, stalled("A"), stalled("B")]), ["Ready=False A", "Stalled=True A"]);
    }

    #[test]
    fn messages_are_bounded() {
        assert_eq!(listed(&[1, 2, 3, 4, 5, 6, 7]), "1; 2; 3; 4; 5; and 2 more");
        assert_eq!(shortened("éééé", 8), "éééé");
        assert_eq!(shortened("ééééé", 8), "éé…");
    }
}
