//! `sluicegate demo`.

mod servers;
mod table;

use std::{
    fs, io,
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::PathBuf,
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use bytes::Bytes;
use http::{Request, StatusCode, header};
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use sluicegate_crds::Object;
use sluicegate_engine::Compiler;
use sluicegate_gateway::{Config, DecisionLogLevel, Gateway, Source};
use sluicegate_manifest::Manifests;
use tokio::{
    net::TcpStream,
    signal::unix::{SignalKind, signal},
};

use self::servers::Issuer;
use crate::{
    check::render,
    terminal::{self, DOUBTFUL, Palette, STRONG},
};

const POLICY: &str = include_str!("policy.yaml");
const ROLES: [&str; 3] = ["offer-admin", "offer-viewer", "guest"];
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Show three callers getting three answers to one call
///
/// Starts an offers API, a token issuer and a gateway on loopback. It needs nothing else, and leaves nothing behind.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate demo
  sluicegate demo --once")]
pub(crate) struct Args {
    /// Exit after the tables
    #[arg(long)]
    once: bool,
}

struct Demo {
    gateway: Gateway,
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
    let api = runtime.block_on(servers::start_api()).context("cannot start the offers API")?;
    let issuer = runtime.block_on(Issuer::start()).context("cannot start the token issuer")?;
    let folder = tempfile::Builder::new().prefix("sluicegate-").tempdir().context("cannot make a temporary folder")?;
    let policy = folder.path().join("policy.yaml");
    fs::write(&policy, POLICY.replace("$API", &api).replace("$ISSUER", &issuer.url))?;
    let gateway = Gateway::start(config(policy.clone()))?;
    let demo = Demo { gateway, issuer, policy, palette: Palette::of(&io::stdout()) };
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
            "Three callers send GET /offers. The API gives each the same answer, and sluicegate decides what they see.";
        terminal::print(format_args!("{title}\n\n{}", self.tables().await?))?;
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

    async fn tables(&self) -> anyhow::Result<String> {
        let offers: Vec<Object> = serde_json::from_str(servers::OFFERS)?;
        let mut tables = Vec::new();
        for role in ROLES {
            let (status, body) = get(self.gateway.address(), "/offers", Some(self.issuer.token(role))).await?;
            tables.push(table::render(role, status, &body, &offers, self.palette));
        }
        Ok(tables.join("\n\n"))
    }

    fn invitation(&self) -> String {
        let (gateway, issuer) = (self.gateway.address(), &self.issuer.url);
        let curl = |role| {
            format!(r#"  curl http://{gateway}/offers -H "Authorization: Bearer $(curl -s {issuer}/token/{role})""#)
        };
        format!(
            "\nTry it in another terminal:\n{}\n\nEdit {} while this runs, and the tables follow.\n\
             For a start, make `colValue: 50` 100, or add guest to `roles`. Ctrl-C stops the demo.",
            ROLES.map(curl).join("\n"),
            self.palette.paint(STRONG, self.policy.display()),
        )
    }

    async fn reloaded(&self) -> anyhow::Result<String> {
        let title = self.palette.paint(STRONG, "The gateway has taken up your change, with no restart.");
        Ok(format!("\n{title}\n\n{}", self.tables().await?))
    }

    fn rejected(&self) -> String {
        let errors = Manifests::read(std::slice::from_ref(&self.policy)).compile(&Compiler::default(), None).err();
        let errors = render::diagnostics(&errors.unwrap_or_default(), self.palette);
        format!("\n{errors}{}", self.palette.paint(DOUBTFUL, "The gateway goes on with the last good policy."))
    }

    /// The revision that is served, or why the last change is not.
    async fn reload_state(&self) -> anyhow::Result<Result<Value, Value>> {
        let (_, mut status) = get(self.gateway.admin_address(), "/status", None).await?;
        let refused = status["lastReload"]["ok"] == false;
        Ok(if refused { Err(status["lastReload"]["errors"].take()) } else { Ok(status["revision"].take()) })
    }
}

/// The status of a GET, and its body as JSON or else as a string.
async fn get(server: SocketAddr, path: &str, token: Option<String>) -> anyhow::Result<(StatusCode, Value)> {
    let stream = TcpStream::connect(server).await.context("cannot reach the demo's gateway")?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let mut request = Request::get(path).header(header::HOST, server.to_string());
    if let Some(token) = token {
        request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
    }
    let (head, body) = sender.send_request(request.body(Empty::<Bytes>::new())?).await?.into_parts();
    let body = body.collect().await?.to_bytes();
    Ok((head.status, serde_json::from_slice(&body).unwrap_or_else(|_| String::from_utf8_lossy(&body).into())))
}
