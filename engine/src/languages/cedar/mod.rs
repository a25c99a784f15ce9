//! Cedar as an engine.

mod annotations;
mod depth;
mod diagnostics;
mod schema;
mod store;
#[cfg(test)]
mod tests;
mod work;

use std::{collections::HashMap, error::Error};

use cedar_policy::{
    ActionConstraint, AuthorizationError, Authorizer, Context, Effect, PolicyId, PolicySet, Request,
    ResourceConstraint, Response, RestrictedExpression,
};
use sluicegate_crds::CedarSource;

use self::{
    store::{Scene, Store},
    work::WorkBound,
};
use super::{Decision, Denial, Engine, Evaluation, Mutation};
use crate::{
    base::{finding::Findings, refusal::DEFAULT_DENY_MESSAGE},
    languages::source::SourceError,
    request::call::Call,
};

const POLICIES: &str = "spec.cedar.policies";

pub(crate) struct Cedar {
    policies: PolicySet,
    notes: HashMap<PolicyId, Note>,
    store: Store,
    work: WorkBound,
    /// How much stack an evaluation may need.
    stack: usize,
    is_guard: bool,
}

/// What is kept about a policy, for when it decides or fails.
struct Note {
    position: usize,
    /// Its `@id`, else Cedar's `policy0`, `policy1` and so on.
    name: String,
    forbids: bool,
    mutation: Mutation,
}

impl Cedar {
    pub(crate) fn compile(source: &CedarSource, is_guard: bool, findings: &mut Findings) -> Option<Self> {
        depth::on_large_stack(|| {
            let text = &source.policies;
            let parsed =
                parse(text).map_err(|errors| errors.into_iter().for_each(|error| error.report(POLICIES, findings)));
            let schema = match &source.schema {
                Some(schema) => Some(schema::compile(schema, findings)?),
                None => None,
            };
            let (policies, stack) = parsed.ok()?;
            if let Some(schema) = &schema {
                schema::validate(&policies, text, schema, findings);
            }
            let notes = policies.policies().enumerate().map(|(position, policy)| {
                let name = policy.annotation("id").map_or_else(|| policy.id().to_string(), String::from);
                let mutation = annotations::read(policy, text, findings);
                (policy.id().clone(), Note { position, name, forbids: policy.effect() == Effect::Forbid, mutation })
            });
            let notes = notes.collect();
            let store = Store::compile(&source.entities, schema.as_ref(), &policies, findings)?;
            Some(Self { policies, notes, store, work: WorkBound::of(text), stack, is_guard })
        })
    }

    fn authorize(&self, call: &Call) -> Result<Response, Box<dyn Error>> {
        let Scene { principal, action, resource, entities } = self.store.scene(call)?;
        let attributes = call.attributes();
        let strings = attributes.iter().map(|(name, value)| (*name, &**value));
        self.work.check(strings.chain([("id", resource.id().unescaped())]))?;
        let context = Context::from_pairs(
            attributes.into_iter().map(|(name, value)| (name.into(), RestrictedExpression::new_string(value.into()))),
        )?;
        // A schema does not check the request: a token has claims that no schema lists.
        let request = Request::new(principal, action, resource, context, None)?;
        Ok(Authorizer::new().is_authorized(&request, &self.policies, &entities))
    }

    fn decision(&self, response: &Response) -> Decision {
        let mut deciding: Vec<&Note> = response.diagnostics().reason().map(|id| &self.notes[id]).collect();
        deciding.sort_unstable_by_key(|note| note.position);
        if let Some(forbid) = deciding.iter().find(|note| note.forbids) {
            return Decision::Deny(Denial::Refusal(Some(format!("{DEFAULT_DENY_MESSAGE} {}", forbid.name))));
        }
        // Skipping a `permit` that failed usually narrows access. It widens it in a deny guard, or if that `permit`
        // redacts what another one shows.
        let may_widen = |note: &Note| {
            note.forbids || if deciding.is_empty() { self.is_guard } else { note.mutation.changes_body() }
        };
        let failures = response
            .diagnostics()
            .errors()
            .map(|AuthorizationError::PolicyEvaluationError(error)| (&self.notes[error.policy_id()], error.inner()));
        if let Some((note, cause)) = failures.filter(|(note, _)| may_widen(note)).min_by_key(|(note, _)| note.position)
        {
            return Decision::fail(format_args!("policy {}: {cause}", note.name));
        }
        if response.decision() == cedar_policy::Decision::Deny {
            return Decision::refuse();
        }
        let mut mutation = Mutation::default();
        deciding.iter().for_each(|note| mutation.merge(note.mutation.clone()));
        if mutation == Mutation::default() { Decision::Allow } else { Decision::Mutate(mutation) }
    }
}

impl Engine for Cedar {
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a> {
        let decide = || self.authorize(call).map_or_else(Decision::fail, |response| self.decision(&response));
        stacker::maybe_grow(self.stack, self.stack, decide).into()
    }

    fn may_change_body(&self) -> bool {
        self.notes.values().any(|note| !note.forbids && note.mutation.changes_body())
    }

    fn may_read_endpoint(&self) -> bool {
        false
    }
}

/// Whether any of these policies depends on the request's action or resource.
pub fn reads_action_or_resource(text: &str) -> Result<bool, SourceError> {
    depth::on_large_stack(|| {
        let (policies, _) = parse(text).map_err(|mut errors| errors.swap_remove(0))?;
        let in_scope = policies.policies().any(|policy| {
            policy.action_constraint() != ActionConstraint::Any
                || policy.resource_constraint() != ResourceConstraint::Any
        });
        // Each scope names both once. Any other mention is a condition's, unless it follows a dot.
        let tokens: Vec<_> = depth::tokens(text).map(|(_, token)| token).collect();
        let mentions = tokens
            .windows(2)
            .filter(|pair| matches!(pair[1], "action" | "resource") && !matches!(pair[0], "." | "has" | "@"));
        Ok(in_scope || mentions.count() > 2 * policies.policies().count())
    })
}

/// The policies and the stack that they need, or at least one error.
fn parse(text: &str) -> Result<(PolicySet, usize), Vec<SourceError>> {
    let stack = depth::stack_for_policies(text).map_err(|error| vec![error])?;
    let policies = depth::without_byte_order_mark(text).parse::<PolicySet>();
    let policies = policies.map_err(|errors| {
        errors.iter().take(diagnostics::MAX_REPORTED).map(|error| diagnostics::locate(text, error)).collect::<Vec<_>>()
    })?;
    if policies.templates().next().is_some() {
        let slot = depth::tokens(text).find(|(_, token)| *token == "?").map_or(0, |(at, _)| at);
        return Err(vec![SourceError::new(
            text,
            slot..slot + 1,
            "this is a template, and nothing links it, so it would never apply",
        )]);
    }
    Ok((policies, stack))
}
