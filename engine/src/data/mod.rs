//! Data policies: who may read and write which rows and fields of a JSON API.
//!
//! A [`DataPolicy`] holds the grants, and a [`Layout`] says how one endpoint lays out its rows. For each request,
//! [`Grants`] picks those that apply to the caller. A [`Reading`] then filters the answer by them, and [`write`] judges
//! a change. Nothing here does I/O: the flow makes the lookups.

mod collection;
mod document;
mod field;
mod grants;
pub(crate) mod headers;
mod layout;
mod links;
mod mask;
mod notes;
mod output;
mod policy;
mod query;
mod reading;
mod rows;
mod view;
pub(crate) mod write;

pub use self::notes::Notes;
pub(crate) use self::{
    collection::{Collection, Operation, RowKey, last_segment, without_parameters},
    document::Shown,
    field::Field,
    grants::{Grants, denied},
    layout::Layout,
    links::Links,
    policy::{CREATE, DELETE, DataPolicies, DataPolicy, Grant, READ, UPDATE},
    query::Use,
    reading::{Reading, Subject},
    rows::Caller,
    view::Sight,
};
