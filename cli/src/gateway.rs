//! `sluicegate gateway`.

use std::{net::SocketAddr, num::NonZeroUsize, path::PathBuf, process::ExitCode, time::Duration};

use clap::{ArgGroup, ValueEnum, builder::BoolishValueParser};
use sluicegate_gateway::{Config, DecisionLogLevel, Gateway, Source, TlsFiles};
use tokio::signal::unix::{SignalKind, signal};

/// How long Kubernetes may take to stop sending connections to a pod that is going.
const SIGTERM_GRACE: Duration = Duration::from_secs(5);

/// Serve one policy: decide each request, and filter each response
#[derive(Debug, clap::Args)]
#[command(
    group = ArgGroup::new("source").required(true).multiple(true).args(["files", "bundle", "policy"]),
    after_help = "Examples:\n  sluicegate gateway -f policy.yaml\n  sluicegate gateway --policy offers --namespace shop --listen 0.0.0.0:8080"
)]
pub(crate) struct Args {
    /// Manifests to serve and watch, with no cluster: files, folders, or - for stdin
    #[arg(short = 'f', long = "file", value_name = "PATH", num_args = 1.., env = "SLUICEGATE_FILE")]
    files: Vec<PathBuf>,
    /// A folder that holds a mounted copy of the policy's ConfigMap
    #[arg(long, value_name = "DIR", env = "SLUICEGATE_BUNDLE", conflicts_with = "files")]
    bundle: Option<PathBuf>,
    /// The policy whose ConfigMap is watched through the API. With -f, the one to serve among several. With
    /// --bundle, the only one accepted
    #[arg(long, value_name = "NAME", env = "SLUICEGATE_POLICY")]
    policy: Option<String>,
    /// The ConfigMap's namespace [default: that of the pod, or of the kube context]
    #[arg(short, long, value_name = "NS", env = "SLUICEGATE_NAMESPACE")]
    namespace: Option<String>,
    /// Where callers connect
    #[arg(long, value_name = "ADDRESS", env = "SLUICEGATE_LISTEN", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Where /healthz, /readyz, /metrics and /status are
    #[arg(long, value_name = "ADDRESS", env = "SLUICEGATE_ADMIN_LISTEN", default_value = "127.0.0.1:9090")]
    admin_listen: SocketAddr,
    /// Where another proxy may ask for verdicts
    #[arg(long, value_name = "ADDRESS", env = "SLUICEGATE_AUTHZ_LISTEN")]
    authz_listen: Option<SocketAddr>,
    /// Judge the request named in X-Forwarded-Method and X-Forwarded-Uri, as nginx, Caddy and Traefik send it
    #[arg(long, env = "SLUICEGATE_AUTHZ_FORWARDED", requires = "authz_listen", value_parser = BoolishValueParser::new())]
    authz_forwarded: bool,
    /// How many threads serve requests [default: the CPU quota]
    #[arg(long, value_name = "N", env = "SLUICEGATE_WORKERS")]
    workers: Option<NonZeroUsize>,
    /// The folder that holds the files of secretRefs and Casbin policies
    #[arg(long, value_name = "DIR", env = "SLUICEGATE_MOUNT_DIR", default_value = "/etc/sluicegate")]
    mount_dir: PathBuf,
    /// A PEM certificate chain, which makes --listen speak TLS
    #[arg(long, value_name = "FILE", env = "SLUICEGATE_TLS_CERT", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(long, value_name = "FILE", env = "SLUICEGATE_TLS_KEY", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Which decisions are written to stdout, as JSON lines
    #[arg(long, value_name = "WHICH", env = "SLUICEGATE_DECISION_LOG", default_value = "denied")]
    decision_log: Logged,
    /// The most that all buffered bodies may hold together
    #[arg(long, value_name = "BYTES", env = "SLUICEGATE_MAX_BUFFERED_BYTES", default_value = "268435456")]
    max_buffered_bytes: NonZeroUsize,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Logged {
    All,
    Denied,
    Off,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    crate::logging::init("info");
    let signals = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    // Handlers come before the gateway starts, so that a signal never kills it without a drain.
    let (mut terminate, mut interrupt) = {
        let _context = signals.enter();
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?)
    };
    let gateway = Gateway::start(args.into_config())?;
    let grace = signals.block_on(async {
        tokio::select! {
            _ = terminate.recv() => SIGTERM_GRACE,
            _ = interrupt.recv() => Duration::ZERO,
        }
    });
    tracing::info!("draining");
    // A person who presses Ctrl-C again has waited enough.
    std::thread::spawn(move || {
        signals.block_on(interrupt.recv());
        std::process::exit(130);
    });
    gateway.drain(grace);
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn into_config(self) -> Config {
        let mut config = Config::new(match (self.bundle, self.policy) {
            // A bundle does not name its namespace, so only the NAME of `NAMESPACE/NAME` can be compared.
            (Some(directory), policy) => match policy.as_deref().and_then(|policy| policy.rsplit('/').next()) {
                None | Some("") => Source::Bundle(directory),
                Some(name) => Source::BundleOf { policy: name.into(), directory },
            },
            (None, Some(policy)) if self.files.is_empty() => Source::ConfigMap { policy, namespace: self.namespace },
            (None, policy) => Source::Files { paths: self.files, policy },
        });
        config.listen = self.listen;
        config.admin_listen = self.admin_listen;
        config.authz_listen = self.authz_listen;
        config.authz_forwarded = self.authz_forwarded;
        config.workers = self.workers.unwrap_or(config.workers);
        config.mount_dir = self.mount_dir;
        config.tls = self.tls_cert.zip(self.tls_key).map(|(certificate, key)| TlsFiles { certificate, key });
        config.max_buffered_bytes = self.max_buffered_bytes.get();
        config.decision_log = match self.decision_log {
            Logged::All => DecisionLogLevel::All,
            Logged::Denied => DecisionLogLevel::Denied,
            Logged::Off => DecisionLogLevel::Off,
        };
        config
    }
}
