//! `sluicegate demo`.

mod api;
mod issuer;
mod loopback;
mod tour;

use std::{fs, io, net::Ipv4Addr, num::NonZeroUsize, path::PathBuf, process::ExitCode, sync::Arc, time::Duration};

use anyhow::Context;
use http::Request;
use serde_json::Value;
use sluicegate_engine::Compiler;
use sluicegate_gateway::{Config, DecisionLogLevel, Gateway, Source};
use sluicegate_manifest::Manifests;
use tokio::signal::unix::{SignalKind, signal};

use self::{api::Api, issuer::Issuer, tour::Tour};
use crate::{
    check::render,
    terminal::{self, DOUBTFUL, Palette, STRONG},
};

const POLICY: &str = include_str!("policy.yaml");
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Show what one DataPolicy lets three callers read and write
///
/// Starts an API of employees, a token issuer and a gateway on loopback. It needs nothing else, and leaves nothing behind.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate demo
  sluicegate demo --once")]
pub(crate) struct Args {
    /// Exit after the first answers
    #[arg(long)]
    once: bool,
}

struct Demo {
    gateway: Gateway,
    api: Arc<Api>,
    issuer: Arc<Issuer>,
    policy: PathBuf,
    palette: Palette,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    crate::logging::init("off");
    // The gateway has threads of its own. This one runs the API, the issuer and the callers.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut interrupt, mut terminate) = {
        let _context = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    let api = runtime.block_on(Api::start()).context("cannot start the API")?;
    let issuer = runtime.block_on(Issuer::start()).context("cannot start the token issuer")?;
    let folder = tempfile::Builder::new().prefix("sluicegate-").tempdir().context("cannot make a temporary folder")?;
    let policy = folder.path().join("policy.yaml");
    fs::write(&policy, POLICY.replace("$API", &api.url).replace("$ISSUER", &issuer.url))?;
    let gateway = Gateway::start(config(policy.clone()))?;
    let demo = Demo { gateway, api, issuer, policy, palette: Palette::of(&io::stdout()) };
    runtime.block_on(async {
        tokio::select! {
            shown = demo.show(args.once) => shown,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })?;
    Ok(ExitCode::SUCCESS)
}

fn config(policy: PathBuf) -> Config {
    let mut config = Config::new(Source::Files { paths: vec![policy], policy: None });
    config.listen = (Ipv4Addr::LOCALHOST, 0).into();
    config.admin_listen = config.listen;
    config.workers = NonZeroUsize::MIN;
    config.decision_log = DecisionLogLevel::Off;
    config
}

impl Demo {
    async fn show(&self, once: bool) -> anyhow::Result<()> {
        let mut shown = self.reload_state().await?;
        let title =
            "The API lets anyone read and write every employee. One DataPolicy decides what each caller can do.";
        terminal::print(format_args!("{title}\n\n{}", self.tour().await?))?;
        if once {
            return Ok(());
        }
        terminal::print(self.invitation())?;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let state = self.reload_state().await?;
            if state != shown {
                terminal::print(if state.is_ok() { self.reloaded().await? } else { self.rejected() })?;
                shown = state;
            }
        }
    }

    async fn tour(&self) -> anyhow::Result<String> {
        Tour { gateway: self.gateway.address(), api: &self.api, issuer: &self.issuer, palette: self.palette }
            .run()
            .await
    }

    fn invitation(&self) -> String {
        let (gateway, issuer) = (self.gateway.address(), &self.issuer.url);
        let curl = |path: &str, role: &str| {
            format!(r#"  curl {gateway}{path} --oauth2-bearer "$(curl -s {issuer}/token/{role})""#)
        };
        format!(
            "\nTry it in another terminal, as member, hr or support. The second line tries to delete another \
             tenant's row.\n{}\n{} -X DELETE\n\
             Edit {} while this runs, and the answers follow.\n\
             For a start, take out the first `hide: [salary]`. Ctrl-C stops the demo.",
            curl("/employees", "member"),
            curl("/employees/1", "hr"),
            self.palette.paint(STRONG, self.policy.display()),
        )
    }

    async fn reloaded(&self) -> anyhow::Result<String> {
        let title = self.palette.paint(STRONG, "The gateway has taken up your change, with no restart.");
        Ok(format!("\n{title}\n\n{}", self.tour().await?))
    }

    fn rejected(&self) -> String {
        let errors = Manifests::read(std::slice::from_ref(&self.policy)).compile(&Compiler::default(), None).err();
        let errors = render::diagnostics(&errors.unwrap_or_default(), self.palette);
        format!("\n{errors}{}", self.palette.paint(DOUBTFUL, "The gateway goes on with the last good policy."))
    }

    /// The revision that is served, or why the last change is not.
    async fn reload_state(&self) -> anyhow::Result<Result<Value, Value>> {
        let request = Request::get("/status").body(String::new())?;
        let (_, mut status) = loopback::send(self.gateway.admin_address(), request).await?;
        let refused = status["lastReload"]["ok"] == false;
        Ok(if refused { Err(status["lastReload"]["errors"].take()) } else { Ok(status["revision"].take()) })
    }
}
