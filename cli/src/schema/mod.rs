//! `sluicegate schema`.

mod reference;

use std::{fs, path::PathBuf, process::ExitCode};

use anyhow::Context;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};
use sluicegate_crds::{
    API_VERSION, AccessControlPolicySpec, AclPolicySpec, DataPolicySpec, EndpointRuleSpec, Kind, RuleBodySpec,
};

use crate::terminal;

/// The newest draft that every editor knows.
const DRAFT: &str = "http://json-schema.org/draft-07/schema#";

/// Print the JSON Schema of the manifests, for editors
///
/// With no kind, the schema covers all five and lets other kinds be, so it fits a file of several documents.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate schema > sluicegate.schema.json
  sluicegate schema EndpointRule")]
pub(crate) struct Args {
    /// AccessControlPolicy, RuleBody, EndpointRule, AclPolicy or DataPolicy
    #[arg(value_parser = kind, conflicts_with_all = ["dir", "markdown"])]
    kind: Option<Kind>,
    /// Write a file for each kind into this folder
    #[arg(long, conflicts_with = "markdown")]
    dir: Option<PathBuf>,
    /// Print every field as tables of Markdown
    #[arg(long)]
    markdown: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Some(folder) = args.dir {
        let version = API_VERSION.rsplit('/').next().unwrap_or_default();
        for kind in Kind::ALL {
            let file = folder.join(format!("{}_{version}.json", kind.name().to_lowercase()));
            let write = |()| fs::write(&file, format!("{:#}\n", standalone(resource(kind))));
            fs::create_dir_all(&folder).and_then(write).with_context(|| format!("cannot write {}", file.display()))?;
        }
    } else if args.markdown {
        terminal::print(reference::page())?;
    } else {
        terminal::print(format_args!("{:#}", standalone(args.kind.map_or_else(any_resource, resource))))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn kind(name: &str) -> anyhow::Result<Kind> {
    let known = Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name));
    known.ok_or_else(|| anyhow::anyhow!("expected one of {}", Kind::ALL.map(Kind::name).join(", ")))
}

fn standalone(mut schema: Value) -> Value {
    if let Some(keywords) = schema.as_object_mut() {
        keywords.shift_insert(0, "$schema".into(), DRAFT.into());
    }
    schema
}

fn any_resource() -> Value {
    let when = |key: &str, value: &str, then: Value| json!({"if": {"type": "object", "properties": {key: {"const": value}}, "required": [key]}, "then": then});
    let kinds = Kind::ALL.map(|kind| when("kind", kind.name(), resource(kind)));
    let ours = json!({"properties": {"kind": {"enum": Kind::ALL}}, "required": ["kind"], "allOf": kinds});
    let mut schema = when("apiVersion", API_VERSION, ours);
    schema["title"] = "sluicegate resources".into();
    schema
}

fn resource(kind: Kind) -> Value {
    let spec = spec(kind);
    json!({
        "title": kind,
        "description": spec["description"],
        "type": "object",
        "properties": {
            "apiVersion": {"const": API_VERSION},
            "kind": {"const": kind},
            "metadata": {
                "type": "object",
                "properties": {
                    "name": {"type": "string", "description": "The name by which other resources refer to this one."},
                    "namespace": {"type": "string", "description": "References stay within a namespace."},
                },
                "required": ["name"],
            },
            "spec": spec,
            "status": {"type": "object", "description": "Written by the operator."},
        },
        "required": ["apiVersion", "kind", "metadata", "spec"],
        "additionalProperties": false,
    })
}

fn spec(kind: Kind) -> Value {
    let settings = SchemaSettings::draft07().with(|settings| {
        settings.inline_subschemas = true;
        settings.meta_schema = None;
    });
    let generator = settings.into_generator();
    let schema = match kind {
        Kind::AccessControlPolicy => generator.into_root_schema_for::<AccessControlPolicySpec>(),
        Kind::RuleBody => generator.into_root_schema_for::<RuleBodySpec>(),
        Kind::EndpointRule => generator.into_root_schema_for::<EndpointRuleSpec>(),
        Kind::AclPolicy => generator.into_root_schema_for::<AclPolicySpec>(),
        Kind::DataPolicy => generator.into_root_schema_for::<DataPolicySpec>(),
    };
    schema.to_value()
}
