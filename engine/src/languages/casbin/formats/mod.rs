//! Reads a policy's entries from CSV, JSON, YAML or XML.

mod csv;
mod records;
mod xml;

use std::ops::Range;

use sluicegate_crds::CasbinFormat;

use super::policy::PolicyFault;
use crate::request::media_type;

/// `v0` to `v9`. Further values are ignored.
const MAX_VALUES: usize = 10;

#[derive(Debug)]
pub(super) struct PolicyEntry {
    /// `p`, `g`, `g2` and so on.
    pub(super) kind: String,
    pub(super) values: Vec<String>,
    pub(super) at: Range<usize>,
}

/// The format that a file's extension names, in any case.
pub fn format_of_file(path: &str) -> Option<CasbinFormat> {
    format_named(path.rsplit_once('.')?.1)
}

/// The format of `text/csv`, `application/x-yaml`, `application/policy+json` and the like.
pub(super) fn format_of_content_type(content_type: &str) -> Option<CasbinFormat> {
    let kind = media_type::parse(content_type.as_bytes())?;
    format_named(kind.suffix().unwrap_or(kind.subtype()).as_str().rsplit('-').next()?)
}

fn format_named(name: &str) -> Option<CasbinFormat> {
    match name.to_ascii_lowercase().as_str() {
        "csv" => Some(CasbinFormat::Csv),
        "json" => Some(CasbinFormat::Json),
        "yaml" | "yml" => Some(CasbinFormat::Yaml),
        "xml" => Some(CasbinFormat::Xml),
        _ => None,
    }
}

pub(super) fn read(text: &str, format: CasbinFormat) -> Result<Vec<PolicyEntry>, PolicyFault> {
    let body = text.trim_start_matches('\u{feff}');
    let shift = |at: &Range<usize>| at.start + text.len() - body.len()..at.end + text.len() - body.len();
    let entries = match format {
        CasbinFormat::Csv => csv::read(body),
        CasbinFormat::Json => records::read_json(body),
        CasbinFormat::Yaml => records::read_yaml(body),
        CasbinFormat::Xml => xml::read(body),
    };
    let entries = entries.map_err(|(at, message)| (shift(&at), message))?;
    let is_blank = |entry: &PolicyEntry| entry.kind.is_empty() && entry.values.iter().all(String::is_empty);
    Ok(entries
        .into_iter()
        .filter(|entry| !is_blank(entry))
        .map(|entry| PolicyEntry { at: shift(&entry.at), ..entry })
        .collect())
}
