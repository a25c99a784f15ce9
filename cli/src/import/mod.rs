//! `sluicegate import`: prints resources for another product's configuration.
//!
//! Each format adds resources to a [`Draft`], with a message for all that it leaves out. The draft then goes through
//! the same check as any manifest, and is printed only if nothing failed.

mod barbacane;
mod bext;
mod caddy;
mod casbin;
mod draft;
mod inputs;
mod light_fabric;

use std::{path::PathBuf, process::ExitCode};

use sluicegate_crds::Upstream;
use sluicegate_engine::parse_url;

use self::draft::Draft;
use crate::{terminal, yaml};

const EXAMPLES: &str = "\
Examples:
  sluicegate import light-fabric config/ --name offers --upstream http://offers:8080 \\
      --issuer https://login.example.com --audience offers
  sluicegate import barbacane openapi.yaml --upstream http://models:8080 --upstream premium=http://large:8080
  sluicegate import bext bext.toml --anonymous --route 'GET /posts/{id} post:read posts/{id}'

What cannot be carried over is named on stderr. If leaving it out would widen access, nothing is printed and the
exit status is 1.";

/// Print resources for another product's configuration
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The product that the files were written for
    format: Format,
    /// Its files, or a folder that holds them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The policy's name [default: the one in the files, else the format's]
    #[arg(long, value_name = "POLICY")]
    name: Option<String>,
    /// Where allowed requests go. The first is the default; guards pick the others by name
    #[arg(long = "upstream", value_name = "[NAME=]URL", value_parser = upstream)]
    upstreams: Vec<Upstream>,
    /// Accept this issuer's tokens, where the files do not say how callers are authenticated
    #[arg(long, value_name = "URL")]
    issuer: Option<String>,
    /// An audience that a token must name
    #[arg(long = "audience", value_name = "NAME")]
    audiences: Vec<String>,
    /// Let callers without credentials reach the rules, where the files do not say how callers are authenticated
    #[arg(long)]
    anonymous: bool,
    /// For bext: an endpoint, with the action and the resource that the host gave it
    #[arg(long = "route", value_name = "'METHOD PATH ACTION RESOURCE'")]
    routes: Vec<bext::Route>,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Format {
    /// access-control.yml, rule.yml and values.yml
    LightFabric,
    /// An OpenAPI file with x-barbacane-middlewares
    Barbacane,
    /// A Caddyfile with caddy-security's authorization policies
    Caddy,
    /// A model .conf, and a policy in CSV, JSON, YAML or XML
    Casbin,
    /// A TOML file with [plugins.authz_policy], or its .cedar or .cel file
    Bext,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if args.format != Format::Bext && !args.routes.is_empty() {
        eprintln!("error: `--route` is only for bext: the other formats name their own endpoints");
        return Ok(ExitCode::from(2));
    }
    let import = match args.format {
        Format::LightFabric => light_fabric::import,
        Format::Barbacane => barbacane::import,
        Format::Caddy => caddy::import,
        Format::Casbin => casbin::import,
        Format::Bext => bext::import,
    };
    let mut draft = Draft::new(&args);
    if let Err(error) = import(&mut draft) {
        draft.fail(error);
    }
    let (resources, messages) = draft.finish();
    for message in messages {
        eprintln!("{message}");
    }
    let Some(resources) = resources else { return Ok(ExitCode::FAILURE) };
    terminal::print(yaml::manifests(&resources)?.trim_end_matches('\n'))?;
    Ok(ExitCode::SUCCESS)
}

fn upstream(text: &str) -> anyhow::Result<Upstream> {
    let (name, url) = text.split_once('=').filter(|(name, _)| !name.contains("://")).unwrap_or(("api", text));
    parse_url(url)?;
    Ok(Upstream { name: name.into(), url: url.into(), ..Upstream::default() })
}
