//! A gateway that knows one more condition language, `tier`, whose expression is the lowest tier that may call.
//!
//! ```text
//! cargo run --example custom_engine -- gateway/examples/custom_engine.yaml 127.0.0.1:8080
//! ```

use std::{error::Error, process::ExitCode};

use http::{HeaderName, HeaderValue};
use sluicegate_engine::{Call, Decision, Denial, Engine, Evaluation, Mutation};
use sluicegate_gateway::{Config, Gateway, Source};

const TIERS: [&str; 3] = ["bronze", "silver", "gold"];

fn rank(tier: &str) -> Option<usize> {
    TIERS.iter().position(|known| *known == tier)
}

struct Tier {
    lowest: usize,
}

impl Tier {
    /// Runs during validation. An error here keeps the rule from being served.
    fn compile(expression: &str) -> Result<Box<dyn Engine>, String> {
        let lowest = rank(expression).ok_or_else(|| format!("`{expression}` is no tier"))?;
        Ok(Box::new(Self { lowest }))
    }

    fn decide(&self, call: &Call) -> Decision {
        let Some(tier) = call.identity().claims().get("tier").and_then(|claim| claim.as_str()) else {
            return Decision::fail("the caller has no `tier` claim");
        };
        // A bug, left in to show what a panic costs: that request is denied, and the gateway carries on.
        let rank = rank(tier).expect("the issuer gives out only known tiers");
        if rank < self.lowest {
            return Decision::Deny(Denial::Refusal(Some(format!("This needs the {} tier", TIERS[self.lowest]))));
        }
        let Some(next) = TIERS.get(rank + 1) else { return Decision::Allow };
        let mut mutation = Mutation::default();
        mutation.redact.push("forecast".into());
        mutation.headers.push((HeaderName::from_static("x-upgrade-to"), HeaderValue::from_static(next)));
        Decision::Mutate(mutation)
    }
}

impl Engine for Tier {
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a> {
        self.decide(call).into()
    }
}

fn serve() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [manifests, address] = &arguments[..] else { return Err("usage: custom_engine MANIFESTS ADDRESS".into()) };

    let mut config = Config::new(Source::Files { paths: vec![manifests.into()], policy: None });
    config.compiler = config.compiler.with_language("tier", Tier::compile);
    config.listen = address.parse()?;
    config.admin_listen = "127.0.0.1:0".parse()?;

    let gateway = Gateway::start(config)?;
    println!("listening on {}", gateway.address());
    // The gateway has threads of its own.
    loop {
        std::thread::park();
    }
}

fn main() -> ExitCode {
    serve().inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
