//! The bundle: one policy with all that it uses, as the operator hands it to the gateways.
//!
//! It holds specs rather than compiled programs, so that a gateway of any later version can open it.

use std::{
    collections::BTreeMap,
    io::{Read, Write},
    sync::Arc,
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};
use sluicegate_crds::{AccessControlPolicySpec, AclPolicySpec, EndpointRuleSpec, RuleBodySpec};

const FORMAT_VERSION: u64 = 1;
const REVISION_BYTES: usize = 6;
/// Below this, a person can read the ConfigMap. Above it, a smaller write reaches the gateways sooner.
const GZIP_ABOVE_BYTES: usize = 128 << 10;
const MAX_DECODED_BYTES: u64 = 64 << 20;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// One policy with all that it uses.
#[derive(Clone, Debug, PartialEq)]
pub struct Bundle {
    revision: String,
    pub(crate) content: Content,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Content {
    pub(crate) name: String,
    pub(crate) policy: Arc<AccessControlPolicySpec>,
    pub(crate) rule_bodies: BTreeMap<String, Arc<RuleBodySpec>>,
    pub(crate) acl_policies: BTreeMap<String, Arc<AclPolicySpec>>,
    pub(crate) endpoint_rules: BTreeMap<String, Arc<EndpointRuleSpec>>,
    /// The keys of EndpointRules that cannot be served. They deny, so that no parent takes their requests.
    pub(crate) closed_endpoints: BTreeMap<String, ClosedEndpoint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClosedEndpoint {
    pub(crate) endpoint: Option<String>,
    pub(crate) tool: Option<String>,
    pub(crate) subpaths: bool,
}

/// A bundle as a ConfigMap holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredBundle {
    /// [`Bundle::KEY`] or [`Bundle::GZIP_KEY`].
    pub key: &'static str,
    /// What is stored under that key.
    pub bytes: Vec<u8>,
}

/// Why bytes are no bundle.
#[derive(Debug, thiserror::Error)]
pub enum BundleError {
    /// They are cut short, or are something else.
    #[error("the bundle cannot be read: {0}")]
    Malformed(String),
    /// They come from a later release.
    #[error("the bundle has formatVersion {0}, and this release reads only {FORMAT_VERSION}")]
    UnknownVersion(Value),
    /// They were changed after the operator wrote them.
    #[error("the bundle's revision is {stated}, but the digest of its content is {actual}")]
    DigestMismatch {
        /// The revision in the bundle.
        stated: String,
        /// The revision that its content has.
        actual: String,
    },
}

impl Bundle {
    /// The ConfigMap key of a plain bundle.
    pub const KEY: &str = "bundle.json";
    /// The ConfigMap key of a gzipped bundle.
    pub const GZIP_KEY: &str = "bundle.json.gz";

    pub(crate) fn new(content: Content) -> Self {
        Self { revision: digest(&mut content.to_document()), content }
    }

    /// The name of the ConfigMap that holds the bundle of `policy`.
    pub fn config_map_name(policy: &str) -> String {
        format!("sluicegate-{policy}")
    }

    /// The name of the policy.
    pub fn policy(&self) -> &str {
        &self.content.name
    }

    /// A digest of the content.
    pub fn revision(&self) -> &str {
        &self.revision
    }

    /// How many RuleBodies it holds.
    pub fn rule_bodies(&self) -> usize {
        self.content.rule_bodies.len()
    }

    /// How many EndpointRules it holds.
    pub fn endpoint_rules(&self) -> usize {
        self.content.endpoint_rules.len()
    }

    /// Whether the policy lets unfilterable responses through.
    pub fn fail_open(&self) -> bool {
        self.content.policy.response_filter.as_ref().and_then(|options| options.fail_open).unwrap_or(false)
    }

