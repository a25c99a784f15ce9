//! Policies from the operator's ConfigMap, through the Kubernetes API.

use std::pin::pin;

use futures::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client, runtime::watcher::Config};
use sluicegate_cluster::watch::{self, Change};
use sluicegate_engine::Bundle;

use super::{Loader, Rejection};
use crate::base::{
    crypto::crypto_provider,
    error::{BoxError, StartError, with_causes},
};

pub(super) fn follow(loader: Loader, policy: String, namespace: Option<String>) -> Result<(), StartError> {
    // kube uses the process-wide provider. Installing one fails only if there already is one.
    (*crypto_provider()).clone().install_default().ok();
    let background = loader.services.background.clone();
    let client = background.block_on(client()).map_err(|error| StartError::Cluster(with_causes(&*error)))?;
    let namespace = namespace.unwrap_or_else(|| client.default_namespace().to_owned());
    loader.shared.upgrade().inspect(|shared| shared.source.lock().policy = Some(policy.clone()));
    background.spawn(watch(loader, Api::namespaced(client, &namespace), policy, namespace));
    Ok(())
}

async fn client() -> Result<Client, BoxError> {
    let mut config = kube::Config::infer().await?;
    // `HTTPS_PROXY` is meant for issuers. With a kubeconfig, kube would use it for the API server too, and ignore
    // `NO_PROXY`.
    if ["HTTPS_PROXY", "https_proxy"].into_iter().any(|name| std::env::var_os(name).is_some()) {
        config.proxy_url = None;
    }
    Ok(config.try_into()?)
}

async fn watch(loader: Loader, api: Api<ConfigMap>, policy: String, namespace: String) {
    let name = Bundle::config_map_name(&policy);
    let config = Config::default().fields(&format!("metadata.name={name}"));
    // Of the versions that came while one was being compiled, only the last matters.
    let mut batches = pin!(watch::changes(api, config).ready_chunks(8));
    let mut last_seen = None;
    while let Some(batch) = batches.next().await {
        let mut latest = None;
        for change in batch {
            match change {
                Ok(Change::Applied(config_map)) => latest = Some(Some(*config_map)),
                Ok(Change::Deleted(_)) => latest = Some(None),
                Ok(Change::Listed(mut found)) => latest = Some(found.pop()),
                Err(error) => tracing::warn!(%error, "the watch of the ConfigMap {namespace}/{name} starts again"),
            }
        }
        let Some(content) = latest.map(Content::of).filter(|content| last_seen.as_ref() != Some(content)) else {
            continue;
        };
        last_seen = Some(content.clone());
        let bytes = match content {
            Content::Bundle(bytes) => Some(bytes),
            Content::NoBundle => None,
            Content::NoConfigMap => {
                loader.report_missing(&format!("the ConfigMap {namespace}/{name}"));
                continue;
            }
        };
        let (loader, policy) = (loader.clone(), policy.clone());
        tokio::task::spawn_blocking(move || load(&loader, bytes, &policy)).await.ok();
    }
}

#[derive(Clone, PartialEq)]
enum Content {
    Bundle(Vec<u8>),
    NoBundle,
    NoConfigMap,
}

impl Content {
    fn of(config_map: Option<ConfigMap>) -> Self {
        let Some(ConfigMap { data, binary_data, .. }) = config_map else { return Self::NoConfigMap };
        let plain = data.and_then(|mut data| data.remove(Bundle::KEY)).map(String::into_bytes);
        plain.or_else(|| Some(binary_data?.remove(Bundle::GZIP_KEY)?.0)).map_or(Self::NoBundle, Self::Bundle)
    }
}

fn load(loader: &Loader, bytes: Option<Vec<u8>>, policy: &str) {
    let bytes =
        bytes.ok_or_else(|| Rejection::new([format!("the ConfigMap has no {} or {}", Bundle::KEY, Bundle::GZIP_KEY)]));
    loader.offer(bytes.and_then(|bytes| loader.compile_bundle(&bytes, Some(policy))));
}
