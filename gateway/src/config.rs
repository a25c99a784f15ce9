//! What a gateway is started with.

use std::{
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::PathBuf,
    thread,
};

use sluicegate_engine::Compiler;

/// What a gateway is started with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Where the policy comes from.
    pub source: Source,
    /// Where callers connect. Default: `127.0.0.1:8080`.
    pub listen: SocketAddr,
    /// Where `/healthz`, `/readyz`, `/metrics` and `/status` are. Default: `127.0.0.1:9090`.
    pub admin_listen: SocketAddr,
    /// Where another proxy may ask for verdicts.
    pub authz_listen: Option<SocketAddr>,
    /// Whether that proxy names the request in `X-Forwarded-Method` and `X-Forwarded-Uri`.
    pub authz_forwarded: bool,
    /// How many threads serve requests. Default: the CPU quota.
    pub workers: NonZeroUsize,
    /// The folder that holds the files of `secretRef`s and Casbin policies. Default: `/etc/sluicegate`.
    pub mount_dir: PathBuf,
    /// Makes `listen` speak TLS.
    pub tls: Option<TlsFiles>,
    /// Which decisions are written to stdout.
    pub decision_log: DecisionLogLevel,
    /// The most that all buffered bodies may hold together. Default: 256 MiB.
    pub max_buffered_bytes: usize,
    /// Compiles the policy. Replace it to add a condition language.
    pub compiler: Compiler,
}

impl Config {
    /// The defaults, with the policy from `source`.
    pub fn new(source: Source) -> Self {
        Self {
            source,
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            admin_listen: (Ipv4Addr::LOCALHOST, 9090).into(),
            authz_listen: None,
            authz_forwarded: false,
            workers: thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            mount_dir: "/etc/sluicegate".into(),
            tls: None,
            decision_log: DecisionLogLevel::Denied,
            max_buffered_bytes: 256 << 20,
            compiler: Compiler::default(),
        }
    }
}

/// Where the policy comes from. Each is watched, and a change takes effect with no restart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Source {
    /// Manifests.
    Files {
        /// Files and folders, or `-` for stdin.
        paths: Vec<PathBuf>,
        /// Which policy to serve, if they hold several.
        policy: Option<String>,
    },
    /// A folder that holds a mounted copy of a policy's ConfigMap.
    Bundle(PathBuf),
    /// A policy's ConfigMap, through the Kubernetes API.
    ConfigMap {
        /// The policy's name.
        policy: String,
        /// Its namespace. Default: that of the pod, or of the kube context.
        namespace: Option<String>,
    },
    /// As [`Bundle`](Self::Bundle), but the bundle of any other policy is refused.
    BundleOf {
        /// The policy's name.
        policy: String,
        /// The folder.
        directory: PathBuf,
    },
}

/// PEM files, which are read again when they change.
#[derive(Clone, Debug)]
pub struct TlsFiles {
    /// The certificate chain.
    pub certificate: PathBuf,
    /// The private key.
    pub key: PathBuf,
}

/// Which decisions are logged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecisionLogLevel {
    /// Every request.
    All,
    /// Those that are refused or withheld, or would be but for `Audit` mode.
    Denied,
    /// None.
    Off,
}
