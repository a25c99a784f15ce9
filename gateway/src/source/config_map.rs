//! Policies from the operator's ConfigMap, through the Kubernetes API.

use std::{pin::pin, time::Duration};

use futures::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client, runtime::watcher::watch_object};
use sluicegate_engine::Bundle;

use super::{Loader, Rejection};
use crate::base::{
    crypto::crypto_provider,
    error::{StartError, with_causes},
};

/// Short, because a revocation waits for it. Each gateway adds its own jitter, so that they do not return as one.
const RETRY_MILLISECONDS: std::ops::Range<u64> = 500..2000;

pub(super) fn follow(loader: Loader, policy: String, namespace: Option<String>) -> Result<(), StartError> {
    // kube takes the process-wide provider. It is an error only if there already is one.
    (*crypto_provider()).clone().install_default().ok();
    let background = loader.services.background.clone();
    let client =
        background.block_on(Client::try_default()).map_err(|error| StartError::Cluster(with_causes(&error)))?;
    let namespace = namespace.unwrap_or_else(|| client.default_namespace().to_owned());
    loader.shared.upgrade().inspect(|shared| shared.source.lock().policy = Some(policy.clone()));
    background.spawn(watch(loader, Api::namespaced(client, &namespace), policy, namespace));
    Ok(())
}

async fn watch(loader: Loader, api: Api<ConfigMap>, policy: String, namespace: String) {
    let name = Bundle::config_map_name(&policy);
    // Of the versions that came while one was being compiled, only the last matters.
    let mut batches = pin!(watch_object(api, &name).ready_chunks(8));
    let mut last_bytes = None;
    while let Some(batch) = batches.next().await {
        let (mut latest, mut failure) = (None, None);
        for event in batch {
            match event {
                Ok(config_map) => latest = Some(config_map),
                Err(error) => failure = Some(error),
            }
        }
        match latest.map(|found| found.map(bundle_bytes)) {
            Some(Some(bytes)) if last_bytes.as_ref() != Some(&bytes) => {
                last_bytes = Some(bytes.clone());
                let (loader, policy) = (loader.clone(), policy.clone());
                tokio::task::spawn_blocking(move || load(&loader, bytes, &policy)).await.ok();
            }
            Some(None) => {
                last_bytes = None;
                loader.report_missing(&format!("the ConfigMap {namespace}/{name}"));
            }
            Some(Some(_)) | None => {}
        }
        if let Some(error) = failure {
            tracing::warn!(error = with_causes(&error), "the ConfigMap {namespace}/{name} cannot be watched");
            tokio::time::sleep(Duration::from_millis(fastrand::u64(RETRY_MILLISECONDS))).await;
        }
    }
}

fn bundle_bytes(config_map: ConfigMap) -> Option<Vec<u8>> {
    let plain = config_map.data.and_then(|mut data| data.remove(Bundle::KEY)).map(String::into_bytes);
    plain.or_else(|| Some(config_map.binary_data?.remove(Bundle::GZIP_KEY)?.0))
}

fn load(loader: &Loader, bytes: Option<Vec<u8>>, policy: &str) {
    let bytes =
        bytes.ok_or_else(|| Rejection::new([format!("the ConfigMap has no {} or {}", Bundle::KEY, Bundle::GZIP_KEY)]));
    loader.offer(bytes.and_then(|bytes| loader.compile_bundle(&bytes, Some(policy))));
}
