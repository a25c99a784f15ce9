//! What a caller has asked to read, and by which grants the answer is filtered.

use std::sync::Arc;

use http::StatusCode;
use sluicegate_crds::Object;

use super::{
    document::{self, Shown},
    grants::Grants,
    layout::Layout,
    links::Links,
    notes::Notes,
    policy::DataPolicies,
    query,
    rows::Caller,
};
use crate::{base::refusal::Refusal, filter::Withheld, request::call::Call};

#[derive(Debug)]
pub(crate) struct Reading {
    pub(crate) layout: Arc<Layout>,
    pub(crate) readers: Grants,
    pub(crate) subject: Subject,
}

/// What an answer should hold.
#[derive(Debug)]
pub(crate) enum Subject {
    /// Every row must satisfy the grants in `covering`, which are indexes into those that apply. They are all that
    /// cover the list, except in `Audit` mode.
    List { covering: Vec<usize>, is_covered: bool },
    /// In a collection, the row must have `key`.
    Row { key: Option<String> },
    /// The answer to a write. An error may repeat what was sent, so it matters whether the caller sees all of that.
    /// `reader` is the GET that the `read` grants were bound to.
    Written { sends_hidden: bool, reader: Box<Call> },
}

impl Reading {
    /// Judges the query of a list, and gives the one that the API gets.
    pub(crate) fn list(
        layout: &Arc<Layout>,
        readers: Grants,
        query: &str,
        notes: &mut Notes,
    ) -> Result<(Self, String), Refusal> {
        let parameters = query::parse(query)?;
        let accepted = layout.query.accept_for_list(&parameters, &readers, notes)?;
        let query = accepted.encode(&parameters);
        Ok((Self { layout: layout.clone(), readers, subject: Subject::list(accepted.covering) }, query))
    }

    /// Judges a tool's arguments. Gives the pins that must be among them.
    pub(crate) fn tool(
        layout: &Arc<Layout>,
        readers: Grants,
        arguments: &Object,
        notes: &mut Notes,
    ) -> Result<(Self, Object), Refusal> {
        let parameters = query::of_arguments(arguments, &layout.query)?;
        if layout.rows_at.is_none() {
            layout.query.accept_for_row(&parameters)?;
            return Ok((Self { layout: layout.clone(), readers, subject: Subject::Row { key: None } }, Object::new()));
        }
        let accepted = layout.query.accept_for_list(&parameters, &readers, notes)?;
        let pins = accepted.typed_pins();
        Ok((Self { layout: layout.clone(), readers, subject: Subject::list(accepted.covering) }, pins))
    }

    /// For a request that goes on as it came. The API cannot ignore a pin that it never gets, so its rows are held
    /// only to the grants whose pins the caller gave.
    pub(crate) fn without_gateways_pins(mut self, call: &Call) -> Self {
        let Subject::List { covering, .. } = &mut self.subject else { return self };
        let rules = &self.layout.query;
        let given = match call.tool() {
            Some(tool) => query::of_arguments(&tool.arguments, rules),
            None => query::parse(call.query()),
        };
        let given = given.unwrap_or_default();
        covering.retain(|&place| self.readers.get(place).is_covered_by(|path, pin| rules.gives_pin(&given, path, pin)));
        self
    }

    /// What the caller sees of a 2xx body.
    pub(crate) fn filter(
        &self,
        body: &[u8],
        policies: &DataPolicies,
        links: &Links,
        notes: &mut Notes,
    ) -> Result<Shown, Withheld> {
        let call = match &self.subject {
            Subject::Written { reader, .. } => reader,
            _ => links.call,
        };
        let caller = Caller { call, readers: &self.readers, policies };
        document::filter(body, &self.layout, &self.subject, caller, links, notes)
    }

    /// Whether `rowsAt` says that a list has nothing around its rows.
    pub(crate) fn is_bare_list(&self) -> bool {
        self.subject.is_list() && self.layout.rows_at.as_ref().is_some_and(Vec::is_empty)
    }

    /// Notes that an answer was delivered. If it is a list with no row to show, every grant counts as having served.
    pub(crate) fn note_delivered(&self, notes: &mut Notes) {
        if self.subject.is_list() && notes.served.is_empty() {
            self.readers.iter().for_each(|reader| notes.serve(&reader.grant.label));
        }
    }

    /// Why the body of an error with this status must not reach the caller, even as JSON.
    pub(crate) fn objection_to_error(&self, status: StatusCode) -> Option<&'static str> {
        match self.subject {
            _ if !self.layout.pass_errors.contains(&status) => Some("its status is not in `data.passErrors`"),
            Subject::Written { sends_hidden: true, .. } => Some("it may repeat a hidden value that the gateway sent"),
            _ => None,
        }
    }
}

impl Layout {
    /// Judges the query of any operation but a list, and gives the one that the API gets.
    pub(crate) fn row_query(&self, query: &str) -> Result<String, Refusal> {
        let parameters = query::parse(query)?;
        self.query.accept_for_row(&parameters)?;
        Ok(query::encode(parameters))
    }
}

impl Subject {
    fn list(covering: Vec<usize>) -> Self {
        Self::List { is_covered: !covering.is_empty(), covering }
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self, Self::List { .. })
    }

    /// Whether the API was asked only for rows that the caller may see.
    pub(crate) fn is_covered(&self) -> bool {
        matches!(self, Self::List { is_covered: true, .. })
    }

    pub(super) fn is_covered_by(&self, grant: usize) -> bool {
        matches!(self, Self::List { covering, .. } if covering.binary_search(&grant).is_ok())
    }
}