    /// Canonical JSON, gzipped when large. Equal bundles give equal bytes.
    pub fn encode(&self) -> StoredBundle {
        let mut document = self.content.to_document();
        document["revision"] = self.revision.as_str().into();
        let json = canonical(&mut document);
        if json.len() <= GZIP_ABOVE_BYTES {
            return StoredBundle { key: Self::KEY, bytes: json };
        }
        let mut gzip = GzEncoder::new(Vec::new(), Compression::new(3));
        let bytes = gzip.write_all(&json).and_then(|()| gzip.finish()).expect("a Vec takes every write");
        StoredBundle { key: Self::GZIP_KEY, bytes }
    }

    /// Reads what is stored under either key.
    pub fn decode(bytes: &[u8]) -> Result<Self, BundleError> {
        let parsed = if bytes.starts_with(&GZIP_MAGIC) {
            serde_json::from_slice(&gunzip(bytes)?)
        } else {
            serde_json::from_slice(bytes)
        };
        let mut fields: sluicegate_crds::Object = parsed.map_err(malformed)?;
        let version = fields.get("formatVersion").ok_or_else(|| malformed("it has no formatVersion"))?;
        if *version != FORMAT_VERSION {
            return Err(BundleError::UnknownVersion(version.clone()));
        }
        let Some(Value::String(stated)) = fields.remove("revision") else {
            return Err(malformed("it has no revision"));
        };
        let mut document = Value::Object(fields);
        let actual = digest(&mut document);
        if stated != actual {
            return Err(BundleError::DigestMismatch { stated, actual });
        }
        document.as_object_mut().and_then(|fields| fields.remove("formatVersion"));
        Ok(Self { revision: stated, content: serde_json::from_value(document).map_err(malformed)? })
    }
}

impl Content {
    fn to_document(&self) -> Value {
        let mut document = serde_json::to_value(self).expect("specs have only string keys");
        document["formatVersion"] = FORMAT_VERSION.into();
        document
    }
}

fn canonical(document: &mut Value) -> Vec<u8> {
    document.sort_all_objects();
    serde_json::to_vec(document).expect("a Value is JSON")
}

fn digest(document: &mut Value) -> String {
    Sha256::digest(canonical(document))[..REVISION_BYTES].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn gunzip(bytes: &[u8]) -> Result<Vec<u8>, BundleError> {
    let mut json = Vec::new();
    let length = GzDecoder::new(bytes).take(MAX_DECODED_BYTES + 1).read_to_end(&mut json).map_err(malformed)?;
    if length as u64 > MAX_DECODED_BYTES {
        return Err(malformed(format!("it is over {} MiB once decoded", MAX_DECODED_BYTES >> 20)));
    }
    Ok(json)
}

fn malformed(cause: impl ToString) -> BundleError {
    BundleError::Malformed(cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bundle(rules: usize) -> Bundle {
        let rule = Arc::new(RuleBodySpec { expression: Some("true".into()), ..RuleBodySpec::default() });
        let rule_bodies = (0..rules).map(|number| (format!("rule-{number}"), rule.clone())).collect();
        Bundle::new(Content { name: "offers".into(), rule_bodies, ..Content::default() })
    }

    #[test]
    fn a_bundle_survives_storage_under_either_key() {
        for (rules, key) in [(1, Bundle::KEY), (10_000, Bundle::GZIP_KEY)] {
            let stored = bundle(rules).encode();
            assert_eq!(stored.key, key);
            assert_eq!(Bundle::decode(&stored.bytes).unwrap(), bundle(rules));
        }
    }

    #[test]
    fn a_changed_bundle_is_refused() {
        let json = String::from_utf8(bundle(1).encode().bytes).unwrap();
        let error = |from, to| Bundle::decode(json.replace(from, to).as_bytes()).unwrap_err();
        assert!(matches!(error("true", "false"), BundleError::DigestMismatch { .. }));
        assert!(matches!(error("\"formatVersion\":1", "\"formatVersion\":2"), BundleError::UnknownVersion(_)));
        assert!(matches!(error("}", ""), BundleError::Malformed(_)));
    }
}
