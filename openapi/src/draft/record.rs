//! A DataPolicy for each type of row.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use sluicegate_crds::{DataPolicySpec, Grant};

use super::{ADMIN, Drafted, collection::Collection, words};
use crate::{description::Description, schema::SchemaId, shape::Shape};

/// How deep in a row an embedded row is looked for.
const MAX_DEPTH: usize = 2;
const TENANTS: &str = "tenant tenantid org orgid organization organizationid accountid companyid workspaceid";
const OWNERS: &str = "owner ownerid userid login username author authorid createdby";
const SECRETS: &str = "salary password passwordhash secret token ssn iban cost margin";

pub(super) struct Records<'c, 'd> {
    collections: &'c [Collection<'d>],
    records: Vec<Record>,
    /// For each collection, a place in `records`.
    record_of: Vec<usize>,
    by_schema: HashMap<SchemaId, usize>,
}

/// One type of row.
struct Record {
    name: String,
    /// Places among the collections. There is at least one.
    collections: Vec<usize>,
    /// Each field that holds rows, with their place among the records.
    nested: BTreeMap<String, usize>,
    notes: Vec<String>,
}

impl<'c, 'd> Records<'c, 'd> {
    pub(super) fn new(collections: &'c [Collection<'d>], mut name: impl FnMut(&str) -> String) -> Self {
        let mut all = Self { collections, records: Vec::new(), record_of: Vec::new(), by_schema: HashMap::default() };
        for (index, collection) in collections.iter().enumerate() {
            let known = collection.row.origin().and_then(|origin| all.by_schema.get(&origin).copied());
            let record = known.unwrap_or_else(|| {
                let name = name(collection.row.name().unwrap_or(&format!("{} row", collection.plural())));
                all.records.push(Record { name, collections: Vec::new(), nested: BTreeMap::new(), notes: Vec::new() });
                all.records.len() - 1
            });
            all.records[record].collections.push(index);
            all.record_of.push(record);
            all.by_schema.extend(collection.row.origin().map(|origin| (origin, record)));
        }
        for (collection, record) in collections.iter().zip(&all.record_of) {
            if let Some(origin) = collection.listed.origin() {
                all.by_schema.entry(origin).or_insert(*record);
            }
        }
        for record in 0..all.records.len() {
            (all.records[record].nested, all.records[record].notes) = all.embedded(&all.records[record]);
        }
        all
    }

    pub(super) fn name_of(&self, collection: usize) -> &str {
        &self.records[self.record_of[collection]].name
    }

    pub(super) fn nested_fields(&self, collection: usize) -> Vec<&str> {
        self.records[self.record_of[collection]].nested.keys().map(String::as_str).collect()
    }

    /// The DataPolicy whose rows an answer is, or holds near its top.
    pub(super) fn returned_in(&self, answer: Shape) -> Option<&str> {
        let answer = answer.through_arrays();
        let mut found = self.declared_type(&answer);
        answer.walk(1, |_, member| {
            found = found.or_else(|| self.declared_type(member));
            false
        });
        found.map(|record| &*self.records[record].name)
    }

    /// Each writable field whose name points to another collection, such as `manager_id`, with that collection's index.
    pub(super) fn references(&self, description: &'d Description, own: usize) -> impl Iterator<Item = (String, usize)> {
        let (collection, record) = (&self.collections[own], &self.records[self.record_of[own]]);
        let variables = collection.variables();
        collection.writable(description).into_iter().filter_map(move |field| {
            let noun = field.strip_suffix("_id").or(field.strip_suffix("Id"))?;
            let has_type = |record: &&Record| self.row(record).name().is_some_and(|it| it.eq_ignore_ascii_case(noun));
            let target =
                record.nested.get(noun).map(|&it| &self.records[it]).or_else(|| self.records.iter().find(has_type))?;
            // A lookup takes its other variables from the write's path, and a create's path lacks the last variable.
            let can_look_up = |other: &&usize| {
                let other = &self.collections[**other];
                let is_given = |name: &&str| variables[..variables.len() - 1].contains(name);
                other.key == "id" && other.variables().iter().rev().skip(1).all(is_given)
            };
            Some((field.to_owned(), *target.collections.iter().find(can_look_up)?))
        })
    }

    pub(super) fn policies(&self, description: &'d Description) -> impl Iterator<Item = Drafted> {
        self.records.iter().map(move |record| {
            let collections = || record.collections.iter().map(|&index| &self.collections[index]);
            let actions = [
                ("read", true),
                ("create", collections().any(|it| it.create.is_some())),
                ("update", collections().any(|it| it.put.or(it.patch).is_some())),
                ("delete", collections().any(|it| it.delete.is_some())),
            ];
            let mut seen = HashSet::default();
            let writable = collections().flat_map(|collection| collection.writable(description));
            let grant = Grant {
                name: Some("admins".into()),
                roles: vec![ADMIN.into()],
                actions: actions.iter().filter(|(_, exists)| *exists).map(|(action, _)| (*action).into()).collect(),
                write: writable.filter(|name| seen.insert(*name)).map(str::to_owned).collect(),
                ..Grant::default()
            };
            let nested = record.nested.iter().map(|(field, other)| (field.clone(), self.records[*other].name.clone()));
            let spec = DataPolicySpec { grants: vec![grant], nested: nested.collect() };
            let fields = format!("Fields: {}", Vec::from_iter(self.row(record).names()).join(", "));
            let drafted = Drafted::new(record.name.clone(), spec, [&[fields], &record.notes[..]].concat());
            Drafted { next_grant: next_grant(self.row(record)), ..drafted }
        })
    }

    fn row(&self, record: &Record) -> &Shape<'d> {
        &self.collections[record.collections[0]].row
    }

    /// The record whose schema an object has, itself or as one of its alternatives.
    fn declared_type(&self, object: &Shape) -> Option<usize> {
        object.parts.iter().find_map(|part| self.by_schema.get(part).copied())
    }

    fn embedded(&self, record: &Record) -> (BTreeMap<String, usize>, Vec<String>) {
        let (mut nested, mut notes) = (BTreeMap::new(), Vec::new());
        self.row(record).walk(MAX_DEPTH, |path, object| {
            // A key with a dot in it makes a path that leads to another object, or to none.
            let leads_here = || self.row(record).at(path.split('.')).is_some_and(|found| found.parts == object.parts);
            if !path.split('.').all(words::is_nameable) || !leads_here() {
                return false;
            }
            let found = self.declared_type(object).or_else(|| {
                let mut alike = (0..self.records.len()).filter(|&it| object.is_part_of(self.row(&self.records[it])));
                let only = alike.next().filter(|_| alike.next().is_none())?;
                notes.push(format!(
                    "`{path}` is taken for a row of `{}`, whose fields it has.",
                    self.records[only].name
                ));
                Some(only)
            });
            nested.extend(found.map(|found| (path.to_owned(), found)));
            found.is_none()
        });
        let outer: Vec<_> = nested.keys().map(|path| format!("{path}.")).collect();
        nested.retain(|path, _| !outer.iter().any(|outer| path.starts_with(outer)));
        (nested, notes)
    }
}

/// A grant for ordinary users, with the fields that this type seems to have for that.
fn next_grant(row: &Shape) -> Vec<String> {
    let is_identifier = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let among = |list: &'static str| {
        let scalars = row.members().filter(|(_, member)| !member.is_object && !member.is_array).map(|(name, _)| name);
        scalars.filter(is_identifier).filter(move |name| words::is_among(name, list))
    };
    let tenant = among(TENANTS).next().map(|field| format!("  where: row.{field} == request.claims.{field}"));
    let owner = || among(OWNERS).next().map(|field| format!("  where: row.{field} == principal"));
    let head = ["- name: members", "  roles: [member]", "  actions: [read]"].map(String::from);
    let hide = format!("  hide: [{}]", Vec::from_iter(among(SECRETS)).join(", "));
    head.into_iter().chain(tenant.or_else(owner)).chain([hide]).collect()
}
