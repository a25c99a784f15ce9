//! How a bundle is stored in a ConfigMap.

use std::collections::BTreeMap;

use k8s_openapi::{ByteString, api::core::v1::ConfigMap, apimachinery::pkg::apis::meta::v1::OwnerReference};
use kube::ResourceExt;
use sluicegate_crds::{API_VERSION, Kind};
use sluicegate_engine::{Bundle, StoredBundle};

use crate::{
    object::{Generations, Object},
    policy::Publication,
};

/// The label by which the operator watches its ConfigMaps and no others.
pub(crate) const MANAGED_BY: (&str, &str) = ("app.kubernetes.io/managed-by", "sluicegate");
/// Lists the generations in the bundle that no `lastValidSpec` held yet when it was published.
const UNRECORDED: &str = "sluicegate.dev/unrecorded-generations";
/// An entry takes about 45 bytes, and all annotations together may take 256 KiB.
const MAX_UNRECORDED: usize = 4000;

/// The ConfigMap of `policy`. It keeps the labels and annotations that others gave the `existing` one.
pub(crate) fn build(existing: Option<&ConfigMap>, policy: &Object, publication: &Publication) -> ConfigMap {
    let Publication { stored, unrecorded, .. } = publication;
    let mut config_map =
        ConfigMap { metadata: existing.map(|it| it.metadata.clone()).unwrap_or_default(), ..ConfigMap::default() };
    config_map.metadata.name = Some(Bundle::config_map_name(policy.name()));
    config_map.metadata.managed_fields = None;
    config_map.metadata.owner_references = Some(vec![owner(policy)]);
    config_map.labels_mut().insert(MANAGED_BY.0.into(), MANAGED_BY.1.into());
    let unrecorded: BTreeMap<_, _> = unrecorded.iter().take(MAX_UNRECORDED).collect();
    config_map.annotations_mut().insert(UNRECORDED.into(), serde_json::json!(unrecorded).to_string());
    let key = stored.key.to_owned();
    if stored.key == Bundle::KEY {
        config_map.data = Some(BTreeMap::from([(key, String::from_utf8_lossy(&stored.bytes).into_owned())]));
    } else {
        config_map.binary_data = Some(BTreeMap::from([(key, ByteString(stored.bytes.clone()))]));
    }
    config_map
}

/// Whether it has our label, and holds this bundle and nothing else.
pub(crate) fn holds(config_map: &ConfigMap, stored: &StoredBundle) -> bool {
    entries(config_map).eq([(stored.key, stored.bytes.as_slice())]) && is_labelled(config_map)
}

pub(crate) fn is_owned_by(config_map: &ConfigMap, policy: &Object) -> bool {
    config_map.owner_references() == [owner(policy)]
}

pub(crate) fn unrecorded_generations(config_map: &ConfigMap) -> Generations {
    config_map.annotations().get(UNRECORDED).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
}

/// Whether overwriting it destroys nothing of anyone else's.
pub(crate) fn is_ours(config_map: &ConfigMap, policy: &Object) -> bool {
    is_labelled(config_map)
        || policy.status.config_map_name.is_some()
        || entries(config_map).all(|(key, _)| key == Bundle::KEY || key == Bundle::GZIP_KEY)
}

/// The bundle that it holds, unless that is damaged.
pub(crate) fn read(config_map: &ConfigMap) -> Option<Bundle> {
    entries(config_map).find_map(|(_, bytes)| Bundle::decode(bytes).ok())
}

fn entries(config_map: &ConfigMap) -> impl Iterator<Item = (&str, &[u8])> {
    let texts = config_map.data.iter().flatten().map(|(key, text)| (key.as_str(), text.as_bytes()));
    texts.chain(config_map.binary_data.iter().flatten().map(|(key, bytes)| (key.as_str(), bytes.0.as_slice())))
}

fn is_labelled(config_map: &ConfigMap) -> bool {
    config_map.labels().get(MANAGED_BY.0).is_some_and(|manager| manager == MANAGED_BY.1)
}

fn owner(policy: &Object) -> OwnerReference {
    OwnerReference {
        api_version: API_VERSION.into(),
        kind: Kind::AccessControlPolicy.name().into(),
        name: policy.name().into(),
        uid: policy.uid().into(),
        controller: Some(true),
        block_owner_deletion: None,
    }
}
