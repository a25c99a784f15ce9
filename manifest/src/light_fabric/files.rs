//! Tells Light-Fabric's documents from others, and from each other.

use std::path::Path;

use super::settings;
use crate::{foreign::Item, source::Place};

pub(super) const RULE_FIELDS: [&str; 2] = ["ruleBodies", "endpointRules"];

/// Light-Fabric's documents, by their part.
#[derive(Debug, Default)]
pub struct Files {
    pub(super) access_control: Vec<Item>,
    pub(super) rule: Vec<Item>,
    pub(super) values: Vec<Item>,
}

#[derive(Clone, Copy)]
enum Part {
    AccessControl,
    Rule,
    Values,
}

impl Files {
    /// Takes a document if its file's name or its keys say that it is Light-Fabric's.
    pub fn offer(&mut self, document: Item) -> bool {
        let list = match part_by_name(Path::new(document.source.name())).or_else(|| part_by_keys(&document)) {
            Some(Part::AccessControl) => &mut self.access_control,
            Some(Part::Rule) => &mut self.rule,
            Some(Part::Values) => &mut self.values,
            None => return false,
        };
        list.push(document);
        true
    }

    /// The start of the first document that holds policy. `None` for a `values.yaml` without any, which may be Helm's.
    pub fn place(&self) -> Option<Place> {
        let projecting = self.values.iter().filter(|document| projects_policy(document));
        self.access_control.iter().chain(&self.rule).chain(projecting).next().map(Item::place)
    }

    /// A document that looks like settings only by its keys, when no other file is Light-Fabric's. It may belong to
    /// another program.
    pub(crate) fn stray_settings(&self) -> Option<&Item> {
        let is_alone = self.rule.is_empty() && !self.values.iter().any(projects_policy);
        self.access_control.iter().find(|document| is_alone && !has_known_name(Path::new(document.source.name())))
    }
}

/// Whether `path` is named as one of Light-Fabric's three files.
pub fn has_known_name(path: &Path) -> bool {
    part_by_name(path).is_some()
}

fn part_by_name(path: &Path) -> Option<Part> {
    let name = path.file_name()?.to_str()?.to_lowercase();
    match name.strip_suffix(".yml").or_else(|| name.strip_suffix(".yaml"))? {
        "access-control" => Some(Part::AccessControl),
        "rule" => Some(Part::Rule),
        "values" => Some(Part::Values),
        _ => None,
    }
}

fn part_by_keys(document: &Item) -> Option<Part> {
    // Ignore case, so that a misspelt key is reported and not skipped.
    let has = |field: &&str| document.node.members().any(|(name, ..)| name.eq_ignore_ascii_case(field));
    let has_any = |fields: &[&str]| fields.iter().any(has);
    if has_any(&RULE_FIELDS) {
        Some(Part::Rule)
    } else if has_any(settings::TELLING_FIELDS) {
        Some(Part::AccessControl)
    } else {
        projects_policy(document).then_some(Part::Values)
    }
}

fn projects_policy(values: &Item) -> bool {
    values.node.members().any(|(name, _, value)| match name.split_once('.') {
        Some(("rule", field)) => RULE_FIELDS.iter().any(|known| field.starts_with(known)),
        None if name == "rule" => RULE_FIELDS.iter().any(|field| value.get(field).is_some()),
        Some((section, _)) => section == "access-control",
        None => name == "access-control",
    })
}
